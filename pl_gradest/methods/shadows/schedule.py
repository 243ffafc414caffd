"""Classical shadows: measure every wire in a random Pauli basis (Huang, Kueng and Preskill).

Each shot is a *snapshot*. It *matches* a Pauli word on k wires with probability 3^-k: if it
measured the word's own letter on each. A plan takes the cheaper of two estimators
(arXiv:2002.08953):

- the average of the word's outcome over the snapshots that match it;
- the inverse-channel estimator, which averages over all snapshots a product with one factor for
  each wire. A Pauli letter gives 3 times the outcome if the basis matches and otherwise 0, and a
  projector (1 +- Z) / 2 gives the same combination of 1 and Z's factor.

``qml.classical_shadow`` runs on few devices. So the bases are drawn here, from a saved seed, and
each distinct one becomes a circuit. ``snapshots`` plans, draws and decodes those of one state, and
``bounds`` has each estimator's chance of a miss.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pennylane.tape import QuantumScript

from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError, other_observables
from pl_gradest.gates import Gates, Wire
from pl_gradest.gates.counting import Circuits, Counts
from pl_gradest.methods.shadows.bounds import WordClass
from pl_gradest.methods.shadows.snapshots import SnapshotSet, Term, pauli_expansion, plan_snapshots
from pl_gradest.observables.clifford import to_z_basis
from pl_gradest.plans.json_forms import FLOAT, INT, TEXT, Form, json_object, many, optional
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine
from pl_gradest.plans.options import Options, spare_wires
from pl_gradest.plans.pairs import SAVED_PAIRS
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.schedule import CircuitSize, Schedule, counted, counts_tape

# Shadows add only Clifford gates to U, which are not worth building more circuits for.
_MOST_SNAPSHOT_CIRCUITS = 10_000


@dataclass(frozen=True)
class ShadowSchedule(Schedule):
    """A set of snapshots for each state. A mean is its offset plus its terms."""

    method: ClassVar[str] = "shadows"

    snapshot_sets: tuple[SnapshotSet, ...]
    offsets: tuple[float, ...]
    unused_ancillas: int = 0
    """Those of the system, which no circuit needs."""
    machine: Machine = IDEAL

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "ShadowSchedule":
        """Enough snapshots for every observable."""
        program = problem.program
        if program is None:
            raise UnsuitableMethodError(
                "The cost of method='shadows' depends on how many wires each word acts on. Pass "
                "the observables, not a count."
            )
        spare_wires(options, problem.system_wires - program.probe_ancillas, 0)
        frames = program.members_by_frame
        seed, snapshot_sets, offsets = options.planning_seed(), [], []
        for position, members in enumerate(frames):
            found = pauli_expansion(program, members, whole_projectors=True)
            delta, own_seed = options.delta / len(frames) * (1 - 1e-9), (seed + position) % 2**32
            snapshot_sets.append(
                plan_snapshots(members, found, problem, delta, own_seed, options.query_error)
            )
            offsets += found.offsets.tolist()
        return cls(tuple(snapshot_sets), tuple(offsets), program.probe_ancillas, options.machine)

    @classmethod
    def saved_form(cls) -> Form:
        snapshots = json_object(
            SnapshotSet,
            {"needs": "classes"},
            words=many(TEXT),
            terms=many(json_object(Term, member=INT, word=INT, weight=FLOAT)),
            needs=many(json_object(WordClass, tolerance=FLOAT, locality=INT, size=INT)),
            shots=INT,
            seed=INT,
            tolerances=optional(many(FLOAT)).added(None),
            pairs=SAVED_PAIRS,
        )
        return json_object(
            cls,
            {"surveys": "snapshot_sets"},
            surveys=many(snapshots),
            offsets=many(FLOAT),
            unused_ancillas=INT.added(0),
            machine=SAVED_MACHINE,
        )

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def queries(self) -> int:
        return sum(snapshots.shots for snapshots in self.snapshot_sets)

    @property
    def depth(self) -> int:
        return min(1, len(self.snapshot_sets))

    @property
    def extra_wires(self) -> int:
        return -self.unused_ancillas

    @property
    def num_circuits(self) -> int:
        return sum(len(snapshots.bases[1]) for snapshots in self.snapshot_sets)

    @property
    def failure_bound(self) -> float:
        return float(sum(s.failure_bound(self.machine.query_error) for s in self.snapshot_sets))

    def describe(self) -> list[str]:
        return [
            f"{counted(snapshots.shots, 'snapshot')} for {counted(len(snapshots.words), 'word')}"
            for snapshots in self.snapshot_sets
        ]

    def member_groups(self) -> list[list[int]]:
        return [snapshots.members for snapshots in self.snapshot_sets]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, remaining = np.array(self.offsets), iter(results)
        for snapshots in self.snapshot_sets:
            means[snapshots.members] += snapshots.weights @ snapshots.word_means(remaining)
        return means

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        for snapshots in self.snapshot_sets:
            found = pauli_expansion(program, snapshots.members, snapshots.tolerances is not None)
            same_words = found.words == snapshots.words
            if not same_words or abs(found.weights - snapshots.weights).max() > 1e-9:
                raise other_observables()
            measured = [wires[position] for position in found.wires]
            preparation = program.select(snapshots.members).preparation(state_prep, wires)
            changes = [[to_z_basis(letter, wire) for letter in "XYZ"] for wire in measured]
            for basis, shots in zip(*snapshots.bases, strict=True):
                gates = [gate for wire, b in enumerate(basis) for gate in changes[wire][b]]
                yield counts_tape([*preparation, *gates], measured, int(shots))

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        for snapshots in self.snapshot_sets:
            gates, time = program.select(snapshots.members).query_size(state_prep_gates)
            width = len(snapshots.words[0])
            copies = min(snapshots.shots, 3**width)
            shots = snapshots.shots / copies
            yield CircuitSize(program.num_system, gates + width, shots, time, copies)

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        sizes = () if program is None else self.sizes(0, program)
        if sum(size.copies for size in sizes) <= _MOST_SNAPSHOT_CIRCUITS:
            yield from super().gate_counts(program, system, turning)
        else:
            yield Circuits(Counts(), system, self.queries, 1)
