"""The JSON form of a plan. ``docs/reference/format.md`` describes the format."""

from typing import Any

import numpy as np
from scipy import sparse

from pl_gradest.observables.states import StateFunction
from pl_gradest.plans.documents import Format
from pl_gradest.plans.json_forms import ARRAY, BOOL, FLOAT, INT, json_object, many, optional
from pl_gradest.plans.postselection import POSTSELECTIONS, Postselected
from pl_gradest.plans.readout import Readout
from pl_gradest.plans.saved_names import NAMES
from pl_gradest.plans.schedule import METHODS, Schedule

FORMAT = Format("plan", version=4)

_REQUESTED = optional(FLOAT).added(None)
_FUNCTION = json_object(
    StateFunction, is_purity=BOOL, dimensions=many(INT), unit=FLOAT, epsilon=FLOAT
)
_LAYOUT = json_object(
    dict,
    names=NAMES,
    shapes=optional(many(many(INT))).added(None),
    summed=many(INT).added([]),
    directions=INT.added(2),
    functions=many(optional(_FUNCTION)).added([]),
)


def _write_readout(readout: Readout) -> dict[str, Any]:
    entries = readout.weights.tocoo()
    return {
        "offsets": ARRAY.write(readout.offsets),
        "weights": ARRAY.write(entries.data),
        "rows": entries.row.tolist(),
        "columns": entries.col.tolist(),
        "num_means": int(entries.shape[1]),
        "measured": readout.measured.tolist(),
        "epsilon": readout.epsilon.tolist(),
        **_LAYOUT.write(readout),
    }


def _read_readout(data: dict[str, Any]) -> Readout:
    offsets = ARRAY.read(data["offsets"])
    positions = np.array(data["rows"], dtype=int), np.array(data["columns"], dtype=int)
    shape = offsets.size, int(data["num_means"])
    weights = sparse.csr_array((ARRAY.read(data["weights"]), positions), shape=shape)
    epsilon, measured = np.array(data["epsilon"], float), np.array(data["measured"], np.intp)
    return Readout(offsets, weights, epsilon, measured, **_LAYOUT.read(data))


def dumps(
    schedule: Schedule,
    readout: Readout | None,
    system_wires: int,
    epsilon: float | None,
    delta: float | None,
) -> str:
    """Write the current version."""
    postselection = None
    if isinstance(schedule, Postselected):
        postselection = {"way": schedule.way, **schedule.saved_form().write(schedule)}
        schedule = schedule.inner
    content = {
        "method": schedule.method,
        "epsilon": epsilon,
        "delta": delta,
        "schedule": schedule.saved_form().write(schedule),
        "postselection": postselection,
        "system_wires": system_wires,
        "readout": None if readout is None else _write_readout(readout),
    }
    return FORMAT.dumps(content)


def loads(text: str | bytes) -> tuple[Schedule, Readout | None, int, float | None, float | None]:
    """Read any version up to the current one, and return the arguments of :func:`dumps`."""
    content = FORMAT.loads(text)
    with FORMAT.reading():
        schedule = METHODS[content["method"]].saved_form().read(content["schedule"])
        if (postselection := content.get("postselection")) is not None:
            way = POSTSELECTIONS[postselection["way"]]
            schedule = way(schedule, **way.saved_form().read(postselection))
        readout = None if content["readout"] is None else _read_readout(content["readout"])
        epsilon, delta = (_REQUESTED.read_key(content, key) for key in ("epsilon", "delta"))
        return schedule, readout, int(content["system_wires"]), epsilon, delta
