"""States of a fixed number of electrons, and RDM circuits whose probes rest."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pennylane as qml

from pl_gradest.applications.rdm.problems import listed_problems
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.methods.gradient import planning
from pl_gradest.plans.options import Options
from pl_gradest.plans.ways import FAMILIES


def determinants(modes, electrons, spins=None):
    """Basis states under Jordan-Wigner. ``electrons`` is a total, or a count for each spin."""
    bits = np.arange(1 << modes)[:, None] >> np.arange(modes)[::-1] & 1
    if np.ndim(electrons) == 0:
        return np.flatnonzero(bits.sum(axis=1) == electrons)
    counts = [bits[:, np.equal(spins, value)].sum(axis=1) for value in dict.fromkeys(spins)]
    return np.flatnonzero((np.transpose(counts) == electrons).all(axis=1))


def fixed_number_state(modes, electrons, spins=None, real=True, seed=0):
    rng, places = np.random.default_rng(seed), determinants(modes, electrons, spins)
    state = np.zeros(1 << modes, complex)
    state[places] = rng.normal(size=len(places)) + 1j * (not real) * rng.normal(size=len(places))
    return state / np.linalg.norm(state)


def rdm_problem(modes, k, epsilon, electrons=None, spins=None, real=True, mapping="jordan_wigner"):
    request = RDMRequest.read(modes, k, epsilon, mapping, real, spins, electrons)
    return listed_problems(request, [FAMILIES], range(modes), ())[0]


def moves_alone(problem):
    """The problem without the diagonal, whose probes never rest."""
    kept = np.sort(np.hstack([members for _, members in problem.pools]))
    pools = tuple((pool, np.searchsorted(kept, members)) for pool, members in problem.pools)
    return replace(problem.select(kept.tolist()), pools=pools)


def resting_schedule(problem, **options):
    """Plan so that the probes rest, even where there are too few for that to pay."""
    with mock.patch.object(planning, "within", lambda arrangements, wires: arrangements[-1:]):
        schedule = planning.cheapest_schedule(problem, Options(**{"seed": 0, **options}))
    assert any(circuit.round.rests for circuit in schedule.circuits)
    return schedule


def resting_tapes(problem, schedule, state):
    state_prep = (qml.StatePrep(state, range(problem.program.num_system)),)
    wires = range(problem.program.num_wires + schedule.extra_wires)
    return list(schedule.tapes(state_prep, problem.program, wires))


def generators(problem):
    """The matrix of each mean's observable, from its Pauli terms."""
    wires = range(problem.program.num_system)
    return np.array([probe.terms().to_mat(wires) for probe in problem.program.probes])
