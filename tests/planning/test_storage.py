import json
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from reference import exact, two_qubits, word

import pl_gradest as ge

FIXTURES = Path(__file__).parents[1] / "fixtures"
METHODS = ["gradient", "sampling", "amplitude", "shadows", "hybrid"]
OBSERVABLES = {"xx": word("XX"), ("z", 1): 2 * word("IZ") + qml.I(0), 3: 1j * word("YY")}


@pytest.mark.parametrize("method", METHODS)
def test_a_loaded_plan_decodes_counts_alone(method, tmp_path):
    plan = ge.plan(OBSERVABLES, 0.25, method=method, max_wires=12)
    tapes = ge.tapes(plan, two_qubits, OBSERVABLES)
    counts = qml.execute(tapes, qml.device("lightning.qubit", seed=1))
    plan.save(tmp_path / "plan.json")
    loaded = ge.Plan.load(tmp_path / "plan.json")
    stored = json.loads(json.dumps([{str(k): int(n) for k, n in c.items()} for c in counts]))
    assert np.array_equal(loaded.decode(stored), plan.decode(counts))
    assert repr(loaded) == repr(plan)
    assert loaded.to_json() == plan.to_json()


@pytest.mark.parametrize("method", METHODS)
def test_version_1_files_still_open_and_decode(method):
    plan = ge.Plan.load(FIXTURES / f"plan_v1_{method}.json")
    stored = json.loads((FIXTURES / "counts_v1.json").read_text())[method]
    values = plan.decode(stored["counts"])
    assert np.allclose(values, np.array(stored["real"]) + 1j * np.array(stored["imag"]))
    assert np.abs(values - exact(two_qubits, OBSERVABLES.values(), [0, 1])).max() < 0.25
    assert plan.queries == stored["queries"]
    assert len(ge.tapes(plan, two_qubits, OBSERVABLES)) == len(stored["counts"])


def test_other_layouts_of_the_same_json_open():
    plan = ge.plan([qml.X(0), qml.Z(0)], 0.1)
    all_floats = json.dumps(json.loads(plan.to_json(), parse_int=float))
    compact = json.dumps(json.loads(plan.to_json()), sort_keys=True, separators=(",", ":"))
    for text in (all_floats, compact, "\ufeff" + compact, compact.encode("utf-16")):
        assert ge.Plan.from_json(text).to_json() == plan.to_json()


@pytest.mark.parametrize(
    ("damage", "match"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: b"\xff\xfe\xfa", "damaged"),
        (lambda text: text.replace('"shots": 1', '"shots": 3'), "checksum"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "version 3.*Upgrade"),
        (lambda text: text.replace('"version": 2', '"version": "2"'), "damaged"),
        (lambda text: "[1, 2]", "not a saved plan"),
    ],
)
def test_a_bad_file_gets_a_clear_error(damage, match):
    with pytest.raises(ValueError, match=match):
        ge.Plan.from_json(damage(ge.plan(2, 0.1).to_json()))


@pytest.mark.parametrize(
    ("samples", "match"),
    [
        ({"01": 1}, "2 bits"),
        ({"0" * 10: 2}, "2 shots"),
        ({"0x1": 1}, "strings of 0 and 1"),
        (np.full((1, 10), -1), "must hold bits"),
        ([{"0" * 10: 1}] * 2, "list of 1 results"),
    ],
)
def test_decode_refuses_outcomes_of_another_circuit(samples, match):
    with pytest.raises(ValueError, match=match):
        ge.plan(2, 0.1).decode(samples)
