"""Identify a device by what shapes its outcomes, and by nothing that changes as it runs."""

import inspect
import re
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pennylane import BooleanFn
from pennylane.devices import Device

from pl_gradest import internals
from pl_gradest.checks import comes_from, foreign_names
from pl_gradest.execution.fingerprint import Digests, digests, parts_to_digest

# Settings that devices keep under another name than their constructor's.
_DEVICE_SETTINGS = ("readout_err", "run_args", "run_kwargs", "kwargs", "transpile_args")
_BACKEND_SETTINGS = ("name", "arn", "options", "noise", "noise_model", "dtype")
_WITHOUT_EFFECT = re.compile(
    r"seed|shots|^wires$|worker|thread|parallel|executor|session|provider|token|api_key|poll"
    r"|retries|connections|s3_|^id$"
)


def _with_effect(settings: Any) -> Any:
    if isinstance(settings, Mapping):
        kept = (key for key in sorted(settings, key=str) if not _WITHOUT_EFFECT.search(str(key)))
        return {key: _with_effect(settings[key]) for key in kept if settings[key] is not None}
    return list(map(_with_effect, settings)) if isinstance(settings, list) else settings


def _attributes(holder: Any, names: Iterable[str]) -> Any:
    wanted = (name for name in names if not _WITHOUT_EFFECT.search(name))
    return _with_effect({n: getattr(holder, n, getattr(holder, f"_{n}", None)) for n in wanted})


def _device_parts(device: Any) -> Iterable[Any]:
    if "_original_device" in vars(device):  # a transform such as qml.add_noise made it
        return device.original_device, device.transform.tape_transform, device.targs, device.tkwargs
    plugin, names = internals.plugin_of(device), list(_DEVICE_SETTINGS)
    for kind in type(plugin).__mro__:
        names += inspect.signature(kind.__init__).parameters  # type: ignore[misc]
    return type(plugin).__name__, _attributes(plugin, names), internals.engine_of(device)


def _backend_parts(backend: Any) -> Iterable[Any]:
    """Hardware is calibrated anew each day, but a fake backend's gate errors are its noise."""
    fake = any("fake_provider" in kind.__module__ for kind in type(backend).__mro__)
    return type(backend), _attributes(backend, _BACKEND_SETTINGS), fake and str(backend.target)


def _function_parts(function: FunctionType) -> Iterable[Any]:
    """The values that it closes over and, unless it is a library's, its code and globals."""
    variables, code = inspect.getclosurevars(function), function.__code__
    own = () if "-packages" in code.co_filename else (code, sorted(variables.globals.items()))
    held = variables.nonlocals
    if code.co_qualname.startswith("partial_wires."):  # it remembers the wires of its last call
        held = _with_effect(held)
    return code.co_name, function.__defaults__, function.__kwdefaults__, held, own


def _parts(value: Any) -> Iterable[Any] | None:
    kind = type(value)
    match value:
        case None | str() | bytes() | int() | float() | complex() | np.number() | np.ndarray():
            return None
        case Device():
            return _device_parts(value)
        case type() | ModuleType():
            return [value.__name__]
        case FunctionType():
            return _function_parts(value)
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case MethodType():
            return value.__func__, value.__self__
        case partial():
            return value.func, value.args, value.keywords
        case set() | frozenset():
            return sorted(map(repr, value))
        case BooleanFn():  # its name lists a set, in an order that changes between processes
            return [part for name, part in vars(value).items() if name != "name"]
    if hasattr(value, "run"):
        return _backend_parts(value)
    if "NoiseModel" in foreign_names(kind, "qiskit_aer"):
        return [_with_effect(value.to_dict())]
    if comes_from(value, "cirq") and " at 0x" not in repr(value):
        return [repr(value)]
    # Loggers, files and the like say nothing of the outcomes.
    opaque = kind.__module__.partition(".")[0] in sys.stdlib_module_names - {"types"}
    return parts_to_digest(value) or (kind, None if opaque else getattr(value, "__dict__", None))


def identify(device: Device) -> Digests:
    """A digest of its class, its settings, its transforms, its backend and any noise model."""
    return digests([device], _parts)
