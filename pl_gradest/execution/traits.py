"""What a device can hold, and how quickly it runs, judged by what it declares."""

import inspect
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import pennylane as qml
from pennylane.devices import DefaultMixed, DefaultQubit, Device, LegacyDeviceFacade

from pl_gradest import internals
from pl_gradest.checks import comes_from
from pl_gradest.emulator.device import Emulator

_DENSE_AER_METHODS = ("automatic", "statevector", "density_matrix", "unitary")


class Speed(NamedTuple):
    """A rough model of a simulator, whose state has ``base**wires`` amplitudes."""

    seconds_per_gate: float
    seconds_per_amplitude: float
    bytes_per_amplitude: int
    bytes_per_gate: int
    base: int = 2
    least_wires: int = 0
    """The wires that it carries through every gate, idle or not."""


_LIGHTNING = Speed(3e-5, 5e-10, 32, 40)
_PENNYLANE = Speed(5e-4, 6e-9, 64, 40)
_AER = Speed(5e-4, 1e-9, 24, 1000)
_PLUGIN = Speed(5e-4, 6e-9, 64, 1000)


def _gives_exact_results(device: Device) -> bool:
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


def _holds_a_density_matrix(device: Device, method: str | None) -> bool:
    plugin, engine = internals.plugin_of(device), internals.engine_of(device)
    names = [kind.__name__ for part in (plugin, engine) for kind in type(part).__mro__]
    text = f"{names} {device.name} {getattr(engine, 'name', '')} {method}".lower()
    return method == "unitary" or any(word in text for word in ("mixed", "density"))


def speed_of(device: Device) -> Speed | None:
    """Return a simulator's speed, or None for hardware and Aer's methods without a dense state."""
    engine, wires = internals.engine_of(device), len(device.wires or ())
    method = engine.options.get("method") if comes_from(engine, "qiskit_aer") else None
    if isinstance(device, Emulator):
        return _LIGHTNING
    if comes_from(device, "pennylane_lightning"):
        return _LIGHTNING._replace(least_wires=wires)
    if isinstance(device, DefaultQubit | DefaultMixed):
        speed = _PENNYLANE
    elif method in _DENSE_AER_METHODS:
        speed = _AER._replace(least_wires=wires)
    elif method is None and (device.wires is None or _gives_exact_results(device)):
        speed = _PLUGIN._replace(least_wires=wires if comes_from(engine, "braket") else 0)
    else:
        return None
    return speed._replace(base=4) if _holds_a_density_matrix(device, method) else speed


def _declared(device: Device, *names: str) -> list[Any]:
    """Read these attributes from the plugin, its backend, and the backend's configuration."""
    holders = [internals.plugin_of(device), internals.engine_of(device)]
    with suppress(AttributeError, TypeError):
        holders.append(holders[1].configuration())
    return [getattr(holder, name, None) for holder in holders for name in names]


def _least(values: list[Any]) -> int | None:
    return min((v for v in values if isinstance(v, int) and v > 0), default=None)


def max_shots(device: Device) -> int | None:
    """Return the device's limit on the shots of one circuit, if it declares one."""
    declared = _declared(device, "max_shots")
    with suppress(AttributeError, TypeError):
        declared.append(internals.engine_of(device).properties.service.shotsRange[1])
    return _least(declared)


def check_least_shots(device: Device, shots: list[int]) -> None:
    """Refuse circuits below the device's least shots. Adding shots would multiply the cost."""
    least = 1
    with suppress(AttributeError, TypeError):
        least = int(internals.engine_of(device).properties.service.shotsRange[0])
    if min(shots, default=least) < least:
        raise ValueError(
            f"{device.name} takes at least {least:,} shots for a circuit, and this plan has one "
            f"with {min(shots):,}. Pass method='gradient' with repetitions={least | 1}, or "
            "method='sampling' with a smaller epsilon."
        )


def max_circuits(device: Device) -> int | None:
    """Return the device's limit on the circuits of one job, if it declares one."""
    return _least(_declared(device, "max_circuits", "max_experiments"))
