"""The gates of amplitude estimation outside U, from the numbers of a walk."""

from collections.abc import Iterator
from functools import lru_cache

import pennylane as qml

from pl_gradest.circuits.program import Program
from pl_gradest.costs.counting import Circuits, Counts, count
from pl_gradest.gates import lower
from pl_gradest.planning.schedules.amplitude import AmplitudeSchedule, Walk

# A wider window is not built. It counts as any real state does, which is the most it can take.
_BUILT_BITS = 12


def _sign_flips(flips: int, controls: int, zeros: int) -> Counts:
    """``flips`` Z gates under ``controls`` wires each, of which ``zeros`` in all are zeros."""
    if not controls:
        return Counts.of(Z=flips)
    flip = count([qml.H(0), qml.MultiControlledX(range(controls + 1)), qml.H(0)])
    return flips * flip + Counts.of(X=2 * zeros)


def _ones_below(stop: int) -> int:
    """The ones in the binary digits of all smaller numbers."""
    values = (1 << bit for bit in range(stop.bit_length()))
    return sum(stop // (2 * v) * v + max(stop % (2 * v) - v, 0) for v in values)


def _window(walk: Walk) -> Counts:
    if walk.bits > _BUILT_BITS:
        return Counts.of(rotation=(1 << walk.bits) - 1, CNOT=(1 << walk.bits) - 2)
    return count(lower([qml.StatePrep(walk.window, range(walk.bits), normalize=True)]))


@lru_cache(maxsize=256)
@qml.QueuingManager.stop_recording()
def _circuit(walk: Walk, system: int) -> Counts:
    """One circuit, without the gates that turn its observable into Z."""
    steps, turn = walk.levels // 2, walk.bits - 1
    return (
        _window(walk)
        + _sign_flips(1, 1, 1)
        + (steps - 1) * (_sign_flips(1, system - 1, system - 1) + Counts.of(X=2))
        + _sign_flips(steps, turn, steps * turn - _ones_below(steps))
        + Counts.of(Z=steps, rotation=walk.bits)
        + count(lower([qml.QFT(range(walk.bits))]))
    )


def count_walks(
    schedule: AmplitudeSchedule, program: Program | None, system: int
) -> Iterator[Circuits]:
    """Every circuit. ``system`` leaves out the ancillas of the program."""
    if program is None:
        for walk in schedule.walks:
            yield Circuits(walk.copies * _circuit(walk, system), system + walk.bits)
        return
    for walk, member, _ in schedule.copies():
        probe = program.probes[member]
        rotation, _ = probe.rotation(range(program.num_system, program.num_wires))
        wires = system + probe.num_ancillas
        counts = _circuit(walk, wires) + (walk.levels - 1) * count(rotation)
        yield Circuits(counts, wires + walk.bits)
