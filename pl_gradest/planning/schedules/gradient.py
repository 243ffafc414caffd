"""The schedule of gradient estimation: groups of means, each read in one or more rounds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from pl_gradest.planning.certificate import certify
from pl_gradest.planning.outcomes import bit_rows, to_integers
from pl_gradest.planning.rounds import Block, Register, Round
from pl_gradest.planning.schedules.base import Leaks, Schedule, counted, members_in_order
from pl_gradest.planning.sum_errors import SumErrors
from pl_gradest.planning.tuned import for_any_oracle
from pl_gradest.planning.windows import Floats


@dataclass(frozen=True)
class Group:
    """``size`` means that share their circuits. ``copies`` groups in a row are laid out alike."""

    rounds: tuple[Round, ...]
    size: int
    copies: int

    @property
    def queries(self) -> int:
        """Calls to U or its inverse, over all copies."""
        return self.copies * sum(round_.queries * round_.shots for round_ in self.rounds)


@dataclass(frozen=True)
class CircuitLayout:
    """A round, with the means that it reads and the register of each.

    The means ascend, except that the members of a family follow its first one.
    """

    round: Round
    members: tuple[int, ...]
    registers: tuple[Register, ...]
    probes: tuple[Block, ...]
    """For each probe in turn, the block that it belongs to."""

    @property
    def widths(self) -> list[int]:
        """How many registers each probe has."""
        return [block.width for block in self.probes]

    @property
    def shots(self) -> int:
        """How often the circuit must run."""
        return self.round.shots


@dataclass(frozen=True)
class GradientSchedule(Schedule):
    """Groups of means, each read by one or more rounds of gradient estimation."""

    method: ClassVar[str] = "gradient"

    groups: tuple[Group, ...]
    order: tuple[int, ...] | None = None
    """The means in the order that the groups take them, if not their own."""
    fused: bool = True
    """False where probes sit inside U, so that no U cancels between two phase oracles."""

    def _rounds(self) -> Iterator[tuple[Round, int]]:
        return ((round_, group.copies) for group in self.groups for round_ in group.rounds)

    def _depth(self, round_: Round) -> int:
        return round_.queries if self.fused else round_.oracle_calls

    @property
    def size(self) -> int:
        return sum(group.size * group.copies for group in self.groups)

    @property
    def queries(self) -> int:
        return sum(copies * r.shots * self._depth(r) for r, copies in self._rounds())

    @property
    def oracle_calls(self) -> int:
        """Calls to a caller's probability oracle or its inverse, over all circuits and shots.

        Families take no such oracle, so there the calls to our own are counted.
        """
        return sum(
            copies * r.shots * (r if r.has_families else for_any_oracle(r)).oracle_calls
            for r, copies in self._rounds()
        )

    @property
    def depth(self) -> int:
        return max((self._depth(round_) for round_, _ in self._rounds()), default=0)

    @property
    def extra_wires(self) -> int:
        return max((round_.extra_wires for round_, _ in self._rounds()), default=0)

    @property
    def num_circuits(self) -> int:
        return sum(copies for _, copies in self._rounds())

    @property
    def failure_bound(self) -> float:
        return float(sum(copies * certify(r).failure_bound for r, copies in self._rounds()))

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
            if any(means for _, means in registers):
                groups.append((group.rounds, registers))
        return SumErrors.of(groups, weights, widest)

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        return self.sum_errors(weights).failure_bound(allowed)

    def sum_bounds(self, weights: sparse.csr_array, delta: float) -> Floats | None:
        """The least certified errors of real sums that were chosen before the run, if any."""
        found = [self.sum_errors(weights, widest, every=False).bounds(delta) for widest in (1, 2)]
        return min((bounds for bounds in found if bounds is not None), key=np.sum, default=None)

    @cached_property
    def circuits(self) -> tuple[CircuitLayout, ...]:
        """Every circuit, group by group, each group's coarsest round first."""
        circuits = []
        for group, order in self._copies():
            for round_ in group.rounds:
                probes = sorted(
                    (sorted(order[start : start + block.width]), block)
                    for block in round_.blocks
                    for start in range(block.first, block.first + block.means, block.width)
                )
                members = tuple(member for members, _ in probes for member in members)
                blocks = tuple(block for _, block in probes)
                registers = tuple(b.register for b in blocks for _ in range(b.width))
                circuits.append(CircuitLayout(round_, members, registers, blocks))
        return tuple(circuits)

    def _copies(self) -> Iterator[tuple[Group, Sequence[int]]]:
        members = members_in_order(self.order, self.size)
        for group in self.groups:
            for _ in range(group.copies):
                yield group, list(islice(members, group.size))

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
            lines.append(
                f"{counted(group.copies, 'group')} of {counted(group.size, 'register')}{joined}, "
                f"{width} qubits each, {counted(len(group.rounds), 'round')}, "
                f"{counted(shots, 'shot')}"
            )
        return lines

    def decode(self, results: Sequence[Any]) -> Floats:
        circuits, means = self.circuits, np.zeros(self.size)
        for circuit, result in zip(circuits, results, strict=True):
            members = list(circuit.members)
            bits = np.array([register.bits for register in circuit.registers])
            periods = np.array([register.period for register in circuit.registers])
            outcomes = to_integers(bit_rows(result, bits.sum(), circuit.shots), bits)
            readings = periods * ((outcomes + 0.5) / 2.0**bits - 0.5)
            # Of the means that fit a reading, take the one nearest to the previous round's.
            readings -= periods * np.round((readings - means[members].clip(-1, 1)) / periods)
            means[members] = np.median(readings, axis=0)
        return means

    def leaks(self, results: Sequence[Any]) -> Leaks:
        seen = shots = 0
        for circuit, result in zip(self.circuits, results, strict=True):
            width = circuit.round.register_wires
            work = bit_rows(result, width, circuit.shots)[:, width:]
            if work.size:
                seen += int(np.count_nonzero(work.any(axis=1)))
                shots += len(work)
        bound = max((certify(r).leak_amplitude ** 2 for r, _ in self._rounds()), default=0.0)
        return Leaks(seen, shots, bound)
