"""The measured state that PySCF keeps as ``mc.ci``, and what it cannot give."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from pyscf import fci, lib

from pl_gradest.applications.rdm import RDMResult
from pl_gradest.arrays import Floats
from pl_gradest.gates import Gates

NOT_MEASURED = (
    "pl_gradest's Solver measures each state's energy, 1-RDM and 2-RDM, and transition 1-RDMs. "
    "Whatever needs CI coefficients or other RDMs needs another solver: newton, NEVPT2, L-PDFT, "
    "nonadiabatic couplings, and the gradient of MC-PDFT or of one state in an average. For that "
    "state's gradient, use state_specific_. For S^2, call mc.fcisolver.spin_square. Leave "
    "mc.chk_ci False. The CI vector that was prepared is mc.ci.vector, and root i is mc.ci[i]."
)
AVERAGE_FIRST = (
    "This solver has no weights, and mc.ci is one state. To average over states, set mc.fcisolver "
    "first and call mc.state_average_ after that: a new solver replaces the average."
)


class MissingError(NotImplementedError, AttributeError):
    """Says why an attribute is missing. PySCF's tests for it still find that it is."""


def refuse(*_: Any, **__: Any) -> NoReturn:
    """Stand in for whatever no run gives."""
    raise NotImplementedError(NOT_MEASURED)


def _over_spins(h1: Floats, h2: Floats) -> tuple[Any, Any]:
    """The tensors whose contraction with the RDMs over spin orbitals is the energy."""
    both = np.eye(2)
    return np.kron(h1, both), np.kron(h2, np.multiply.outer(both, both)).transpose(0, 2, 3, 1) / 2


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredState:
    """One root. It is no array, so PySCF cannot compute exactly from it."""

    result: RDMResult
    rdms: tuple[Floats, ...]
    """The 1-RDM and 2-RDM over spin orbitals, in the current orbitals."""
    vector: Any
    """The CI vector in the current orbitals, or None if the caller's circuit made the state."""
    hamiltonian: tuple[Floats, ...]
    """Integrals that were known before the run, and whose energy so has the tighter bound."""
    nelec: tuple[int, int] | None = None
    gates: Gates = ()
    """The caller's circuit, with its global phase."""
    rotation: Floats | None = None
    """From the orbitals of those gates to the current ones, if they differ."""

    __array__ = __getitem__ = refuse

    def __iter__(self) -> NoReturn:
        raise NotImplementedError(f"{AVERAGE_FIRST} {NOT_MEASURED}")

    def __getattr__(self, name: str) -> NoReturn:
        of_arrays = hasattr(np.ndarray, name) and not name.startswith("_")
        raise MissingError(NOT_MEASURED) if of_arrays else AttributeError(name)

    def distance(self, vector: Any) -> float:
        """From its CI vector to another, whose overall sign means nothing."""
        return float(min(np.linalg.norm(self.vector - sign * vector) for sign in (1, -1)))

    def energy(self, h1: Floats, h2: Floats, delta: float) -> tuple[float, float]:
        """The measured energy, and a bound that fails with chance ``delta`` or with the run's."""
        before = _over_spins(*self.hamiltonian)
        known, bound = self.result.contract(*before, delta=delta)
        # The change since the run may depend on its noise, so it gets the worst-case bound.
        change, worst = self.result.contract(*_over_spins(h1, h2), *(-h for h in before))
        return (known + change).real, bound + worst

    def by_spin(self) -> tuple[tuple[Floats, ...], ...]:
        """PySCF's 1-RDMs for spin up and down, and its 2-RDMs for up-up, up-down and down-down."""
        one, two = self.rdms[0].T, self.rdms[1].transpose(0, 3, 1, 2)
        blocks = (two[a::2, a::2, b::2, b::2].copy() for a, b in [(0, 0), (0, 1), (1, 1)])
        return (one[::2, ::2].copy(), one[1::2, 1::2].copy()), tuple(blocks)

    def spin_free(self) -> tuple[Floats, Floats]:
        """PySCF's 1-RDM and 2-RDM, summed over spin."""
        (up, down), (ups, mixed, downs) = self.by_spin()
        return up + down, ups + mixed + mixed.transpose(2, 3, 0, 1) + downs

    def rotated(self, u: Floats, nelec: tuple[int, int]) -> "MeasuredState":
        """The state in the orbitals ``u``. Its RDMs are rotated, not measured again."""
        (one, two), v = self.rdms, np.kron(u, np.eye(2))
        rdms = v.T @ one @ v, lib.einsum("pqrs,pa,qb,rc,sd->abcd", two, *[v] * 4)
        if self.vector is not None:
            return replace(self, rdms=rdms, vector=fci.addons.transform_ci(self.vector, nelec, u))
        return replace(self, rdms=rdms, rotation=u if self.rotation is None else self.rotation @ u)
