"""What runs is the fewest queries that suit the device, and only what cannot run is refused."""

import itertools
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR, all_words, exact

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.execution import choice
from pl_gradest.execution.backend import Backend
from pl_gradest.methods.table import candidates
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem


def posed(observables, epsilon):
    return Problem.expectations(read_observables(observables), epsilon)


def chosen(problems, device="lightning.qubit", **options):
    return choice.choose(Backend(device), problems, Options(**options), [(qml.H(0),) * 10])


def long_sum(count, wires):
    subsets = itertools.islice(itertools.combinations(range(wires), 4), count)
    words = [qml.pauli.PauliWord(dict.fromkeys(subset, "Z")) for subset in subsets]
    return qml.pauli.PauliSentence(dict.fromkeys(words, 1 / count))


def test_auto_passes_over_a_method_that_the_device_would_refuse():
    problems = posed(long_sum(1000, 15), 0.003)
    listed = candidates(problems, Options(method="auto"))
    forecasts = [
        choice.Forecast(each, Backend(EMULATOR), choice.QueryGates(1, 1), [()], limits.memory())
        for each in listed
    ]
    seconds = {f.candidate.schedule.method: f.seconds for f in forecasts[::-1]}
    assert forecasts[0].seconds == seconds["amplitude"] == np.inf
    assert chosen(problems, EMULATOR, method="auto").seconds < np.inf


def test_a_sum_of_a_thousand_words_runs_on_the_emulator():
    observable = qml.dot([1e-3] * 1000, all_words(5)[:1000])
    result = ge.estimate(qml.H(0), observable, 0.003, 0.001, device=EMULATOR, method="auto", seed=1)
    assert result.values == pytest.approx(exact(qml.H(0), [observable], range(5)), abs=0.003)


def test_an_explicit_method_is_refused_and_never_swapped():
    problems = posed([qml.Z(wire) for wire in range(22)], 1e-3)
    with pytest.raises(ValueError, match="too big"):
        chosen(problems, method="gradient")
    assert chosen(problems, method="auto").width == 22


def test_fixed_wires_get_the_fewest_queries_that_run_at_all():
    problems, options = posed(all_words(2), 0.01), {"max_wires": 21}
    fixed = chosen(problems, **options)
    assert fixed.candidate.plan.queries == candidates(problems, Options(**options))[0].plan.queries
    free = chosen(problems)
    assert 2 * free.seconds < fixed.seconds
    assert free.candidate.plan.queries > fixed.candidate.plan.queries


def test_the_emulator_takes_a_sum_word_by_word_only_where_whole_is_slow():
    def choice_for(count, wires):
        read = read_observables(long_sum(count, wires))
        whole, apart = (Problem.expectations(r, 0.01)[0] for r in (read, read.word_by_word()[0]))
        assert candidates([apart, whole], Options())[0].problem is whole
        return "whole" if chosen([apart, whole], EMULATOR).candidate.problem is whole else "apart"

    assert (choice_for(35, 7), choice_for(600, 13)) == ("whole", "apart")


def test_no_more_widths_are_planned_than_needed(monkeypatch):
    widths = []

    def spy(problems, options):
        widths.append(options.max_wires)
        return candidates(problems, options)

    monkeypatch.setattr(choice, "candidates", spy)
    chosen(posed(qml.X(0), 0.1), method="auto")
    assert widths == [None]
    assert choice.is_comfortable(chosen(posed(all_words(2), 0.1)))
    assert len(set(widths[1:])) == len(widths[1:]) <= 5
    widths.clear()
    with pytest.raises(ValueError, match="too big"):
        chosen(posed(qml.X(0), 1e-8))
    assert len(widths) <= 3


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("module", "name", "options"),
    [
        ("pennylane", "default.mixed", {}),
        ("pennylane_qiskit", "qiskit.aer", {"method": "density_matrix"}),
        ("pennylane_cirq", "cirq.mixedsimulator", {}),
        ("braket.pennylane_plugin", "braket.local.qubit", {"backend": "braket_dm"}),
    ],
)
def test_a_density_matrix_that_does_not_fit_is_refused(module, name, options, monkeypatch):
    pytest.importorskip(module)
    monkeypatch.setattr(limits, "memory", lambda: 1 << 28)
    problems = posed([qml.Z(wire) for wire in range(12)], 0.5)
    chosen(problems, "default.qubit", method="sampling")
    with pytest.raises(ValueError, match=r"too big.*12 wires"):
        chosen(problems, qml.device(name, wires=12, **options), method="sampling")


def test_idle_wires_count_where_the_device_carries_them():
    device = qml.device("lightning.qubit", wires=45)
    assert ge.estimate(qml.X(0), qml.Z(0), 0.5, 1e-3, device=device).values < -0.5
    with pytest.raises(ValueError, match=r"needs 45 wires.*give the device fewer"):
        ge.estimate(qml.X(0), qml.Z(0), 0.5, device=qml.transforms.merge_rotations(device))


LIMITED = """
import resource, pennylane as qml, pl_gradest as ge
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + (1 << 29), resource.RLIM_INFINITY))
ge.estimate([qml.H(wire) for wire in range(26)], qml.Z(0), 0.5, method="sampling")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_address_space_limit_gives_a_refusal():
    done = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True)
    assert "ValueError: This run is too big for lightning.qubit: it needs 26 wires" in done.stderr


def test_running_out_of_memory_all_the_same_names_the_remedy(monkeypatch):
    monkeypatch.setattr(qml.devices.DefaultQubit, "execute", lambda *_, **__: np.ones(1 << 55))
    with pytest.raises(ValueError, match=r"ran out of memory\. Lower max_wires"):
        ge.estimate(qml.H(0), qml.Z(0), 0.5, device="default.qubit", method="sampling")


def test_a_large_state_vector_is_sampled_on_the_emulator_without_its_gates():
    state = np.random.default_rng(0).normal(size=2**19) * np.repeat([2, 1], 2**18)
    state_prep = qml.StatePrep(state, range(19), normalize=True)
    observables = [qml.Z(0), qml.X(0), qml.Y(0)]
    options = {"device": "gradest.emulator", "method": "shadows", "seed": 1}
    result = ge.estimate(state_prep, [*observables, qml.Z(1) @ qml.Z(2)], 0.2, **options)
    assert np.abs(result.values - [0.6, 0, 0, 0]).max() < 0.2


def test_the_emulator_narrows_a_plan_whose_light_cone_is_too_wide():
    pytest.importorskip("cotengra")
    sites, angles = np.arange(100).reshape(10, 10), np.random.default_rng(0).uniform(0, 3, 100)
    bonds = [pair for line in (*sites, *sites.T) for pair in itertools.pairwise(line.tolist())]
    layer = [*map(qml.RY, angles, range(100)), *(qml.IsingZZ(0.4, bond) for bond in bonds)]
    job = layer, [qml.X(site) for site in range(100)], 0.05
    # Each neighbour turns a spin about Z, one way or the other.
    spins = np.sin(angles).astype(complex)
    for bond in bonds:
        spins[list(bond)] *= np.cos(0.4) + 1j * np.sin(0.4) * np.cos(angles[list(bond[::-1])])
    result = ge.estimate(*job, device=EMULATOR, seed=1)
    assert result.values == pytest.approx(spins.real, abs=0.05)
    with pytest.raises(qml.exceptions.DeviceError, match=r"tensor network.*max_wires"):
        ge.estimate(*job, device=EMULATOR, max_wires=2000)
