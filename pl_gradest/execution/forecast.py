"""Forecast the time and memory that a plan would take on a device, or say why it cannot run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pennylane as qml
from pennylane.exceptions import DeviceError

from pl_gradest import limits
from pl_gradest.emulator.cone import System
from pl_gradest.emulator.cost import emulation_seconds, too_slow
from pl_gradest.execution.backend import Backend
from pl_gradest.gates import Gates, positions_of, relabel
from pl_gradest.gates.postselection import FLAG
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.table import Candidate
from pl_gradest.plans.schedule import CircuitSize

_GATES_THAT_A_CIRCUIT_COSTS = 60
_BYTES_PER_SAMPLED_BIT = 16
# Past this many wires, the number of amplitudes is too large for a float.
_MOST_MODELLED_WIRES = 400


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


class Simulation(NamedTuple):
    """What it takes to simulate some circuits gate by gate."""

    seconds: float
    peak_bytes: float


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
    def seconds(self) -> float:
        """The time that it takes: none on hardware, and infinity if it cannot run."""
        if self._too_big:
            return math.inf
        emulation = self._emulation_seconds() if self.backend.is_emulator else 0
        return self.simulation.seconds + self.runs * emulation

    @property
    def seconds_in_light_cones(self) -> float:
        """The emulator's time for these very states, which takes longer to forecast."""
        return self._in_light_cones[0]

    @property
    def refusal(self) -> Exception | None:
        """Why the device cannot run it, if it cannot."""
        if self._too_big:
            return ValueError(self._too_big)
        if self.backend.is_emulator and self._too_slow_to_emulate(self.seconds):
            return self._in_light_cones[1]
        return None

    @cached_property
    def _gate_by_gate(self) -> list[CircuitSize]:
        """The circuits whose gates the device applies. The emulator has a shortcut for the rest."""
        emulated = self.backend.is_emulator
        return [size for size in self.sizes if not (emulated and size.emulable)]

    @cached_property
    def simulation(self) -> Simulation:
        """What those circuits take on a simulator, whether or not they fit. Nothing on hardware."""
        speed, seconds, peak = self.backend.speed, 0.0, 0.0
        if speed is None:
            return Simulation(seconds, peak)
        for size in self._gate_by_gate:
            wires = min(max(size.wires, speed.least_wires), _MOST_MODELLED_WIRES)
            amplitudes = float(speed.base**wires)
            per_gate = speed.seconds_per_gate + speed.seconds_per_amplitude * amplitudes
            seconds += size.copies * (size.gates + _GATES_THAT_A_CIRCUIT_COSTS) * per_gate
            held = speed.bytes_per_amplitude * amplitudes + speed.bytes_per_gate * size.gates
            peak = max(peak, held + _BYTES_PER_SAMPLED_BIT * size.shots * size.wires)
        return Simulation(self.runs * seconds, peak)

    @cached_property
    def _too_big(self) -> str | None:
        """Why those circuits would exhaust the memory, or anyone's patience."""
        sizes, speed = self._gate_by_gate, self.backend.speed
        seconds, held = self.simulation
        emulable = any(size.emulable for size in sizes)
        advice = "Pass device='gradest.emulator'" if emulable else "Choose another method"
        advice += ", lower max_wires or leave it out, raise epsilon, or estimate fewer observables."
        if speed is None or (held <= self.memory and seconds <= limits.MAX_SIMULATION_SECONDS):
            fault = _too_long(sizes)
            return f"{fault} {advice}" if fault else None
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

    def _too_slow_to_emulate(self, seconds: float) -> str | None:
        return too_slow(seconds, self.backend.device._declared_workers)

    @cached_property
    @qml.QueuingManager.stop_recording()
    def _in_light_cones(self) -> tuple[float, Exception | None]:
        """The emulator's time if it holds only what the probes feel, and why it refuses."""
        places = positions_of((*self.candidate.problem.labels, FLAG))
        systems = (System(relabel(gates, places)) for gates in self.state_preps)
        try:
            seconds = math.inf if self._too_big else sum(map(self._emulation_seconds, systems))
        except DeviceError as error:
            return math.inf, error
        # Without a finite time, some circuit is too wide, and the emulator says so itself.
        reason = self._too_slow_to_emulate(seconds) if seconds < math.inf else None
        return seconds, ValueError(reason) if reason else None
