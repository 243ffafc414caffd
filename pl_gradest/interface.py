"""The main entry points: plan, estimate, and get the circuits to run elsewhere."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest import limits
from pl_gradest.algorithm.circuit.registers import read_turning
from pl_gradest.aliases import (
    CheckpointLike,
    DeviceLike,
    Epsilon,
    MethodName,
    ObservablesLike,
    Preset,
    Seed,
    StatePreparation,
    Turning,
)
from pl_gradest.checks import also_named, read_epsilon, whole_number
from pl_gradest.execution.forecast import check_buildable
from pl_gradest.execution.planned import PosedJob, tapes_on
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.result import Result
from pl_gradest.execution.run import read_options, solve
from pl_gradest.gates import Wire, effort, free_wires
from pl_gradest.gates.widths import check_widths
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.gradient import with_turning
from pl_gradest.methods.table import Job, Planner, candidates
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.machine import advising_on
from pl_gradest.plans.matching import planned_program
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan, made_for, parts_of
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.readout import make_readout
from pl_gradest.plans.tolerances import ToleranceClass, check_difficulty


def _counted_problem(count: Any, epsilon: Any, system_wires: int) -> Problem:
    if isinstance(count, float) and count.is_integer():
        count = int(count)
    count = whole_number(count, "The count of observables", 1)
    epsilon = read_epsilon(epsilon, count)
    if count > limits.MAX_COUNT:
        raise ValueError(f"The count of observables may be at most {limits.MAX_COUNT:.0e}.")
    if not epsilon.ndim and epsilon < 1:
        return Problem((ToleranceClass(float(epsilon), count),), None, system_wires)
    if count > limits.MAX_REGISTERS:
        raise ValueError(
            f"For more than {limits.MAX_REGISTERS:,} observables, epsilon must be one number "
            "below 1."
        )
    weights = sparse.eye_array(count, format="csr")
    readout, tolerances = make_readout(np.zeros(count), weights, epsilon)
    return Problem.of_tolerances(tolerances, system_wires, readout)


def read_problems(
    observables: Any, epsilon: Epsilon, system_wires: int | None, labels: Sequence[Wire] = ()
) -> list[Problem]:
    """Pose observables or their count on ``system_wires`` or more, with U on ``labels``."""
    least = max(system_wires or 0, len(labels))
    if isinstance(observables, Real):
        return [_counted_problem(observables, epsilon, least)]
    read = read_observables(observables)
    idle = free_wires(read.wires, max(least, len({*labels, *read.wires})) - len(read.wires))
    return Problem.expectations(read, epsilon, idle)


def read_planner(
    job: Any, epsilon: Epsilon, system_wires: int | None, labels: Sequence[Wire] = ()
) -> Planner:
    """Pose a job, or what :func:`read_problems` takes, so that it can be planned in many ways."""
    least = 0 if system_wires is None else whole_number(system_wires, "system_wires", 0)
    if isinstance(job, Job):
        return job._planner(epsilon, [*labels, *free_wires(labels, max(least - len(labels), 0))])
    problems = read_problems(job, epsilon, least, labels)
    check_difficulty(problems[0].classes)
    return advising_on(epsilon)(partial(candidates, problems))


@also_named("observables", old_name="observables_or_count")
@one_thread_at_a_time()
def plan(
    observables: ObservablesLike | float | Job,
    epsilon: Epsilon,
    delta: float = 0.05,
    *,
    preset: Preset = "tuned",
    max_wires: int | None = None,
    method: MethodName = "gradient",
    repetitions: int | None = None,
    max_register_qubits: int | None = None,
    system_wires: int | None = None,
    max_depth: int | None = None,
    query_error: float = 0.0,
    min_success: float | None = None,
    seed: Seed = None,
) -> Plan:
    """Work out what an estimate will cost, without building a circuit.

    Args:
        observables: as for :func:`estimate`; or a count, which stands for that many Pauli words of
            which no two commute; or a :class:`Job`, such as ``ge.jobs.rdm(12, k=2)``. The keyword
            ``observables_or_count`` means the same.
        epsilon: the largest error allowed: one number, or one for each observable.
        delta: the largest chance allowed that any value misses its epsilon.
        preset: ``"tuned"`` for optimised constants, or ``"paper"`` for those of the proof.
        max_wires: the most wires that a circuit may use, the system's included.
        method: as for :func:`estimate`.
        repetitions: an odd number of shots for each circuit, of which the median is taken. More
            shots give shallower circuits.
        max_register_qubits: the most qubits for one register, at least 3. Narrow registers reach
            epsilon in several rounds.
        system_wires: how many wires U and the observables have together. By default the
            observables' own wires are counted, and none for a count. For a job, U is taken to act
            on the wires 0, 1, 2, ...
        max_depth: the most queries in one circuit.
        query_error: the chance that one query, with the gates that come with it, suffers any
            fault. The guarantee and ``failure_bound`` then hold under any such noise. If no plan
            meets this and ``max_depth``, a ``ValueError`` names an epsilon or a rate that has one.
        min_success: for a U that post-selects, a lower bound on its chance of success.
        seed: fixes the plan's random choices, such as the bases of shadows, as it does in a run.

    Returns:
        A :class:`Plan`, which prints as a table.

    Raises:
        ValueError: if an argument is out of range, or no plan meets the limits. The message names
            the argument to change.
        TypeError: if an observable or a number is of the wrong type.

    **Example**

    >>> plan = ge.plan(1024, epsilon=0.01)
    >>> plan.queries, plan.num_wires
    (47972, 11266)
    >>> ge.plan(1024, epsilon=0.01, method="amplitude").queries
    1303552
    """
    options = Options(
        delta,
        preset=preset,
        max_wires=max_wires,
        repetitions=repetitions,
        max_register_qubits=max_register_qubits,
        method=method,
        seed=seed,
        max_depth=max_depth,
        query_error=query_error,
        min_success=min_success,
    )
    best = read_planner(observables, epsilon, system_wires)(options)[0]
    return made_for(best.plan, options.delta, epsilon)


@one_thread_at_a_time()
def estimate(
    state_prep: StatePreparation,
    observables: ObservablesLike,
    epsilon: Epsilon,
    delta: float = 0.05,
    *,
    device: DeviceLike = "lightning.qubit",
    method: MethodName = "gradient",
    max_wires: int | None = None,
    seed: Seed = None,
    preset: Preset = "tuned",
    repetitions: int | None = None,
    max_register_qubits: int | None = None,
    checkpoint: CheckpointLike | None = None,
    max_depth: int | None = None,
    query_error: float = 0.0,
    min_success: float | None = None,
) -> Result:
    """Estimate expectation values, all within ``epsilon`` with probability ``1 - delta``.

    Args:
        state_prep: U, as a quantum function without arguments, an operator, a tape, or a Qiskit
            circuit, gate or state.
        observables: an operator, or a list, generator or dict of them. They need not commute,
            and one that is not Hermitian gives a complex value. ``qml.probs(wires=...)`` and
            ``qml.density_matrix(wires)`` count as one observable each, with many entries. So do
            ``qml.purity``, ``qml.vn_entropy`` and ``qml.mutual_info``, with one value each.
        epsilon: the largest modulus of the error: one number, or one for each observable.
        delta: the largest chance allowed that any value misses its epsilon.
        device: a PennyLane device or its name. For more than a few observables at once, use
            ``"gradest.emulator"``.
        method: ``"gradient"``, ``"sampling"``, ``"amplitude"``, ``"shadows"``, ``"hybrid"``, or
            ``"auto"`` for the one with the fewest queries among those that suit the device.
        max_wires: the most wires that a circuit may use. By default all that the device has or,
            on a state-vector simulator, as many as it simulates in some seconds.
        seed: makes the run repeatable.
        preset: as for :func:`plan`.
        repetitions: as for :func:`plan`.
        max_register_qubits: as for :func:`plan`.
        checkpoint: a file's path, or a dict, that receives the counts of each finished circuit.
            After an interruption, the same call goes on from there.
        max_depth: as for :func:`plan`.
        query_error: as for :func:`plan`.
        min_success: needed if U holds ``qml.measure(wire, postselect=...)``: a lower bound on its
            chance of success, which the run checks. The values are the post-selected state's.

    Returns:
        A :class:`Result` with the ``values``, the ``queries`` that ran, and the ``plan``.

    Raises:
        ValueError: before any circuit runs, if U is not unitary, an option is out of range, or no
            plan fits the device. The message names the argument to change.
        TypeError: if ``state_prep``, an observable or a number is of the wrong type.

    **Example**

    >>> result = ge.estimate(qml.RY(0.5, 0), {"x": qml.X(0), "z": qml.Z(0)}, epsilon=0.1, seed=1)
    >>> result.values.round(2), result.queries  # exactly 0.48 and 0.88
    (array([0.48, 0.85]), 192)
    """
    options, backend = read_options(
        delta,
        device=device,
        method=method,
        max_wires=max_wires,
        seed=seed,
        preset=preset,
        repetitions=repetitions,
        max_register_qubits=max_register_qubits,
        checkpoint=checkpoint,
        max_depth=max_depth,
        query_error=query_error,
        min_success=min_success,
    )
    preparations = Preparations.read(state_prep)
    read = read_observables(check_widths(preparations.layout, observables))
    problems = Problem.expectations(read, epsilon, preparations.wires)
    return solve(PosedJob(preparations, problems), options, backend)


@one_thread_at_a_time()
def tapes(
    plan: Plan,
    state_prep: StatePreparation,
    observables: ObservablesLike,
    *,
    turning: Turning = "rotations",
) -> list[QuantumScript]:
    """Build a plan's circuits, to run wherever and whenever you like.

    Args:
        plan: from :func:`plan`, or a saved one.
        state_prep: U, as for :func:`estimate`, without a batch of parameters.
        observables: those that the plan was made for.
        turning: how registers couple to the system, as for :class:`GradientEstimation`.

    Returns:
        A list of tapes, each with its shots and one ``qml.counts``. The system keeps its labels,
        and the other wires get the smallest free integers. :meth:`Plan.decode` reads the results.

    Raises:
        ValueError: if the plan was made for other observables, or a circuit is too large to build.

    **Example**

    >>> observables = [qml.X(0), qml.Z(0)]
    >>> plan = ge.plan(observables, epsilon=0.2)
    >>> tapes = ge.tapes(plan, qml.RY(0.5, 0), observables)
    >>> counts = qml.execute(tapes, qml.device("lightning.qubit", seed=1))
    >>> plan.decode(counts).round(2)  # exactly 0.48 and 0.88
    array([0.52, 0.81])
    """
    schedule = parts_of(plan).schedule
    turning = read_turning(turning, schedule.method)
    preparations = Preparations.read_one(state_prep)
    if plan.queries:
        preparations.check_claim(plan.min_success)
    (gates,) = preparations.each
    observables = check_widths(preparations.layout, observables)
    labels, program = planned_program(plan, observables, preparations.wires)
    sizes = schedule.sizes(effort(gates), program)
    check_buildable(
        [s for s in sizes if not s.emulable], "Raise epsilon, or choose another method."
    )
    count = program.num_wires - len(labels) + schedule.extra_wires
    built = tapes_on([*labels, *free_wires(labels, count)], schedule, gates, labels, program)
    return [with_turning(tape, turning) for tape in built]
