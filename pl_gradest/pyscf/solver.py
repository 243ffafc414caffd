"""An active-space solver for PySCF, whose energies and density matrices all come from runs.

``docs/theory/rdm.md`` derives the energy's bound, and why CASSCF converges in spite of the noise.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, Unpack

import numpy as np
from pyscf import fci, lib
from pyscf.mcscf.addons import StateAverageMixFCISolver, StateSpecificFCISolver

from pl_gradest import limits
from pl_gradest.aliases import EstimateOptions
from pl_gradest.applications.rdm import rdm
from pl_gradest.arrays import Floats
from pl_gradest.checks import read_one_epsilon
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.run import read_options
from pl_gradest.gates import Gates, constant_gates, read_circuit
from pl_gradest.gates.recording import list_parts
from pl_gradest.interface import estimate
from pl_gradest.plans.machine import advising_on
from pl_gradest.pyscf.active_space import ActiveSpace, listed
from pl_gradest.pyscf.conversions import read_ci, spin_counts, state_prep
from pl_gradest.pyscf.states import AVERAGE_FIRST, NOT_MEASURED, MeasuredState, MissingError, refuse
from pl_gradest.pyscf.symmetry import check_circuit, naming_nelec, symmetrised
from pl_gradest.pyscf.transitions import transition_rdms

# In units of epsilon: the distances within which two CI vectors count as one, and within which
# CASSCF keeps its previous vector. The second is twice the tolerance of a measured element.
_SAME, _CLOSE = 0.01, 0.5
_DEGENERATE = 0.1  # in epsilon hartree: a gap that the noise may open, but no run can resolve
_FIGURES = {"queries": 0, "runs": 0, "energy_bound": np.nan, "energy_bounds": np.zeros(0)}


def _shared(name: str) -> Any:
    """An attribute that a solver shares with the copy that PySCF makes of it for an average."""
    return property(lambda s: s._figures[name], lambda s, value: s._figures.update({name: value}))


class Solver(lib.StreamObject):
    """A replacement for ``mc.fcisolver`` in PySCF's CASCI and CASSCF, which measures its states.

    Every energy and RDM that PySCF gets comes from a run. **By default the states themselves are
    found classically**, by PySCF's exact solver, in up to 12 orbitals (11 for gradient estimation
    on the emulator). Set ``nroots``, or call ``state_average_``, ``state_specific_`` or
    ``fix_spin_``, *after* the solver is in place. The methods are those of PySCF's solvers:
    ``kernel``, ``make_rdm1``, ``make_rdm1s``, ``make_rdm2``, ``make_rdm12``, ``make_rdm12s``,
    ``trans_rdm1``, ``trans_rdm1s`` and ``spin_square``. Others raise ``NotImplementedError``.

    Args:
        epsilon: the largest error of any entry of the RDMs that PySCF gets, before any rotation to
            natural orbitals.
        delta: the largest chance allowed that the RDMs or the energy of any root miss their bounds.
            The transition RDMs between the roots together have the same chance again.
        circuit: your own function ``circuit(h1, h2, norb, nelec)``, which returns a state
            preparation on the wires of :func:`state_prep`, or for several roots a list with one for
            each. The integrals have the shapes ``(norb,) * 2`` and ``(norb,) * 4``. The states
            must be orthogonal, and have real RDMs.
        **options: those of :func:`~pl_gradest.estimate`, except ``checkpoint``.

    Attributes:
        queries: the state preparations in all runs so far.
        runs: how many states and transitions have been measured.
        energy_bounds: the bound on the error of each of the latest energies, in hartree.
        energy_bound: the largest of those, which also holds for their average.

    Raises:
        ValueError: for a bad option or too many orbitals, or if a circuit's state does not have
            ``nelec`` electrons and the symmetry ``wfnsym``.

    **Example**

    >>> from pyscf import gto
    >>> mc = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0).RHF().run().CASCI(2, 2)
    >>> mc.fcisolver = ge.pyscf.Solver(1e-3, device="gradest.emulator", seed=1)
    >>> print(f"{mc.kernel()[0]:.3f} +- {mc.fcisolver.energy_bound:.0e}")
    -1.137 +- 3e-04
    """

    nroots, spin, mol, orbsym, wfnsym, converged = 1, None, None, None, None, True
    nstates = fci.direct_spin1.FCISolver.nstates  # another name for nroots
    queries, runs, energy_bound, energy_bounds = map(_shared, _FIGURES)
    trans_rdm12 = trans_rdm12s = make_rdm123 = make_rdm123s = make_rdm1234 = make_rdm1234s = refuse
    _latest: tuple[Any, list[MeasuredState]] = None, []  # the settings and the answer of kernel

    def __init__(
        self,
        epsilon: float,
        delta: float = 0.05,
        *,
        circuit: Callable[[Floats, Floats, int, tuple[int, int]], Any] | None = None,
        **options: Unpack[EstimateOptions],
    ) -> None:
        if options.get("checkpoint") is not None:
            raise ValueError("A checkpoint holds one run, and a Solver makes many. Leave it out.")
        if not (circuit is None or callable(circuit)):
            raise TypeError(f"circuit must be a function of (h1, h2, norb, nelec): {circuit!r}.")
        checked, _ = read_options(delta, **options)
        self.epsilon, self.delta, self.circuit = read_one_epsilon(epsilon), checked.delta, circuit
        # Each run draws a seed of its own from this generator.
        options["seed"] = None if checked.seed is None else np.random.default_rng(checked.seed)
        self._options, self._figures = options, dict(_FIGURES)
        self._measured: dict[Any, Any] = {}

    def __init_subclass__(cls) -> None:
        # PySCF's state_average_mix_ derives a class from that of its first solver.
        if issubclass(cls, StateAverageMixFCISolver):
            raise NotImplementedError(
                "pl_gradest's Solver does not support state_average_mix_. Set one solver, without "
                "spin or symmetry, and call mc.state_average_: its roots then have every spin."
            )

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("weights", "e_states"):
            raise MissingError(AVERAGE_FIRST)
        theirs = callable(getattr(fci.direct_spin1.FCISolver, name, None))
        raise MissingError(NOT_MEASURED) if theirs else AttributeError(f"Solver has no {name!r}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.set(**{"_figures": dict(_FIGURES), **state})  # 0.3.0 pickled them one by one

    def copy(self) -> "Solver":
        """A solver with the same settings, which counts its own runs from here on."""
        return super().copy().set(_figures=dict(self._figures))

    def _check_orbitals(self, norb: int) -> None:
        """Refuse a CI vector that no run could prepare, before it is found or written out."""
        checked, backend = read_options(self.delta, **self._options | {"seed": None})
        most = limits.MAX_CI_ORBITALS - (backend.is_emulator and checked.method == "gradient")
        if norb > most:
            raise ValueError(
                f"A CI vector of {norb} orbitals takes 4^{norb} amplitudes on qubits, and the "
                f"limit here is {most} orbitals. Lower ncas, or pass a circuit for the state."
            )

    def _root_delta(self, nroots: int) -> float:
        """The chance allowed to each measured root's RDMs, and again to its energy."""
        return self.delta / 2 / (1 if isinstance(self, StateSpecificFCISolver) else nroots)

    def _estimate(self, gates: Any, observables: Any, epsilon: Any, delta: float) -> Floats:
        result = estimate(gates, observables, epsilon, delta, **self._options)
        self.queries += result.queries
        return result.values

    def _measure(self, circuit: Any, vector: Floats | None, space: ActiveSpace) -> MeasuredState:
        """Run the 2-RDM of the caller's circuit or of a CI vector, unless that has been done."""
        norb, delta = len(space.h1), self._root_delta(space.nroots)
        gates: Gates = ()
        name = None
        if vector is None:
            circuit = list_parts(circuit)  # an iterator can be read only once
            gates = constant_gates(read_circuit(circuit, may_postselect=True)[0], "state_prep")
            name = fingerprint(Preparations.read_one(gates).each, space.orbsym, space.wfnsym)
        earlier = self._measured.setdefault((name, norb, space.nelec, self.epsilon, delta), [])
        for known in earlier:
            if vector is None or known.distance(vector) < _SAME * self.epsilon:
                return known
        circuit = circuit if vector is None else state_prep(vector, norb, space.nelec)
        claims: Any = {"real": True, "spins": [1, 0] * norb, "electrons": space.nelec}
        # An entry of PySCF's 2-RDM adds four elements.
        with advising_on(self.epsilon), naming_nelec(space):
            result = rdm(circuit, 2 * norb, 2, self.epsilon / 4, delta, **claims, **self._options)
        self.queries, self.runs = self.queries + result.queries, self.runs + 1
        rdms = result.order(1).real, result.values.real
        state = MeasuredState(result, rdms, vector, (space.h1, space.h2), space.nelec, gates)
        if vector is None:
            check_circuit(state, space, partial(self._estimate, delta=delta))
        else:
            state = symmetrised(state, space, self.epsilon / 4)
        earlier.append(state)
        return state

    def _exact_roots(
        self, space: ActiveSpace, first: int, ci0: list[Any], kept: list[MeasuredState], given: Any
    ) -> list[Any]:
        """PySCF's exact roots, which are measured from ``first`` on unless ``kept`` serves."""
        guesses = [getattr(ci, "vector", ci) for ci in ci0]
        energies, vectors = space.solve(self, [ci for ci in guesses if ci is not None], given)
        if hasattr(self, "ss_penalty"):
            for energy, vector in zip(energies[first:], vectors[first:], strict=True):
                space.check_spin(energy, vector, _SAME * self.epsilon)
        if kept:
            # Any basis of a degenerate level will do, and the noise turns it at random.
            near = np.abs(energies[first:, None] - energies) < _DEGENERATE * self.epsilon
            old = np.array([np.ravel(state.vector) for state in kept])
            new = np.reshape(vectors, (len(vectors), -1))
            outside = old - (near * (old @ new.T)) @ new
            if np.linalg.norm(outside, axis=1).max() < _CLOSE * self.epsilon:
                return vectors[:first] + kept
        return vectors[:first] + [self._measure(None, vector, space) for vector in vectors[first:]]

    def _circuit_roots(
        self, space: ActiveSpace, first: int, kept: list[MeasuredState]
    ) -> list[Any]:
        """As :meth:`_exact_roots`, for the caller's circuits."""
        assert self.circuit is not None
        if hasattr(self, "ss_penalty"):
            raise ValueError("fix_spin_ cannot act on your circuit. Choose the spin inside it.")
        circuits = self.circuit(space.h1.copy(), space.h2.copy(), len(space.h1), space.nelec)
        circuits = [circuits] if space.nroots == 1 else listed(circuits)
        if len(circuits) != space.nroots:
            raise ValueError(
                f"For {space.nroots} roots, circuit must return a list with a preparation for each."
            )
        states = [self._measure(circuit, None, space) for circuit in circuits[first:]]
        if kept:
            # Over a degenerate level, only the mean RDMs are determined.
            energies, bounds = self._energies(states, space)
            gaps = np.abs(energies[:, None] - energies) - bounds[:, None] - bounds
            near = gaps < _DEGENERATE * self.epsilon
            new, old = (np.array([np.concatenate(s.rdms, None) for s in x]) for x in (states, kept))
            if np.abs(near @ (new - old) / near.sum(axis=1)[:, None]).max() < _CLOSE * self.epsilon:
                states = kept
        return [None] * first + states

    def _energies(self, states: list[MeasuredState], space: ActiveSpace) -> Floats:
        """A row of measured energies, and a row of their bounds."""
        delta = self._root_delta(space.nroots)
        return np.transpose([state.energy(space.h1, space.h2, delta) for state in states])

    def _iterates(self, space: ActiveSpace, ci0: list[Any], latest: MeasuredState) -> bool:
        """Whether this call is a further iteration of CASSCF, or of a solvent's field."""
        if any(isinstance(ci, bool) for ci in ci0):  # PySCF's sign, which state_specific_ hides
            return True
        pairs = zip((space.h1, space.h2), latest.hamiltonian, strict=True)
        same_h1, same_h2 = (np.allclose(now, then, 0, 1e-12) for now, then in pairs)
        specific = isinstance(self, StateSpecificFCISolver)
        return ci0[-1] is latest and not same_h1 and (same_h2 or specific)

    def kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[Any, Any]:
        """Find and measure the roots for these integrals, and return their energies and them."""
        if self.circuit is None:
            self._check_orbitals(norb)
        space, ci0 = ActiveSpace.read(self, h1, h2, nelec, kw), listed(ci0)
        first = self.state if isinstance(self, StateSpecificFCISolver) else 0
        settings = norb, space.nelec, space.nroots, first, self.epsilon, self.delta
        latest = self._latest[1] if self._latest[0] == settings else []
        # Keeping states that have hardly moved freezes the noise, so that the orbitals converge.
        kept = latest if latest and self._iterates(space, ci0, latest[-1]) else []
        if self.circuit is None:
            ci0 = latest if any(isinstance(ci, bool) for ci in ci0) else ci0
            roots = self._exact_roots(space, first, ci0, kept, kw)
        else:
            roots = self._circuit_roots(space, first, kept)
        if len(roots) <= first:
            raise ValueError(f"There is no state {first}: the active space has {len(roots)}.")
        energies, self.energy_bounds = self._energies(roots[first:], space)
        self._latest, self.energy_bound = (settings, roots[first:]), float(self.energy_bounds.max())
        energies = np.append(np.full(first, np.nan), ecore + energies)
        return (energies, roots) if space.nroots > 1 else (energies[0], roots[0])

    def dump_flags(self, verbose: Any = None) -> None:
        """Add the settings to PySCF's log."""
        lib.logger.new_logger(self, verbose).info("pl_gradest's Solver, epsilon = %g", self.epsilon)

    def approx_kernel(self, *_: Any, ci0: Any = None, **__: Any) -> tuple[Any, Any]:
        """Leave the states as they are in CASSCF's micro iterations, which so need no runs."""
        return (np.full(self.nroots, np.nan), ci0) if self.nroots > 1 else (np.nan, listed(ci0)[0])

    def _vector(self, ci: Any, norb: int, nelec: Any) -> Floats:
        """Check a CI vector that the caller gives in place of a measured state."""
        self._check_orbitals(norb)
        vector = read_ci(ci, norb, spin_counts(nelec, self.spin))
        if np.iscomplex(vector).any():
            raise ValueError("ci must be real, as PySCF's CI vectors are.")
        return vector.real

    def _state(self, ci: Any, norb: int, nelec: Any) -> MeasuredState:
        """One root. An average overrides the public methods, which so cannot call each other."""
        if isinstance(ci, MeasuredState):
            return ci
        vector, nelec = self._vector(ci, norb, nelec), spin_counts(nelec, self.spin)
        integrals = np.zeros((norb,) * 2), np.zeros((norb,) * 4)
        return self._measure(None, vector, ActiveSpace(*integrals, nelec, self.nroots))

    def make_rdm12s(self, ci: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """The 1-RDMs for spin up and down, and the 2-RDMs for up-up, up-down and down-down."""
        return self._state(ci, norb, nelec).by_spin()

    def make_rdm12(self, ci: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """The 1-RDM and 2-RDM, summed over spin."""
        return self._state(ci, norb, nelec).spin_free()

    def make_rdm1s(self, ci: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """The 1-RDMs for spin up and down."""
        return self._state(ci, norb, nelec).by_spin()[0]

    def make_rdm1(self, ci: Any, norb: int, nelec: Any, link_index: Any = None) -> Floats:
        """The 1-RDM, summed over spin."""
        return self._state(ci, norb, nelec).spin_free()[0]

    def make_rdm2(self, ci: Any, norb: int, nelec: Any, link_index: Any = None) -> Floats:
        """The 2-RDM, summed over spin. As in PySCF, that of an average is averaged."""
        return self.make_rdm12(ci, norb, nelec)[1]

    def trans_rdm1s(self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """The transition 1-RDMs for spin up and down, from a run of their own."""
        if bra is ket:
            return self._state(ket, norb, nelec).by_spin()[0]
        sides, turns, same = [], [], np.eye(norb)
        for ci in (bra, ket):
            if isinstance(ci, MeasuredState) and ci.vector is None:
                sides.append(ci.gates)
            else:
                vector = self._vector(getattr(ci, "vector", ci), norb, nelec)
                sides.append(state_prep(vector, norb, spin_counts(nelec, self.spin)))
            turns.append(same if getattr(ci, "rotation", None) is None else ci.rotation)
        if not np.allclose(turns[0], turns[1]):
            raise ValueError("bra and ket are in different orbitals. Take both from one mc.ci.")
        delta = self.delta / max(math.comb(self.nroots, 2), 1)
        if (key := fingerprint(sides, self.epsilon, delta)) not in self._measured:
            run = partial(self._estimate, delta=delta)
            with advising_on(self.epsilon):
                self._measured[key] = transition_rdms(sides[0], sides[1], norb, self.epsilon, run)
            self.runs += 1
        return tuple(turns[0].T @ self._measured[key] @ turns[0])

    def trans_rdm1(self, bra: Any, ket: Any, norb: int, nelec: Any, link_index: Any = None) -> Any:
        """The transition 1-RDM, summed over spin: <bra|E_qp|ket> at ``[p, q]``."""
        return sum(self.trans_rdm1s(bra, ket, norb, nelec))

    def spin_square(self, ci: Any, norb: int, nelec: Any) -> tuple[float, float]:
        """The measured S(S + 1), and the multiplicity 2S + 1."""
        state = self._state(ci, norb, nelec)
        (up, down), mixed = state.nelec or spin_counts(nelec, self.spin), state.by_spin()[1][1]
        square = (up - down) ** 2 / 4 + (up + down) / 2 - np.einsum("pqqp", mixed)
        return square, np.sqrt(max(4 * square + 1, 0))

    def states_transform_ci_for_orbital_rotation(
        self, ci: Any, norb: int, nelec: Any, u: Floats
    ) -> Any:
        """The root or roots in the natural orbitals ``u``."""
        nelec = spin_counts(nelec, self.spin)
        roots = [self._state(root, norb, nelec).rotated(u, nelec) for root in listed(ci)]
        return roots if isinstance(ci, list | tuple) else roots[0]
