"""Quantum gradient estimation of expectation values (Huggins et al., arXiv:2111.09283).

Each observable is rescaled to an involution V_j, and gets an *index register* that holds a number
y_j on a grid. The *probe* exp(-i y_j V_j) couples that register to the system. One circuit

1. prepares a *window*, a bell-shaped superposition of y_j, on each register;
2. applies a phase close to exp(i sum_j y_j <V_j>). A Hadamard test of all probes has that sum as
   its linear term, a finite-difference *stencil* isolates it, and quantum signal processing
   (``qsp.py``) turns the test's probability into a phase;
3. undoes a Fourier transform on each register, which then reads <V_j>.

``circuit/`` builds these gates, ``certificate/`` bounds the chance that any reading misses its
tolerance, and ``search/`` chooses the numbers that meet the bound in the fewest queries.
"""
