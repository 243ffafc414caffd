"""Three ways to apply the phase of Algorithm 1: from a program, or from either kind of oracle.

Each takes the wires of a :class:`GradientEstimation` that come before its registers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.aliases import Turning
from pl_gradest.circuits.oracle import Oracle
from pl_gradest.circuits.program import Program
from pl_gradest.circuits.signal_sequence import SignalSequence
from pl_gradest.circuits.turning import TURNERS
from pl_gradest.gates import Gates, Wire, lower
from pl_gradest.planning.schedules.gradient import CircuitLayout

Registers = Sequence[Sequence[Wire]]


@dataclass(frozen=True)
class ProgramPhase:
    """Wires: the program's, test, signal, perhaps one more, and those that ``turning`` needs.

    The operators held are U.
    """

    program: Program
    turning: Turning = "rotations"

    def work_wires(self, wires: Sequence[Wire]) -> list[Wire]:
        """The wires that return to zero."""
        return list(wires)

    def gates(
        self, held: Gates, wires: Sequence[Wire], registers: Registers, circuit: CircuitLayout
    ) -> list[Operator]:
        """The phase."""
        program, oracle = self.program, Oracle(self.program, circuit, wires, registers)
        enter, zeros = program.preparation(lower(held), wires), wires[: program.num_wires]
        signal = wires[program.num_wires + 1]
        spare = wires[program.num_wires + circuit.round.control_wires :]
        turner = TURNERS[self.turning](circuit.round, spare)
        sequence = SignalSequence(signal, oracle.test, [*zeros, *oracle.sign], enter, turner.invert)
        gates, tuned = [*oracle.offsets(), *enter], None
        for term in circuit.round.terms:
            gates += turner.retune(tuned, term.scale)
            gates += sequence.gates(oracle.gates(term.scale, turner), term.tau, term.degree)
            tuned = term.scale
        return [*gates, *turner.retune(tuned, None), *sequence.leave]


@dataclass(frozen=True)
class ProbabilityOraclePhase:
    """Wires: test, ``num_work`` work wires, signal and perhaps sign.

    The operators held are the oracle at each term's scale, ``lengths`` of them for each.
    """

    num_work: int
    lengths: tuple[int, ...]

    def work_wires(self, wires: Sequence[Wire]) -> list[Wire]:
        """The wires that return to zero."""
        return list(wires)

    def gates(
        self, held: Gates, wires: Sequence[Wire], registers: Registers, circuit: CircuitLayout
    ) -> list[Operator]:
        """The phase."""
        test, *work = wires[: 1 + self.num_work]
        signal, *sign = wires[1 + self.num_work :]
        sequence = SignalSequence(signal, test, [*work, *sign])
        # Flipping every bit of a register turns x into -x.
        mirror = [qml.CNOT([s, wire]) for s in sign for register in registers for wire in register]
        start, end = [*map(qml.H, sign), *mirror], [qml.CNOT([s, test]) for s in sign]
        remaining, gates = iter(held), []
        for term, length in zip(circuit.round.terms, self.lengths, strict=True):
            oracle = [*start, *lower(islice(remaining, length)), *end]
            gates += sequence.gates(oracle, term.tau, term.degree)
        return gates


@dataclass(frozen=True)
class GivenPhase:
    """Wires: whatever else the oracle acts on. The operators held are the whole phase."""

    def work_wires(self, wires: Sequence[Wire]) -> list[Wire]:
        """None are known to return to zero."""
        return []

    def gates(
        self, held: Gates, wires: Sequence[Wire], registers: Registers, circuit: CircuitLayout
    ) -> list[Operator]:
        """The phase."""
        return list(lower(held, phase_wire=registers[0][0]))
