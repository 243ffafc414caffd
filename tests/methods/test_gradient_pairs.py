"""Gradient estimation's joint bound on pairs, against exact distributions and term by term."""

import json
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest.algorithm.certificate.bound import certify, corner_miss, window_miss
from pl_gradest.algorithm.certificate.windows import amplitudes
from pl_gradest.applications.rdm.problems import listed_problems, ways_for
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.execution.checkpoints.version_1 import as_in_version_1
from pl_gradest.interface import read_problems
from pl_gradest.methods.table import candidates
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import parts_of

LADDER = qml.X(0) + 1j * qml.Y(0)


def exact_errors(register):
    """Errors and their chances under a perfect phase, with a row for each of 24 true values."""
    means = register.period / 2**register.bits * np.arange(24)[:, None] / 24
    errors = register.readings - means
    waves = np.exp(1j * errors[..., None] * register.points) / 2 ** (register.bits / 2)
    return errors, np.abs(waves @ amplitudes(register.bits, register.taps)) ** 2


def exact_corners(first, second, fill):
    """The largest chance that both registers hit, and that their errors leave the ellipse."""
    (u, p), (v, q) = exact_errors(first), exact_errors(second)
    u, v = np.abs(u / first.tolerance)[:, None, :, None], np.abs(v / second.tolerance)[:, None]
    corner = (u < 1) & (v < 1) & (fill * np.hypot(u, v) > 1)
    return np.einsum("abij,ai,bj->ab", corner, p, q).max()


def last_register(schedule):
    return schedule.groups[0].rounds[-1].blocks[0].register


@pytest.mark.parametrize("fill", [0.75, 0.8, 0.9])
def test_the_staircase_against_exact_register_distributions(fill):
    narrow, wide = (last_register(parts_of(ge.plan(40, 0.2, d)).schedule) for d in (0.01, 0.3))
    for registers in (narrow, narrow), (wide, wide), (narrow, wide):
        assert 0 < exact_corners(*registers, fill) <= corner_miss(set(registers), fill)
    assert corner_miss({wide}, fill) < 3 * exact_corners(wide, wide, fill)
    assert corner_miss({narrow, wide}, fill) >= corner_miss({wide}, fill)


@pytest.mark.parametrize("options", [{}, {"max_wires": 12}, {"query_error": 1e-7}], ids=str)
def test_the_bound_term_by_term(options):
    plan = ge.plan([qml.X(n) + 1j * qml.Y(n) for n in range(3)], 0.02, **options)
    schedule = parts_of(plan).schedule
    lasts = [group.rounds[-1] for group in schedule.groups for _ in range(group.copies)]
    registers = {block.register for last in lasts for block in last.blocks}
    miss = sum(
        1 - np.prod([(1 - window_miss(b.register)) ** b.means for b in r.blocks]) for r in lasts
    )
    distance = np.linalg.norm([certify(last).distance for last in lasts])
    corners = 3 * corner_miss(registers, schedule.fill)
    added = (np.sqrt(miss + corners) + distance) ** 2 - (np.sqrt(miss) + distance) ** 2
    assert (len(lasts) > 1) == ("max_wires" in options)
    assert plan.failure_bound - replace(schedule, num_pairs=0).failure_bound == pytest.approx(added)
    assert added > 1e-4
    assert plan.failure_bound <= 0.05


def test_only_paired_means_get_a_share_of_their_semi_axes():
    plan = ge.plan([qml.X(0) + 0.5j * qml.Y(0), qml.Z(0)], 0.02)
    schedule, readout, _ = parts_of(plan)
    (circuit,) = schedule.circuits
    tolerances = np.array([r.tolerance for r in circuit.registers])[np.argsort(circuit.members)]
    errors = np.abs(readout.weights.toarray()) * tolerances
    assert schedule.num_pairs == 1
    assert np.sort(errors[0])[1:] == pytest.approx(0.02 * schedule.fill)
    assert errors[1].sum() == pytest.approx(0.02)


def test_a_density_matrix_is_cheaper_and_its_plan_is_saved():
    problems = read_problems(qml.density_matrix(range(3)), 0.01, None)
    plan = candidates(problems, Options())[0].plan
    apart = candidates([*map(as_in_version_1, problems)], Options())[0]
    assert plan.queries < 0.95 * apart.plan.queries
    assert (parts_of(plan).schedule.num_pairs, apart.schedule.num_pairs) == (28, 0)
    assert ge.Plan.from_json(plan.to_json()).failure_bound == plan.failure_bound <= 0.05
    assert json.loads(plan.to_json())["version"] == 4


@pytest.mark.parametrize("options", [{"repetitions": 3}, {"preset": "paper"}], ids=str)
def test_medians_bound_each_part_alone(options):
    schedule = parts_of(ge.plan([LADDER], 0.1, **options)).schedule
    assert not schedule.num_pairs
    assert replace(schedule, num_pairs=1, fill=0.75).failure_bound >= 1


def test_the_hybrid_method_cuts_no_pair():
    """A cut would forget the ellipses, and allow each part the whole of epsilon."""
    words = [qml.prod(*(qml.Z(w) for w in range(7) if n >> w & 1)) for n in range(1, 128)]
    problem = read_problems([LADDER, *words], [0.014] + [0.3] * 127, None)[0]
    (apart,) = candidates([as_in_version_1(problem)], Options(method="hybrid", max_wires=30))
    (joint,) = candidates([problem.jointly], Options(method="hybrid", max_wires=30))
    assert apart.schedule.sampled
    assert joint.schedule.sampled is None


def test_the_largest_rdms_keep_each_part_within_its_square():
    """The comparison with published figures in ``demos/chemistry_scale.py`` relies on this."""
    assert not parts_of(ge.plan_rdm(152, 2, 7e-4, delta=5e-9)).schedule.num_pairs


@pytest.mark.parametrize(("modes", "k"), [(4, 2), (6, 3)])
def test_a_counted_rdm_has_the_pairs_of_its_run(modes, k):
    request = RDMRequest.read(modes, k, 0.05, "jordan_wigner", False, None)
    problems = listed_problems(request, ways_for("gradient", 99), range(modes), [])
    run, counted = candidates(problems, Options())[0].plan, ge.plan_rdm(modes, k, 0.05)
    assert parts_of(run).schedule.num_pairs == parts_of(counted).schedule.num_pairs > 0
    assert run.queries == counted.queries
    assert run.failure_bound == pytest.approx(counted.failure_bound, rel=1e-4)
    assert not parts_of(ge.plan_rdm(modes, k, 0.05, real=True)).schedule.num_pairs


def test_the_circuit_of_a_joint_plan_keeps_a_complex_value_in_its_disc():
    plan, gates = ge.plan([LADDER], 0.1), [qml.Rot(0.0, 0.9, 2.2, 0)]
    (tape,) = ge.tapes(plan, gates, [LADDER])
    (counts,) = qml.execute([tape.copy(shots=4000)], qml.device("gradest.emulator", seed=1))
    errors = [abs(plan.decode([{bits: 1}])[0] - np.sin(0.9) * np.exp(2.2j)) for bits in counts]
    assert parts_of(plan).schedule.num_pairs == 1
    assert np.dot(np.array(errors) > 0.1, list(counts.values())) / 4000 <= plan.failure_bound


def test_a_contraction_covers_the_registers_of_a_pair():
    result = ge.rdm(qml.X(0), 3, 1, 0.02, device="gradest.emulator", seed=1)
    hopping = np.array([[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]])
    schedule = parts_of(result.plan).schedule
    assert schedule.num_pairs == 3
    for delta in (None, 0.05):
        value, bound = result.contract(hopping, delta=delta)
        assert abs(value) < bound <= 0.02 * (1 + 1e-9)
    assert result.contract(hopping)[1] >= 0.02 * schedule.fill
