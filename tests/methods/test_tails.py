import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pl_gradest.methods import tails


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


@pytest.mark.parametrize(("shots", "tolerance", "slack"), [(40, 0.4, 1.6), (1500, 0.06, 1.1)])
def test_exclusive_events_miss_no_more_in_all_than_the_bound(shots, tolerance, slack):
    chances, counts = np.linspace(1e-4, 1, 1500)[:, None], np.arange(shots + 1)
    missed = np.abs(counts / shots - chances) >= tolerance / 2
    ratios = (stats.binom.pmf(counts, shots, chances) * missed).sum(axis=1) / chances[:, 0]
    assert ratios.max() <= tails.exclusive_miss(shots, tolerance, True) < slack * ratios.max()


def exact_miss(parts, allowed):
    """For a sum of terms on whole numbers: ``count`` of each distribution over 0, 1, 2, ..."""
    size = sum(count * (len(chances) - 1) for chances, count in parts) + 1
    spectrum = np.prod([np.fft.rfft(chances, size) ** count for chances, count in parts], axis=0)
    chances, values = np.fft.irfft(spectrum, size), np.arange(size)
    return chances[np.abs(values - chances @ values) >= allowed].sum()


@pytest.mark.parametrize(("shots", "tolerance", "slack"), [(100, 0.3, 7), (3000, 0.05, 2)])
def test_exclusive_sectors_miss_no_more_in_all_than_the_bound(shots, tolerance, slack):
    worst = max(
        exact_miss([([mass * lean, 1 - mass, mass * (1 - lean)], shots)], shots * tolerance) / mass
        for mass in np.linspace(0.02, 1, 15)
        for lean in np.linspace(0, 0.5, 12)
    )
    assert worst <= tails.exclusive_miss(shots, tolerance, False) < slack * worst


TERMS = st.tuples(st.integers(1, 6), st.floats(0.01, 0.99) | st.just(0.5), st.integers(1, 3000))


@given(st.lists(TERMS, min_size=1, max_size=3), st.floats(0.5, 5), st.floats(1, 3))
def test_the_tail_of_a_sum_holds_for_any_terms(terms, sigmas, slack):
    parts = [([1 - p, *[0] * (width - 1), p], count) for width, p, count in terms]
    variance = sum(count * width**2 * p * (1 - p) for width, p, count in terms)
    largest = sum(count * width**2 / 4 for width, _, count in terms)
    allowed, step = sigmas * variance**0.5, max(width for width, *_ in terms)
    miss = exact_miss(parts, allowed) - 1e-11
    assert miss <= tails.sum_miss(allowed, slack * variance, step)
    assert miss <= tails.ranged_miss(allowed, largest, step)


@pytest.mark.parametrize("sigmas", [2, 3, 5])
def test_the_tail_of_a_long_sum_is_near_the_normal_one(sigmas):
    assert 1 < tails.sum_miss(sigmas, 1.0, 1e-4) / (2 * stats.norm.sf(sigmas)) < 1.2


@given(st.floats(1, 6), st.floats(0.002, 1))
def test_the_tail_of_a_sum_is_the_documented_product_at_its_worst_variance(allowed, step):
    variances, rate = np.geomspace(1e-4, 1, 20_000), np.log1p(step * allowed) / step
    bennett = np.exp(variances * (np.expm1(rate * step) - rate * step) / step**2 - rate * allowed)
    factor = (1 / (rate * np.sqrt(2 * np.pi)) + 1.12 * step) * np.exp(rate * step / 2)
    worst = 2 * (bennett * np.minimum(1, factor / np.sqrt(variances))).max()
    assert tails.sum_miss(allowed, 1.0, step) == pytest.approx(min(1, worst), rel=1e-3)
