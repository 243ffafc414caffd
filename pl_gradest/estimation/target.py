"""What a device can hold, and how quickly, judged by what it declares and never by its name."""

import copy
import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices import DefaultMixed, DefaultQubit, Device, LegacyDevice, LegacyDeviceFacade
from pennylane.exceptions import DeviceError
from pennylane_lightning.lightning_base.lightning_base import LightningBase

from pl_gradest.emulator.device import Emulator
from pl_gradest.gates import Wire, free_wires


class Speed(NamedTuple):
    """A rough model of a simulator, whose state has ``base**wires`` amplitudes."""

    seconds_per_gate: float
    seconds_per_amplitude: float
    bytes_per_amplitude: int
    base: int = 2


_ELASTIC = (LightningBase, DefaultQubit, DefaultMixed, Emulator)

_LIGHTNING = Speed(3e-5, 5e-10, 32)
_GENERAL = Speed(5e-4, 6e-9, 64)


def _open(name: str, **options: Any) -> Device:
    try:
        return qml.device(name, **options)
    except DeviceError as error:
        raise ValueError(
            f"device={name!r} cannot be opened: {error} Check the name, and install its plugin."
        ) from error


@dataclass(frozen=True, eq=False)
class Target:
    """A device, or the name of one that must be told its wires."""

    device: Device
    resizable_name: str | None = None

    @classmethod
    def of(cls, device: Any) -> "Target":
        """From a name or a device."""
        if isinstance(device, str):
            try:
                opened = _open(device)
            except TypeError:
                return cls(_open(device, wires=1), device)
            return cls(opened)
        if isinstance(device, LegacyDevice) and not isinstance(device, Device):
            device = LegacyDeviceFacade(device)
        if not isinstance(device, Device):
            raise TypeError(
                f"device must be the name of a device, or one from qml.device; got {device!r}."
            )
        return cls(device)

    @property
    def name(self) -> str:
        """The name that results report."""
        return str(self.resizable_name or self.device.name)

    @property
    def is_emulator(self) -> bool:
        """Whether registers cost it next to nothing."""
        return isinstance(self.device, Emulator)

    @property
    def wires(self) -> list[Wire] | None:
        """The labels that it allows, if not any."""
        fixed = self.resizable_name is None and self.device.wires is not None
        return self.device.wires.tolist() if fixed else None

    @property
    def is_elastic(self) -> bool:
        """Whether it can take just the wires 0, 1, 2, ... that a circuit needs."""
        return self.wires is None or isinstance(self.device, _ELASTIC)

    @cached_property
    def speed(self) -> Speed | None:
        """The model of a simulator. None for hardware, whose width costs no time."""
        device = self.device
        if isinstance(device, LightningBase | Emulator):
            return _LIGHTNING
        if isinstance(device, DefaultMixed):
            return _GENERAL._replace(base=4)
        return _GENERAL if self.is_elastic or _is_simulator(device) else None

    def layout(self, labels: Sequence[Wire], count: int) -> list[Wire]:
        """``count`` wires: the system's, under their own labels if allowed, then free ones."""
        if self.wires is None:
            return [*labels, *free_wires(labels, count - len(labels))]
        own, allowed = set(labels), set(self.wires)
        spare = (wire for wire in self.wires if wire not in own)
        system = [label if label in allowed else next(spare) for label in labels]
        return [*system, *spare][:count]

    @property
    def _numbers_itself(self) -> bool:
        return any(hasattr(self.device, name) for name in ("wire_map", "_wire_map"))

    def numbering(self, used: Sequence[Wire]) -> dict[Wire, Wire]:
        """The wires 0, 1, 2, ... for those used: some plugins go wrong on any other labels."""
        if not self.is_elastic:
            return {w: w if self._numbers_itself else n for n, w in enumerate(self.wires or ())}
        in_order = set(used) == set(range(len(used)))
        return {wire: wire if in_order else position for position, wire in enumerate(used)}

    def sized(self, width: int, rng: np.random.Generator | None) -> Device:
        """The device for renumbered circuits. The caller's own is copied, never changed."""
        device = self.device
        if self.resizable_name is not None:
            device = _open(self.resizable_name, wires=width)
        elif self.wires is not None and self.is_elastic:
            # With fixed wires, a simulator would carry every idle one through each gate.
            device = copy.copy(device)
            device._wires = device._wire_map = device._statevector = None
        elif self.wires is not None and not self._numbers_itself:
            device = copy.copy(device)
            device._wires = qml.wires.Wires(range(len(self.wires)))
        return device if rng is None else _seeded(device, rng)


def _is_simulator(device: Device) -> bool:
    """Only a simulator can give exact results, or its state."""
    if isinstance(device, LegacyDeviceFacade):
        plugin = device.target_device
        state = inspect.getattr_static(plugin, "state", None)
        return plugin.shots is None or state not in (None, qml.devices.QubitDevice.state)
    # The question is only checked, never run. Some devices answer no with a warning.
    with qml.QueuingManager.stop_recording(), warnings.catch_warnings(action="error"):
        try:
            device.preprocess_transforms()([qml.tape.QuantumScript([], [qml.state()])])
        except Exception:
            return False
    return True


def _seeded(device: Device, rng: np.random.Generator) -> Device:
    if not isinstance(vars(device).get("_rng"), np.random.Generator):
        warnings.warn(
            f"seed does not reach the samples of {device.name}. Seed the device itself, in its "
            "plugin's way, and leave seed out.",
            stacklevel=2,
        )
        return device
    device = copy.copy(device)
    device._rng, device._statevector = np.random.default_rng(rng.integers(2**63)), None
    return device
