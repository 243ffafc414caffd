import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pl_gradest.planning import tails


def worst_miss(shots, tolerance):
    counts = np.arange(shots + 1)
    edges = np.concatenate([counts / shots + sign * tolerance / 2 for sign in (1, -1)])
    chances = np.concatenate([edges[(edges >= 0) & (edges <= 1)], np.linspace(0, 1, 101)])[:, None]
    missed = np.abs(counts / shots - chances) >= tolerance / 2 * (1 - 1e-12)
    return (stats.binom.pmf(counts, shots, chances) * missed).sum(axis=1).max()


@given(st.integers(1, 900), st.floats(0.02, 0.9) | st.sampled_from([0.1, 0.25]))
def test_the_binomial_tail_is_the_worst_over_all_means(shots, tolerance):
    worst = worst_miss(shots, tolerance)
    assert tails.binomial_miss(shots, tolerance) == pytest.approx(worst, rel=1e-8)
    assert tails.smooth_binomial_miss(np.array(shots), tolerance) >= worst * (1 - 1e-9)
    assert tails.bounded_miss(shots, tolerance) >= worst * (1 - 1e-9)


@given(st.integers(1, 10**6), st.floats(0, 1e7))
def test_the_search_finds_the_threshold_from_any_guess(threshold, guess):
    assert tails.least_enough(lambda count: count >= threshold, guess) == threshold
