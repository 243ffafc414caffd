"""From the body of a saved plan in each older version to the next. Each changes it in place."""

from collections.abc import Callable
from typing import Any


def _gradient_from_1(schedule: dict[str, Any]) -> None:
    for group in schedule["groups"]:
        for round_ in group["rounds"]:
            round_.update(oracle="paired" if round_.pop("paired") else "signed", commuting=False)
            for block in round_["blocks"]:
                block.update(width=1, gain=1)


def _sampling_from_1(schedule: dict[str, Any]) -> None:
    schedule.update(words=[], combinations=[], unused_ancillas=0)
    for setting in schedule["settings"]:
        for reader in setting["readers"]:
            reader.update(checks=[], expected=[], otherwise=0)
        for need in setting["needs"]:
            need.update(width=1)


def _amplitude_from_1(schedule: dict[str, Any]) -> None:
    for walk in schedule["walks"]:
        walk.update(width=1)


def _shadows_from_1(schedule: dict[str, Any]) -> None:
    schedule.update(unused_ancillas=0)
    for survey in schedule["surveys"]:
        survey.update(tolerances=None)


def _from_version_1(body: dict[str, Any]) -> None:
    method, schedule = body["method"], body["schedule"]
    parts = schedule if method == "hybrid" else {method: schedule}
    for name, migrate in (
        ("gradient", _gradient_from_1),
        ("sampling", _sampling_from_1),
        ("amplitude", _amplitude_from_1),
        ("shadows", _shadows_from_1),
    ):
        if name in parts:
            migrate(parts[name])
    if body["readout"] is not None:
        body["readout"].update(summed=[], shapes=None)


def _from_version_2(body: dict[str, Any]) -> None:
    method, schedule = body["method"], body["schedule"]
    if method in ("sampling", "hybrid"):
        schedule.get("sampling", schedule).update(pairs=[])
    for survey in schedule.get("surveys", ()):
        survey.update(pairs=[])
    for walk in schedule.get("walks", ()):
        walk.update(radius=None)
    if body["readout"] is not None:
        body["readout"].update(directions=2)


MIGRATIONS: tuple[Callable[[dict[str, Any]], None], ...] = (_from_version_1, _from_version_2)
