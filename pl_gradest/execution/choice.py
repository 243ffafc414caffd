"""Choose what to run: the way to pose a job, the method and the width. Refuse if none can run.

A plan on fewer wires takes more queries, but a simulator may run it far sooner. So each candidate
starts a line of ever narrower plans, and the lines are searched together, by their queries.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pl_gradest import limits
from pl_gradest.checks import TooFewWiresError
from pl_gradest.execution import traits
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.forecast import Forecast, QueryGates
from pl_gradest.gates import Gates, effort
from pl_gradest.methods.table import candidates
from pl_gradest.plans.machine import MachineLimitError
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem

_COMFORTABLE_SECONDS = 15.0
_ABOUT_AS_QUICK = 1.5


def choose(
    backend: Backend, problems: Sequence[Problem], options: Options, state_preps: Sequence[Gates]
) -> Forecast:
    """The fewest queries that run in comfort, or else the quickest.

    Where the caller fixed ``max_wires``, the fewest queries that run at all.
    """
    is_fixed, memory = options.max_wires is not None, limits.memory()
    options = backend.within_its_wires(options)
    gates = QueryGates(max(map(len, state_preps)), max(map(effort, state_preps)))
    widest = [
        Forecast(candidate, backend, gates, state_preps, memory)
        for candidate in candidates(problems, options)
    ]
    lines = [[each] if is_fixed else _narrowings(each, options) for each in widest]
    tried = []
    # The merge plans a narrower width only once the one before it has been turned down.
    for forecast in heapq.merge(*lines, key=lambda each: each.candidate.schedule.queries):
        if is_comfortable(forecast):
            return forecast
        if is_fixed and forecast.seconds < math.inf and not forecast.refusal:
            return forecast
        tried.append(forecast)
    quickest = _quickest(tried)
    if backend.is_emulator and not is_fixed and quickest.seconds == math.inf and quickest.refusal:
        quickest = _with_smaller_light_cones(widest, options) or quickest
    if refusal := quickest.refusal:
        raise refusal
    return quickest


def is_comfortable(forecast: Forecast) -> bool:
    """Whether the run is quick, and leaves memory to spare."""
    is_quick = forecast.seconds <= _COMFORTABLE_SECONDS
    return is_quick and forecast.simulation.peak_bytes <= forecast.memory / 2


def _quickest(tried: Sequence[Forecast]) -> Forecast:
    """The first that is about as quick as any. If none can run, the one that comes nearest."""
    times = [forecast.seconds for forecast in tried]
    # Light cones count only if nothing fits without them, so that a narrow job keeps its plan.
    if tried[0].backend.is_emulator and min(times) == math.inf:
        times = [forecast.seconds_in_light_cones for forecast in tried]
    if min(times) == math.inf:
        return min(tried, key=lambda forecast: forecast.simulation.seconds)
    limit = _ABOUT_AS_QUICK * min(times)
    return next(forecast for forecast, time in zip(tried, times, strict=True) if time <= limit)


def _on_wires(forecast: Forecast, options: Options, width: int) -> Forecast:
    """The forecast for the same problem and method, planned anew for at most ``width`` wires."""
    problem, schedule = forecast.candidate
    narrow = replace(options, method=schedule.method, max_wires=width)
    return replace(forecast, candidate=candidates([problem], narrow)[0])


def _first_width(widest: Forecast, speed: traits.Speed) -> int:
    """The most wires on which a narrower plan has a chance to run in comfort.

    Each gate touches every amplitude. A narrower plan has at least as many queries, and so hardly
    fewer gates. We grant it a quarter of the gates of the widest plan's longest circuit, and find
    how many amplitudes those can work through in a comfortable time.
    """
    gates = widest.runs * max([1, *(size.gates for size in widest.sizes)]) / 4
    amplitudes = _COMFORTABLE_SECONDS / (gates * speed.seconds_per_amplitude)
    return max(int(math.log(max(amplitudes, 1), speed.base)), speed.least_wires, 1)


def _has_too_many_gates(forecast: Forecast, speed: traits.Speed) -> bool:
    """Whether no width can help: fewer wires shrink the state, but not the number of gates."""
    gates = forecast.runs * sum(size.copies * size.gates for size in forecast.sizes)
    return gates * speed.seconds_per_gate > 10 * limits.MAX_SIMULATION_SECONDS


def _narrowings(widest: Forecast, options: Options) -> Iterator[Forecast]:
    """Yield this forecast, then those for ever fewer wires, while that may save time."""
    yield widest
    speed = widest.backend.speed
    if speed is None or widest.backend.is_emulator or not widest.candidate.schedule.tunable:
        return
    last, width = widest, _first_width(widest, speed)
    while last.width > 1:
        width = min(width, last.width - 1)
        try:
            narrower = _on_wires(widest, options, width)
        except MachineLimitError:  # narrow registers may need more depth than the machine has
            return
        except TooFewWiresError as error:
            if last is not widest or not width < error.needed < widest.width:
                return
            # The first guess was too low for any plan, so start just above the narrowest.
            width = error.needed + 2
            continue
        yield narrower
        is_slower = narrower.simulation.seconds > _ABOUT_AS_QUICK * last.simulation.seconds
        if _has_too_many_gates(narrower, speed) or (is_slower and last.seconds < math.inf):
            return
        last = narrower


def _with_smaller_light_cones(widest: Sequence[Forecast], options: Options) -> Forecast | None:
    """A plan that the emulator can run on a system that it cannot hold whole, if there is one.

    A circuit with fewer registers feels fewer wires. So the wires beyond the system's are halved
    until the run is comfortable, or gets no quicker.
    """
    tunable = [each for each in widest if each.candidate.schedule.tunable]
    if not tunable:
        return None
    last, system = tunable[0], tunable[0].candidate.problem.system_wires
    width = (system + last.width) // 2
    while width < last.width and last.seconds_in_light_cones > _COMFORTABLE_SECONDS:
        try:
            narrower = _on_wires(last, options, width)
        except MachineLimitError:
            break
        except TooFewWiresError as error:
            width = max(error.needed, width + 1)
            continue
        if narrower.seconds_in_light_cones > last.seconds_in_light_cones:
            break
        last, width = narrower, (system + narrower.width) // 2
    return last if last.seconds_in_light_cones < math.inf and not last.refusal else None
