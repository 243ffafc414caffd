"""The emulator"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pennylane as qml

import pl_gradest as ge
from benchmarks import numpy_sweep
from benchmarks.gate_level import STATE_PREP, WORDS
from benchmarks.measure import Row, seconds, size
from pl_gradest.bits import pauli_masks
from pl_gradest.emulator.kernels import bit_places
from pl_gradest.emulator.sweep import Sweep
from pl_gradest.emulator.workers import open_workers
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.plans.program import Program

OPTIONS = {"device": "gradest.emulator", "seed": 0}
_POINTS = 8


def compile_first() -> None:
    """Keep Numba's import and first compilation out of the timings."""
    ge.estimate(qml.H(0), [qml.X(0)], 0.1, **OPTIONS)


def random_state(wires: int) -> np.ndarray:
    """The same general state in every run."""
    state = np.random.default_rng(0).normal(size=2 << wires).view(complex)
    return state / np.linalg.norm(state)


def _words(count: int, wires: int) -> list[PauliInvolution]:
    rows = np.random.default_rng(1).choice(list("IXYZ"), (count, wires)).tolist()
    return [PauliInvolution.of({n: p for n, p in enumerate(row) if p != "I"}) for row in rows]


def _adjoint_seconds(state: np.ndarray, words: list[PauliInvolution], angles: np.ndarray) -> float:
    """One column: lightning also takes a ket forth, and a ket and a bra back."""
    device = qml.device("lightning.qubit", wires=len(state).bit_length() - 1)
    gates = [qml.PauliRot(2 * a, w.letters, w.wires) for a, w in zip(angles, words, strict=True)]
    tape = qml.tape.QuantumScript(
        [qml.StatePrep(state, device.wires), *gates], [qml.expval(qml.Z(0))]
    )
    pipeline, config = device.preprocess(qml.devices.ExecutionConfig(gradient_method="adjoint"))
    # Each rotation becomes a MultiRZ between changes of basis, which need no derivative.
    (tape,), _ = pipeline([tape])
    names = [info["op"].name for info in tape.par_info]
    tape.trainable_params = [n for n, name in enumerate(names) if name in ("MultiRZ", "RZ")]
    assert len(tape.trainable_params) == len(words)
    return seconds(lambda: device.compute_derivatives([tape], config), 2)


def _sweep(count: int, wires: int) -> Iterator[Row]:
    """A general state and random words, so that no symmetry helps."""
    state, words = random_state(wires), _words(count, wires)
    angles = np.random.default_rng(2).normal(size=(count, _POINTS)) / count**0.5
    sweep = Sweep.of(Program(wires, tuple(words)), state, symmetric=False)
    pieces = [np.exp(1j * angles[:, piece]) for piece in sweep.cut(_POINTS)]
    masks = [pauli_masks(zip(bit_places(w.wires, wires), w.letters, strict=True)) for w in words]
    found = []

    def compiled(threads: int | None) -> None:
        with open_workers(None, threads) as workers:
            parts = workers.run(sweep.sinusoids, pieces, 0, sweep.piece_bytes)
        found.append(np.hstack([sinusoids.imag for _, sinusoids in parts]))

    def in_numpy() -> None:
        both = numpy_sweep.slopes(state, masks, np.hstack([angles, -angles]))
        found.append(sum(np.hsplit(both, 2)) / 2)

    one, every = (seconds(partial(compiled, threads), 3) for threads in (1, None))
    baseline, adjoint = seconds(in_numpy), _adjoint_seconds(state, words, angles[:, 0])
    assert np.allclose(found[0], found[-1], atol=1e-12)
    each = 1e9 * one / (2 * _POINTS * count << wires)
    yield Row(f"{count} words on {wires} qubits: an amplitude and probe, on one core", each, "ns")
    yield Row("  speed-up over NumPy, on one core", baseline / one, "x", at_least=5)
    yield Row("  speed-up over NumPy, on all cores", baseline / every, "x", at_least=5)
    yield Row(
        "  speed-up over lightning's adjoint Jacobian, on one core",
        2 * _POINTS * adjoint / one,
        "x",
    )


def rows() -> Iterator[Row]:
    """The sweep, a wide system, and the lead over a state vector."""
    compile_first()
    yield from _sweep(*size((500, 12), tiny=(5, 4)))
    yield from _sweep(*size((30, 18), tiny=(3, 6)))

    wires = size(20, tiny=4)
    state_prep = qml.StatePrep(random_state(wires), range(wires))
    for count in (3, 20):
        words = [word.word for word in _words(count, wires)]
        time = seconds(partial(ge.estimate, state_prep, words, 0.01, **OPTIONS))
        yield Row(
            f"{count} words on a {wires}-qubit StatePrep, epsilon 0.01", time, "s", at_most=10
        )

    plan = ge.plan(WORDS, size(0.1, tiny=0.5), max_wires=19, repetitions=1)
    (tape,) = ge.tapes(plan, STATE_PREP, WORDS)
    lightning, emulator = (
        seconds(partial(qml.execute, [tape], qml.device(name)), 3)
        for name in ("lightning.qubit", "gradest.emulator")
    )
    what = f"speed-up over lightning.qubit on {plan.num_wires} wires"
    yield Row(what, lightning / emulator, "x", at_least=100)
