"""Choose what to run: the way to pose a job, the method and the width. Refuse if none can run."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pennylane as qml
from pennylane.exceptions import DeviceError

from pl_gradest import limits
from pl_gradest.checks import TooFewWiresError
from pl_gradest.emulator.cone import System
from pl_gradest.emulator.cost import emulation_seconds, too_slow
from pl_gradest.execution import traits
from pl_gradest.execution.backend import Backend
from pl_gradest.gates import Gates, effort, positions_of, relabel
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.table import Candidate, candidates
from pl_gradest.plans.machine import MachineLimitError
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.schedule import CircuitSize

_COMFORTABLE_SECONDS = 15.0
_ABOUT_AS_QUICK = 1.5
_GATES_THAT_A_CIRCUIT_COSTS = 60


def _amplitudes(speed: traits.Speed, size: CircuitSize) -> float:
    return float(speed.base ** min(max(size.wires, speed.least_wires), 400))


def _too_long(sizes: Sequence[CircuitSize]) -> str | None:
    for text, size, limit in (
        ("A circuit would have about {:.2g} gates", [s.gates for s in sizes], limits.MAX_GATES),
        ("A circuit would have about {:.2g} shots", [s.shots for s in sizes], limits.MAX_SHOTS),
        ("There would be about {:.2g} circuits", [s.copies for s in sizes], limits.MAX_REGISTERS),
    ):
        if max(size, default=0) > limit:
            return f"{text.format(max(size))}, and the limit is {limit:.0e}."
    return None


def check_buildable(sizes: Sequence[CircuitSize], advice: str) -> None:
    """Refuse circuits that no device should be handed."""
    if fault := _too_long(sizes):
        raise ValueError(f"{fault} {advice}")


class QueryGates(NamedTuple):
    """The gates of U as it was read, and about how many plain ones they are worth."""

    whole: int
    lowered: int


@dataclass(frozen=True, eq=False)
class Forecast:
    """What it would take to run a candidate for each U. Each figure is worked out on demand."""

    candidate: Candidate
    backend: Backend
    state_prep: QueryGates
    state_preps: Sequence[Gates]
    memory: int

    @property
    def runs(self) -> int:
        """The number of states: 1, or the size of a batch."""
        return len(self.state_preps)

    @cached_property
    def sizes(self) -> list[CircuitSize]:
        """The size of its circuits."""
        problem, schedule = self.candidate
        assert problem.program is not None
        # The emulator takes a state vector whole, unless it also has to run backwards.
        whole = self.backend.is_emulator and schedule.depth <= 1
        gates = self.state_prep.whole if whole else self.state_prep.lowered
        return list(schedule.sizes(gates, problem.program))

    @property
    def width(self) -> int:
        """The wires of the widest circuit."""
        return max((size.wires for size in self.sizes), default=0)

    @cached_property
    def _gate_by_gate(self) -> list[CircuitSize]:
        emulated = self.backend.is_emulator
        return [size for size in self.sizes if not (emulated and size.emulable)]

    @cached_property
    def _simulation(self) -> tuple[float, float]:
        """The seconds and the bytes that a simulator needs for those circuits."""
        speed, seconds, peak = self.backend.speed, 0.0, 0.0
        if speed is not None:
            for size in self._gate_by_gate:
                amplitudes = _amplitudes(speed, size)
                per_gate = speed.seconds_per_gate + speed.seconds_per_amplitude * amplitudes
                seconds += size.copies * (size.gates + _GATES_THAT_A_CIRCUIT_COSTS) * per_gate
                held = speed.bytes_per_amplitude * amplitudes + speed.bytes_per_gate * size.gates
                peak = max(peak, held + 16 * size.shots * size.wires)
        return self.runs * seconds, peak

    def _emulation_seconds(self, system: System | None = None) -> float:
        """The time of one run: of this system, or else of one without symmetries."""
        if any(size.wires > limits.MAX_EMULATED_WIRES for size in self._gate_by_gate):
            return math.inf
        problem, schedule = self.candidate
        assert problem.program is not None
        return sum(
            emulation_seconds(program, part, system)
            for part, program in schedule.parts(problem.program)
            if isinstance(part, GradientSchedule)
        )

    @cached_property
    @qml.QueuingManager.stop_recording()
    def closer_look(self) -> tuple[float, Exception | None]:
        """The emulator's time for these very states and their light cones, and why it refuses."""
        places = positions_of(self.candidate.problem.labels)
        systems = (System(relabel(gates, places)) for gates in self.state_preps)
        try:
            seconds = math.inf if self.refusal else sum(map(self._emulation_seconds, systems))
        except DeviceError as error:
            return math.inf, error
        refusal = seconds < math.inf and too_slow(seconds, self.backend.device._declared_workers)
        return seconds, ValueError(refusal) if refusal else None

    @property
    def emulator_refusal(self) -> Exception | None:
        """Why the emulator refuses. It looks closer only where the rough model says too long."""
        emulated = self.backend.is_emulator
        slow = emulated and too_slow(self.seconds, self.backend.device._declared_workers)
        return self.closer_look[1] if slow else None

    @cached_property
    def refusal(self) -> str | None:
        """Why it would exhaust the memory or anyone's patience. The emulator gives its own."""
        sizes, speed = self._gate_by_gate, self.backend.speed
        (seconds, held), emulable = self._simulation, any(size.emulable for size in sizes)
        advice = "Pass device='gradest.emulator'" if emulable else "Choose another method"
        advice += ", lower max_wires or leave it out, raise epsilon, or estimate fewer observables."
        if speed is None or (held <= self.memory and seconds <= limits.MAX_SIMULATION_SECONDS):
            return (fault := _too_long(sizes)) and f"{fault} {advice}"
        wires = max(size.wires for size in sizes)
        if speed.least_wires > wires:
            wires = speed.least_wires
            advice = "It simulates its idle wires too, so give the device fewer wires."
        size = (
            f"{held / 2**30:.3g}" if wires < 300 else f"10^{wires * math.log10(speed.base) - 8:.0f}"
        )
        hours = f" and about {seconds / 3600:.2g} hours" if seconds < 1e9 else ""
        return (
            f"This run is too big for {self.backend.name}: it needs {wires:,} wires, {size} GiB of "
            f"memory{hours}. The limits are {self.memory / 2**30:.3g} GiB and "
            f"{limits.MAX_SIMULATION_SECONDS / 3600:g} hour. {advice}"
        )

    @cached_property
    def seconds(self) -> float:
        """The time that it takes: none on hardware, and infinity if it cannot run."""
        if self.refusal:
            return math.inf
        emulation = self._emulation_seconds() if self.backend.is_emulator else 0
        return self._simulation[0] + self.runs * emulation

    @property
    def is_comfortable(self) -> bool:
        """Whether it is quick, and leaves memory to spare."""
        return self.seconds <= _COMFORTABLE_SECONDS and self._simulation[1] <= self.memory / 2

    def narrowings(self, options: Options) -> Iterator["Forecast"]:
        """Yield this forecast, then those for ever fewer wires, while that may save time."""
        yield self
        (problem, schedule), speed = self.candidate, self.backend.speed
        if speed is None or self.backend.is_emulator or not schedule.tunable:
            return
        # Narrower plans have no fewer queries, so this one's bound the width worth trying.
        gates = self.runs * max([1, *(size.gates for size in self.sizes)]) / 4
        room = _COMFORTABLE_SECONDS / (gates * speed.seconds_per_amplitude)
        last, width = self, max(int(math.log(max(room, 1), speed.base)), speed.least_wires)
        while (width := max(min(width, last.width - 1), 1)) < last.width:
            try:
                narrow = replace(options, method=schedule.method, max_wires=width)
                forecast = replace(self, candidate=candidates([problem], narrow)[0])
            except MachineLimitError:  # narrow registers may need more depth than the machine has
                return
            except TooFewWiresError as error:
                if last is not self or not width < error.needed < last.width:
                    return
                width = error.needed + 2
                continue
            yield forecast
            slower = forecast._simulation[0] > _ABOUT_AS_QUICK * last._simulation[0]
            # Fewer wires shrink the state, but do little for the number of gates.
            all_gates = self.runs * sum(size.copies * size.gates for size in forecast.sizes)
            hopeless = all_gates * speed.seconds_per_gate > 10 * limits.MAX_SIMULATION_SECONDS
            if hopeless or (slower and not last.refusal):
                return
            last = forecast


def choose(
    backend: Backend, problems: Sequence[Problem], options: Options, state_preps: Sequence[Gates]
) -> Forecast:
    """The fewest queries that run in comfort, or else the quickest.

    Where the caller fixed ``max_wires``, the fewest queries that run at all.
    """
    fixed, memory = options.max_wires is not None, traits.memory()
    if backend.wires is not None:
        available = len(backend.wires)
        options = replace(options, max_wires=min(options.max_wires or available, available))
    gates = QueryGates(max(map(len, state_preps)), max(map(effort, state_preps)))
    widest = [
        Forecast(candidate, backend, gates, state_preps, memory)
        for candidate in candidates(problems, options)
    ]
    tried = []
    # The merge plans a narrower width only once the one before it has been turned down.
    lines = [[forecast] if fixed else forecast.narrowings(options) for forecast in widest]
    for forecast in heapq.merge(*lines, key=lambda each: each.candidate.schedule.queries):
        if forecast.is_comfortable or (
            fixed and forecast.seconds < math.inf and not forecast.emulator_refusal
        ):
            return forecast
        tried.append(forecast)
    times = [forecast.seconds for forecast in tried]
    # Light cones count only if nothing fits without them, so that a narrow job keeps its plan.
    if backend.is_emulator and min(times) == math.inf:
        times = [forecast.closer_look[0] for forecast in tried]
    if (least := min(times)) < math.inf:
        chosen = next(f for f, t in zip(tried, times, strict=True) if t <= _ABOUT_AS_QUICK * least)
    else:
        chosen = min(tried, key=lambda forecast: forecast._simulation[0])
    if error := ValueError(chosen.refusal) if chosen.refusal else chosen.emulator_refusal:
        raise error
    return chosen
