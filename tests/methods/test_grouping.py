import itertools

import numpy as np
import pennylane as qml
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pennylane.pauli import PauliWord
from scipy import sparse

from pl_gradest.execution.checkpoints.version_1 import as_in_version_1
from pl_gradest.interface import read_problems
from pl_gradest.methods.sampling.schedule import SamplingSchedule
from pl_gradest.methods.sampling.settings import SampledSums
from pl_gradest.methods.sampling.shots import Demands
from pl_gradest.methods.shadows.bounds import Spreads
from pl_gradest.observables.kinds.involution import OutcomeDecoder
from pl_gradest.observables.paulis import first_fit_sets, unbiased_bases
from pl_gradest.plans.options import Options

SPELLINGS = st.text("IXYZ", min_size=3, max_size=3)
WEIGHTS = st.floats(0.1, 2) | st.floats(-2, -0.1)


@given(st.lists(st.lists(SPELLINGS, min_size=1, max_size=3), max_size=25))
def test_first_fit_is_what_a_plain_loop_finds(spellings):
    sets, groups = [[PauliWord(dict(enumerate(s))) for s in each] for each in spellings], []
    for place, own in enumerate(sets):
        for group in groups:
            if all(a.commutes_with(b) for other in group for a in sets[other] for b in own):
                group.append(place)
                break
        else:
            groups.append([place])
    assert first_fit_sets(sets) == groups


@pytest.mark.parametrize("wires", range(1, 7))
def test_unbiased_bases_commute_and_hold_every_word_once(wires):
    for group in range(2**wires + 1):
        x, z = np.nonzero(unbiased_bases(wires) == group)
        assert np.count_nonzero(x | z) == 2**wires - 1
        assert not (np.bitwise_count(x[:, None] & z ^ z[:, None] & x) % 2).any()


@given(st.lists(st.tuples(st.integers(1, 31), st.sampled_from([1, -1]), WEIGHTS), min_size=3))
def test_the_range_of_a_part_is_that_of_its_outcomes(terms):
    readers = [
        OutcomeDecoder(tuple(b for b in range(5) if mask >> b & 1), s) for mask, s, _ in terms
    ]
    weights, rows = np.array([w for *_, w in terms]), np.indices([2] * 5).reshape(5, -1).T
    values = weights @ [reader.outcomes(rows) for reader in readers]
    found = SampledSums.of(sparse.csr_array([weights]), np.ones(1), [range(len(terms))], [readers])
    assert found.reaches.sum() == pytest.approx(np.ptp(values) / 2)


@example({"ZZI": 1, "ZIX": -1, "IZX": 0.5, "XII": 2})
@given(st.dictionaries(SPELLINGS | st.text("I01", min_size=3, max_size=3), WEIGHTS, min_size=1))
def test_no_snapshot_spreads_further_than_its_bounds(terms):
    def factor(letter, basis, bit):
        if letter in "01":
            return 0.5 + 1.5 * (basis == "Z") * (-1) ** (bit + int(letter))
        return 1 if letter == "I" else 3 * (letter == basis) * (-1) ** bit

    def snapshot(basis, bits):
        return sum(w * np.prod(list(map(factor, s, basis, bits))) for s, w in terms.items())

    outcomes = list(itertools.product((0, 1), repeat=3))
    bases = itertools.product("XYZ", repeat=3)
    largest = np.abs([[snapshot(basis, bits) for bits in outcomes] for basis in bases]).max(axis=1)
    spreads = Spreads.of(list(terms), sparse.csr_array([list(terms.values())]), np.ones(1))
    assert np.mean(largest**2) <= spreads.moments[0] * (1 + 1e-9)
    assert largest.max() <= spreads.peaks[0] * (1 + 1e-9)


def test_sampling_takes_the_grouping_with_the_fewest_shots():
    """The words of a fermionic Hamiltonian cancel within a group, which a rough cost ignores."""
    random, terms = np.random.default_rng(1), {}
    for _ in range(24):
        p, q, r, s = random.permutation(8)[:4].tolist()
        term = qml.FermiC(p) * qml.FermiC(q) * qml.FermiA(r) * qml.FermiA(s)
        terms[term] = terms[term.adjoint()] = random.normal()
    hamiltonian = qml.jordan_wigner(qml.fermi.FermiSentence(terms), ps=True)
    hamiltonian.simplify()
    problem = read_problems([hamiltonian], 0.01, None)[1]
    demands = Demands.of(problem, ancillas=True)
    fewest = min(sum(demands.shots(groups, 0.05)) for groups in demands._ways)
    assert SamplingSchedule.plan(problem, Options()).queries == fewest
    assert SamplingSchedule.plan(as_in_version_1(problem), Options()).queries > 1.1 * fewest
