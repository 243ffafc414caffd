"""From the body of a saved plan in each older version to the next. Each changes it in place."""

from collections.abc import Callable
from typing import Any


def _from_version_1(body: dict[str, Any]) -> None:
    schedule = body["schedule"]
    gradient = {"gradient": schedule, "hybrid": schedule.get("gradient")}.get(body["method"])
    for group in gradient["groups"] if gradient else ():
        for round_ in group["rounds"]:
            round_.update(oracle="paired" if round_.pop("paired") else "signed", commuting=False)
            for block in round_["blocks"]:
                block.update(width=1, gain=1)
    if body["readout"] is not None:
        body["readout"].update(summed=[], shapes=None)


MIGRATIONS: tuple[Callable[[dict[str, Any]], None], ...] = (_from_version_1,)
