"""Run this package's circuits on any device. Both ``estimate`` and the transform end up here."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import single_tape_support
from pennylane.tape import QuantumScript
from pennylane_lightning.lightning_base.lightning_base import LightningBase

from pl_gradest import progress
from pl_gradest.estimation.lightning import run_on_lightning
from pl_gradest.estimation.target import Target
from pl_gradest.gates import Wire, distinct, no_derivative, relabel
from pl_gradest.methods.base import counts_tape
from pl_gradest.templates.base import Template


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
class Runner(Device):
    """Stands in for the caller's device, which it never changes.

    It takes circuits of plain gates and templates, each with one ``qml.counts``.
    """

    def __init__(self, target: Target, seed: int | None) -> None:
        super().__init__(wires=target.wires)
        self.target, self._seed = target, seed

    @property
    def name(self) -> str:
        """That of the device behind it."""
        return self.target.name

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
        target = self.target
        rng = None if self._seed is None else np.random.default_rng(self._seed)
        label = f"{len(circuits):,} circuit(s) on {self.name}"
        with qml.QueuingManager.stop_recording(), progress.progress_bar(len(circuits), label):
            if target.is_emulator:
                return tuple(qml.execute(circuits, target.sized(0, rng), diff_method=None))
            if target.speed is None and circuits:
                # Hardware queues each job, so it gets all circuits as one.
                plain = [self._plain(tape)[0] for tape in circuits]
                return tuple(qml.execute(plain, target.sized(0, rng), diff_method=None))
            return tuple(self._simulate(tape, rng) for tape in circuits)

    def _plain(self, tape: QuantumScript) -> tuple[QuantumScript, int]:
        """The tape in plain gates on the device's numbering, and its width."""
        wires = tape.copy(operations=distinct(tape.operations)).wires
        return _in_plain_gates(tape, self.target.numbering(wires)), len(wires)

    def _simulate(self, tape: QuantumScript, rng: np.random.Generator | None) -> Any:
        tape, width = self._plain(tape)
        device = self.target.sized(width, rng)
        if isinstance(device, LightningBase):
            counts = run_on_lightning(tape, width, device)
        else:
            counts = qml.execute([tape], device, diff_method=None, cache=False)[0]
        progress.advance(1)
        return counts
