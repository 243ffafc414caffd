"""The estimate for fermionic shadows, against simulations of a few modes."""

import math
from itertools import combinations, product

import numpy as np
import openfermion
import pytest
from matplotlib import pyplot
from scipy.special import ndtri
from scipy.stats import unitary_group

import pl_gradest as ge
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.applications.rdm.shadows import (
    ensemble_shots,
    paired_variance,
    rotated_variance,
)
from pl_gradest.applications.rdm.symmetries import Sector


def random_state(size, rng, real=False):
    state = rng.normal(size=(size, 2)) @ [1, 0 if real else 1j]
    return state / np.linalg.norm(state)


def minors(rotations, order):
    """How each rotation of the orbitals acts on the determinants of so many electrons."""
    sets = np.array(list(combinations(range(rotations.shape[-1]), order)))
    return np.linalg.det(rotations[:, sets[:, None, :, None], sets[None, :, None, :]])


def exact_rdm(state, modes, electrons, k):
    """The k-RDM as a density matrix over the sets of k modes."""
    sets = list(combinations(range(modes), k))
    rests = list(combinations(range(modes), electrons - k))
    split = np.zeros((len(sets), len(rests)), complex)
    for amplitude, occupied in zip(state, combinations(range(modes), electrons), strict=True):
        for taken in combinations(occupied, k):
            rest = tuple(mode for mode in occupied if mode not in taken)
            sign = (-1) ** sum(a > b for a in taken for b in rest)
            split[sets.index(taken), rests.index(rest)] = sign * amplitude
    return split @ split.conj().T


def snapshots(state, modes, electrons, k, shots, rng):
    """Measure in random orbitals, and return Low's estimate of the k-RDM from each shot."""
    rotations = unitary_group.rvs(modes, shots, rng)
    chances = abs(minors(rotations, electrons) @ state) ** 2
    outcomes = (chances.cumsum(axis=1) < rng.random((shots, 1))).sum(axis=1)
    shared = [
        [len(set(occupied) & set(own)) for own in combinations(range(modes), k)]
        for occupied in combinations(range(modes), electrons)
    ]
    weights = [
        (-1) ** (k + s)
        * math.comb(electrons - s, k - s)
        * math.comb(modes - electrons + s, s)
        / math.comb(k, s)
        for s in range(k + 1)
    ]
    turned, diagonal = minors(rotations, k), np.array(weights)[shared][outcomes]
    return np.einsum("nrp,nr,nrq->npq", turned.conj(), diagonal, turned)


@pytest.mark.parametrize(("modes", "electrons", "k"), [(5, 1, 1), (5, 3, 1), (6, 2, 2), (6, 3, 2)])
def test_lows_variance_is_the_simulated_one(modes, electrons, k):
    rng, shots = np.random.default_rng(0), 1500
    state = random_state(math.comb(modes, electrons), rng)
    exact = exact_rdm(state, modes, electrons, k)
    errors = snapshots(state, modes, electrons, k, shots, rng) - exact
    variance = rotated_variance(Sector(modes, electrons), k, 0)
    assert abs(errors.mean(axis=0)).max() < 4 * math.sqrt(variance / shots)  # so it is unbiased
    assert np.mean(abs(errors) ** 2 + abs(exact) ** 2) == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize(("modes", "electrons", "k"), [(152, 113, 2), (76, 57, 1), (300, 40, 3)])
def test_lows_variance_is_just_under_his_published_bound(modes, electrons, k):
    bound = math.comb(electrons, k) * (1 - (electrons - k) / modes) ** k
    bound *= (1 + modes) / (1 + modes - k)
    assert 0.85 * bound < rotated_variance(Sector(modes, electrons), k, 0) < bound


def pairings(items):
    if not items:
        yield ()
    for other in items[1:]:
        for rest in pairings([item for item in items[1:] if item != other]):
            yield ({items[0], other}, *rest)


@pytest.mark.parametrize(
    ("element", "moved", "spectators"),
    [("0^ 1", 1, 0), ("0^ 1^ 2 3", 2, 0), ("0^ 1^ 1 2", 1, 1), ("0^ 1^ 1 0", 0, 2)],
)
def test_the_variance_of_pairings_is_that_of_all_pairings_of_four_modes(element, moved, spectators):
    terms = openfermion.get_majorana_operator(openfermion.FermionOperator(element)).terms
    seen = [
        [all(len(pair & set(term)) != 1 for pair in pairing) for term in terms]
        for pairing in pairings(list(range(8)))
    ]
    # In the mixed state every outcome is as likely, so different products are uncorrelated.
    estimates = np.array(seen) / np.mean(seen, axis=0) * list(terms.values())
    square = np.mean(np.sum(abs(estimates) ** 2, axis=1))
    assert paired_variance(Sector(4, 2), moved, spectators) == pytest.approx(square)


def shots_of(k, epsilon, real, delta, sectors, variance):
    modes = sum(sector.modes for sector in sectors)
    request = RDMRequest.read(modes, k, epsilon, "jordan_wigner", real, None, None)
    return ensemble_shots(request, delta, sectors, variance).shots


@pytest.mark.parametrize(("real", "is_determinant"), [(False, False), (True, False), (False, True)])
def test_a_simulated_run_needs_about_the_estimated_shots(real, is_determinant):
    rng, modes, electrons, delta = np.random.default_rng(1), 6, 3, 0.1
    shots = shots_of(1, 0.2, real, delta, [Sector(6, 3)], rotated_variance)
    state = random_state(math.comb(modes, electrons), rng, real)
    state = np.eye(len(state))[0] if is_determinant else state
    errors = snapshots(state, modes, electrons, 1, 3000, rng)
    errors -= errors.mean(axis=0)
    runs = np.array([rng.choice(errors, shots).mean(axis=0) for _ in range(400)])
    largest = abs(np.triu(runs.real, 1) if real else runs).max(axis=(1, 2))
    assert np.quantile(largest, 1 - delta) == pytest.approx(0.2, rel=0.1)


def test_the_sectors_variances_multiply():
    rng = np.random.default_rng(2)
    states = [random_state(6, rng) for _ in range(2)]
    up, down = (snapshots(state, 4, 2, 1, 2000, rng) for state in states)
    square = np.mean(abs(np.einsum("npq,nrs->npqrs", up, down)) ** 2)
    assert square == pytest.approx(rotated_variance(Sector(4, 2), 1, 0) ** 2)
    # For 76 modes of each spin, the block with one move in each has nearly all the misses.
    variance, elements = rotated_variance(Sector(76, 56), 1, 0) ** 2, 76**4 / 2
    found = shots_of(2, 1e-3, True, 0.05, 2 * [Sector(76, 56)], rotated_variance)
    assert found == pytest.approx(variance / 2 * (ndtri(0.025 / elements) / 1e-3) ** 2, rel=1e-3)


def test_pairings_take_the_shots_of_a_sum_over_every_element():
    shots = shots_of(2, 0.01, False, 0.05, [Sector(12, 0)], paired_variance)
    assert shots == pytest.approx(1.48e6, rel=0.01)
    misses = 0.0
    for created, annihilated in product(combinations(range(12), 2), repeat=2):
        moved = len(set(created) - set(annihilated))
        ratio = shots * 0.01**2 / paired_variance(Sector(12, 0), moved, 2 - moved)
        misses += math.exp(-ratio) / 2 if moved else math.erfc(math.sqrt(ratio / 2))
    assert misses == pytest.approx(0.05, rel=1e-3)


def estimate(modes, k=2, epsilon=0.01, **claims):
    job = ge.jobs.rdm(modes, k, **claims)
    return ge.compare(job, epsilon, methods=["fermionic shadows"]).fermionic_shadows


@pytest.mark.parametrize(
    ("k", "claims", "sectors"),
    [
        (2, {}, [(40, 20)]),
        (2, {"electrons": 6}, [(40, 6)]),
        (2, {"spins": [0, 1] * 20}, [(20, 10)] * 2),
        (2, {"spins": [0, 1] * 20, "electrons": 26}, [(20, 13)] * 2),
        (2, {"spins": [1] * 30 + [0] * 10, "electrons": (15, 1)}, [(30, 15), (10, 1)]),
        (1, {"spins": [0, 1, 2, 3] * 10}, [(10, 5)] * 4),
        # Two electrons may move from the spins 0 and 2 to 1 and 1, so the spins cannot stay apart.
        (2, {"spins": [0, 1, 2, 3] * 10}, [(40, 20)]),
    ],
)
@pytest.mark.parametrize("real", [False, True])
def test_the_shadows_use_what_the_job_states(k, claims, sectors, real):
    expected = shots_of(k, 0.01, real, 0.05, [Sector(*s) for s in sectors], rotated_variance)
    assert estimate(40, k, real=real, **claims).queries == expected


def test_pairings_are_taken_where_they_are_cheaper():
    assert estimate(2, 1).queries == shots_of(1, 0.01, False, 0.05, [Sector(2, 1)], paired_variance)


def test_an_unknown_number_is_priced_at_the_worst_filling():
    known = [estimate(12, electrons=electrons).queries for electrons in range(13)]
    assert estimate(12).queries == max(known)
    assert known[0] == 0


def test_the_row_is_ranked_and_marked_but_is_no_plan():
    job, options = ge.jobs.rdm(108, 2, electrons=4), {"state_prep": {"Toffoli": 10}}
    methods = ["amplitude", "sampling", "fermionic shadows"]
    comparison = ge.compare(job, 0.01, methods=methods, system_wires=200, **options)
    assert list(comparison.plans) == list(comparison.resources) == ["amplitude"]
    assert list(comparison.unavailable) == ["sampling"]
    shots = comparison.fermionic_shadows.queries
    row = repr(comparison).splitlines()[2].split()
    assert row == ["fermionic", "shadows*", f"{shots:,}", "200", "1", f"{10 * shots:,}", "200"]
    figure = comparison.plot()
    pyplot.close(figure)
    for text in repr(comparison), comparison._repr_html_(), figure.get_supxlabel():
        assert "does not run or certify" in text
    narrow = ge.compare(job, 0.01, methods=methods[2:], max_qubits=107)
    assert narrow.fermionic_shadows is None
    assert "108 wires" in narrow.unavailable["fermionic shadows"]


@pytest.mark.parametrize("methods", [[], ["fermionic shadows"], "auto", 3])
def test_methods_that_do_not_apply_are_refused(methods):
    with pytest.raises(ValueError, match="methods must list"):
        ge.compare(4, 0.1, methods=methods)
