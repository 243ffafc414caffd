"""The probability oracle: a Hadamard test of all probes, which follows U.

With A(t) the product of the probes exp(-i t y_j V_j), the symmetric oracle applies A(1/2) where the
test wire is in one state and A(-1/2) where it is in the other. The test wire then reads 1 with the
probability f, where

    2f - 1 = -Im <A(-1/2) psi | A(1/2) psi> = sum_j y_j <V_j> + O(y^3).

The paper's oracle (its Figure 1) applies A(1) or nothing. That has even terms too, which the forms
``"paired"`` and ``"signed"`` cancel. Each probe is a change of basis that makes V_j the Z of one
wire, a coupling of that wire to the register, and the change undone.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.algorithm.certificate.rounds import CONTROL_WIRES, CircuitLayout
from pl_gradest.algorithm.circuit.registers import Coupler, coupling, linear_phase
from pl_gradest.checks import other_observables
from pl_gradest.gates import Gates, Wire, invert, wires_of
from pl_gradest.observables.families import Family
from pl_gradest.observables.kinds.involution import Cube
from pl_gradest.plans.program import Program


def circuit_program(program: Program, circuit: CircuitLayout) -> Program:
    """Select the steps of one circuit from a job's program, and join its families into probes."""
    part = program.select(circuit.members)
    if not circuit.round.is_plain:
        remaining, steps = (program.probes[member] for member in circuit.members), []
        for block in circuit.probes:
            members = list(islice(remaining, block.width))
            step = (
                Family.of(members, bool(block.pool))
                if block.width > 1 or block.pool
                else members[0]
            )
            if step is None or (isinstance(step, Family) and step.gain != block.gain):
                raise other_observables()
            steps.append(step)
        part = Program(program.num_system, (*part.lead, *steps))
    return part


def _flag(cube: Cube, selector: Sequence[Wire], flag: Wire) -> Operator:
    bits = [(bit, wire) for bit, wire in enumerate(reversed(selector)) if cube.mask >> bit & 1]
    values = [cube.value >> bit & 1 for bit, _ in bits]
    return qml.MultiControlledX([*(wire for _, wire in bits), flag], control_values=values)


def select_member(
    family: Family,
    isolated: Sequence[Wire],
    registers: Sequence[Sequence[Wire]],
    target: Wire,
    flag: Wire,
    ancillas: Sequence[Wire],
) -> list[Operator]:
    """Swap the selected register into the first one's place, and add its sign to ``target``.

    One coupling between the first register and ``target`` is then the whole probe. ``isolated``
    are the wires from the family's ``rotation``, and ``flag`` starts and ends in zero.
    """
    selector, signs = isolated[: len(family.parities)], list(isolated[len(family.parities) :])
    gates: list[Operator] = []
    if not family.is_complete:
        # Every state gets the ancilla's sign, and a member takes it back.
        gates += [qml.H(ancillas[0]), qml.CNOT([ancillas[0], target])]
        signs.append(ancillas[0])
    signed = [qml.Toffoli([flag, wire, target]) for wire in signs]
    negate = qml.CNOT([flag, target])
    for member, register in zip(family.members, registers, strict=True):
        mark = [_flag(cube, selector, flag) for cube in member.cubes]
        pairs = zip(register, registers[0], strict=True)
        swaps = [qml.CSWAP([flag, own, first]) for own, first in pairs if own != first]
        gates += [*mark, *signed, *[negate] * (member.slope < 0), *swaps, *mark]
    return gates


def _azimuth(gates: Gates, wire: Wire) -> float | None:
    """Return the angle from X to where gates on one wire take Z, if that is in the XY plane."""
    if wires_of(gates) != [wire]:
        return None
    zero, one = qml.matrix(qml.tape.QuantumScript(gates), wire_order=[wire])[:, 0]
    return cmath.phase(one / zero) if abs(abs(zero) - abs(one)) < 1e-12 else None


class _ProbeGates(NamedTuple):
    """A probe's gates: ``link``, ``before``, a coupling of ``register`` to ``wire``, ``after``.

    A probe that rests has the gates ``between``, and then the opposite coupling, before ``after``.
    """

    link: Gates
    before: Sequence[Operator]
    after: Sequence[Operator]
    step: float
    register: Sequence[Wire]
    wire: Wire
    between: Sequence[Operator] = ()


@dataclass(frozen=True, eq=False)
class Oracle:
    """One circuit's oracle. ``wires`` are the program's, test, signal, and any sign or flag."""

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
        first = self.program.num_wires + CONTROL_WIRES
        return [self.wires[first + n] for n in range(self.circuit.round.form.sign_wires)]

    @cached_property
    def links(self) -> list[tuple[Gates, Wire]]:
        return self.program.links(self.wires)

    @cached_property
    def probe_gates(self) -> list[_ProbeGates]:
        """The gates around each coupling, which every harmonic shares."""
        program, remaining, probe_gates = self.program, iter(self.registers), []
        probes, blocks = program.probe_steps, self.circuit.probes
        for probe, block, (link, wire) in zip(probes, blocks, self.links, strict=False):
            registers, between = list(islice(remaining, block.width)), []
            if isinstance(probe, Family) and probe.rests:
                # Flipping the test wire makes the two couplings add up, where they would cancel.
                (*selector, word), wire = wire, self.test
                before = [qml.CNOT([word, wire])]
                between = [_flag(cube, selector, wire) for cube in probe.members[0].cubes]
            elif isinstance(probe, Family):
                flag, ancillas = self.wires[program.num_wires + 2], self.wires[program.num_system :]
                before = select_member(probe, wire, registers, self.test, flag, ancillas)
                wire = self.test
            else:
                before = [qml.CNOT([self.test, wire])]
            after, step = invert([*before, *between]), block.coupling_step
            probe_gates.append(_ProbeGates(link, before, after, step, registers[0], wire, between))
        return probe_gates

    def offsets(self) -> list[Operator]:
        """Return the linear phases that add each family member's offset to its reading."""
        offsets = [
            offset
            for step in self.program.probe_steps
            for offset in ([m.offset for m in step.members] if isinstance(step, Family) else [0])
        ]
        slopes = (x * kind.step for x, kind in zip(offsets, self.circuit.registers, strict=True))
        pairs = zip(slopes, self.registers, strict=True)
        return [gate for slope, wires in pairs if slope for gate in linear_phase(slope, wires)]

    def gates(self, scale: float, coupler: Coupler) -> list[Operator]:
        """Return the Hadamard test that follows U, for which 2f - 1 is near scale * y . means."""
        test, sign, closes = self.test, self.sign, self.program.closing is not None
        symmetric = self.circuit.round.form.is_symmetric
        half, couple = scale / 2 * (1 if symmetric and closes else -1), coupler.couple
        # On a test wire in zero, RX(pi/2) does the work of H and the inverse of S.
        gates = [qml.H(test) if closes else qml.RX(math.pi / 2, test), *map(qml.H, sign)]
        for position, probe in enumerate(self.probe_gates):
            link, before, after, step, register, wire, between = probe
            mirror = [qml.CNOT([s, wire]) for s in sign]
            gates += [*link, *mirror, *before, *couple(half, step, register, wire)]
            if between:
                gates += [*between, *couple(-half, step, register, wire)]
            gates += after
            # The paper's second half rotation adds up if the test wire is 1, and cancels if it
            # is 0. At the very end, what ignores the test wire cannot change the probability.
            if not symmetric and position + 1 < len(self.links):
                gates += [*couple(-half, step, register, wire), *mirror]
        if closes:
            link, wire = self.links[-1]
            if symmetric:
                return [*gates, *link, qml.CNOT([wire, test])]
            gates += [*link, qml.CZ([test, wire])]
        # A sign wire at 1 has replaced y by -y, and flips the outcome.
        return [*gates, *(qml.CZ([s, test]) for s in sign), qml.H(test)]

    def hardware_gates(self, scale: float) -> list[Operator]:
        """Return the symmetric test in fewer two-qubit gates, if the first top bit is zero.

        Each probe's Z is added to the test wire by a controlled X, which commutes with the final
        measurement, so the last is not undone. The first probe uses a controlled Y instead, which
        leaves the initial state alone, so it is only undone. See ``docs/reference/running.md``.
        """
        test, top, probes = self.test, self.registers[0][0], self.probe_gates
        into_y, out_of_y = qml.RX(math.pi / 2, test), qml.RX(-math.pi / 2, test)
        gates, undo = [into_y, *probes[0].link], list[Operator]()
        for position, (link, _, _, step, register, wire, _) in enumerate(probes):
            add = qml.CNOT([wire, test])
            angle = _azimuth(link, wire) if position == 1 and wire == probes[0].wire else None
            if angle is not None:
                # CNOTs in opposite directions are one CNOT and a swap, which costs nothing.
                gates += [*link, qml.RZ(-angle, wire), out_of_y, add, qml.SWAP([wire, test])]
                gates += [into_y, qml.RZ(angle, wire)]
            elif position:
                gates += [*undo, *link, add]
            for gate in coupling(-scale / 2 * step, register, test):
                gates.append(qml.RZ(*gate.data, test) if top in gate.wires else gate)
            undo = [add] if position else [out_of_y, qml.CZ([wire, test]), into_y]
        return [*gates, *(undo if len(probes) == 1 else ()), qml.H(test)]
