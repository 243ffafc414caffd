"""The planner, which looks for the circuit numbers that take the fewest queries.

From the outside in, it chooses the families (``arrangements``), the groups that share a circuit
(``grouping``), each group's rounds (``tuned``), their registers and windows (``registers``), and
the stencil (``stencils``, ``fits``). It may use any approximation, because whatever it returns has
passed the exact certificate.
"""
