"""Refusals of the methods, and the paths that only unusual jobs take."""

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.methods.table import candidates
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "amplitude", "delta": 1e-12}, "certified down to"),
        ({"repetitions": 1, "delta": 1e-9}, "No plan with repetitions=1"),
        ({"preset": "paper", "repetitions": 1}, "repetitions=1 cannot be certified"),
        ({"max_depth": 1}, "No other epsilon helps"),
    ],
)
def test_options_that_no_plan_meets(options, reason):
    with pytest.raises(ValueError, match=reason):
        ge.plan(100, 0.5, **options)


def test_shadows_of_more_wires_than_have_their_bases_tabulated(monkeypatch):
    words, ones = list(map(qml.Z, range(13))), np.arange(13) % 2
    state = qml.BasisState(ones, range(13))
    result = ge.estimate(state, words, 0.9, method="shadows", device="lightning.qubit", seed=1)
    np.testing.assert_allclose(result.values, 1 - 2 * ones)
    plan = ge.plan(words, 0.9, method="shadows")
    monkeypatch.setattr(limits, "MAX_REGISTERS", 20)
    with pytest.raises(ValueError, match="different circuits"):
        plan.depths  # noqa: B018


@pytest.mark.parametrize(("depth", "part"), [(1, "sampling"), (None, "gradient")])
def test_the_hybrid_method_bounds_a_sum_as_its_one_part_does(depth, part):
    total = qml.sum(*(qml.X(n) + qml.Z(n) for n in range(7)))
    problem = Problem.expectations(read_observables(total), 0.5)[-1]
    options = (Options(method=method, max_depth=depth) for method in ("hybrid", part))
    plans = (candidates([problem], each)[0].plan for each in options)
    assert len({(plan.queries, plan.failure_bound) for plan in plans}) == 1


def test_amplitude_estimation_reads_each_word_alone():
    assert ge.plan([qml.X(0), qml.Z(0)], 0.1, method="amplitude").groups == ((0,), (1,))


def test_a_shallow_plan_refuses_words_that_need_a_deeper_circuit():
    plan = ge.plan([qml.Z(0), qml.Z(1)], 0.1, max_depth=1000)
    assert plan.circuits[0].round.commuting
    with pytest.warns(UserWarning, match="commute"), pytest.raises(ValueError, match="observables"):
        ge.tapes(plan, qml.H(0), [qml.Z(0), qml.X(0)])


@pytest.mark.parametrize("wires", [[0, 1], [1, 2]])
def test_sampling_refuses_matrices_that_no_longer_share_a_basis(wires):
    matrix = np.random.default_rng(0).normal(size=(2, 4, 4))
    first, other = np.linalg.eigh(matrix + matrix.mT)[1]

    def hermitian(basis, values, wires):
        return qml.Hermitian(basis * values @ basis.T, wires)

    spectra, state = ([1, 0.5, 0, -1], [0, 1, -1, 0.3]), qml.Identity(range(3))
    planned = [hermitian(first, values, [0, 1]) for values in spectra]
    plan = ge.plan(planned, 0.1, method="sampling", system_wires=3)
    counts = qml.execute(ge.tapes(plan, state, planned), qml.device(EMULATOR, seed=0))
    np.testing.assert_allclose(plan.decode(counts), np.dot(spectra, first[0] ** 2), atol=0.1)
    with pytest.raises(ValueError, match="observables"):
        ge.tapes(plan, state, [planned[0], hermitian(other, spectra[1], wires)])
