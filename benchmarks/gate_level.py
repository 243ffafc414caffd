"""Gate by gate on lightning.qubit"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pennylane as qml
from pennylane_lightning.lightning_qubit._state_vector import LightningStateVector

import pl_gradest as ge
from benchmarks.measure import Row, peak_bytes, seconds, size
from benchmarks.pauli_rot_baseline import plain_tape
from pl_gradest.algorithm.certificate import bound
from pl_gradest.algorithm.certificate.forms import PAIRED, SIGNED, OracleForm
from pl_gradest.algorithm.certificate.rounds import Round
from pl_gradest.algorithm.search import fits, stencils
from pl_gradest.plans.plan import parts_of

SPELLINGS = ("XX", "ZY", "YZ")
*WORDS, _FOURTH = map(qml.pauli.string_to_pauli_word, (*SPELLINGS, "XZ"))
STATE_PREP = [qml.RY(0.7, 0), qml.RX(0.4, 1), qml.CNOT([0, 1])]


def _estimate(count: int, epsilon: float, wires: int) -> Callable[[], ge.Result]:
    """A run of one circuit on exactly this many wires, with the plan already cached."""
    options, words = {"max_wires": wires, "repetitions": 1}, [*WORDS, _FOURTH][:count]
    plan = ge.plan(words, epsilon, **options)
    assert (len(plan.circuits), plan.num_wires) == (1, wires), plan
    return partial(ge.estimate, STATE_PREP, words, epsilon, **options)


class _TimedKernels:
    """Stands in for lightning's compiled state vector, and times every call to it."""

    total = 0.0

    def __init__(self, state: LightningStateVector) -> None:
        self._kernels = state._qubit_state

    def __getattr__(self, name: str) -> Callable[..., Any]:
        kernel = getattr(self._kernels, name)

        def timed(*args: Any) -> Any:
            start = time.perf_counter()
            result = kernel(*args)
            _TimedKernels.total += time.perf_counter() - start
            return result

        setattr(self, name, timed)
        return timed


def _kernel_share(run: Callable[[], object]) -> float:
    apply = LightningStateVector._apply_lightning

    def timed_apply(state: LightningStateVector, *args: Any, **kwargs: Any) -> None:
        with mock.patch.object(LightningStateVector, "state_vector", _TimedKernels(state)):
            apply(state, *args, **kwargs)

    _TimedKernels.total = 0.0
    with mock.patch.object(LightningStateVector, "_apply_lightning", timed_apply):
        whole = sum(seconds(run) for _ in range(3))
    return 100 * _TimedKernels.total / whole


@contextmanager
def _papers_oracle(plan: ge.Plan, form: OracleForm) -> Iterator[None]:
    """Make the planner give this plan's registers and bound, with the paper's oracle."""
    (group,) = parts_of(plan).schedule.groups
    ((blocks, shots),) = ((round_.blocks, round_.shots) for round_ in group.rounds)
    miss = bound.shot_miss(blocks, shots)
    fitted = stencils.cheapest(blocks, miss, plan.failure_bound, fits.MEAN_SQUARE, form)
    groups = (replace(group, rounds=(Round(blocks, *fitted, shots, form.name),)),)
    with mock.patch("pl_gradest.methods.gradient.planning.plan_groups", return_value=(0, groups)):
        yield


def _against_other_oracles() -> Iterator[Row]:
    epsilon = size(0.1, tiny=0.5)
    run = partial(ge.estimate, STATE_PREP, WORDS, epsilon, max_wires=20)
    plan, symmetric = run().plan, seconds(run, 2)
    with _papers_oracle(plan, SIGNED):
        assert run().plan.num_wires == plan.num_wires + 1
        signed = seconds(run, 2)
    yield Row(
        f"estimate, 3 two-qubit words, epsilon {epsilon}, {plan.num_wires} wires", symmetric, "s"
    )
    yield Row("  speed-up over the same call with a sign wire", signed / symmetric, "x", 2.5)

    with _papers_oracle(plan, PAIRED):
        plan, paired = run().plan, seconds(run)
    device, plain = qml.device("lightning.qubit"), plain_tape(STATE_PREP, SPELLINGS, plan)
    template = plain.copy(operations=[ge.GradientEstimation(STATE_PREP, WORDS, plan)])
    results = []
    slow, quick = (
        seconds(lambda tape=tape: results.extend(qml.execute([tape], device)))
        for tape in (plain, template)
    )
    assert np.allclose(*results, atol=1e-9), "the two circuits must have one distribution"
    yield Row(f"the paper's oracle on {plan.num_wires} wires, as PauliRot pairs", slow, "s")
    yield Row("  speed-up of the template in a tape", slow / quick, "x", at_least=4)
    yield Row("  speed-up of estimate", slow / paired, "x", at_least=4)


def _growth() -> Iterator[Row]:
    """Registers of a fixed width, so that the state stays as it is and only the gates grow."""
    figures, runs = [], []
    coarse, fine = size((0.02, 0.002), tiny=(0.4, 0.3))
    for epsilon in (coarse, fine):
        options = {"max_wires": 12, "max_register_qubits": 4}
        run = partial(ge.estimate, STATE_PREP, WORDS[:2], epsilon, **options)
        tapes = ge.tapes(run().plan, STATE_PREP, WORDS[:2])
        gates = sum(len(tape[0].decomposition()) for tape in tapes)
        figures.append(np.array([gates, peak_bytes(run)]))
        runs.append(run)
    gates, memory = figures[1] / figures[0]
    # The machine's speed drifts, so the two runs take turns.
    times = np.median([seconds(runs[1]) / seconds(runs[0]) for _ in range(size(7, tiny=1))])
    yield Row(f"epsilon {coarse} to {fine} on 12 wires: gates", gates, "x")
    yield Row("  time, over the gates' growth", times / gates, "x", at_most=1)
    yield Row("  memory, over the gates' growth", memory / gates, "x", at_most=1)


def rows() -> Iterator[Row]:
    """Speed against the plain circuit, the kernels' share, and growth with 1 / epsilon."""
    yield from _against_other_oracles()
    cases = size([(2, 0.04, 18), (3, 0.1, 19), (4, 0.3, 20)], tiny=[(1, 0.3, 8)])
    for count, epsilon, wires in cases:
        share = _kernel_share(_estimate(count, epsilon, wires))
        yield Row(f"share of estimate in lightning's kernels, {wires} wires", share, "%", 80)
    yield from _growth()
