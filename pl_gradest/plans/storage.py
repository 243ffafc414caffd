"""The JSON form of a plan. ``docs/reference/format.md`` describes the format."""

import hashlib
import json
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest.observables.states import StateFunction
from pl_gradest.plans.json_forms import BOOL, FLOAT, INT, json_object, many, optional
from pl_gradest.plans.readout import Readout
from pl_gradest.plans.schedule import METHODS, Schedule

FORMAT = "pl_gradest.plan"
VERSION = 3

_SHAPES, _ROWS = optional(many(many(INT))).added(None), many(INT).added([])
_FUNCTIONS = many(
    optional(
        json_object(StateFunction, is_purity=BOOL, dimensions=many(INT), unit=FLOAT, epsilon=FLOAT)
    )
).added([])


def _checksum(body: Any) -> str:
    """A digest of the content, which survives changes of layout, key order and 1.0 to 1."""
    numbers_as_floats = json.loads(
        json.dumps(body), parse_int=float, parse_float=lambda x: float(x) + 0.0
    )
    return hashlib.sha256(json.dumps(numbers_as_floats, sort_keys=True).encode()).hexdigest()


def _write_array(array: NDArray[Any]) -> dict[str, Any]:
    imag = {"imag": array.imag.tolist()} if np.iscomplexobj(array) else {}
    return {"real": array.real.tolist(), **imag}


def _read_array(data: dict[str, Any]) -> NDArray[Any]:
    real = np.array(data["real"], dtype=float)
    return real + 1j * np.array(data["imag"], dtype=float) if "imag" in data else real


def _write_name(name: Hashable) -> Any:
    if isinstance(name, tuple):
        return [_write_name(part) for part in name]
    if isinstance(name, np.generic):
        name = name.item()
    if name is None or isinstance(name, str | int | float):
        return name
    raise TypeError(
        f"The name {name!r} cannot be saved. Name observables by strings, numbers or tuples."
    )


def _read_name(data: Any) -> Any:
    return tuple(map(_read_name, data)) if isinstance(data, list) else data


def _write_readout(readout: Readout) -> dict[str, Any]:
    entries = readout.weights.tocoo()
    return {
        "offsets": _write_array(readout.offsets),
        "weights": _write_array(entries.data),
        "rows": entries.row.tolist(),
        "columns": entries.col.tolist(),
        "num_means": int(entries.shape[1]),
        "measured": readout.measured.tolist(),
        "epsilon": readout.epsilon.tolist(),
        "names": _write_name(readout.names),
        "shapes": _SHAPES.write(readout.shapes),
        "summed": list(readout.summed),
        "directions": readout.directions,
        "functions": _FUNCTIONS.write(readout.functions),
    }


def _read_readout(data: dict[str, Any]) -> Readout:
    offsets = _read_array(data["offsets"])
    positions = np.array(data["rows"], dtype=int), np.array(data["columns"], dtype=int)
    shape = offsets.size, int(data["num_means"])
    weights = sparse.csr_array((_read_array(data["weights"]), positions), shape=shape)
    epsilon, measured = np.array(data["epsilon"], float), np.array(data["measured"], np.intp)
    names, shapes = _read_name(data["names"]), _SHAPES.read_key(data, "shapes")
    summed, directions = _ROWS.read_key(data, "summed"), INT.added(2).read_key(data, "directions")
    rest = names, shapes, summed, directions, _FUNCTIONS.read_key(data, "functions")
    return Readout(offsets, weights, epsilon, measured, *rest)


def dumps(schedule: Schedule, readout: Readout | None, system_wires: int) -> str:
    """Write the current version."""
    body = {
        "method": schedule.method,
        "schedule": schedule.saved_form().write(schedule),
        "system_wires": system_wires,
        "readout": None if readout is None else _write_readout(readout),
    }
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(body), "plan": body}
    return json.dumps(document, indent=1) + "\n"


def _damaged(reason: object) -> ValueError:
    return ValueError(f"The saved plan is damaged ({reason}). Restore it from a copy.")


def loads(text: str | bytes) -> tuple[Schedule, Readout | None, int]:
    """Read any version up to the current one."""
    try:
        document = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise _damaged(f"not JSON: {error}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'This is not a saved plan: its "format" is not "{FORMAT}".')
    version: Any = document.get("version")
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise _damaged(f"its version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"The saved plan has format version {version}, and this pl_gradest reads up to "
            f"version {VERSION}. Upgrade pl_gradest."
        )
    body: Any = document.get("plan")
    if document.get("sha256") != _checksum(body):
        raise _damaged("its content does not match its checksum")
    try:
        schedule = METHODS[body["method"]].saved_form().read(body["schedule"])
        readout = None if body["readout"] is None else _read_readout(body["readout"])
        return schedule, readout, int(body["system_wires"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _damaged(repr(error)) from error
