"""Warn of simulated noise that never acts, which would make a noisy run look clean.

A noise model is written for the caller's gates and measurements. The circuits that run are
decomposed into others, and end in ``qml.counts``, so its rules may match nothing in them.
"""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Channel
from pennylane.tape import QuantumScript

from pl_gradest.emulator.device import Emulator
from pl_gradest.execution import routes
from pl_gradest.gates import distinct
from pl_gradest.internals import is_wrapped

_ADVICE = (
    "Put the noise on the device, with qml.add_noise(device, model). Its rules then see circuits "
    "of elementary gates, and readout noise needs qml.noise.meas_eq(qml.counts)."
)
_MOST_NAMED = 3
_HANDED_OVER: WeakValueDictionary[int, QuantumScript] = WeakValueDictionary()
"""The circuits that a QNode's transform returned, by their measurement, which copies share."""


def _rules(step: Any) -> dict[Any, str]:
    """The conditions of a transform that adds noise, each with its name."""
    if step.tape_transform is qml.noise.insert.tape_transform:
        return {None: "qml.noise.insert"}
    if step.tape_transform is not qml.add_noise.tape_transform:
        return {}
    model = step.args[0] if step.args else step.kwargs["noise_model"]
    return {condition: str(condition) for condition in (*model.model_map, *model.meas_map)}


def _acting(step: Any, tape: QuantumScript) -> set[Any]:
    """Those of its conditions that the circuit meets. A model's noise functions are not called."""
    if step.tape_transform is qml.noise.insert.tape_transform:
        (noisy,), _ = step.tape_transform(tape, *step.args, **step.kwargs)
        return {None} if len(noisy.operations) > len(tape.operations) else set()
    met, settings = set(), dict(zip(("noise_model", "level"), step.args, strict=False))
    settings.update(step.kwargs)
    model = settings.pop("noise_model")
    listeners = (
        {rule: lambda _, rule=rule, **__: met.add(rule) for rule in rules}
        for rules in (model.model_map, model.meas_map)
    )
    step.tape_transform(tape, qml.NoiseModel(*listeners), **settings)
    return met


@qml.QueuingManager.stop_recording()
def check_pipeline(pipeline: qml.CompilePipeline, tapes: Iterable[QuantumScript]) -> None:
    """Warn of each rule for noise in these transforms that none of the circuits meets."""
    idle = {place: rules for place, step in enumerate(pipeline) if (rules := _rules(step))}
    for tape in tapes if idle else ():
        for place, rules in idle.items():
            for seen in pipeline[:place]([tape])[0] if rules else ():
                for rule in _acting(pipeline[place], seen):
                    rules.pop(rule, None)
        if not any(idle.values()):
            return
    if names := [name for rules in idle.values() for name in rules.values()]:
        more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
        warnings.warn(
            f"The noise of {', '.join(names[:_MOST_NAMED])}{more} acts on nothing in this run, "
            f"so the result is free of it. {_ADVICE}",
            stacklevel=3,
        )


def check_device(device: Device, tapes: Sequence[QuantumScript]) -> None:
    """Warn of each rule for noise on the device that none of the circuits meets."""
    if tapes and is_wrapped(device) and not isinstance(device, Emulator):  # that refuses all noise
        sent = (routes.as_sent(tape, device) for tape in tapes)
        short = (tape.copy(operations=distinct(tape.operations)) for tape in sent)
        check_pipeline(device.preprocess()[0], short)


def handed_over(tapes: list[QuantumScript]) -> list[QuantumScript]:
    """Note the circuits as they leave ``estimate_expvals``, for :func:`check_later_transforms`."""
    _HANDED_OVER.update({id(tape.measurements[0]): tape for tape in tapes})
    return tapes


def check_later_transforms(tape: QuantumScript) -> None:
    """Warn if a QNode's later transform left a circuit as it was, or added noise to it.

    Its rules are out of our sight, and they see neither ``qml.expval`` nor the gates in a template.
    """
    built = _HANDED_OVER.get(id(tape.measurements[0])) if tape.measurements else None
    if built is None or built is tape:
        return
    if tape.operations == built.operations or any(isinstance(op, Channel) for op in tape):
        warnings.warn(
            "A transform follows estimate_expvals. It sees qml.counts and whole templates, so a "
            f"rule for noise in it may act on nothing. {_ADVICE}",
            stacklevel=2,
        )
