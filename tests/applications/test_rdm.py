import itertools
from functools import reduce

import numpy as np
import openfermion
import pennylane as qml
import pytest
from reference import EMULATOR, random_state

import pl_gradest as ge

MAPPINGS = {
    "jordan_wigner": lambda op, modes: openfermion.jordan_wigner(op),
    "bravyi_kitaev": openfermion.bravyi_kitaev,
    "parity": lambda op, n: openfermion.binary_code_transform(op, openfermion.parity_code(n)),
}


def openfermion_rdm(state, modes, k, mapping="jordan_wigner"):
    ladders = (MAPPINGS[mapping](openfermion.FermionOperator(f"{p}"), modes) for p in range(modes))
    lowering = [openfermion.get_sparse_operator(op, modes).toarray() for op in ladders]
    tensor = np.zeros((modes,) * (2 * k), dtype=complex)
    for index in itertools.product(range(modes), repeat=2 * k):
        factors = [lowering[p].conj().T for p in index[:k]] + [lowering[q] for q in index[k:]]
        tensor[index] = np.vdot(state, reduce(np.matmul, factors) @ state)
    return tensor


def estimate(modes, k, epsilon=0.003, **options):
    state = random_state(modes, k)
    state_prep = qml.StatePrep(state, options.get("wires", range(modes)))
    options = {"device": EMULATOR, "seed": 0, **options}
    return state, ge.rdm(state_prep, modes, k, epsilon, 0.01, **options)


@pytest.mark.parametrize("mapping", MAPPINGS)
@pytest.mark.parametrize(("modes", "k"), [(5, 1), (4, 2), (3, 3)])
def test_against_openfermion(modes, k, mapping):
    state, result = estimate(modes, k, mapping=mapping)
    assert np.abs(result.values - openfermion_rdm(state, modes, k, mapping)).max() < 0.003
    assert np.abs(result.order(1) - openfermion_rdm(state, modes, 1, mapping)).max() < 0.003


def test_symmetries_are_exact_and_each_word_is_estimated_once():
    _, result = estimate(4, 2)
    values = result.values
    assert np.allclose(values, -values.transpose(1, 0, 2, 3), rtol=0, atol=1e-14)
    assert np.allclose(values, values.transpose(3, 2, 1, 0).conj(), rtol=0, atol=1e-14)
    assert sum(len(circuit.registers) for circuit in result.plan.circuits) == 28 + 70


@pytest.mark.parametrize("method", ["gradient", "sampling", "amplitude", "shadows"])
def test_gate_by_gate_on_named_wires(method):
    options = {"device": "lightning.qubit", "max_wires": 14, "wires": ["up", "down"]}
    state, result = estimate(2, 1, 0.2, method=method, **options)
    assert np.abs(result.values - openfermion_rdm(state, 2, 1)).max() < 0.2


def test_a_contraction_is_within_its_bound():
    state, result = estimate(4, 2)
    rng = np.random.default_rng(0)
    one, two = rng.normal(size=(4, 4)), rng.normal(size=(4,) * 4)
    value, bound = result.contract(one, two)
    expected = sum((t * openfermion_rdm(state, 4, t.ndim // 2)).sum() for t in (one, two))
    assert value == pytest.approx((one * result.order(1)).sum() + (two * result.values).sum())
    assert abs(value - expected) < bound < 0.003 * (np.abs(one).sum() + np.abs(two).sum())


@pytest.mark.parametrize("method", ["gradient", "amplitude", "sampling"])
@pytest.mark.parametrize(("modes", "k"), [(3, 1), (4, 2), (2, 3)])
def test_the_plan_without_a_run_has_the_runs_cost(modes, k, method):
    _, result = estimate(modes, k, 0.2, method=method)
    plan = ge.plan_rdm(modes, k, 0.2, 0.01, method=method)
    assert (plan.queries, plan.num_wires) == (result.queries, result.plan.num_wires)


def test_the_cost_grows_as_n_to_the_k():
    assert 4 < ge.plan_rdm(152, 2, 1e-3).queries / ge.plan_rdm(76, 2, 1e-3).queries < 4.6


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"k": 0}, "k must"),
        ({"mapping": "jw"}, "mapping"),
        ({"epsilon": [0.1, 0.1]}, "epsilon"),
        ({"wires": [0]}, "wires must hold 2"),
        ({"state_prep": qml.H("a")}, "Pass wires"),
        ({"num_modes": 152, "k": 2}, "plan_rdm"),
        ({"num_modes": 60, "k": 2}, "plan_rdm"),
    ],
)
def test_bad_arguments_are_named(arguments, match):
    with pytest.raises((TypeError, ValueError), match=match):
        ge.rdm(**{"state_prep": qml.H(0), "num_modes": 2, "k": 1, "epsilon": 0.1, **arguments})
