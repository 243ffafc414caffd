"""A result that is saved or pickled comes back whole."""

import dataclasses
import enum
import json
import pickle
import pickletools
from collections import namedtuple
from fractions import Fraction

import numpy as np
import pennylane as qml
import pytest
from frozen import RESULTS, assert_as_frozen, unpickled
from hypothesis import given
from hypothesis import strategies as st
from pennylane.pauli import PauliWord

import pl_gradest as ge


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("results") / "result.json"


def saved(result, path):
    result.save(path)
    return ge.Result.load(path)


def pickled(value, path=None):
    return pickle.loads(pickle.dumps(value))


def named(*names):
    observables = {name: (n + 1) * qml.Z(0) for n, name in enumerate(names)}
    return ge.estimate(qml.X(0), observables, 0.5, 0.01, method="sampling", seed=1)


def assert_same_fields(found, expected):
    assert type(found) is type(expected)
    assert repr(found) == repr(expected)
    assert (found.plan.delta, found.plan.queries) == (expected.plan.delta, expected.plan.queries)
    for name in {field.name for field in dataclasses.fields(expected)} - {"plan"}:
        new, old = getattr(found, name), getattr(expected, name)
        assert getattr(new, "dtype", None) == getattr(old, "dtype", None) or np.isscalar(old), name
        assert np.array_equal(new, old) if isinstance(old, np.ndarray) else new == old, name


@pytest.mark.parametrize("keep", [saved, pickled])
@pytest.mark.parametrize("job", RESULTS)
def test_every_kind_of_result_comes_back_and_works(job, keep, path):
    result = dataclasses.replace(unpickled(f"results/{job}"))
    again = keep(result, path)
    assert_same_fields(again, result)
    assert_as_frozen(again, job)


@pytest.mark.parametrize("keep", [saved, pickled])
def test_what_a_caller_changed_is_kept(keep, path):
    rdm = ge.rdm(qml.X(0), 2, 1, 0.2, method="sampling", seed=1)
    changed = dataclasses.replace(rdm, values=2 * rdm.values, leak_rate=0.25, dropped_shots=3)
    assert_same_fields(keep(changed, path), changed)


@pytest.mark.parametrize("keep", [saved, pickled])
def test_a_run_without_circuits_is_kept(keep, path):
    for result in (ge.estimate(qml.X(0), 2 * qml.I(0), 0.1), ge.rdm(qml.X(0), 2, 1, 2.0)):
        assert_same_fields(keep(result, path), result)


@pytest.mark.parametrize("keep", [saved, pickled])
def test_an_rdm_whose_probes_rest_keeps_its_bounds(keep, path):
    pair = [qml.X(0), qml.X(1), qml.DoubleExcitation(1.0, range(4))]
    result = ge.rdm(pair, 8, 2, 0.1, real=True, electrons=2, device="gradest.emulator", seed=1)
    assert "resting" in repr(result)
    again = keep(result, path)
    assert_same_fields(again, result)
    for delta in (None, 0.1):
        expected = result.contract(np.tri(8), delta=delta)
        assert again.contract(np.tri(8), delta=delta) == pytest.approx(expected)


PLAIN = st.none() | st.booleans() | st.integers() | st.text() | st.binary()
NUMBERS = st.floats(allow_nan=False) | st.complex_numbers(allow_nan=False)
NAMES = st.recursive(PLAIN | NUMBERS, lambda part: st.tuples(part, part) | st.frozensets(part))


@given(st.lists(NAMES, min_size=2, max_size=2, unique=True))
def test_names_come_back_equal(path, names):
    result = dataclasses.replace(unpickled("results/batch"), names=tuple(names))
    again = saved(result, path)
    assert again.names == result.names
    assert np.array_equal(again.observable(names[1]), result.values[:, 1])


def test_the_names_of_other_libraries_still_find_their_values(path):
    names = [
        PauliWord({0: "X", ("a", 1): "Y"}),
        PauliWord({}),
        np.int64(3),
        np.float32(0.1),
        np.str_("é"),
        namedtuple("Site", "row column")(1, 2),
        enum.StrEnum("Axis", "x").x,
    ]
    again = saved(named(*names), path)
    assert [again[name] for name in names] == pytest.approx(-np.arange(1, 8))
    assert ge.tapes(again.plan, qml.X(0), {n: (i + 1) * qml.Z(0) for i, n in enumerate(names)})


@pytest.mark.parametrize("name", [qml.Z(0), Fraction(1, 3), (0, range(2))])
def test_another_kind_of_name_is_refused_with_advice_that_works_but_is_pickled(name, tmp_path):
    result, path = named(name), tmp_path / "result.json"
    with pytest.raises(TypeError, match="cannot be saved") as caught:
        result.save(path)
    assert not path.exists()
    advice = str(caught.value).partition("result, save ")[2].partition(". Pickle")[0]
    renamed = eval(advice, {"dataclasses": dataclasses, "result": result})
    assert saved(renamed, path)[str(name)] == -1
    assert pickled(result)[name] == -1
    assert ge.tapes(pickled(result.plan), qml.X(0), {name: qml.Z(0)})


@pytest.mark.parametrize("name", ["plans/pairs, hybrid", "results/arrays", "results/rdm, batch"])
def test_a_new_pickle_refers_to_one_function_and_no_class(name):
    operations = pickletools.genops(pickle.dumps(unpickled(name), protocol=3))
    referred = [target for code, target, _ in operations if code.name == "GLOBAL"]
    assert referred == [f"pl_gradest.pickles load_{name.partition('s/')[0]}"]


@pytest.mark.parametrize(
    ("damage", "match"),
    [
        (lambda text: text[: len(text) // 2], "saved result is damaged"),
        (lambda text: text.replace('"dropped_shots": 0', '"dropped_shots": 1'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2.*Upgrade"),
        (lambda text: json.dumps(json.loads(text)["result"]["plan"]), "'pl_gradest.plan', not"),
    ],
)
def test_a_bad_file_gets_a_clear_error(damage, match, path):
    unpickled("results/batch").save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=match):
        ge.Result.load(path)


def test_each_class_opens_its_own_files(path):
    unpickled("results/batch").save(path)
    with pytest.raises(ValueError, match="no RDMResult"):
        ge.RDMResult.load(path)
    with pytest.raises(ValueError, match=r"not a saved plan.*pl_gradest\.result"):
        ge.Plan.load(path)
    unpickled("results/rdm, batch").save(path)
    assert type(ge.RDMResult.load(path)) is ge.RDMResult


def test_other_layouts_of_the_same_json_open(path):
    result = unpickled("results/rdm, batch")
    result.save(path)
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)), encoding="utf-16")
    assert_same_fields(ge.Result.load(path), result)
