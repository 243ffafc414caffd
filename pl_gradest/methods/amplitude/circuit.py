"""The gates of one amplitude estimation, with their counts beside them."""

from collections.abc import Sequence
from functools import lru_cache

import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.gates import Gates, Wire, invert, lower
from pl_gradest.gates.counting import Counts, count
from pl_gradest.methods.amplitude.walks import Walk
from pl_gradest.plans.program import Program


def _sign_flip(controls: Sequence[Wire], values: Sequence[int], wire: Wire) -> list[Operator]:
    if not controls:
        return [qml.Z(wire)]
    flip = qml.MultiControlledX([*controls, wire], control_values=list(values))
    return [qml.H(wire), flip, qml.H(wire)]


def walk_gates(
    walk: Walk, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> list[Operator]:
    """Return the window and the walk for one probe, which the inverse Fourier transform follows."""
    system, register = wires[: program.num_wires], wires[program.num_wires :]
    *selector, parity = register
    ((rotation, wire),) = program.links(wires)
    enter = (*program.preparation(state_prep, wires), *rotation)
    about_zero = _sign_flip(system[1:], [0] * (len(system) - 1), system[0])
    reflection = [*invert(enter), qml.X(system[0]), *about_zero, qml.X(system[0]), *enter]
    gates = [*lower([qml.StatePrep(walk.window, register, normalize=True)]), *enter]
    gates += _sign_flip([parity], [0], wire)
    # Leaving out one reflection reverses the walk, so the register picks where it ends.
    for step in range(walk.levels // 2):
        values = [step >> bit & 1 for bit in reversed(range(len(selector)))]
        gates += [*(reflection if step else ()), qml.Z(wire), *_sign_flip(selector, values, wire)]
    return gates


# A wider window is not built. It counts as any real state does, which is the most it can take.
_BUILT_BITS = 12


def _sign_flips(flips: int, controls: int, zeros: int) -> Counts:
    """``flips`` Z gates under ``controls`` wires each, of which ``zeros`` in all are zeros."""
    if not controls:
        return Counts.of(Z=flips)
    flip = count([qml.H(0), qml.MultiControlledX(range(controls + 1)), qml.H(0)])
    return flips * flip + Counts.of(X=2 * zeros)


def _ones_below(stop: int) -> int:
    """Count the ones in the binary digits of all numbers below ``stop``."""
    values = (1 << bit for bit in range(stop.bit_length()))
    return sum(stop // (2 * v) * v + max(stop % (2 * v) - v, 0) for v in values)


def _window_counts(walk: Walk) -> Counts:
    if walk.bits > _BUILT_BITS:
        return Counts.of(rotation=(1 << walk.bits) - 1, CNOT=(1 << walk.bits) - 2)
    return count(lower([qml.StatePrep(walk.window, range(walk.bits), normalize=True)]))


@lru_cache(maxsize=256)
@qml.QueuingManager.stop_recording()
def walk_counts(walk: Walk, system: int) -> Counts:
    """Count one circuit's gates, apart from U and the basis change of its observable."""
    steps, controls = walk.levels // 2, walk.bits - 1
    return (
        _window_counts(walk)
        + _sign_flips(1, 1, 1)
        + (steps - 1) * (_sign_flips(1, system - 1, system - 1) + Counts.of(X=2))
        + _sign_flips(steps, controls, steps * controls - _ones_below(steps))
        + Counts.of(Z=steps, rotation=walk.bits)
        + count(lower([qml.QFT(range(walk.bits))]))
    )
