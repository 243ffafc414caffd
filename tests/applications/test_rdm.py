import itertools
import math
from dataclasses import replace
from functools import cache, reduce

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EMULATOR, random_state, register_probabilities, spy_on

import pl_gradest as ge
from pl_gradest.applications.rdm.problems import listed_problems
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.emulator.device import Emulator
from pl_gradest.methods.table import candidates
from pl_gradest.observables.families import find_families
from pl_gradest.plans.options import Options
from pl_gradest.plans.ways import EVEN, FAMILIES, ONE_BY_ONE, WORDS

openfermion = pytest.importorskip("openfermion")

MAPPINGS = {
    "jordan_wigner": lambda op, modes: openfermion.jordan_wigner(op),
    "bravyi_kitaev": openfermion.bravyi_kitaev,
    "parity": lambda op, n: openfermion.binary_code_transform(op, openfermion.parity_code(n)),
}


@cache
def lowering(modes, mapping):
    ladders = (MAPPINGS[mapping](openfermion.FermionOperator(f"{p}"), modes) for p in range(modes))
    return np.array([openfermion.get_sparse_operator(op, modes).toarray() for op in ladders])


def openfermion_rdm(state, modes, k, mapping="jordan_wigner"):
    kets = reduce(
        lambda v, a: np.einsum("pij,...j->p...i", a, v), [lowering(modes, mapping)] * k, state
    )
    bras = kets.transpose(*reversed(range(k)), k).conj()
    return np.tensordot(bras, kets, (-1, -1))


def symmetric_state(modes, mapping, real, spins, seed=0):
    """A random state that is real, and has the commonest total of the spins, where asked."""
    state = random_state(modes, seed)
    ladders = lowering(modes, mapping)
    totals = np.einsum("p,pij,pij->j", spins or [0] * modes, ladders, ladders).real.round(9)
    values, counts = np.unique(totals, return_counts=True)
    state = (state.real if real else state) * (totals == values[counts.argmax()])
    return state / np.linalg.norm(state)


@st.composite
def requests(draw):
    modes = draw(st.integers(2, 6))
    numbers = st.sampled_from([0.5, -0.5, 0, 0.1, 0.2, 0.3])
    return {
        "num_modes": modes,
        "k": draw(st.integers(1, 3 if modes > 4 else 4)),
        "epsilon": draw(st.sampled_from([0.01, 0.3, 0.6, 0.9])),
        "mapping": draw(st.sampled_from(sorted(MAPPINGS))),
        "real": draw(st.booleans()),
        "spins": draw(st.none() | st.lists(numbers, min_size=modes, max_size=modes)),
    }


@settings(max_examples=60, deadline=None, derandomize=True)
@given(requests(), st.sampled_from([FAMILIES, ONE_BY_ONE, EVEN, WORDS]), st.randoms())
def test_exact_means_give_the_elements_and_tolerances_add_up(arguments, way, random):
    modes, k, _, mapping, real, spins = arguments.values()
    wires = random.sample(["a", "b", 0, 3, 1, 7], modes)
    request = RDMRequest.read(**{**arguments, "epsilon": 0.01})
    (problem,) = listed_problems(request, [way], wires, wires)
    state, probes = symmetric_state(modes, mapping, real, spins), problem.program.probes
    matrices = (v.relabel(problem.labels).terms().to_mat(wires) for v in probes)
    values = problem.readout.values(np.array([np.vdot(state, m @ state).real for m in matrices]))
    expected = [
        tensor[created + annihilated]
        for order in range(1, min(k, modes) + 1)
        for tensor in [openfermion_rdm(state, modes, order, mapping)]
        for created in itertools.combinations(range(modes), order)
        for annihilated in itertools.combinations(range(modes), order)
    ]
    assert np.allclose(values, expected, rtol=0, atol=1e-12)

    request = RDMRequest.read(**arguments)
    (problem,) = listed_problems(request, [way], wires, wires)
    weights, errors = problem.readout.weights, np.ones(problem.readout.weights.shape[1])
    errors[problem.readout.measured] = problem.tolerances
    worst = np.hypot(abs(weights.real) @ errors, abs(weights.imag) @ errors)
    assert worst.max() <= request.epsilon * (1 + 1e-12)

    counted = [each.kind for each in request.classes(way)]
    assert sorted(problem.tolerances) == [c.tolerance for c in counted for _ in range(c.means)]
    widths = sorted(len(members) for members, _ in find_families(problem.program.probes))
    assert widths == sorted(c.width for c in counted if c.width > 1 for _ in range(c.size))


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


def test_the_tensor_is_exactly_hermitian_and_antisymmetric():
    values = estimate(4, 2)[1].values
    assert np.allclose(values, -values.transpose(1, 0, 2, 3), rtol=0, atol=1e-14)
    assert np.allclose(values, values.transpose(3, 2, 1, 0).conj(), rtol=0, atol=1e-14)


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_what_the_caller_knows_to_be_zero_is_returned_as_zero(mapping):
    spins, wires = [0.5, -0.5, 0.5, -0.5, 0.5], ["e", 3, "a", 0, 1]
    state = symmetric_state(5, mapping, True, spins)
    options = {"mapping": mapping, "wires": wires, "device": EMULATOR, "seed": 0}
    result = ge.rdm(qml.StatePrep(state, wires), 5, 2, 0.003, real=True, spins=spins, **options)
    assert np.abs(result.values - openfermion_rdm(state, 5, 2, mapping)).max() < 0.003
    pairs = np.add.outer(spins, spins)
    assert not result.values[np.subtract.outer(pairs, pairs) != 0].any()
    assert not result.values.imag.any()
    request = RDMRequest.read(5, 2, 0.003, mapping, False, None)
    (unaided,) = listed_problems(request, [FAMILIES], range(5), ())
    restless = candidates([replace(unaided, pools=())], Options())[0].plan
    assert result.queries < 0.55 * restless.queries
    # 15 on the diagonal, 4 single moves with 4 choices of spectator, and 6 double moves.
    assert len(result.plan.circuits[0].registers) == 15 + 4 * 4 + 6


@pytest.mark.parametrize("method", ["gradient", "sampling", "amplitude", "shadows"])
def test_gate_by_gate_on_named_wires(method):
    options = {"device": "lightning.qubit", "max_wires": 14, "wires": ["up", "down"]}
    state, result = estimate(2, 1, 0.2, method=method, **options)
    assert np.abs(result.values - openfermion_rdm(state, 2, 1)).max() < 0.2


def test_a_family_gate_by_gate_agrees_with_the_emulator(monkeypatch):
    spins, tapes = [1, 0, 1, 0], spy_on(monkeypatch, Emulator)
    state = symmetric_state(4, "bravyi_kitaev", True, spins)
    options = {"mapping": "bravyi_kitaev", "real": True, "spins": spins, "max_wires": 17, "seed": 0}
    for device in ("lightning.qubit", EMULATOR):
        result = ge.rdm(qml.StatePrep(state, range(4)), 4, 2, 0.2, device=device, **options)
        assert np.abs(result.values - openfermion_rdm(state, 4, 2, "bravyi_kitaev")).max() < 0.2
    circuits = zip(tapes, result.plan.circuits, strict=True)
    (op,) = [tape.operations[0] for tape, circuit in circuits if circuit.widths == [2]]
    pairs = zip(register_probabilities(op), qml.device(EMULATOR).distributions(op), strict=True)
    assert max(np.abs(gates - emulated).sum() / 2 for gates, emulated in pairs) < 0.01


def test_a_contraction_is_within_its_bound():
    state, result = estimate(4, 2)
    rng = np.random.default_rng(0)
    one, two = rng.normal(size=(4, 4)), rng.normal(size=(4,) * 4)
    value, bound = result.contract(one, two)
    expected = sum((t * openfermion_rdm(state, 4, t.ndim // 2)).sum() for t in (one, two))
    assert value == pytest.approx((one * result.order(1)).sum() + (two * result.values).sum())
    assert abs(value - expected) < bound < 0.003 * (np.abs(one).sum() + np.abs(two).sum())


@pytest.mark.parametrize(
    ("modes", "k", "options"),
    [
        (3, 1, {"method": "sampling"}),
        (4, 2, {"method": "amplitude", "real": True}),
        (1, 2, {}),
        (2, 3, {}),
        (4, 2, {}),
        (4, 2, {"max_wires": 10}),
        (4, 2, {"max_wires": 60}),
        (4, 2, {"preset": "paper"}),
        (3, 2, {"spins": [1, 2, 4]}),
        (6, 3, {"real": True, "spins": [1, 0, 1, 0, 2, 1]}),
    ],
    ids=str,
)
def test_the_plan_without_a_run_has_the_runs_cost(modes, k, options):
    result = ge.rdm(qml.X(0), modes, k, 0.2, device=EMULATOR, seed=0, **options)
    plan = ge.plan_rdm(modes, k, 0.2, **options)
    assert (plan.queries, plan.num_wires) == (result.queries, result.plan.num_wires)


@pytest.mark.parametrize(
    ("modes", "epsilon", "plain", "symmetric"), [(12, 0.01, 52e3, 19e3), (152, 1e-3, 1.03e8, 3.5e7)]
)
def test_the_queries_of_a_two_rdm(modes, epsilon, plain, symmetric):
    known = {"real": True, "spins": [0.5, -0.5] * (modes // 2)}
    assert ge.plan_rdm(modes, 2, epsilon).queries < plain
    assert ge.plan_rdm(modes, 2, epsilon, **known).queries < symmetric


def test_sampling_gets_the_way_that_is_cheapest_for_it():
    request = RDMRequest.read(4, 2, 0.05, "jordan_wigner", False, None)
    words = candidates(listed_problems(request, [WORDS], range(4), []), Options(method="sampling"))
    assert ge.plan_rdm(4, 2, 0.05, method="sampling").queries < 0.8 * words[0].plan.queries


def test_words_need_no_ancilla_where_wires_are_short():
    narrowest = ge.plan(1, 0.1, max_register_qubits=3, system_wires=4).num_wires
    assert ge.plan_rdm(4, 2, 0.1, max_wires=narrowest).num_wires == narrowest


def test_the_cost_grows_as_n_to_the_k():
    assert 4 < ge.plan_rdm(152, 2, 1e-3).queries / ge.plan_rdm(76, 2, 1e-3).queries < 4.6


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"k": 0}, "k must"),
        ({"mapping": "jw"}, "mapping"),
        ({"epsilon": [0.1, 0.1]}, "epsilon"),
        ({"real": "yes"}, "real must"),
        ({"spins": [0.5]}, "spins must hold one number for each of the 2"),
        ({"spins": ["up", "down"]}, "spins must"),
        ({"spins": [0, math.nan]}, "spins must be finite"),
        ({"wires": [0]}, "wires must hold 2"),
        ({"state_prep": qml.H("a")}, "Pass wires"),
        ({"num_modes": 152, "k": 2}, "ge.jobs.rdm"),
        ({"num_modes": 60, "k": 2}, "ge.jobs.rdm"),
        ({"num_modes": 60, "k": 2, "epsilon": 0.9}, "ge.jobs.rdm"),
        ({"num_modes": 90, "k": 2, "spins": np.arange(90) ** 2}, "ascending indices"),
    ],
)
def test_bad_arguments_are_named(arguments, match):
    with pytest.raises((TypeError, ValueError), match=match):
        ge.rdm(**{"state_prep": qml.H(0), "num_modes": 2, "k": 1, "epsilon": 0.1, **arguments})
