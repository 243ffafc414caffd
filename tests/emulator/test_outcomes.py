"""A register's outcome, against the plain Fourier sum."""

import numpy as np
import pytest

import pl_gradest as ge
from pl_gradest.algorithm.certificate.rounds import Register
from pl_gradest.algorithm.certificate.windows import UNIFORM, amplitudes
from pl_gradest.emulator.registers import (
    ConditionalStates,
    RegisterKind,
    draw,
    near_the_peak,
    probabilities,
)
from pl_gradest.emulator.workers import SERIAL

PLANNED = ge.plan(1000, 0.05).circuits[0].registers[0]


def phase(register, mean, ripple, is_smoothed=False):
    """A phase that is nearly the mean times y, with a ripple as fast as is allowed."""
    frequencies = np.array([1e-3, 31.9 if is_smoothed else 15.9]) / register.span
    return frequencies, np.array([[-1j * mean / frequencies[0], ripple * (0.6 + 0.8j)]])


def fourier_sum(register, offset, frequencies, sinusoids):
    y = register.points
    state = amplitudes(register.bits, register.taps) * np.exp(
        1j * (offset * y + (sinusoids[0] @ np.exp(1j * np.outer(frequencies, y))).real)
    )
    return np.abs(np.exp(-1j * np.outer(register.readings, y)) @ state) ** 2 / len(y)


@pytest.mark.parametrize("register", [PLANNED, Register(9, 2.9, UNIFORM, 0.1)])
@pytest.mark.parametrize(("mean", "offset"), [(0.3, 0), (-1, 0), (1.07, 0), (1.5, -1)])
@pytest.mark.parametrize("is_smoothed", [False, True])
def test_probabilities_near_the_peak_and_everywhere(register, mean, offset, is_smoothed):
    kind = RegisterKind(register, 1, offset, False, is_smoothed)
    sinusoids = phase(register, mean, 0.4, is_smoothed)
    expected = fourier_sum(register, offset, *sinusoids)
    assert probabilities(kind, *sinusoids)[0] == pytest.approx(expected, abs=1e-9)
    (near,), (chances,) = near_the_peak(kind, *sinusoids)
    assert chances == pytest.approx(expected[near], abs=1e-9)
    assert chances.sum() > 0.95


@pytest.mark.parametrize("ripple", [0.4, 5])
def test_evenly_spread_numbers_give_each_outcome_its_share(ripple):
    """A flat window has heavy tails, and a large ripple rules out the quick way."""
    register, count = Register(8, 2.9, UNIFORM, 0.1), 20_000
    kind, (frequencies, sinusoids) = (
        RegisterKind(register, 1, 0, False),
        phase(register, 1.05, ripple),
    )
    assert near_the_peak(kind, frequencies, sinusoids)[1].any() == (ripple < 1)
    uniforms = (np.arange(count)[None] + 0.5) / count
    outcomes = draw(
        ConditionalStates(kind, frequencies, np.tile(sinusoids, (1, count, 1)), uniforms), SERIAL
    )
    expected = count * fourier_sum(register, 0, frequencies, sinusoids)
    assert np.abs(np.bincount(outcomes[0], minlength=256) - expected).max() <= 1.01
