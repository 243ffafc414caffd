"""All P derivatives of a variational circuit, to error ε, in about √P/ε runs of the circuit.

Let the circuit prepare |ψ>, and let its cost be f = <ψ|O|ψ>. If parameter j is the angle of a gate
exp(i θ_j G_j), and W_j stands for the gates after that one, then

    ∂f/∂θ_j = -2 Im <ψ| O W_j G_j W_j† |ψ>.

The parameter-shift rule samples these P numbers one at a time. Here a small extra rotation
exp(-i x_j G_j) follows each gate, which turns |ψ> into |ψ(x)>. The gradient of Re <ψ|O|ψ(x)> at
x = 0 is then -∇f/2, and a Hadamard test encodes that overlap. So quantum gradient estimation
(arXiv:2111.09283), with each x_j held in a register of qubits, reads all P derivatives at once.

``transform`` is the entry point. In the forward pass, ``expansion`` rewrites the circuit into gates
that have generators. In the backward pass, ``chain_rule`` finds the tolerance that each angle needs
for ε to hold for the caller's arguments, ``problems`` places the extra rotations, and ``jacobians``
runs the circuits and hands their results to PennyLane.
"""

from pl_gradest.applications.autodiff.transform import gradient

__all__ = ["gradient"]
