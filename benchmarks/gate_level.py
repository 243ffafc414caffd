"""Gate by gate on lightning.qubit"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pennylane as qml
from pennylane_lightning.lightning_qubit._state_vector import LightningStateVector

import pl_gradest as ge
from benchmarks.measure import Row, peak_bytes, seconds
from benchmarks.pauli_rot_baseline import plain_tape
from pl_gradest.planning import certificate, norms, planner, stencils
from pl_gradest.planning.plan import gradient_schedule
from pl_gradest.planning.rounds import Round
from pl_gradest.planning.schedules.gradient import Group

SPELLINGS = ("XX", "ZY", "YZ")
WORDS = [qml.pauli.string_to_pauli_word(letters) for letters in SPELLINGS]
STATE_PREP = [qml.RY(0.7, 0), qml.RX(0.4, 1), qml.CNOT([0, 1])]


def _estimate(count: int, epsilon: float, wires: int) -> Callable[[], ge.Result]:
    """A run of one circuit on exactly this many wires, with the plan already cached."""
    options = {"max_wires": wires, "repetitions": 1}
    plan = ge.plan(WORDS[:count], epsilon, **options)
    assert (len(plan.circuits), plan.num_wires) == (1, wires), plan
    return partial(ge.estimate, STATE_PREP, WORDS[:count], epsilon, **options)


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


def _with_sign_wire(groups: tuple[Group, ...]) -> tuple[Group, ...]:
    """The same registers and bounds with the paper's oracle and a sign wire, as in version 1."""

    def signed(round_: Round) -> Round:
        miss = certificate.shot_miss(round_.blocks, round_.shots)
        budget = certificate.certify(round_).disturbed(miss)
        fitted = stencils.cheapest(round_.blocks, miss, budget, norms.MEAN_SQUARE)
        return Round(round_.blocks, *fitted, round_.shots, "signed")

    return tuple(replace(group, rounds=tuple(map(signed, group.rounds))) for group in groups)


def _against_other_oracles() -> Iterator[Row]:
    run = partial(ge.estimate, STATE_PREP, WORDS, 0.1, max_wires=20)
    groups = _with_sign_wire(gradient_schedule(run().plan).groups)
    with mock.patch.object(planner, "_groups", return_value=(0, groups)):
        signed_plan = run().plan
        signed = seconds(run, 2)
    symmetric = seconds(run, 2)
    assert (run().plan.num_wires, signed_plan.num_wires) == (19, 20)
    yield Row("estimate, 3 two-qubit words, epsilon 0.1, 19 wires", symmetric, "s")
    yield Row("  speed-up over the same call with a sign wire", signed / symmetric, "x", 2.5)

    device, plain = qml.device("lightning.qubit"), plain_tape(STATE_PREP, SPELLINGS, signed_plan)
    template = plain.copy(operations=[ge.GradientEstimation(STATE_PREP, WORDS, signed_plan)])
    results = []
    slow, quick = (
        seconds(lambda tape=tape: results.extend(qml.execute([tape], device)))
        for tape in (plain, template)
    )
    assert np.allclose(*results, atol=1e-9), "the two circuits must have one distribution"
    yield Row("the sign wire's circuit as PauliRot pairs", slow, "s")
    yield Row("  speed-up of the template in a tape", slow / quick, "x", at_least=4)
    yield Row("  speed-up of estimate", slow / signed, "x", at_least=4)


def _growth() -> Iterator[Row]:
    """Registers of a fixed width, so that the state stays as it is and only the gates grow."""
    figures = []
    for epsilon in (0.02, 0.002):
        options = {"max_wires": 12, "max_register_qubits": 4}
        run = partial(ge.estimate, STATE_PREP, WORDS[:2], epsilon, **options)
        tapes = ge.tapes(run().plan, STATE_PREP, WORDS[:2])
        gates = sum(len(tape[0].decomposition()) for tape in tapes)
        figures.append(np.array([gates, seconds(run, 3), peak_bytes(run)]))
    gates, times, memory = figures[1] / figures[0]
    yield Row("epsilon 0.02 to 0.002 on 12 wires: gates", gates, "x")
    yield Row("  time, over the gates' growth", times / gates, "x", at_most=1)
    yield Row("  memory, over the gates' growth", memory / gates, "x", at_most=1)


def rows() -> Iterator[Row]:
    """Speed against the plain circuit, the kernels' share, and growth with 1 / epsilon."""
    yield from _against_other_oracles()
    for count, epsilon, wires in ((2, 0.04, 18), (3, 0.1, 19), (2, 0.02, 20)):
        share = _kernel_share(_estimate(count, epsilon, wires))
        yield Row(f"share of estimate in lightning's kernels, {wires} wires", share, "%", 80)
    yield from _growth()
