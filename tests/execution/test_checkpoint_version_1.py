"""Checkpoints that release 0.2.0 wrote still resume, and give the values that it gave.

Their digests hold what differs between processors: the planner's last digits, how it breaks a tie,
and the basis that LAPACK picks where eigenvalues are equal. So the plans and the bases that give
those digests are stored too. A machine that rounds otherwise is handed them, in place of its own
plan of the same cost and its own basis for the same matrix. All else runs as it does for a user.
"""

import json
from collections import namedtuple
from dataclasses import make_dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import autoray
import numpy as np
import pennylane as qml
import pytest
from arithmetic import arithmetic
from checkpoint_jobs import JOBS

import pl_gradest as ge
from pl_gradest.execution.checkpoints import version_1
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.methods.table import candidates
from pl_gradest.plans.plan import parts_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
FROZEN = json.loads((FIXTURES / "checkpoints_v1.json").read_text())
STORED = json.loads((FIXTURES / "checkpoint_plans_v1.json").read_text())


def with_stored_plans(keeping_leaks, job):
    plans = [ge.Plan.from_json(json.dumps(plan)) for plan in STORED["plans"][job]]
    stored = [parts_of(plan).schedule for plan in plans]

    def exchange(schedule):
        own = keeping_leaks(schedule)
        alike = (
            each
            for each in stored
            if (each.method, each.size) == (own.method, own.size)
            and each.queries == pytest.approx(own.queries, rel=0.02)
        )
        return own if own in stored else next(alike, own)

    return exchange


def with_stored_bases(decompose, name):
    with np.load(FIXTURES / "checkpoint_bases_v1.npz") as file:
        arrays = {key: file[key] for key in file if key.startswith(name)}

    def exchange(matrix, *args, **kwargs):
        own = decompose(matrix, *args, **kwargs)
        for call in (key.removesuffix("input") for key in arrays if key.endswith("input")):
            given = arrays[f"{call}input"]
            if given.shape == np.shape(matrix) and np.allclose(given, matrix, rtol=0, atol=1e-12):
                return type(own)(*(arrays[f"{call}{part}"].copy() for part in range(len(own))))
        return own

    return exchange


@pytest.fixture
def as_on_its_machine(job, monkeypatch):
    if arithmetic() != STORED["arithmetic"]:
        exchange = with_stored_plans(version_1._keeping_leaks, job)
        monkeypatch.setattr(version_1, "_keeping_leaks", exchange)
        for name in ("eigh", "svd"):
            monkeypatch.setattr(np.linalg, name, with_stored_bases(getattr(np.linalg, name), name))
        # PennyLane completes the tensors of an MPS to unitaries by this one.
        autoray.register_function("numpy", "linalg.qr", with_stored_bases(np.linalg.qr, "qr"))
    yield
    autoray.register_function("numpy", "linalg.qr", np.linalg.qr)


@pytest.mark.filterwarnings("ignore:.*version 1")
@pytest.mark.usefixtures("as_on_its_machine")
@pytest.mark.parametrize("job", JOBS)
def test_it_runs_only_the_missing_circuits_and_gives_the_old_values(job, executed, tmp_path):
    frozen, path = FROZEN[job], tmp_path / "run.json"
    path.write_text(json.dumps(frozen["checkpoint"]))
    values = JOBS[job](checkpoint=path)
    assert len(executed) == frozen["circuits"] - len(frozen["checkpoint"]["counts"])
    expected = np.array(frozen["real"]) + 1j * np.array(frozen["imag"])
    np.testing.assert_allclose(np.ravel(values), expected, rtol=0, atol=1e-12)


@pytest.mark.usefixtures("as_on_its_machine")
@pytest.mark.parametrize("job", ["gradient_narrowed", "auto", "transform_split"])
@pytest.mark.parametrize("refuses", [False, True])
def test_it_resumes_with_a_warning_whatever_is_chosen_today(job, refuses, monkeypatch):
    def choose_otherwise(backend, problems, options, state_preps):
        if refuses:
            raise ValueError("This run is too big.")
        other = replace(options, method="amplitude")
        return SimpleNamespace(candidate=candidates(problems, other)[0])

    monkeypatch.setattr(version_1, "choose", choose_otherwise)
    kept = dict(FROZEN[job]["checkpoint"])
    with pytest.warns(UserWarning, match="version 1.*noise model"):
        values = JOBS[job](checkpoint=kept)
    np.testing.assert_allclose(values, FROZEN[job]["real"], rtol=0, atol=1e-12)
    assert (kept["version"], len(kept["counts"])) == (1, FROZEN[job]["circuits"])


@pytest.mark.filterwarnings("ignore:.*version 1")
@pytest.mark.usefixtures("as_on_its_machine")
@pytest.mark.parametrize("job", ["mps"])
def test_one_that_holds_an_mps_as_gates_resumes(job):
    frozen = json.loads((FIXTURES / "checkpoint_v1_mps.json").read_text())
    state = qml.MPSPrep(list(map(np.array, frozen["tensors"])), range(3), [3], True)
    options = {"device": "gradest.emulator", "seed": 1, "checkpoint": frozen["checkpoint"]}
    result = ge.estimate(state, [qml.X(0), qml.Z(1)], 0.2, **options)
    assert result.values == pytest.approx(frozen["values"], abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*version 1")
def test_other_last_digits_are_refused_with_the_reason(monkeypatch):
    keeping_leaks = version_1._keeping_leaks

    def on_another_processor(schedule):
        saved = (form := schedule.saved_form()).write(keeping_leaks(schedule))
        saved["groups"][0]["rounds"][0]["stencil"]["coefficients"][0] += 2e-9
        return form.read(saved)

    monkeypatch.setattr(version_1, "_keeping_leaks", on_another_processor)
    frozen = FROZEN["gradient_emulator"]
    kept = dict(frozen["checkpoint"])
    with pytest.raises(ValueError, match=r"another kind of processor.*0\.2\.0"):
        JOBS["gradient_emulator"](checkpoint=kept)
    assert kept == frozen["checkpoint"]
    exchange = with_stored_plans(on_another_processor, "gradient_emulator")
    monkeypatch.setattr(version_1, "_keeping_leaks", exchange)
    assert JOBS["gradient_emulator"](checkpoint=kept) == pytest.approx(frozen["real"], abs=1e-12)


def test_the_plans_for_other_machines_open_on_this_one_too():
    for job in STORED["plans"]:
        assert callable(with_stored_plans(version_1._keeping_leaks, job))


def test_other_circuits_are_refused():
    kept = dict(FROZEN["amplitude"]["checkpoint"])
    with pytest.raises(ValueError, match="other circuits"):
        JOBS["shadows"](checkpoint=kept)
    assert kept == FROZEN["amplitude"]["checkpoint"]


def test_the_digest_ignores_class_names_and_new_fields_at_their_default():
    old = fingerprint((3, 1))
    for new in (
        make_dataclass("Renamed", ["size", ("width", int, 1), ("new", float, 0.0)]),
        namedtuple("Renamed", ["size", "width", "new"], defaults=[1, 0.0]),
    ):
        assert fingerprint(new(3)) == old != fingerprint(new(3, 1, 0.5))
