"""A random stream for each circuit, since outcomes that are pooled must be independent."""

import warnings

import numpy as np
import pennylane as qml
from pennylane.devices import Device

from pl_gradest import internals
from pl_gradest.checks import comes_from
from pl_gradest.emulator.device import Emulator
from pl_gradest.execution import traits
from pl_gradest.execution.routes import plain
from pl_gradest.plans.schedule import counts_tape

_TOSSES = 1000
_TRIALS = 4


def can_seed(device: Device) -> bool:
    """Whether we can set the random numbers from which the device draws its samples."""
    return isinstance(device, Emulator) or internals.can_reseed(device)


def own_seed(device: Device) -> int:
    """A seed that is repeatable if the device was seeded."""
    if (seed := internals.replayed_seed(device)) is not None:
        return seed
    return int((internals.generator_of(device) or np.random.default_rng()).integers(2**63))


def _stream(seed: int, position: int) -> np.random.Generator:
    """The generator of this seed, after ``position`` draws."""
    return np.random.Generator(np.random.PCG64(seed).advance(position))


def seeded(twin: Device, seed: int, position: int) -> Device:
    """Our copy of a device, set for the circuit at this position, whatever ran before it."""
    if isinstance(twin, Emulator):
        # It draws one seed for each circuit, so it can take the following ones in the same batch.
        return twin.with_seed(_stream(int(_stream(seed, 0).integers(2**63)), position))
    internals.reseed(twin, int(_stream(seed, position).integers(2**63)))
    return twin


def _replays(device: Device) -> bool:
    """Whether the device returns the same random samples in every job."""
    twin, wires = internals.clone(device), list(device.wires or range(3))[:3]
    twin.tracker = qml.Tracker()
    shots = min(_TOSSES, traits.max_shots(device) or _TOSSES)
    tosses = counts_tape([qml.H(wire) for wire in wires], wires, shots)
    first = plain([tosses], twin)[0]
    return all(plain([tosses], twin)[0] == first for _ in range(_TRIALS))


def warn_if_dependent(device: Device) -> None:
    """Warn if a device that we cannot seed repeats its samples. Only free simulators are run."""
    if comes_from(device, "braket"):
        return
    if traits.speed_of(device) is not None:
        fault = "starts every circuit from the same random numbers" if _replays(device) else None
    else:
        held = vars(internals.plugin_of(device))
        has_seed = any(held.get(name) is not None for name in ("seed", "_seed"))
        fault = "has a seed, and may start every circuit from it" if has_seed else None
    if fault:
        warnings.warn(
            f"{device.name} {fault}. The outcomes of different circuits are then not independent, "
            "and the values may miss epsilon. Make the device without a seed.",
            stacklevel=2,
        )
