"""The routes by which circuits reach a device. Each gives the outcomes of ``qml.execute``."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import pennylane as qml
from pennylane.devices import DefaultMixed, DefaultQubit, Device, ExecutionConfig
from pennylane.tape import QuantumScript
from pennylane_lightning.lightning_qubit import LightningQubit

from pl_gradest import internals
from pl_gradest.checks import comes_from
from pl_gradest.emulator.device import Emulator
from pl_gradest.gates import Wire, cancel, distinct, map_distinct, positions_of, relabel
from pl_gradest.plans.schedule import counts_tape
from pl_gradest.templates.base import Template
from pl_gradest.templates.gradient_estimation import GradientEstimation

Route = Callable[[Sequence[QuantumScript], Device], Sequence[Any]]

# The gates that the plugin hands to Qiskit, under these names, and that some method of Aer lacks.
_NOT_IN_EVERY_AER = frozenset({"crx", "cry", "crz", "ch", "ccz", "iswap", "cswap"})


def wires_used(tape: QuantumScript) -> list[Wire]:
    """Return the tape's wires, in ascending order if they are 0, 1, 2, ..."""
    used: list[Wire] = tape.copy(operations=distinct(tape.operations)).wires.tolist()
    return list(range(len(used))) if set(used) == set(range(len(used))) else used


def _in_plain_gates(tape: QuantumScript, wire_map: Mapping[Wire, Wire]) -> QuantumScript:
    """Decompose the tape's templates, which is far quicker than a device's own preprocessing."""
    gates = [
        gate
        for op in relabel(tape.operations, wire_map)
        for gate in (op.decomposition() if isinstance(op, Template) else [op])
    ]
    wires = [wire_map.get(wire, wire) for wire in tape.measurements[0].wires]
    return counts_tape(gates, wires, tape.shots.total_shots)


@qml.QueuingManager.stop_recording()
def for_hardware(tape: QuantumScript) -> QuantumScript:
    """Write out a leading ``GradientEstimation`` in fewer two-qubit gates, with the same state."""
    if not tape.operations or not isinstance(tape[0], GradientEstimation):
        return tape
    # Each swap relabels the gates before it, which is free because all wires start in zero.
    backwards, kept, places = cancel(tape[0]._hardware_gates())[::-1], [], dict[Wire, Wire]()
    for swaps, run in groupby(backwards, lambda gate: type(gate) is qml.SWAP):
        if swaps:
            for a, b in (gate.wires for gate in run):
                places[a], places[b] = places.get(b, b), places.get(a, a)
        else:
            kept.extend(relabel(list(run), places))
    return tape.copy(operations=[*reversed(kept), *tape.operations[1:]])


def _as_they_are(tapes: Sequence[QuantumScript], device: Device) -> Sequence[Any]:
    return qml.execute(tapes, device, diff_method=None, cache=False)


def as_sent(tape: QuantumScript, device: Device) -> QuantumScript:
    """The circuit that the default route, or the emulator's, hands to the device's transforms."""
    return tape if isinstance(device, Emulator) else _in_plain_gates(for_hardware(tape), {})


def plain(tapes: Sequence[QuantumScript], device: Device) -> Sequence[Any]:
    """Run the gates for hardware on the caller's wire labels. This is the default route."""
    return _as_they_are([as_sent(tape, device) for tape in tapes], device)


def numbered(tapes: Sequence[QuantumScript], device: Device) -> Sequence[Any]:
    """Run each circuit on the wires 0, 1, 2, ..., for a device that has no wires of its own."""
    return _as_they_are([_in_plain_gates(t, positions_of(wires_used(t))) for t in tapes], device)


def _on_lightning(tape: QuantumScript, device: Device) -> Any:
    """Run without lightning's preprocessing, if that leaves one gate of each kind unchanged."""
    wires = wires_used(tape)
    tape = _in_plain_gates(tape, positions_of(wires))
    kinds = {(gate.name, len(gate.wires)): gate for gate in distinct(tape.operations)}
    sample, cnot = tape.copy(operations=list(kinds.values())), internals.quick_cnot()
    # These errors mean that PennyLane's internals have changed.
    with suppress(AttributeError, TypeError):
        config = device.setup_execution_config(ExecutionConfig(), sample)
        processed, _ = device.preprocess_transforms(config)([sample])
        if len(processed) == 1 and processed[0].operations == sample.operations:
            gates = map_distinct(
                lambda gate: cnot(gate.wires) if type(gate) is qml.CNOT else gate, tape.operations
            )
            return device.execute((internals.numbered_tape(tape, gates, len(wires)),), config)[0]
    return _as_they_are([tape], device)[0]


def _lightning(tapes: Sequence[QuantumScript], device: Device) -> Sequence[Any]:
    return [_on_lightning(tape, device) for tape in tapes]


def _in_aer_gates(tape: QuantumScript, aer: Any) -> QuantumScript:
    """Decompose the gates that Aer lacks: Qiskit's transpiler panics on one beside a matrix."""
    lacking = _NOT_IN_EVERY_AER.difference(aer.target.operation_names)
    parts = (op.decomposition() if op.name.lower() in lacking else [op] for op in tape.operations)
    return tape.copy(operations=[gate for part in parts for gate in part])


def _qiskit(tapes: Sequence[QuantumScript], device: Device) -> Sequence[Any]:
    """Apply the device's transforms, then number the wires, as ``qiskit.remote`` needs."""
    pipeline, config = device.preprocess()
    processed, finish = pipeline([as_sent(tape, device) for tape in tapes])
    if comes_from(engine := internals.engine_of(device), "qiskit_aer"):
        processed = [_in_aer_gates(tape, engine) for tape in processed]
    if comes_from(device, "pennylane_qiskit"):
        processed, _ = qml.map_wires(processed, positions_of(device.wires.tolist()))
        device = internals.with_numbered_wires(device)
    return finish(device.execute(processed, config))


def _is_stock(device: Device) -> bool:
    """Whether it is one of PennyLane's simulators, with nothing wrapped, derived or replaced."""
    kind = type(device)
    is_lightning = kind.__module__.startswith("pennylane_lightning.")
    known = is_lightning or kind in (DefaultQubit, DefaultMixed)
    return known and not any(callable(getattr(kind, name, None)) for name in vars(device))


def route_to(device: Device) -> tuple[Route, Device]:
    """Return a device's route, and the device to run on: itself, or a copy without idle wires."""
    if isinstance(device, Emulator):
        return _as_they_are, device
    if _is_stock(device) and (free := internals.without_wires(device)) is not None:
        return _lightning if type(device) is LightningQubit else numbered, free
    in_order = device.wires is None or device.wires.tolist() == list(range(len(device.wires)))
    on_aer = comes_from(internals.engine_of(device), "qiskit_aer")
    if on_aer or (comes_from(device, "pennylane_qiskit") and not in_order):
        return _qiskit, device
    return plain, device
