"""A solver for PySCF's CASCI and CASSCF, and PySCF's states and integrals on qubits.

Everything here uses PennyLane's order of spin orbitals, under the Jordan-Wigner mapping: wire 2p
holds orbital p with spin up, and wire 2p + 1 holds it with spin down.
"""

try:
    from pl_gradest.pyscf.conversions import force_operators, qubit_operator, state_prep
    from pl_gradest.pyscf.solver import Solver
except ModuleNotFoundError as error:
    error.add_note('pl_gradest.pyscf needs PySCF: pip install "pl_gradest[pyscf]"')
    raise

__all__ = ["Solver", "force_operators", "qubit_operator", "state_prep"]
