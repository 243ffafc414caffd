"""The one path from a problem to its result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript

from pl_gradest.aliases import DeviceLike
from pl_gradest.circuits.program import Program
from pl_gradest.estimation.preparations import Preparations
from pl_gradest.estimation.result import Result
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.choice import choose
from pl_gradest.gates import Gates, Wire, lower, relabel
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.table import METHODS, check_method
from pl_gradest.planning.noise import leak_rate
from pl_gradest.planning.options import Options
from pl_gradest.planning.plan import Plan, parts_of
from pl_gradest.planning.schedules.base import Schedule
from pl_gradest.planning.windows import Floats
from pl_gradest.problem import Problem


def read_options(
    delta: float = 0.05,
    device: DeviceLike = "lightning.qubit",
    **options: Any,
) -> tuple[Options, Backend]:
    """The options of ``estimate``, checked. A backend that was read before is taken as it is."""
    checkpoint = options.pop("checkpoint", None)
    checked = Options.of(delta, **options)
    check_method(checked)
    backend = device if isinstance(device, Backend) else Backend(device, checked.seed, checkpoint)
    if (kept := backend.open_checkpoint()) is not None:
        checked = replace(checked, seed=kept.seed)
    return checked, backend


@QueuingManager.stop_recording()
def tapes_on(
    wires: Sequence[Wire],
    schedule: Schedule,
    state_prep: Gates,
    labels: Sequence[Wire],
    program: Program,
    emulated: bool = False,
) -> list[QuantumScript]:
    """The schedule's circuits, with the system moved from ``labels`` to the first ``wires``."""
    gates = relabel(state_prep, dict(zip(labels, wires, strict=False)))
    method = METHODS[schedule.method]
    # The emulator takes a state vector whole, and a template writes out what it holds.
    gates = gates if emulated or method.in_templates else lower(gates)
    return list(method.tapes(schedule, gates, program, wires))


@dataclass(frozen=True, eq=False)
class PlannedTapes:
    """Circuits that are ready to execute, and how to read their counts."""

    tapes: list[QuantumScript]
    plan: Plan
    tolerances: Floats
    """How closely the plan finds each mean that it measures."""
    batch: int | None
    backend: Backend
    evolution_time: float

    @classmethod
    @one_thread_at_a_time()
    def of(
        cls,
        preparations: Preparations,
        problems: Sequence[Problem],
        options: Options,
        backend: Backend,
    ) -> "PlannedTapes":
        """Plan one of the ways to pose a job for the device, and build the circuits."""
        runs = len(preparations.each)
        shared = replace(options, delta=options.delta / runs)
        chosen = choose(backend, problems, shared, preparations.each)
        (problem, schedule), plan, tapes = chosen.candidate, chosen.candidate.plan, []
        assert problem.program is not None
        if chosen.sizes:
            wires = backend.layout(problem.labels, plan.num_wires)
            for state_prep in preparations.each:
                tapes += tapes_on(
                    wires,
                    schedule,
                    state_prep,
                    problem.labels,
                    problem.program,
                    backend.is_emulator,
                )
        time = runs * sum(size.evolution_time * size.shots * size.copies for size in chosen.sizes)
        batch = runs if preparations.batched else None
        return cls(tapes, plan, problem.tolerances, batch, backend, time)

    def run(self) -> Result:
        """Execute the tapes, and decode their counts."""
        return self.result(self.backend.execute(self.tapes))

    def result(self, counts: Sequence[Any]) -> Result:
        """Decode what the tapes returned."""
        (schedule, readout, _), runs = parts_of(self.plan), self.batch or 1
        assert readout is not None
        each = len(self.tapes) // runs
        parts = [list(counts[run * each : (run + 1) * each]) for run in range(runs)]
        means = np.array([schedule.decode(part) for part in parts])
        values = np.array([readout.values(row) for row in means])
        values = values if self.batch else values[0]
        # The emulator does not model the work wires, so it has no leak rate to report.
        leaks = [] if self.backend.is_emulator else list(map(schedule.leaks, parts))
        return Result(
            values=values,
            epsilon=np.broadcast_to(readout.epsilon, values.shape),
            queries=runs * self.plan.queries,
            plan=self.plan,
            device=self.backend.name,
            names=readout.names,
            leak_rate=leak_rate(leaks),
            evolution_time=self.evolution_time,
            _means=means,
        )


def solve(
    preparations: Preparations, problems: Sequence[Problem], options: Options, backend: Backend
) -> Result:
    """Plan, execute and decode."""
    return PlannedTapes.of(preparations, problems, options, backend).run()
