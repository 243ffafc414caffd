"""The caller's device, with the seed of a run on it."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, NoReturn

import pennylane as qml
from pennylane.devices import Device, ExecutionConfig, LegacyDevice, LegacyDeviceFacade
from pennylane.devices.modifiers import single_tape_support
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript

from pl_gradest import internals
from pl_gradest.aliases import DeviceLike
from pl_gradest.display import advance, progress_bar
from pl_gradest.emulator.device import Emulator
from pl_gradest.execution import noise, routes, seeding, traits
from pl_gradest.gates import Wire, free_wires, no_derivative
from pl_gradest.plans.options import Options

Tallies = dict[str, int]


def _open(name: str, **options: Any) -> Device:
    try:
        return qml.device(name, **options)
    except DeviceError as error:
        raise ValueError(
            f"device={name!r} cannot be opened: {error} Check the name, and install its plugin."
        ) from error


def _split_shots(tape: QuantumScript, limit: int | None) -> list[QuantumScript]:
    """Share the tape's shots among the fewest copies that have at most ``limit`` each."""
    shots = tape.shots.total_shots
    if limit is None or shots <= limit:
        return [tape]
    count = -(-shots // limit)
    return [tape.copy(shots=(shots + n) // count) for n in range(count)]


@single_tape_support
class Backend(Device):
    """Runs circuits of plain gates and templates, each with one ``qml.counts``.

    It never changes the caller's device. It is a device itself, to stand in for that in a QNode.
    """

    def __init__(self, device: DeviceLike, seed: int | None = None) -> None:
        self._name_to_reopen = None
        if isinstance(device, str):
            try:
                device = _open(device)
            except TypeError:  # it must be told its wires, so it is opened anew for each circuit
                device, self._name_to_reopen = _open(device, wires=1), device
        if isinstance(device, LegacyDevice) and not isinstance(device, Device):
            device = LegacyDeviceFacade(device)
        if not isinstance(device, Device):
            raise TypeError(
                f"device must be the name of a device, or one from qml.device; got {device!r}."
            )
        super().__init__(wires=None if self._name_to_reopen else device.wires)
        self.device, self.seed = device, seed

    @property
    def name(self) -> str:
        """The name that results report."""
        return str(self._name_to_reopen or self.device.name)

    @property
    def tracker(self) -> qml.Tracker:
        """The tracker of the caller's device."""
        return self.device.tracker

    @tracker.setter
    def tracker(self, tracker: qml.Tracker) -> None:
        if "device" in vars(self):  # the base class starts with a tracker of its own
            self.device.tracker = tracker

    @property
    def qjit_capabilities(self) -> NoReturn:
        """Catalyst asks for these first, which is the moment to refuse it clearly."""
        raise no_derivative("estimate_expvals")

    @property
    def is_emulator(self) -> bool:
        """Whether the device is the emulator, which holds no state for the index registers."""
        return isinstance(self.device, Emulator)

    @cached_property
    def speed(self) -> traits.Speed | None:
        """The model of a simulator. None for hardware, whose width costs no time."""
        return traits.speed_of(routes.route_to(self.device)[1])

    @property
    def is_resuming(self) -> bool:
        """Whether an earlier call has already run some of the circuits."""
        return False

    def within_its_wires(self, options: Options) -> Options:
        """The options, with ``max_wires`` no more than the device has."""
        if self.wires is None:
            return options
        available = len(self.wires)
        return replace(options, max_wires=min(options.max_wires or available, available))

    def layout(self, labels: Sequence[Wire], count: int) -> list[Wire]:
        """Choose ``count`` wires: the system's, under their labels if possible, then free ones."""
        if self.wires is None:
            return [*labels, *free_wires(labels, count - len(labels))]
        own, allowed = set(labels), set(self.wires)
        spare = (wire for wire in self.wires if wire not in own)
        system = [label if label in allowed else next(spare) for label in labels]
        return [*system, *spare][:count]

    def split(self, circuits: Sequence[QuantumScript]) -> list[list[QuantumScript]]:
        """The pieces in which the device gets each circuit, within its limit on shots."""
        limit = traits.max_shots(self.device)
        return [_split_shots(tape, limit) for tape in circuits]

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        """A QNode shows its first circuit here, just as its transforms left it."""
        if circuit is not None:
            noise.check_later_transforms(circuit)
        return super().setup_execution_config(config, circuit)

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """Return no transforms, since the caller's device applies its own."""
        return qml.CompilePipeline()

    @internals.one_thread_at_a_time()
    @qml.QueuingManager.stop_recording()
    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[Tallies, ...]:
        """Run the circuits, and return the counts of each."""
        pieces = self.split(circuits)
        tapes = [piece for each in pieces for piece in each]
        traits.check_least_shots(self.device, [tape.shots.total_shots for tape in tapes])
        noise.check_device(self.device, circuits)
        with progress_bar(len(tapes), f"{len(tapes):,} circuit(s) on {self.name}"):
            counts = iter(self._counts(tapes) if tapes else ())
        tallies = [map(Counter, islice(counts, len(each))) for each in pieces]
        return tuple(dict(sum(own, Counter())) for own in tallies)

    def _counts(self, tapes: list[QuantumScript]) -> list[Tallies]:
        seed = internals.replayed_seed(self.device) if self.seed is None else self.seed
        return list(self._run(tapes, 0, seed))

    def _reachable_seed(self, seed: int | None, circuits: int) -> int | None:
        if seeding.can_seed(self.device):
            return seed
        if self.seed is not None:
            warnings.warn(
                f"seed does not reach the samples of {self.name}, so this run cannot be repeated. "
                "Leave seed out.",
                stacklevel=2,
            )
        if circuits > 1:
            seeding.warn_if_dependent(self.device)
        return None

    def _batch_size(self, circuits: int, reseeded: bool) -> int:
        """Choose the circuits in a job. Hardware and the emulator gain from large batches."""
        singly = self.speed is not None or reseeded or self._name_to_reopen is not None
        if singly and not self.is_emulator:
            return 1
        return traits.max_circuits(self.device) or circuits

    def _run(self, tapes: list[QuantumScript], first: int, seed: int | None) -> Iterator[Tallies]:
        """Run the tapes from the one at position ``first``, and yield the counts of each."""
        seed = self._reachable_seed(seed, len(tapes))
        route, device = routes.route_to(self.device)
        device = device if seed is None else internals.clone(device)
        size = self._batch_size(len(tapes), seed is not None)
        for start in range(first, len(tapes), size):
            batch = tapes[start : start + size]
            if self._name_to_reopen is not None:
                width = len(routes.wires_used(batch[0]))
                route, device = routes.numbered, _open(self._name_to_reopen, wires=width)
                device.tracker = self.tracker
            try:
                results = route(
                    batch, device if seed is None else seeding.seeded(device, seed, start)
                )
            except MemoryError as error:
                raise ValueError(
                    f"This run is too big for {self.name}, which ran out of memory. Lower "
                    "max_wires, or give the device fewer wires."
                ) from error
            if not self.is_emulator:
                advance(len(batch))
            yield from ({str(bits): int(n) for bits, n in counts.items()} for counts in results)
