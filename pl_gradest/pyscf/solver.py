"""An active-space solver for PySCF, whose energies and density matrices all come from runs.

``docs/theory/rdm.md`` derives the energy's bound, and why CASSCF converges in spite of the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Unpack

import numpy as np
from pyscf import fci, lib

from pl_gradest.aliases import EstimateOptions, StatePreparation
from pl_gradest.applications.rdm import RDMResult, rdm
from pl_gradest.applications.rdm.claims import excludes_total
from pl_gradest.arrays import Floats
from pl_gradest.checks import read_one_epsilon
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.run import read_options
from pl_gradest.plans.machine import advising_on
from pl_gradest.pyscf.conversions import read_integrals, spin_counts, state_prep

# In units of epsilon: the distances within which two CI vectors count as one, and within which
# CASSCF keeps its previous vector. The second is twice the tolerance of a measured element.
_SAME, _CLOSE = 0.01, 0.5


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise NotImplementedError(
        "pl_gradest's Solver measures the energy, 1-RDM and 2-RDM of one state. Several roots, "
        "transition RDMs, higher RDMs (NEVPT2) and CI coefficients (newton) need another solver. "
        "For S^2, call mc.fcisolver.spin_square. The CI vector that was prepared is mc.ci.vector."
    )


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredState:
    """What PySCF keeps as ``mc.ci``. It is no array, so PySCF cannot compute exactly from it."""

    result: RDMResult
    rdms: tuple[Floats, ...]
    """The 1-RDM and 2-RDM over spin orbitals, in the current orbitals."""
    vector: Floats | None
    hamiltonian: tuple[Floats, ...]
    """Tensors that were known before the run, and whose contraction so has the tighter bound."""

    __array__ = ravel = reshape = _refuse


def _distance(first: Floats, second: Any) -> float:
    """Between two CI vectors, whose overall sign means nothing."""
    return float(min(np.linalg.norm(first.ravel() + sign * second.ravel()) for sign in (1, -1)))


class Solver(lib.StreamObject):
    """A replacement for ``mc.fcisolver`` in PySCF's CASCI and CASSCF, which measures its state.

    Every energy and RDM that PySCF gets comes from a run of :func:`~pl_gradest.rdm`. **By default
    the state itself is found classically**, by PySCF's exact solver. The methods are those of
    PySCF's solvers: ``kernel``, ``make_rdm1``, ``make_rdm1s``, ``make_rdm12``, ``make_rdm12s`` and
    ``spin_square``. Whatever needs more than one state's 2-RDM raises ``NotImplementedError``.

    Args:
        epsilon: the largest error of any entry of the RDMs that PySCF gets, before any rotation to
            natural orbitals.
        delta: the largest chance allowed that one state's RDMs or energy miss their bounds.
        circuit: your own function ``circuit(h1, h2, norb, nelec)``, which returns a state
            preparation on the wires of :func:`state_prep`. The integrals have the shapes
            ``(norb,) * 2`` and ``(norb,) * 4``. Its RDMs must be real.
        **options: those of :func:`~pl_gradest.estimate`, except ``checkpoint``.

    Attributes:
        queries: the state preparations in all runs so far.
        runs: how many states have been measured.
        energy_bound: the bound on the error of the latest energy, in hartree.

    Raises:
        ValueError: for a bad option, or if a circuit does not hold ``nelec`` electrons.

    **Example**

    >>> from pyscf import gto
    >>> mc = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0).RHF().run().CASCI(2, 2)
    >>> mc.fcisolver = ge.pyscf.Solver(1e-3, device="gradest.emulator", seed=1)
    >>> print(f"{mc.kernel()[0]:.3f} +- {mc.fcisolver.energy_bound:.0e}")
    -1.137 +- 3e-04
    """

    nroots, spin, orbsym, wfnsym, converged = 1, None, None, None, True
    trans_rdm1 = trans_rdm1s = trans_rdm12 = trans_rdm12s = _refuse
    make_rdm123 = make_rdm123s = make_rdm1234 = make_rdm1234s = _refuse

    def __init__(
        self,
        epsilon: float,
        delta: float = 0.05,
        *,
        circuit: Callable[[Floats, Floats, int, tuple[int, int]], StatePreparation] | None = None,
        **options: Unpack[EstimateOptions],
    ) -> None:
        if options.get("checkpoint") is not None:
            raise ValueError("A checkpoint holds one run, and a Solver makes many. Leave it out.")
        if not (circuit is None or callable(circuit)):
            raise TypeError(f"circuit must be a function of (h1, h2, norb, nelec): {circuit!r}.")
        checked, _ = read_options(delta, **options)
        self.epsilon, self.delta, self.circuit = read_one_epsilon(epsilon), checked.delta, circuit
        self.queries, self.runs, self.energy_bound = 0, 0, np.nan
        # Each run draws a seed of its own from this generator.
        options["seed"] = None if checked.seed is None else np.random.default_rng(checked.seed)
        self._options = options
        self._last: MeasuredState | None = None
        self._measured: dict[Any, list[MeasuredState]] = {}

    def _measure(self, state: Any, norb: int, nelec: Any, hamiltonian: Any = ()) -> MeasuredState:
        """Run the 2-RDM of a CI vector or a state preparation, unless that has been done."""
        vector = state.copy() if isinstance(state, np.ndarray) else None
        circuit = state if vector is None else state_prep(vector, norb, nelec)
        gates = fingerprint(Preparations.read_one(circuit).each) if vector is None else None
        earlier = self._measured.setdefault((gates, norb, nelec, self.epsilon, self.delta), [])
        for known in earlier:
            if vector is None or _distance(vector, known.vector) < _SAME * self.epsilon:
                return known
        # An entry of PySCF's 2-RDM adds four elements. The other half of delta is the energy's.
        up, bounds = np.resize([1, 0], 2 * norb), (self.epsilon / 4, self.delta / 2)
        with advising_on(self.epsilon):
            result = rdm(circuit, 2 * norb, 2, *bounds, real=True, spins=up, **self._options)
        self.queries, self.runs = self.queries + result.queries, self.runs + 1
        if vector is None and any(map(excludes_total, [result] * 2, [up, 1 - up], nelec)):
            raise ValueError(
                f"The state of circuit does not have {nelec} electrons with spin up and down. "
                "Up spins belong on the even wires, and down spins on the odd ones."
            )
        rdms = result.order(1).real, result.values.real
        earlier.append(MeasuredState(result, rdms, vector, hamiltonian))
        return earlier[-1]

    def _ci_vector(self, h1: Floats, h2: Floats, norb: int, nelec: Any, guess: Any) -> Floats:
        """PySCF's exact solution, with the settings and symmetries that were given to this one."""
        exact = (fci.direct_spin1 if self.orbsym is None else fci.direct_spin1_symm).FCISolver()
        vars(exact).update({key: value for key, value in vars(self).items() if hasattr(exact, key)})
        if isinstance(self.wfnsym, str) and exact.mol is None:
            raise ValueError("To give wfnsym by its name, also set mc.fcisolver.mol = mc.mol.")
        if hasattr(self, "ss_penalty"):  # from mc.fix_spin_()
            exact = fci.addons.fix_spin(exact, self.ss_penalty, self.ss_value)
        guess = guess.vector if isinstance(guess, MeasuredState) else guess
        _, vector = exact.kernel(h1, h2, norb, nelec, ci0=guess, verbose=0)
        self.converged = exact.converged
        return np.asarray(vector)

    def kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[float, MeasuredState]:
        """Find and measure the state for these integrals, and return its energy and itself."""
        if kw.get("nroots", self.nroots) != 1:
            _refuse()
        (h1, h2), nelec, both = read_integrals(h1, h2), spin_counts(nelec, self.spin), np.eye(2)
        pairs = np.kron(h2, np.multiply.outer(both, both)).transpose(0, 2, 3, 1) / 2
        hamiltonian = np.kron(h1, both), pairs
        # A Boolean for ci0 is PySCF's sign that this is a further iteration of CASSCF. Keeping a
        # state that has hardly moved freezes the noise, so that the orbitals can converge.
        last, ci0 = (self._last,) * 2 if isinstance(ci0, bool) else (None, ci0)
        close = _CLOSE * self.epsilon
        if self.circuit is None:
            vector = self._ci_vector(h1, h2, norb, nelec, ci0)
            kept = last if last and _distance(vector, last.vector) < close else None
            state = kept or self._measure(vector, norb, nelec, hamiltonian)
        elif hasattr(self, "ss_penalty"):
            raise ValueError("fix_spin_ cannot act on your circuit. Choose the spin inside it.")
        else:
            state = self._measure(self.circuit(h1, h2, norb, nelec), norb, nelec, hamiltonian)
            if last is not None and np.abs(state.rdms[1] - last.rdms[1]).max() < close:
                state = last
        # The change since the run may depend on its noise, so it gets the worst-case bound.
        known, bound = state.result.contract(*state.hamiltonian, delta=self.delta / 2)
        change, worst = state.result.contract(*hamiltonian, *(-h for h in state.hamiltonian))
        self._last, self.energy_bound = state, bound + worst
        return float(ecore + (known + change).real), state

    def dump_flags(self, verbose: Any = None) -> None:
        """Add the settings to PySCF's log."""
        lib.logger.new_logger(self, verbose).info("pl_gradest's Solver, epsilon = %g", self.epsilon)

    def approx_kernel(self, *_: Any, ci0: Any = None, **__: Any) -> tuple[None, Any]:
        """Leave the state as it is in CASSCF's micro iterations, which so need no runs."""
        return None, ci0

    def make_rdm12s(self, ci: Any, norb: int, nelec: Any) -> tuple[tuple[Floats, ...], ...]:
        """The 1-RDMs for spin up and down, and the 2-RDMs for up-up, up-down and down-down."""
        if not isinstance(ci, MeasuredState):
            ci = self._measure(np.asarray(ci), norb, spin_counts(nelec, self.spin))
        one, two = ci.rdms[0].T, ci.rdms[1].transpose(0, 3, 1, 2)
        blocks = (two[a::2, a::2, b::2, b::2].copy() for a, b in [(0, 0), (0, 1), (1, 1)])
        return (one[::2, ::2].copy(), one[1::2, 1::2].copy()), tuple(blocks)

    def make_rdm12(self, ci: Any, norb: int, nelec: Any) -> tuple[Floats, Floats]:
        """The 1-RDM and 2-RDM, summed over spin."""
        (up, down), (ups, mixed, downs) = self.make_rdm12s(ci, norb, nelec)
        return up + down, ups + mixed + mixed.transpose(2, 3, 0, 1) + downs

    def make_rdm1s(self, ci: Any, norb: int, nelec: Any) -> tuple[Floats, ...]:
        """The 1-RDMs for spin up and down."""
        return self.make_rdm12s(ci, norb, nelec)[0]

    def make_rdm1(self, ci: Any, norb: int, nelec: Any) -> Floats:
        """The 1-RDM, summed over spin."""
        return self.make_rdm12(ci, norb, nelec)[0]

    def spin_square(self, ci: Any, norb: int, nelec: Any) -> tuple[float, float]:
        """The measured S(S + 1), and the multiplicity 2S + 1."""
        (up, down), mixed = spin_counts(nelec, self.spin), self.make_rdm12s(ci, norb, nelec)[1][1]
        square = (up - down) ** 2 / 4 + (up + down) / 2 - np.einsum("pqqp", mixed)
        return square, np.sqrt(max(4 * square + 1, 0))

    def states_transform_ci_for_orbital_rotation(
        self, ci: MeasuredState, norb: int, nelec: Any, u: Floats
    ) -> MeasuredState:
        """The state in the natural orbitals ``u``. Its RDMs are rotated, not measured again."""
        (one, two), v = ci.rdms, np.kron(u, np.eye(2))
        rdms = v.T @ one @ v, lib.einsum("pqrs,pa,qb,rc,sd->abcd", two, *[v] * 4)
        nelec = spin_counts(nelec, self.spin)
        vector = None if ci.vector is None else fci.addons.transform_ci(ci.vector, nelec, u)
        return replace(ci, rdms=rdms, vector=vector)
