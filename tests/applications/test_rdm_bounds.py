"""How often an RDM's elements and contractions miss their bounds."""

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR, random_state
from scipy import stats

import pl_gradest as ge

MODES = 4
LOWERING = np.array(
    [qml.jordan_wigner(qml.FermiA(p), ps=True).to_mat(range(MODES)) for p in range(MODES)]
)
STATE = random_state(MODES, 5)
RNG = np.random.default_rng(0)
ONE, TWO = (RNG.normal(size=(MODES,) * n) + 1j * RNG.normal(size=(MODES,) * n) for n in (2, 4))


def exact_rdms(state):
    once = LOWERING @ state
    twice = np.einsum("pij,qj->pqi", LOWERING, once)
    return once.conj() @ once.T, np.einsum("qpi,rsi->pqrs", twice.conj(), twice)


def exact_sum(state):
    one, two = exact_rdms(state)
    return (ONE * one).sum() + (TWO * two).sum()


def run(state=STATE, epsilon=0.02, seed=0, **options):
    state_prep = qml.StatePrep(state, range(MODES))
    return ge.rdm(state_prep, MODES, 2, epsilon, device=EMULATOR, seed=seed, **options)


def test_over_many_seeds_the_bounds_hold_as_often_as_promised():
    results = [run(seed=seed, delta=0.1) for seed in range(40)]
    elements = np.array([abs(r.values - exact_rdms(STATE)[1]).max() for r in results]) / 0.02
    values, bounds = np.array([r.contract(ONE, TWO, delta=0.1) for r in results]).T
    sums = abs(values - exact_sum(STATE)) / bounds.real
    for errors in (elements, sums):
        assert np.count_nonzero(errors > 1) <= 0.1 * len(results)
        assert errors.max() > 0.4
    assert bounds[0].real < 0.5 * results[0].contract(ONE, TWO)[1]


def test_a_sum_of_means_at_the_ends_of_their_range_is_unbiased():
    # Every parity of the vacuum is 1, so clipped means would all count too many fermions.
    results = [
        ge.rdm(qml.I(0), 12, 1, 0.02, spins=range(12), device=EMULATOR, seed=s) for s in range(20)
    ]
    counts, bounds = np.array([r.contract(np.eye(12), delta=0.05) for r in results]).real.T
    clipped = [r.contract(np.eye(12))[0].real for r in results]
    assert stats.ttest_1samp(clipped, 0).pvalue < 1e-4
    assert stats.ttest_1samp(counts, 0).pvalue > 0.01
    assert np.count_nonzero(abs(counts) > bounds) <= 1


def test_a_smaller_delta_widens_the_bound_until_it_is_refused():
    result = run()
    bounds = [result.contract(ONE, TWO, delta=delta)[1] for delta in (0.5, 0.1, 0.05)]
    assert bounds[0] < bounds[1] < bounds[2] < result.contract(ONE, TWO)[1]
    with pytest.raises(ValueError, match=r"This run had delta=0\.05"):
        result.contract(ONE, TWO, delta=1e-6)
    with pytest.raises(ValueError, match="delta is a failure probability"):
        result.contract(ONE, delta=1)
    with pytest.raises(ValueError, match="finite"):
        result.contract(np.nan * ONE)
    assert result.contract(0 * ONE, delta=1e-6) == (0, 0)


def test_both_parts_of_a_complex_sum_count():
    result, hermitian = run(), ONE + ONE.conj().T
    value, bound = result.contract(hermitian, delta=0.1)
    assert result.contract(1j * hermitian, delta=0.1) == pytest.approx((1j * value, bound))
    assert result.contract((1 + 1j) * hermitian, delta=0.1)[1] > np.sqrt(2) * bound


def test_a_batch_shares_delta():
    states = np.array([STATE, random_state(MODES, 6)])
    values, bound = run(states, delta=0.1).contract(ONE, TWO, delta=0.2)
    assert values.shape == (2,)
    assert abs(values - [*map(exact_sum, states)]).max() < bound
    assert bound == pytest.approx(run(delta=0.05).contract(ONE, TWO, delta=0.1)[1])


def test_means_that_were_not_measured_count_in_full():
    hop = np.eye(MODES, k=1) + np.eye(MODES, k=-1)
    result = run(epsilon=0.8)
    assert result.queries == 0
    assert result.contract(hop, delta=0.05) == result.contract(hop) == (0, 3)


@pytest.mark.parametrize(
    "options", [{"method": "sampling"}, {"method": "hybrid"}, {"repetitions": 3}], ids=str
)
def test_where_errors_are_not_known_to_be_independent_the_bound_is_linear(options):
    result = run(epsilon=0.2, **options)
    hermitian = ONE + ONE.conj().T
    value, bound = result.contract(hermitian, delta=0.05)
    assert abs(value - (hermitian * exact_rdms(STATE)[0]).sum()) < bound
    assert bound == pytest.approx(result.contract(hermitian)[1])
    with pytest.raises(ValueError, match="Raise delta"):
        result.contract(ONE, TWO, delta=1e-6)
