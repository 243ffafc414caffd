"""Checkpoints that release 0.3.0 wrote after one circuit resume, and give the result it gave."""

import copy
import json

import numpy as np
import pennylane as qml
import pytest
from checkpoint_jobs import state
from frozen import FROZEN_RUNS, assert_as_frozen
from version_2_jobs import WORDS, word
from version_3_jobs import RUNS, depolarised, over_rotated, words

import pl_gradest as ge
from pl_gradest.execution import fingerprint, run
from pl_gradest.execution.checkpoints import version_2

# A wrapped device may come with a warning that its noise cannot be verified.
JOBS = [
    pytest.param(job, marks=pytest.mark.filterwarnings("ignore::UserWarning"))
    if job.startswith("noise")
    else pytest.param(job, marks=pytest.mark.filterwarnings("error:.*checkpoint"))
    for job in RUNS
]


@pytest.mark.parametrize("job", JOBS)
def test_it_runs_only_the_missing_circuits_and_gives_the_old_result(job, executed, tmp_path):
    frozen, path = FROZEN_RUNS[job], tmp_path / "run.json"
    assert (frozen["checkpoint"]["version"], len(frozen["checkpoint"]["counts"])) == (2, 1)
    path.write_text(json.dumps(frozen["checkpoint"]))
    assert_as_frozen(RUNS[job](checkpoint=path), job)
    assert len(executed) == frozen["circuits"] - 1 > 0
    # The file is now in today's hands, and must still be the same run's.
    assert_as_frozen(RUNS[job](checkpoint=path), job)
    assert len(executed) == frozen["circuits"] - 1


def nudged(function):
    """The function, with each of its results off by a unit or two in the last place."""

    def disturbed(*args, **kwargs):
        result = function(*args, **kwargs)
        if isinstance(result, tuple):
            return type(result)(*(part * (1 + 2**-52) for part in result))
        return result * (1 + 2**-52)

    return disturbed


@pytest.mark.parametrize("job", [job for job in RUNS if not job.startswith(("noise", "gradient,"))])
def test_it_resumes_where_the_last_digits_differ(job, monkeypatch):
    """As on another processor, where the planner would not find the same numbers either."""
    content = fingerprint._content

    def other_content(value):
        is_float = isinstance(value, float | complex | np.inexact | np.ndarray)
        return content(value * (1 - 2**-52) if is_float else value)

    monkeypatch.setattr(fingerprint, "_content", other_content)
    monkeypatch.setattr(np.linalg, "eigh", nudged(np.linalg.eigh))
    monkeypatch.delattr(run, "choose")
    assert_as_frozen(RUNS[job](checkpoint=copy.deepcopy(FROZEN_RUNS[job]["checkpoint"])), job)


@pytest.mark.parametrize("job", [job for job in RUNS if job.startswith("noise")])
def test_a_noise_model_comes_with_a_warning(job):
    kept = copy.deepcopy(FROZEN_RUNS[job]["checkpoint"])
    with pytest.warns(UserWarning, match="cannot be verified.*state preparation would go unnot"):
        RUNS[job](checkpoint=kept)
    assert kept["version"] == 2


@pytest.mark.parametrize(
    "change", [{"method": "shadows"}, {"query_error": 1e-4}, {"device": "default.mixed"}], ids=str
)
def test_a_call_that_the_plan_does_not_suit_is_refused_under_noise(change):
    options = {"method": "sampling", "device": depolarised("default.mixed"), **change}
    with pytest.raises(ValueError, match="belongs to other"):
        words(checkpoint=copy.deepcopy(FROZEN_RUNS["noise, channel"]["checkpoint"]), **options)


def postselected():
    state()
    qml.measure(1, postselect=0)


def relabelled(ops):
    return [qml.map_wires(op, {0: 5}) for op in ops]


NOISY_OPTIONS = {
    "noise, channel": {"method": "sampling", "device": depolarised("default.mixed")},
    "noise, function": {"max_wires": 7, "device": over_rotated("lightning.qubit")},
}
NARROW = qml.device("default.qubit", wires=1)
NOISE = qml.NoiseModel({qml.noise.op_eq("RY"): qml.noise.partial_wires(qml.RZ, 0.1)})
OTHER_JOBS = {
    "post-selection": (postselected, WORDS),
    "a wider U": ([qml.H(2)], WORDS),
    "other labels": (relabelled([qml.CNOT([0, 1])]), relabelled(WORDS)),
    "other weights": (state, [2 * WORDS[0], *WORDS[1:]]),
    "a batch": (qml.RY(np.array([0.1, 0.2]), 0), WORDS),
}


@pytest.mark.filterwarnings("error:.*cannot be verified")
@pytest.mark.parametrize("job", NOISY_OPTIONS)
@pytest.mark.parametrize("other", OTHER_JOBS)
def test_another_job_is_refused_under_noise_where_the_plan_or_the_circuits_show_it(job, other):
    kept = copy.deepcopy(FROZEN_RUNS[job]["checkpoint"])
    with pytest.raises(ValueError, match="belongs to other"):
        ge.estimate(*OTHER_JOBS[other], 0.3, min_success=0.5, checkpoint=kept, **NOISY_OPTIONS[job])
    assert kept == FROZEN_RUNS[job]["checkpoint"]


@pytest.mark.filterwarnings("error:.*cannot be verified")
@pytest.mark.parametrize(
    ("job", "observables", "change"),
    [
        ("noise, channel", [word("IX"), word("IZ"), word("IY")], {}),
        ("noise, function", WORDS, {"device": qml.add_noise(NARROW, NOISE)}),
    ],
    ids=["words on other wires", "too few wires"],
)
def test_so_is_one_whose_circuits_cannot_be_the_same(job, observables, change):
    kept = copy.deepcopy(FROZEN_RUNS[job]["checkpoint"])
    with pytest.raises(ValueError, match="belongs to other"):
        ge.estimate(state, observables, 0.3, checkpoint=kept, **NOISY_OPTIONS[job] | change)


@pytest.mark.parametrize(
    ("job", "other"),
    [("gradient", "shadows"), ("rdm, amplitude", "rdm, auto"), ("transform", "transform, split")],
)
def test_another_call_is_refused(job, other):
    kept = copy.deepcopy(FROZEN_RUNS[job]["checkpoint"])
    with pytest.raises(ValueError, match="belongs to other"):
        RUNS[other](checkpoint=kept)
    assert kept == FROZEN_RUNS[job]["checkpoint"]


@pytest.mark.parametrize(
    "job", ["arrays", "entropies", "batch", "rdm, amplitude", "rdm, sampling", "correlations, grid"]
)
def test_each_kind_of_job_suits_its_own_plan(job, monkeypatch):
    """So it resumes on a device that cannot be verified too."""
    monkeypatch.setattr(version_2, "_can_be_verified", lambda device: False)
    with pytest.warns(UserWarning, match="cannot be verified"):
        result = RUNS[job](checkpoint=copy.deepcopy(FROZEN_RUNS[job]["checkpoint"]))
    assert_as_frozen(result, job)
