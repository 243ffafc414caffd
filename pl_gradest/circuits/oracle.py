"""The Hadamard test that follows U, in its three forms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.circuits.program import Program, Unitary
from pl_gradest.circuits.registers import linear_phase
from pl_gradest.circuits.selection import select_member
from pl_gradest.circuits.turning import Turner
from pl_gradest.gates import Gates, Wire, invert
from pl_gradest.observables.families import Family
from pl_gradest.planning.schedules.gradient import CircuitLayout


class _Turn(NamedTuple):
    """A probe: ``before``, a coupling of ``register`` to ``wire``, then ``after``."""

    link: Gates
    before: Sequence[Operator]
    after: Sequence[Operator]
    step: float
    register: Sequence[Wire]
    wire: Wire


@dataclass(frozen=True, eq=False)
class Oracle:
    """``wires`` are the program's, then test and signal, and perhaps a sign wire or a flag."""

    program: Program
    circuit: CircuitLayout
    wires: Sequence[Wire]
    registers: Sequence[Sequence[Wire]]

    @property
    def test(self) -> Wire:
        """The wire whose probability becomes the phase."""
        return self.wires[self.program.num_wires]

    @property
    def sign(self) -> list[Wire]:
        """The sign wire, if there is one."""
        signed = self.circuit.round.oracle == "signed"
        return [self.wires[self.program.num_wires + 2]] if signed else []

    @cached_property
    def _links(self) -> list[tuple[Gates, Wire]]:
        return self.program.links(self.wires)

    @cached_property
    def turns(self) -> list[_Turn]:
        """The gates around each coupling, which every harmonic shares."""
        program, remaining, turns = self.program, iter(self.registers), []
        probes = [step for step in program.steps if not isinstance(step, Unitary)]
        for probe, block, (link, wire) in zip(
            probes, self.circuit.probes, self._links, strict=False
        ):
            registers, step = list(islice(remaining, block.width)), block.gain * block.register.step
            if isinstance(probe, Family):
                flag, ancillas = self.wires[program.num_wires + 2], self.wires[program.num_system :]
                before = select_member(probe, wire, registers, self.test, flag, ancillas)
                wire = self.test
            else:
                before = [qml.CNOT([self.test, wire])]
            turns.append(_Turn(link, before, invert(before), step, registers[0], wire))
        return turns

    def offsets(self) -> list[Operator]:
        """The phases that add a constant to the readings of a family."""
        offsets = [
            offset
            for step in self.program.steps
            if not isinstance(step, Unitary)
            for offset in ([m.offset for m in step.members] if isinstance(step, Family) else [0])
        ]
        return [
            gate
            for offset, kind, wires in zip(
                offsets, self.circuit.registers, self.registers, strict=True
            )
            if offset
            for gate in linear_phase(offset * kind.step, wires)
        ]

    def gates(self, scale: float, turner: Turner) -> list[Operator]:
        """The test at ``scale`` times y. Twice its probability of 1, less 1, is near y . means."""
        test, sign, closes = self.test, self.sign, self.program.closing is not None
        symmetric = self.circuit.round.oracle == "symmetric"
        half, couple = scale / 2 * (1 if symmetric and closes else -1), turner.couple
        # On a test wire in zero, RX(pi/2) does the work of H and the inverse of S.
        gates = [qml.H(test) if closes else qml.RX(math.pi / 2, test), *map(qml.H, sign)]
        for position, (link, before, after, step, register, wire) in enumerate(self.turns):
            mirror = [qml.CNOT([s, wire]) for s in sign]
            gates += [*link, *mirror, *before, *couple(half, step, register, wire), *after]
            # The paper's second half rotation adds up if the test wire is 1, and cancels if it
            # is 0. At the very end, what ignores the test wire cannot change the probability.
            if not symmetric and position + 1 < len(self._links):
                gates += [*couple(-half, step, register, wire), *mirror]
        if closes:
            link, wire = self._links[-1]
            if symmetric:
                return [*gates, *link, qml.CNOT([wire, test])]
            gates += [*link, qml.CZ([test, wire])]
        # A sign wire at 1 has turned y into -y, and flips the outcome.
        return [*gates, *(qml.CZ([s, test]) for s in sign), qml.H(test)]
