"""Three ways to apply the phase of Algorithm 1: from a program, or from either kind of oracle.

Each takes the wires of a :class:`GradientEstimation` that come before its registers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.circuits.program import Program
from pl_gradest.circuits.registers import coupling
from pl_gradest.circuits.signal_sequence import SignalSequence
from pl_gradest.gates import Gates, Wire, lower
from pl_gradest.planning.schedules.gradient import CircuitLayout

Registers = Sequence[Sequence[Wire]]


@dataclass(frozen=True)
class ProgramPhase:
    """Wires: the program's, test, signal and perhaps sign. The operators held are U."""

    program: Program

    def work_wires(self, wires: Sequence[Wire]) -> list[Wire]:
        """The wires that return to zero."""
        return list(wires)

    def gates(
        self, held: Gates, wires: Sequence[Wire], registers: Registers, circuit: CircuitLayout
    ) -> list[Operator]:
        """The phase."""
        program = self.program
        test, signal, *sign = wires[program.num_wires :]
        enter = program.preparation(lower(held), wires)
        sequence = SignalSequence(signal, test, [*wires[: program.num_wires], *sign], enter)
        links = program.links(wires)
        gates = list(enter)
        for term in circuit.round.terms:
            steps = [term.scale * register.step for register in circuit.registers]
            oracle = self._oracle(links, steps, registers, test, sign)
            gates += sequence.gates(oracle, term.tau, term.degree)
        return [*gates, *sequence.leave]

    def _oracle(
        self,
        links: Sequence[tuple[Gates, Wire]],
        steps: Sequence[float],
        registers: Registers,
        test: Wire,
        sign: Sequence[Wire],
    ) -> list[Operator]:
        """The Hadamard test after U. A sign wire at 1 turns y into -y and flips the outcome."""
        closes = self.program.closing is not None
        # On a test wire in zero, RX(pi/2) does the work of H and the inverse of S.
        gates = [qml.H(test) if closes else qml.RX(math.pi / 2, test), *map(qml.H, sign)]
        for position, (step, register) in enumerate(zip(steps, registers, strict=True)):
            link, wire = links[position]
            mirror, flip = [qml.CNOT([s, wire]) for s in sign], qml.CNOT([test, wire])
            # Two half rotations add up if the test wire is 1, and cancel if it is 0.
            gates += [*link, *mirror, flip, *coupling(-step / 2, register, wire), flip]
            # At the very end, what ignores the test wire cannot change f.
            if position + 1 < len(links):
                gates += [*coupling(step / 2, register, wire), *mirror]
        if closes:
            link, wire = links[-1]
            gates += [*link, qml.CZ([test, wire])]
        return [*gates, *(qml.CZ([s, test]) for s in sign), qml.H(test)]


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
