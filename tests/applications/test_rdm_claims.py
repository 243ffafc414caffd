"""The checks of a caller's claims: on the emulator's state, and on the measured diagonal."""

import re
import warnings

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EMULATOR, random_state

import pl_gradest as ge
from pl_gradest.applications.rdm.claims import check_on_result
from pl_gradest.applications.rdm.request import MAPPINGS, RDMRequest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPINS, BLOCKS = [0.5, -0.5] * 2, [0.5, 0.5, -0.5, -0.5]


def pair(angle=1.0):
    return [qml.X(0), qml.X(1), qml.DoubleExcitation(angle, range(4))]


def run(state_prep, k=2, epsilon=0.01, **options):
    return ge.rdm(state_prep, 4, k, epsilon, **{"device": EMULATOR, "seed": 0, **options})


def test_the_other_order_of_spins_is_refused_before_the_run():
    device = qml.device(EMULATOR)
    with qml.Tracker(device) as tracker, pytest.raises(ValueError, match=r"spins.*0\.42.*2-RDM"):
        run(pair(np.array([0.0, 1.0])), spins=BLOCKS, device=device)
    assert not tracker.totals


def test_a_violation_under_epsilon_warns():
    with pytest.warns(UserWarning, match=r"real=True.*0\.0042"):
        run([*pair(), qml.RZ(0.01, 0)], real=True)


def test_claims_that_zero_only_zeros_pass():
    # These amplitudes are complex, and their totals of BLOCKS differ, but only the 2-RDM shows it.
    state_prep = [*pair(), qml.S(0)]
    result = run(state_prep, k=1, real=True, spins=BLOCKS)
    assert np.allclose(result.values, np.diag([0.77, 0.77, 0.23, 0.23]), atol=0.01)
    run([*state_prep, qml.CNOT([0, "outside"])], real=True, spins=BLOCKS)
    run([*pair(), qml.GlobalPhase(0.7)], real=True, spins=SPINS)
    with pytest.raises(ValueError, match="real=True"):
        run(state_prep, real=True)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(MAPPINGS)), st.permutations(range(5)), st.booleans(), st.integers(0, 9)
)
def test_the_refusal_names_the_largest_element_that_would_be_lost(mapping, wires, real, seed):
    state, modes = random_state(5, seed), dict(enumerate(wires[:4]))
    lowering = [MAPPINGS[mapping](qml.FermiA(p), 4).map_wires(modes) for p in range(4)]
    kets = np.array([a.to_mat(range(5)) @ state for a in lowering])
    exact = kets.conj() @ kets.T
    lost = abs(exact.imag if real else exact * (np.outer(SPINS, SPINS) < 0)).max()
    claim = {"real": True} if real else {"spins": SPINS}
    with pytest.raises(ValueError, match=re.escape(f"of {lost:.2g} in")):
        run(qml.StatePrep(state, range(5)), 1, 1e-3, mapping=mapping, wires=wires[:4], **claim)


@pytest.mark.parametrize(("k", "angle"), [(2, np.pi / 2), (1, 0.7)])
def test_another_device_warns_from_the_diagonal(k, angle):
    # At pi / 2 the mean total is one that a basis state has, and only its variance tells.
    options = {"device": "lightning.qubit", "method": "sampling"}
    with pytest.warns(UserWarning, match="not definite"):
        run(pair(angle), k, 0.03, spins=BLOCKS, **options)
    run(pair(angle), k, 0.03, spins=SPINS, **options)


@pytest.mark.parametrize("epsilon", [0.02, 0.3])
def test_a_true_claim_raises_no_alarm(epsilon):
    spins = [3, 1, 2, 2]
    request = RDMRequest.read(4, 2, epsilon, "jordan_wigner", True, spins)
    result = run(pair(np.linspace(0, 3, 20)), 2, epsilon, delta=0.5, real=True, spins=spins)
    with warnings.catch_warnings(record=True) as caught:
        check_on_result(request, result)
    assert not caught


def test_a_claim_is_checked_within_the_light_cone_of_a_wide_circuit():
    hop, wide = [qml.H(0), qml.CNOT([0, 1]), qml.X(1)], [qml.H(wire) for wire in range(2, 30)]
    options = {"real": True, "device": "gradest.emulator", "seed": 1}
    assert ge.rdm(hop + wide, 2, 1, 0.05, **options).values[0, 1] == pytest.approx(0.5, abs=0.05)
    with pytest.raises(ValueError, match="real=True does not hold"):
        ge.rdm([*hop, qml.S(0), *wide], 2, 1, 0.05, **options)


@pytest.mark.parametrize(
    ("claims", "chance"),
    [
        ({"electrons": 1}, "1"),
        ({"electrons": (2, 0), "spins": SPINS}, "1"),
        ({"electrons": 2, "mapping": "parity"}, "0.23"),
    ],
)
def test_false_electrons_are_refused_before_the_run(claims, chance):
    device = qml.device(EMULATOR)
    with (
        qml.Tracker(device) as tracker,
        pytest.raises(ValueError, match=f"electrons.*ty {chance} "),
    ):
        run(pair(), device=device, **claims)
    assert not tracker.totals


def test_electrons_are_counted_by_spin_in_the_order_in_which_the_spins_appear():
    spins, state_prep = [-0.5, 0.5, 0.5, 0.5], [qml.X(1), qml.X(2)]
    run(state_prep, spins=spins, electrons=(0, 2))
    run(state_prep, spins=spins, electrons=np.int64(2))
    with pytest.raises(ValueError, match="electrons does not hold"):
        run(state_prep, spins=spins, electrons=[1, 1])


def test_a_trace_of_another_number_of_electrons_warns():
    with pytest.warns(UserWarning, match=r"electrons.*probability 2\.5e-05"):
        run([*pair(), qml.RY(0.01, 3)], electrons=2)


@pytest.mark.parametrize(
    ("state_prep", "k", "is_false"),
    [
        (pair(), 2, False),
        ([qml.X(0)], 1, True),
        # The mean is right, but the state holds either none or four.
        ([qml.H(0), *(qml.CNOT([0, n]) for n in (1, 2, 3))], 2, True),
    ],
)
def test_other_devices_warn_if_the_diagonal_contradicts_electrons(state_prep, k, is_false):
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(state_prep, k, 0.05, electrons=2, device="lightning.qubit", method="sampling")
    assert any("2 electrons, which voids" in str(each.message) for each in caught) == is_false


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ({"electrons": (1, 1)}, "Pass spins too"),
        ({"electrons": (1, 1, 1), "spins": SPINS}, "each of the 2 values"),
        ({"electrons": (3, 0), "spins": SPINS}, "3 electrons in 2 modes"),
        ({"electrons": 5}, "5 electrons in 4 modes"),
        ({"electrons": -1}, "electrons"),
        ({"electrons": 1.5}, "electrons"),
        ({"electrons": "2"}, "electrons"),
    ],
)
def test_electrons_that_cannot_be_are_refused(claims, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ge.jobs.rdm(4, 2, **claims)


def test_electrons_are_those_of_the_postselected_state_and_its_probes_rest():
    def state_prep():
        qml.BasisState([1, 1, 0, 0, 0, 0], range(6))
        qml.DoubleExcitation(1.0, [0, 1, 4, 5])
        qml.RY(0.6, "flag")
        qml.CNOT(["flag", 2])
        qml.measure("flag", postselect=0)

    known = {"electrons": 2, "real": True}
    result = ge.rdm(state_prep, 6, 2, 0.02, min_success=0.9, device=EMULATOR, seed=0, **known)
    assert result.plan.circuits[0].round.rests
    assert result[0, 1, 5, 4] == pytest.approx(-np.sin(1) / 2, abs=0.02)
    assert result.order(1).diagonal()[:3] == pytest.approx([0.77, 0.77, 0], abs=0.02)
    price = ge.plan(ge.jobs.rdm(6, 2, **known), 0.02, min_success=0.9, system_wires=7)
    assert price.queries == result.queries
