"""What the emulator loses where it leaves out cross terms"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pennylane as qml

import pl_gradest as ge
from benchmarks.emulator import random_state
from benchmarks.measure import Row, size
from pl_gradest.applications.rdm.problems import listed_problems
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.emulator.axes import Axes
from pl_gradest.emulator.registers import Registers
from pl_gradest.emulator.sweep import Sweep, num_registers
from pl_gradest.emulator.workers import Threads
from pl_gradest.methods.table import candidates
from pl_gradest.observables.families import Family
from pl_gradest.plans.options import Options
from pl_gradest.plans.ways import FAMILIES


def _compared(
    name: str, observables: list, wires: int, draws: int, epsilon: object = 0.01, kept: tuple = ()
) -> Iterator[Row]:
    state, plan = random_state(wires), ge.plan(observables, epsilon)
    op = ge.GradientEstimation(qml.StatePrep(state, range(wires)), observables, plan)
    return _losses(name, op, state, draws, kept)


def _resting(modes: int, max_wires: int | None, draws: int) -> Iterator[Row]:
    """The last full circuit of the real 2-RDM of two electrons."""
    state = random_state(modes).real * (np.bitwise_count(np.arange(1 << modes)) == 2) + 0j
    request = RDMRequest.read(modes, 2, 0.01, "jordan_wigner", True, None, 2)
    problems = listed_problems(request, [FAMILIES], range(modes), ())
    problem, schedule = candidates(problems, Options(max_wires=max_wires, seed=0))[0]
    tapes = list(schedule.tapes((), problem.program, range(modes + 1 + schedule.extra_wires)))
    (op,) = tapes[-2 if max_wires else 0].operations
    acting = sum(block.pool.share for block in op._settings[0].probes)
    name = f"2-RDM of {modes} modes, {acting:.0f} acting"
    return _losses(name, op, state / np.linalg.norm(state), draws)


def _losses(
    name: str, op: ge.GradientEstimation, state: np.ndarray, draws: int, kept: tuple = ()
) -> Iterator[Row]:
    """With every cross term and with those of the words ``kept``, for the same draws."""
    wires = len(state).bit_length() - 1
    circuit, phase = op._settings
    axes, steps = (
        Axes.of(phase.program, Sweep.of(phase.program, state, True), circuit),
        phase.program.steps,
    )
    kinds = [isinstance(step, Family) for step in steps for _ in range(num_registers(step))]
    exact, without = (
        Registers(circuit, replace(axes, cross_terms=cross_terms), Threads(1)).marginals(
            size(draws, tiny=2), np.random.default_rng(0)
        )
        for cross_terms in (dict(enumerate(kinds)), dict.fromkeys(kept, False))
    )
    distance, added = 0.0, 0.0
    for probe, register, p, q in zip(
        phase.program.probes, circuit.registers, exact, without, strict=True
    ):
        mean = np.vdot(state, probe.terms().to_mat(range(wires)) @ state).real
        errors = (register.readings - mean + register.period / 2) % register.period
        added += (q - p)[np.abs(errors - register.period / 2) > register.tolerance].sum()
        distance = max(distance, np.abs(p - q).sum() / 2)
    yield Row(f"{name}, {len(steps)} probes: largest total variation", distance, "")
    yield Row("  chance of a miss that it adds, over all registers", added, "")


def rows() -> Iterator[Row]:
    """Words, families and resting probes at epsilon 0.01; then one word at 0.01 among looser."""
    cases = [(2, 1, 2000), (9, 2, 2000), (15, 2, 2000), (63, 3, 500), (255, 4, 50)]
    for count, wires, draws in size(cases, tiny=cases[:1]):
        words = list(qml.pauli.pauli_group(wires))[1:]
        chosen = np.random.default_rng(0).permutation(len(words))[:count]
        yield from _compared("words", [words[n] for n in chosen], wires, draws)
    for wires in size([2, 3, 4], tiny=[2]):
        name = f"density matrix of {wires} qubits"
        yield from _compared(name, [qml.density_matrix(range(wires))], wires, 1000 >> wires)
    for modes, max_wires in size([(6, None), (8, 1500), (8, 400)], tiny=[(6, None)]):
        yield from _resting(modes, max_wires, size(200, tiny=2))
    words, unequal = list(qml.pauli.pauli_group(2))[1:11], [0.01] + [0.5] * 9
    yield from _compared("one heavy word, without its term", words, 2, 2000, unequal)
    yield from _compared("one heavy word, with its term", words, 2, 2000, unequal, (0,))
