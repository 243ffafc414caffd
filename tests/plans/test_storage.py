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


OLD_JOBS = {
    "projectors": [qml.Projector(bits, [0, 1]) for bits in ([0, 0], [0, 1], [1, 0], [1, 1])],
    "sum": [0.5 * word("XXZIIIZ") - 0.3 * word("ZIIYYXI") + 0.2 * word("ZZZZZZZ")],
    "rounds": [word("XX"), word("IZ")],
}


@pytest.mark.parametrize("job", OLD_JOBS)
@pytest.mark.parametrize("saved_again", [False, True])
def test_version_1_plans_keep_their_figures_and_give_working_circuits(job, saved_again):
    plan = ge.Plan.load(FIXTURES / f"plan_v1_gradient_{job}.json")
    plan = ge.Plan.from_json(plan.to_json()) if saved_again else plan
    stored = json.loads((FIXTURES / "counts_v1_gradient.json").read_text())[job]
    assert plan.decode(stored["counts"]) == pytest.approx(stored["values"], abs=1e-12)
    assert (plan.queries, plan.num_wires) == (stored["queries"], stored["num_wires"])
    assert plan.failure_bound == pytest.approx(stored["failure_bound"], rel=1e-9)
    if not saved_again:
        tapes = ge.tapes(plan, two_qubits, OLD_JOBS[job])
        values = plan.decode(qml.execute(tapes, qml.device("lightning.qubit", seed=2)))
        errors = np.abs(values - exact(two_qubits, OLD_JOBS[job], range(7)))
        assert (errors < json.loads(plan.to_json())["plan"]["readout"]["epsilon"]).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_dict_in_another_order_is_matched_by_name(method):
    observables = {"x": word("XX"), "z": word("IZ")}
    plan = ge.plan(observables, 0.2, 1e-3, method=method)
    tapes = ge.tapes(plan, qml.X(1), dict(reversed(observables.items())))
    values = plan.decode(qml.execute(tapes, qml.device("lightning.qubit", seed=1)))
    assert np.abs(values - [0, -1]).max() < 0.2
    with pytest.raises(ValueError, match="other names"):
        ge.tapes(plan, qml.X(1), {"z": word("IZ"), "y": word("XX")})


def test_a_large_offset_hides_no_other_weight():
    plan = ge.plan([1e12 * qml.I(0) + qml.X(0)], 0.1)
    assert len(ge.tapes(plan, qml.H(0), [qml.X(0) + 1e12 * qml.I(0)])) == 1
    for other in (1e12 * qml.I(0) + 1.9 * qml.X(0), (1e12 + 0.5) * qml.I(0) + qml.X(0)):
        with pytest.raises(ValueError, match="other observables"):
            ge.tapes(plan, qml.H(0), [other])


def test_the_template_matches_by_name_too():
    plan = ge.plan({"x": qml.X(0), "z": qml.Z(0)}, 0.2)
    first, second = (
        ge.GradientEstimation(
            qml.H(0), {name: getattr(qml, name.upper())(0) for name in names}, plan
        )
        for names in ("xz", "zx")
    )
    qml.assert_equal(first, second)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "plan.json"
    ge.plan(2, 0.1).save(path)
    before = path.read_bytes()

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*plan\.json"):
        ge.plan(3, 0.1).save(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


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
        (lambda text: text.replace('"version": 4', '"version": 5'), "version 5.*Upgrade"),
        (lambda text: text.replace('"version": 4', '"version": "4"'), "damaged"),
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
