import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR
from scipy import linalg, sparse

import pl_gradest as ge


def oracle(chances, wires):
    def prepare():
        qml.StatePrep(np.sqrt(chances), wires, pad_with=0)
        qml.CRY(0.8, [wires[0], "garbage"])

    return prepare


@pytest.mark.parametrize(
    ("rows", "epsilon", "options"),
    [
        (40, 0.005, {"device": EMULATOR}),
        (2, 0.2, {"max_wires": 16}),
        (10, 0.03, {"method": "sampling"}),
    ],
)
def test_means_are_a_times_p(rows, epsilon, options):
    rng = np.random.default_rng(0)
    chances, variables = rng.dirichlet(np.ones(6)), rng.uniform(-1, 1, (rows, 6))
    wires = [2, "k", 0]
    result = ge.means(oracle(chances, wires), variables, epsilon, wires=wires, seed=0, **options)
    assert np.abs(result.values - variables @ chances).max() < epsilon
    assert "method" not in options or len(result.plan.groups) == 1


def test_the_hard_instance_gives_away_its_hidden_bits():
    size, rng = 64, np.random.default_rng(1)
    bits, hadamard = rng.permutation([1, -1] * (size // 2)), linalg.hadamard(size)
    chances = (1 + 0.5 * bits) / size
    result = ge.means(oracle(chances, range(6)), hadamard, 0.02, device=EMULATOR, seed=0)
    assert np.abs(result.values - hadamard @ chances).max() < 0.02
    assert np.array_equal(np.sign(hadamard @ result.values - 1), bits)
    assert result.queries == ge.plan(size - 1, 0.02).queries


@pytest.mark.parametrize("variables", [[False, True], sparse.csr_array([[0, 1]]), [[0, 1]]])
def test_other_forms_of_the_matrix(variables):
    result = ge.means(qml.RY(1.0, 0), variables, 0.01, device=EMULATOR, seed=0)
    assert result.values == pytest.approx([np.sin(0.5) ** 2], abs=0.01)


@pytest.mark.parametrize(
    ("variables", "wires", "match"),
    [
        ([[]], None, "variables"),
        ([[0, np.nan]], None, "variables"),
        ([[0, 1j]], None, "variables"),
        ([[0, 1, 0]], [0], "wires must hold 2"),
        (sparse.csr_array((1, 2**30)), None, "limit is 20"),
    ],
)
def test_bad_arguments_are_named(variables, wires, match):
    with pytest.raises((TypeError, ValueError), match=match):
        ge.means(qml.H(0), variables, 0.1, wires=wires)
