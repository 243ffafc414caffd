"""Choose a width that the device can run, and refuse a run that it cannot."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pl_gradest import limits
from pl_gradest.execution.backend import Backend, Speed
from pl_gradest.methods.base import CircuitSize
from pl_gradest.methods.table import Candidate
from pl_gradest.planning.options import Options, TooFewWiresError

_COMFORTABLE_SECONDS = 15.0
_BYTES_PER_GATE = 40
_ASSUMED_MEMORY = 8 << 30
_SECONDS_PER_CIRCUIT_IN_GATES = 60


class Sized(NamedTuple):
    """A candidate, with the size of its circuits."""

    candidate: Candidate
    sizes: list[CircuitSize]

    @property
    def width(self) -> int:
        """The wires of the widest circuit."""
        return max((size.wires for size in self.sizes), default=0)


def _memory() -> int:
    """The bytes that this process may hope for."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=_ASSUMED_MEMORY)


def _amplitudes(speed: Speed, wires: int) -> float:
    return float(speed.base ** min(wires, 400))


def _seconds(speed: Speed, sizes: list[CircuitSize]) -> float:
    return sum(
        size.copies
        * (size.gates + _SECONDS_PER_CIRCUIT_IN_GATES)
        * (speed.seconds_per_gate + speed.seconds_per_amplitude * _amplitudes(speed, size.wires))
        for size in sizes
    )


def _bytes(speed: Speed, sizes: list[CircuitSize]) -> float:
    return max(
        (
            speed.bytes_per_amplitude * _amplitudes(speed, size.wires)
            + _BYTES_PER_GATE * size.gates
            + 16 * size.shots * size.wires
            for size in sizes
        ),
        default=0.0,
    )


def _simulated(backend: Backend, candidate: Sized) -> list[CircuitSize]:
    """The circuits that run gate by gate."""
    if not backend.is_emulator:
        return candidate.sizes
    return [size for size in candidate.sizes if not size.emulable]


def _memory_text(speed: Speed, sizes: list[CircuitSize]) -> str:
    wires = max(size.wires for size in sizes)
    if wires < 300:
        return f"{_bytes(speed, sizes) / 2**30:.3g} GiB"
    return f"10^{wires * math.log10(speed.base) - 8:.0f} GiB"


def check_runnable(backend: Backend, candidate: Sized, runs: int) -> None:
    """Refuse what would exhaust the memory or the patience of whoever runs it."""
    sizes, speed = _simulated(backend, candidate), backend.speed
    if not sizes:
        return
    emulable = any(size.emulable for size in sizes)
    advice = "Pass device='gradest.emulator', lower" if emulable else "Choose another method, lower"
    advice += " max_wires or leave it out, raise epsilon, or estimate fewer observables."
    if speed is not None:
        seconds, memory = runs * _seconds(speed, sizes), _memory()
        if _bytes(speed, sizes) > memory or seconds > limits.MAX_SIMULATION_SECONDS:
            hours = f" and about {seconds / 3600:.2g} hours" if seconds < 1e9 else ""
            raise ValueError(
                f"This run is too big for {backend.name}: it needs "
                f"{max(size.wires for size in sizes):,} wires, {_memory_text(speed, sizes)} of "
                f"memory{hours}. The limits are {memory / 2**30:.3g} GiB and "
                f"{limits.MAX_SIMULATION_SECONDS / 3600:g} hour. {advice}"
            )
    check_buildable(sizes, advice)


def check_buildable(sizes: list[CircuitSize], advice: str) -> None:
    """Refuse circuits that no device should be handed."""
    for noun, size, limit in (
        ("gates", max((size.gates for size in sizes), default=0), limits.MAX_GATES),
        ("shots", max((size.shots for size in sizes), default=0), limits.MAX_SHOTS),
    ):
        if size > limit:
            raise ValueError(
                f"A circuit would have about {size:.2g} {noun}, and the limit is {limit:.0e}. "
                + advice
            )


def choose(
    backend: Backend, options: Options, candidate_for: Callable[[Options], Sized], runs: int
) -> Sized:
    """The plan with the fewest queries that fits the device and, unless told, is quick on it."""
    told = options.max_wires is not None
    if backend.wires is not None:
        available = len(backend.wires)
        options = replace(options, max_wires=min(options.max_wires or available, available))
    candidate, speed = candidate_for(options), backend.speed
    if told or speed is None or backend.is_emulator:
        return candidate

    memory = _memory()

    def cost(option: Sized) -> float:
        fits = _bytes(speed, option.sizes) <= memory / 2
        return runs * _seconds(speed, option.sizes) if fits else math.inf

    # Narrower plans have no fewer queries, so the first one's bound the width worth trying.
    gates = runs * max((size.gates for size in candidate.sizes), default=1) / 4
    room = _COMFORTABLE_SECONDS / (gates * speed.seconds_per_amplitude)
    width = int(math.log(max(room, 1), speed.base))
    tried = [candidate]
    while cost(tried[-1]) > _COMFORTABLE_SECONDS:
        width = min(width, tried[-1].width - 1)
        try:
            tried.append(candidate_for(replace(options, max_wires=max(width, 1))))
        except TooFewWiresError as error:
            if error.needed >= tried[-1].width or len(tried) > 1:
                break
            width = error.needed + 2
            continue
        if cost(tried[-1]) > 1.5 * cost(tried[-2]):
            break
    least = min(map(cost, tried))
    if least == math.inf:
        return tried[-1]
    return next(c for c in tried if cost(c) <= max(_COMFORTABLE_SECONDS, 1.5 * least))
