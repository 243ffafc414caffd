"""Gradient estimation as a method: M means in about sqrt(M) / tolerance queries.

``algorithm/`` has the circuit, its certificate and the search for its numbers, and ``planning.py``
hands that search a problem. This file holds the schedule that results, and decodes its outcomes.
Outcome k of an n-bit register stands for the mean period * ((k + 1/2) / 2^n - 1/2), modulo the
register's period.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np
from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript
from scipy import ndimage, sparse

from pl_gradest.algorithm.certificate.bound import Certificate, any_miss, certify, corner_miss
from pl_gradest.algorithm.certificate.forms import ORACLE_FORMS
from pl_gradest.algorithm.certificate.rounds import (
    Block,
    CircuitLayout,
    Register,
    RegisterGroup,
    Round,
    Stencil,
)
from pl_gradest.algorithm.certificate.sums import SumErrors
from pl_gradest.algorithm.circuit.counts import count_circuit, count_groups, rough_gates
from pl_gradest.algorithm.circuit.oracle import circuit_program
from pl_gradest.algorithm.search.tuned import for_any_oracle
from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.checks import other_observables
from pl_gradest.gates import Gates, Wire
from pl_gradest.gates.counting import Circuits
from pl_gradest.methods.gradient.layouts import Members, group_circuits
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.plans.json_forms import BOOL, FLOAT, INDICES, INT, Form, json_object, many, one_of
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine
from pl_gradest.plans.options import Options
from pl_gradest.plans.outcomes import Leaks, bit_rows, to_integers, without_leaks
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, Unitary
from pl_gradest.plans.schedule import CircuitSize, Schedule, counted, counts_tape, members_in_order
from pl_gradest.plans.tolerances import Pool
from pl_gradest.plans.ways import FAMILIES, Way
from pl_gradest.templates.gradient_estimation import GradientEstimation


@dataclass(frozen=True)
class GradientSchedule(Schedule):
    """Groups of means, each read by one or more rounds of gradient estimation."""

    method: ClassVar[str] = "gradient"
    tunable: ClassVar[bool] = True
    certifies_sums: ClassVar[bool] = True
    in_templates: ClassVar[bool] = True
    prices_counts: ClassVar[bool] = True
    rdm_ways: ClassVar[tuple[Way, ...]] = (FAMILIES,)

    groups: tuple[RegisterGroup, ...]
    order: tuple[int, ...] | None = None
    """The means in the order that the groups take them, if not their own."""
    fused: bool = True
    """False where probes sit inside U, so that no U cancels between two phase oracles."""
    drops_leaks: bool = False
    """Whether a median leaves out the shots whose work wires did not return to zero."""
    machine: Machine = IDEAL
    num_pairs: int = 0
    fill: float = 1.0
    """In each pair, the registers' tolerances are at most this share of the ellipse's semi-axes."""
    seed: int = 0
    """Where a median's probes rest, this gives their order in each shot after the first."""

    def _rounds(self) -> Iterator[tuple[Round, int]]:
        return ((round_, group.copies) for group in self.groups for round_ in group.rounds)

    def _certify(self, round_: Round) -> Certificate:
        bits = max(block.register.bits for block in round_.blocks)
        spoiled = self.machine.spoiled(round_.depth(self.fused), bits)
        return replace(certify(round_), spoiled=spoiled if self.machine else None)

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "GradientSchedule":
        """The cheapest schedule that the planner finds."""
        from pl_gradest.methods.gradient import planning  # it imports this file

        return planning.cheapest_schedule(problem, options)

    @classmethod
    def saved_form(cls) -> Form:
        register = json_object(Register, bits=INT, step=FLOAT, taps=many(FLOAT), tolerance=FLOAT)
        pool = json_object(Pool, size=INT, acting=INT, renewed=BOOL, parities=INT.added(1))
        round_ = json_object(
            Round,
            blocks=many(
                json_object(
                    Block,
                    register=register,
                    size=INT,
                    first=INT,
                    width=INT.added(1),
                    gain=INT.added(1),
                    pool=pool.added(pool.write(Pool())),
                )
            ),
            stencil=json_object(
                Stencil,
                frequency=FLOAT,
                multiples=many(INT),
                coefficients=many(FLOAT),
                smoothing=FLOAT.added(0.0),
            ),
            degrees=many(INT),
            shots=INT,
            oracle=one_of(*ORACLE_FORMS),
            commuting=BOOL.added(False),
        )

        def read_round(saved: dict[str, Any]) -> Round:
            # Version 1 knew two forms of the oracle, and said only whether it was paired.
            if "oracle" not in saved:
                saved = {**saved, "oracle": "paired" if saved["paired"] else "signed"}
            return round_.read(saved)

        return json_object(
            cls,
            groups=many(
                json_object(
                    RegisterGroup, rounds=many(Form(round_.write, read_round)), size=INT, copies=INT
                )
            ),
            order=INDICES,
            fused=BOOL,
            drops_leaks=BOOL.added(False),
            machine=SAVED_MACHINE,
            num_pairs=INT.added(0),
            fill=FLOAT.added(1.0),
            seed=INT.added(0),
        )

    @property
    def size(self) -> int:
        return sum(group.size * group.copies for group in self.groups)

    @property
    def queries(self) -> int:
        return sum(copies * r.shots * r.depth(self.fused) for r, copies in self._rounds())

    @property
    def oracle_calls(self) -> int:
        """Calls to a caller's probability oracle or its inverse, over all circuits and shots.

        Families and resting probes take no such oracle, so there the calls to our own are counted.
        """
        return sum(
            copies * r.shots * (for_any_oracle(r) if r.is_plain else r).oracle_calls
            for r, copies in self._rounds()
        )

    @property
    def depth(self) -> int:
        return max((round_.depth(self.fused) for round_, _ in self._rounds()), default=0)

    @property
    def depths(self) -> tuple[int, ...]:
        return tuple(circuit.round.depth(self.fused) for circuit in self.circuits)

    @property
    def extra_wires(self) -> int:
        return max((round_.extra_wires for round_, _ in self._rounds()), default=0)

    @property
    def num_circuits(self) -> int:
        return sum(copies * round_.num_circuits for round_, copies in self._rounds())

    @property
    def failure_bound(self) -> float:
        misses = sum(copies * self._certify(r).failure_bound for r, copies in self._rounds())
        return float(misses + (self._corner_bound() if self.num_pairs else 0))

    def _corner_bound(self) -> float:
        """What the pairs' corners add to the bound, by joining P over all the last rounds."""
        lasts = [(group.copies, certify(group.rounds[-1])) for group in self.groups]
        if any(last.shots > 1 for _, last in lasts):
            return 1.0  # the errors of medians are not independent
        registers = {block.register for group in self.groups for block in group.rounds[-1].blocks}
        corners = self.num_pairs * corner_miss(registers, self.fill)
        miss = sum(copies * any_miss(last.window_misses, last.counts) for copies, last in lasts)
        distance = math.sqrt(sum(copies * last.distance**2 for copies, last in lasts))
        return corners + 2 * distance * (math.sqrt(miss + corners) - math.sqrt(miss))

    def sum_errors(
        self, weights: sparse.csr_array, widest: float = 1.0, every: bool = True
    ) -> SumErrors:
        """The errors of real sums of the means. Unless ``every``, only their own means may miss."""
        used = np.ones(self.size, bool) if every else abs(weights).sum(axis=0) > 0
        groups = []
        for group, order in self._copies():
            registers = [
                (b.register, [m for m in order[b.first : b.first + b.means] if used[m]])
                for b in group.rounds[-1].blocks
            ]
            # Which resting probes meet a sum's own is random, so all their circuits count.
            if group.rounds[-1].rests or any(means for _, means in registers):
                groups.append((group.rounds, registers))
        return SumErrors.of(groups, weights, widest, self._certify)

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        return self.sum_errors(weights).failure_bound(allowed)

    def sum_bounds(self, weights: sparse.csr_array, delta: float) -> Floats | None:
        found = [self.sum_errors(weights, widest, every=False).bounds(delta) for widest in (1, 2)]
        return min((bounds for bounds in found if bounds is not None), key=np.sum, default=None)

    @cached_property
    def _placed_circuits(self) -> tuple[tuple[int, CircuitLayout], ...]:
        """Every circuit, with the place of its round in its group."""
        return tuple(
            placed
            for number, (group, members) in enumerate(self._members())
            for placed in group_circuits(group, members, [self.seed, number])
        )

    @cached_property
    def circuits(self) -> tuple[CircuitLayout, ...]:
        """Every circuit, group by group, each group's coarsest round first."""
        return tuple(circuit for _, circuit in self._placed_circuits)

    def _members(self) -> Iterator[tuple[RegisterGroup, Members]]:
        order = members_in_order(self.order, self.size)
        for group in self.groups:
            members = list(islice(order, group.copies * group.size))
            yield group, np.reshape(members, (group.copies, group.size))

    def _copies(self) -> Iterator[tuple[RegisterGroup, Sequence[int]]]:
        return ((group, row) for group, members in self._members() for row in members.tolist())

    def member_groups(self) -> list[list[int]]:
        return [sorted(members) for _, members in self._copies()]

    def describe(self) -> list[str]:
        lines = []
        for group in self.groups:
            bits = sorted({b.register.bits for round_ in group.rounds for b in round_.blocks})
            width = f"{bits[0]}" if len(bits) == 1 else f"{bits[0]} to {bits[-1]}"
            shots = sum(round_.shots for round_ in group.rounds)
            probes = sum(block.size for block in group.rounds[-1].blocks)
            joined = f" in {counted(probes, 'probe')}" if group.rounds[-1].has_families else ""
            joined += ", some resting" if group.rounds[-1].rests else ""
            lines.append(
                f"{counted(group.copies, 'group')} of {counted(group.size, 'register')}{joined}, "
                f"{width} qubits each, {counted(len(group.rounds), 'round')}, "
                f"{counted(shots, 'shot')}"
            )
        return lines

    def decode(self, results: Sequence[Any]) -> Floats:
        by_round, means = defaultdict(list), np.zeros(self.size)
        for (place, circuit), result in zip(self._placed_circuits, results, strict=True):
            by_round[place].append((circuit, result))
        for place in sorted(by_round):
            # The shots of one median may come from several circuits.
            parts = [self._readings(circuit, result, means) for circuit, result in by_round[place]]
            members, readings = map(np.concatenate, zip(*parts, strict=True))
            read = np.unique(members)
            means[read] = ndimage.median(readings, members, read)
        return means

    def _readings(self, circuit: CircuitLayout, result: Any, known: Floats) -> tuple[Any, Floats]:
        """For each shot and register, which mean it reads and what it finds."""
        members = list(circuit.members)
        bits = np.array([register.bits for register in circuit.registers])
        periods = np.array([register.period for register in circuit.registers])
        rows = bit_rows(result, bits.sum(), circuit.shots)
        rows = without_leaks(rows, bits.sum()) if self.drops_leaks else rows
        readings = periods * ((to_integers(rows, bits) + 0.5) / 2.0**bits - 0.5)
        # Of the means that fit a reading, take the one nearest to the previous round's.
        readings -= periods * np.round((readings - known[members].clip(-1, 1)) / periods)
        return np.tile(members, len(readings)), readings.ravel()

    def leaks(self, results: Sequence[Any]) -> Leaks:
        seen = shots = dropped = lost = 0
        for circuit, result in zip(self.circuits, results, strict=True):
            width = circuit.round.register_wires
            rows = bit_rows(result, width, circuit.shots)
            if (work := rows[:, width:]).size:
                leaked = work.any(axis=1)
                seen += int(np.count_nonzero(leaked))
                shots += len(rows)
                if self.drops_leaks:
                    dropped += len(rows) - len(without_leaks(rows, width))
                    lost += int(len(rows) > 1 and leaked.all())
        bounds = [self._certify(round_) for round_, _ in self._rounds()]
        leakage = max((each.leak_amplitude**2 for each in bounds), default=0.0)
        spoiled = max((each.spoiled or 0.0 for each in bounds), default=0.0)
        return Leaks(seen, shots, leakage, spoiled, dropped, lost)

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        for circuit in self.circuits:
            op = GradientEstimation._of_program(state_prep, program, circuit, wires)
            if self.machine and op.queries != circuit.round.depth(self.fused):
                raise other_observables()  # they need a deeper circuit than was planned
            yield _tape(op, circuit.shots)

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        if not all(isinstance(step, PauliInvolution) for step in program.steps):
            for circuit in self.circuits:
                yield _size(circuit_program(program, circuit), circuit.round, state_prep_gates)
            return
        # Words are much alike, so a few stand for all. That keeps the search for a width quick.
        for group in self.groups:
            for round_ in group.rounds:
                count = sum(block.size for block in round_.blocks)
                part = program.select(n * self.size // count for n in range(count))
                yield _size(part, round_, state_prep_gates)._replace(copies=group.copies)

    @property
    def spared_ancillas(self) -> int:
        return int(any(round_.rests for round_, _ in self._rounds()))

    @property
    def has_registers(self) -> bool:
        return bool(self.groups)

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        if program is None and not self.fused:
            raise ValueError("To count gates, pass compare the gradient of one output at a time.")
        if program is None:
            yield from count_groups(self.groups, system, turning)
            return
        for tape in self.tapes((), program, range(program.num_wires + self.extra_wires)):
            circuit, phase = tape[0]._settings
            yield count_circuit(phase.program, circuit, system - program.num_system, turning)


def _tape(op: GradientEstimation, shots: int) -> QuantumScript:
    return counts_tape([op], [*op.register_wires, *op.clean_wires], shots)


@QueuingManager.stop_recording()
def with_turning(tape: QuantumScript, turning: Turning) -> QuantumScript:
    """Rebuild a circuit with this ``turning``. One without registers is returned as it is."""
    if not tape.operations or not isinstance(tape[0], GradientEstimation):
        return tape
    return _tape(tape[0]._turning_by(turning), tape.shots.total_shots)


def _size(part: Program, round_: Round, state_prep_gates: int) -> CircuitSize:
    body_time = sum(step.duration for step in part.body if isinstance(step, Unitary))
    return CircuitSize(
        part.num_wires + round_.extra_wires,
        rough_gates(part, round_, state_prep_gates),
        round_.shots,
        round_.queries * part.query_size(0)[1] + round_.oracle_calls * body_time,
        emulable=True,
    )
