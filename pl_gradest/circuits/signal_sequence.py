"""The gates that turn calls to a probability oracle into a phase.

Around each rotation R of the signal wire stand two controlled reflections about one subspace.
Together they act as R inside the subspace and as -ZRZ outside it. In Euler angles the two differ
by one RY, so a layer is one plain rotation and one controlled RY.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator

from pl_gradest import qsp
from pl_gradest.gates import Gates, Wire, controlled, invert


def _euler_angles(matrices: NDArray[np.complex128]) -> list[list[float]]:
    """For each SU(2) matrix, the angles of RZ, RY and RZ in the order they are applied."""
    upper, lower = matrices[:, 0, 0], matrices[:, 1, 0]
    mean, half = -np.angle(upper), np.angle(lower)
    tilt = 2 * np.arctan2(np.abs(lower), np.abs(upper))
    return np.column_stack([mean - half, tilt, mean + half]).tolist()


@dataclass(frozen=True)
class SignalSequence:
    """The wires of a sequence, and a part of the oracle that the caller applies first and last.

    ``enter`` is that part. It and its inverse are left out at the two ends, where
    they cancel between neighbouring sequences.
    """

    signal: Wire
    test: Wire
    zeros: Sequence[Wire]
    """The oracle's other wires that start in zero."""
    enter: Gates = ()
    undo: Callable[[Sequence[Operator]], Gates] = invert
    """What inverts the oracle."""

    @cached_property
    def leave(self) -> Gates:
        """The inverse of ``enter``."""
        return invert(self.enter)

    def gates(self, oracle: Sequence[Operator], tau: float, degree: int) -> list[Operator]:
        """exp(i tau (2f - 1)), from ``degree`` calls to the oracle and as many to its inverse."""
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
                turn = controlled(qml.RY(inside, self.signal), inputs, [0] * len(inputs))
                gates += [*self.leave, turn, *self.enter, *oracle]
        return [*gates, qml.Rot(pending + last[0], *last[1:], wires=self.signal)]
