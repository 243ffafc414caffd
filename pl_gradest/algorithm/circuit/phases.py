"""Build the phase of the paper's Algorithm 1 from calls to a probability oracle.

The oracle and two reflections make a rotation by an angle theta, where f = cos^2(theta) is the
oracle's probability. Rotations of a *signal* wire between the calls (``qsp.py``) make a polynomial
of that rotation, close to exp(i tau (2f - 1)). A stencil takes one such phase for each harmonic.

Around each rotation R of the signal wire stand two controlled reflections about one subspace.
Together they act as R inside the subspace and as -ZRZ outside it. In Euler angles the two differ
by one RY, so a layer is one plain rotation and one controlled RY.

The three ``Phase`` classes take the oracle from a program, or from a caller's own function. Each is
given the wires of a :class:`GradientEstimation` that come before its registers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator

from pl_gradest.algorithm import qsp
from pl_gradest.algorithm.certificate.rounds import CircuitLayout
from pl_gradest.algorithm.circuit.oracle import Oracle
from pl_gradest.algorithm.circuit.registers import COUPLERS
from pl_gradest.aliases import Turning
from pl_gradest.gates import Gates, Wire, controlled, invert, lower
from pl_gradest.plans.program import Program


def _euler_angles(matrices: NDArray[np.complex128]) -> list[list[float]]:
    """Return the angles of RZ, RY and RZ, first applied first, for SU(2) matrices (n, 2, 2)."""
    upper, lower = matrices[:, 0, 0], matrices[:, 1, 0]
    mean, half = -np.angle(upper), np.angle(lower)
    tilt = 2 * np.arctan2(np.abs(lower), np.abs(upper))
    return np.column_stack([mean - half, tilt, mean + half]).tolist()


@dataclass(frozen=True)
class SignalSequence:
    """The gates of quantum signal processing, around calls to a probability oracle.

    A call is ``enter``, usually U, and then the gates given as ``oracle``. The first ``enter`` and
    its last inverse are left to the caller, because they cancel between neighbouring sequences.
    """

    signal: Wire
    test: Wire
    zeros: Sequence[Wire]
    """The oracle's other wires that start in zero."""
    enter: Gates = ()
    undo: Callable[[Sequence[Operator]], Gates] = invert
    """The function that inverts the oracle's gates."""

    @cached_property
    def leave(self) -> Gates:
        """The inverse of ``enter``."""
        return invert(self.enter)

    def gates(self, oracle: Sequence[Operator], tau: float, degree: int) -> list[Operator]:
        """Apply exp(i tau (2f - 1)), by ``degree`` calls to the oracle and as many inverses."""
        first, *middle, last = _euler_angles(qsp.rotations(tau, degree))
        inverse, inputs = self.undo(oracle), [self.test, *self.zeros]
        gates, pending = [qml.Rot(*first, wires=self.signal), *oracle], 0.0
        for layer, (before, tilt, after) in enumerate(middle):
            # The oracle leaves the signal wire alone, so each last RZ joins the next layer.
            gates.append(qml.Rot(pending + before, 2 * math.pi - tilt, 0.0, wires=self.signal))
            pending, inside = after, 2 * tilt - 2 * math.pi
            if layer % 2 == 0:
                gates += [qml.CRY(inside, [self.test, self.signal]), *inverse]
            else:
                reflect = controlled(qml.RY(inside, self.signal), inputs, [0] * len(inputs))
                gates += [*self.leave, reflect, *self.enter, *oracle]
        return [*gates, qml.Rot(pending + last[0], *last[1:], wires=self.signal)]


def _folded_phase(oracle: Oracle, sequence: SignalSequence) -> list[Operator]:
    """Return the phase between U and its inverse, with no coupling to the first register's top bit.

    Where that bit is 1, flipping all other bits replaces y by -y. The phase is odd in y, so this
    only conjugates each sequence: by Z on the test wire, and on the signal wire by X for an odd
    degree and Y for an even one, since its rotations are about X and Y alternately.
    """
    top, *others = (wire for register in oracle.registers for wire in register)
    fold, gates = [qml.CNOT([top, wire]) for wire in others], []
    for term in oracle.circuit.round.terms:
        flip = (qml.CNOT if term.degree % 2 else qml.CY)([top, sequence.signal])
        sweep = sequence.gates(oracle.hardware_gates(term.scale), term.tau, term.degree)
        gates += [flip, *sweep, flip]
    # Two gates that do nothing while the test wire is zero were left out at the start.
    link, wire = oracle.probe_gates[0].link, oracle.probe_gates[0].wire
    owed = [*link, qml.CZ([wire, oracle.test]), *invert(link), qml.CZ([top, oracle.test])]
    return [*fold, *gates, *owed, *fold]


RegisterWires = Sequence[Sequence[Wire]]


@dataclass(frozen=True)
class ProgramPhase:
    """The phase whose gradient is the means of a program's probes. The template holds U.

    The wires are the program's, test, signal, any sign or flag, and those that ``turning`` needs.
    """

    program: Program
    turning: Turning = "rotations"
    hardware: bool = False
    """Whether to save two-qubit gates. The state is the same only if all wires start in zero."""

    def gates(
        self, held: Gates, wires: Sequence[Wire], registers: RegisterWires, circuit: CircuitLayout
    ) -> list[Operator]:
        """Return the gates between the windows and the inverse Fourier transforms."""
        program, oracle = self.program, Oracle(self.program, circuit, wires, registers)
        enter, signal = program.preparation(lower(held), wires), wires[program.num_wires + 1]
        zeros = [*wires[: program.num_wires], *oracle.sign]
        spare = wires[program.num_wires + circuit.round.control_wires :]
        coupler = COUPLERS[self.turning](circuit.round, spare)
        sequence = SignalSequence(signal, oracle.test, zeros, enter, coupler.invert)
        plain = program.closing is None and circuit.round.is_plain
        if self.hardware and plain and not spare and circuit.round.form.is_symmetric:
            return [*enter, *_folded_phase(oracle, sequence), *sequence.leave]
        gates, tuned = [*oracle.offsets(), *enter], None
        for term in circuit.round.terms:
            gates += coupler.retune(tuned, term.scale)
            gates += sequence.gates(oracle.gates(term.scale, coupler), term.tau, term.degree)
            tuned = term.scale
        return [*gates, *coupler.retune(tuned, None), *sequence.leave]


@dataclass(frozen=True)
class ProbabilityOraclePhase:
    """The phase of a caller's probability oracle, on test, work, signal and any sign wire.

    The template holds the oracle once for each harmonic: ``lengths[l]`` operators for harmonic l.
    """

    num_work: int
    lengths: tuple[int, ...]

    def gates(
        self, held: Gates, wires: Sequence[Wire], registers: RegisterWires, circuit: CircuitLayout
    ) -> list[Operator]:
        """Return one sequence of signal processing for each harmonic."""
        test, *work = wires[: 1 + self.num_work]
        signal, *sign = wires[1 + self.num_work :]
        sequence = SignalSequence(signal, test, [*work, *sign])
        # Flipping every bit of a register replaces x by -x.
        mirror = [qml.CNOT([s, wire]) for s in sign for register in registers for wire in register]
        start, end = [*map(qml.H, sign), *mirror], [qml.CNOT([s, test]) for s in sign]
        remaining, gates = iter(held), []
        for term, length in zip(circuit.round.terms, self.lengths, strict=True):
            oracle = [*start, *lower(islice(remaining, length)), *end]
            gates += sequence.gates(oracle, term.tau, term.degree)
        return gates


@dataclass(frozen=True)
class GivenPhase:
    """The phase of a caller's phase oracle, all of whose calls the template holds."""

    def gates(
        self, held: Gates, wires: Sequence[Wire], registers: RegisterWires, circuit: CircuitLayout
    ) -> list[Operator]:
        """Return those calls in plain gates."""
        return list(lower(held, phase_wire=registers[0][0]))
