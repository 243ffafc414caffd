"""What a device can hold, and how quickly, judged by what it declares and never by its name."""

import copy
import inspect
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pennylane as qml
from pennylane.devices import (
    DefaultMixed,
    DefaultQubit,
    Device,
    ExecutionConfig,
    LegacyDevice,
    LegacyDeviceFacade,
)
from pennylane.devices.modifiers import single_tape_support
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript
from pennylane_lightning.lightning_base.lightning_base import LightningBase

from pl_gradest import progress
from pl_gradest.emulator.device import Emulator
from pl_gradest.execution.lightning import run_on_lightning
from pl_gradest.gates import Wire, distinct, free_wires, no_derivative, relabel
from pl_gradest.methods.base import counts_tape
from pl_gradest.templates.base import Template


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


def _in_plain_gates(tape: QuantumScript, wire_map: dict[Wire, Wire]) -> QuantumScript:
    """The tape on other wires, with its templates written out: far quicker than a device's pass."""
    gates = [
        gate
        for op in relabel(tape.operations, wire_map)
        for gate in (op.decomposition() if isinstance(op, Template) else [op])
    ]
    wires = [wire_map[wire] for wire in tape.measurements[0].wires]
    return counts_tape(gates, wires, tape.shots.total_shots)


@single_tape_support
class Backend(Device):
    """Stands in for the caller's device, which it never changes."""

    def __init__(self, device: Any, seed: int | None = None) -> None:
        self._seed, self.resizable_name = seed, None
        if isinstance(device, str):
            try:
                device = _open(device)
            except TypeError:
                device, self.resizable_name = _open(device, wires=1), device
        if isinstance(device, LegacyDevice) and not isinstance(device, Device):
            device = LegacyDeviceFacade(device)
        if not isinstance(device, Device):
            raise TypeError(
                f"device must be the name of a device, or one from qml.device; got {device!r}."
            )
        self.device = device
        super().__init__()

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

    @property
    def qjit_capabilities(self) -> NoReturn:
        """Catalyst asks for these first, which is the moment to refuse it clearly."""
        raise no_derivative("estimate_expvals")

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """Nothing: the device behind it has its own."""
        return qml.CompilePipeline()

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[Any, ...]:
        """The counts of each circuit."""
        rng = None if self._seed is None else np.random.default_rng(self._seed)
        label = f"{len(circuits):,} circuit(s) on {self.name}"
        with qml.QueuingManager.stop_recording(), progress.progress_bar(len(circuits), label):
            if self.is_emulator:
                return tuple(qml.execute(circuits, self.sized(0, rng), diff_method=None))
            if self.speed is None and circuits:
                # Hardware queues each job, so it gets all circuits as one.
                plain = [self._plain(tape)[0] for tape in circuits]
                return tuple(qml.execute(plain, self.sized(0, rng), diff_method=None))
            return tuple(self._simulate(tape, rng) for tape in circuits)

    def _plain(self, tape: QuantumScript) -> tuple[QuantumScript, int]:
        """The tape in plain gates on the device's numbering, and its width."""
        wires = tape.copy(operations=distinct(tape.operations)).wires
        return _in_plain_gates(tape, self.numbering(wires)), len(wires)

    def _simulate(self, tape: QuantumScript, rng: np.random.Generator | None) -> Any:
        tape, width = self._plain(tape)
        device = self.sized(width, rng)
        if isinstance(device, LightningBase):
            counts = run_on_lightning(tape, width, device)
        else:
            counts = qml.execute([tape], device, diff_method=None, cache=False)[0]
        progress.advance(1)
        return counts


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
