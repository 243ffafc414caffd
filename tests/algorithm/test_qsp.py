import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from pl_gradest.algorithm import qsp


def sequence_amplitude(rotations, theta):
    """The top-left entry of the rotations with diag(e^{i theta}, e^{-i theta}) between them."""
    signal = np.exp(1j * np.outer([1, -1], theta))
    column = np.outer(rotations[0][:, 0], np.ones(len(theta)))
    for rotation in rotations[1:]:
        column = rotation @ (signal * column)
    return column[0]


@pytest.mark.parametrize("tau", [0.01, -1.3, 2.4048, 40.0, -260.0, 9900.0])
def test_rotations_give_the_phase_within_eta(tau):
    degree = qsp.least_degree(tau, 1e-7)
    theta = np.random.default_rng(0).uniform(0, np.pi, 200)
    amplitude = sequence_amplitude(qsp.rotations(tau, degree), theta)
    assert np.abs(amplitude - np.exp(1j * tau * np.cos(2 * theta))).max() <= 1e-7
    assert tau != 9900 or degree >= 10_000


@given(st.floats(0.01, 300), st.floats(-9, -2))
def test_least_degree_bounds_the_whole_bessel_tail(tau, exponent):
    degree = qsp.least_degree(tau, 10**exponent)
    tail = 2 * np.abs(special.jv(np.arange(degree + 1, degree + 500), tau)).sum()
    assert tail <= 10**exponent
    assert degree == 1 or qsp.polynomial_error(tau, degree - 1) > 10**exponent


def test_tiny_phases_have_rotations_although_they_meet_their_bound_exactly():
    for tau in np.geomspace(1e-6, 0.03, 60):
        for degree in (1, 2, 3):
            matrices = qsp.rotations(tau, degree)
            at_zero = np.linalg.multi_dot(matrices[::-1])[0, 0]
            assert abs(at_zero - np.exp(1j * tau)) < 1.001 * qsp.polynomial_error(tau, degree)
