r"""
Physical qubits and days
========================

How large a machine does a job need, and for how long? We take 256 random Pauli words on 20 qubits,
each within 0.01 with probability 0.95, and a state preparation U of a million Toffoli gates.
``ge.resources`` gives each method's logical counts, and the surface-code model of
`Qualtran <https://github.com/quantumlib/Qualtran>`_ turns them into physical qubits and time.
Nothing here runs: all figures are computed.

Qualtran is no dependency of pl_gradest, so ``pip install qualtran`` first. That also installs
Microsoft's ``qsharp`` and ``qdk``, which report their use over the network. This demo imports
neither.
"""

from typing import NamedTuple

import numpy as np
import pennylane as qml
from common import QUICK, save
from matplotlib import pyplot
from qualtran.resource_counting import GateCounts
from qualtran.surface_code import (
    get_ccz2t_costs_from_grid_search,
    iter_ccz2t_factories,
    iter_simple_data_blocks,
)

import pl_gradest as ge

U, EPSILON = {"Toffoli": 10**6}, 0.01
letters = np.random.default_rng(1).choice(list("IXYZ"), (256, 20))
words = [qml.pauli.string_to_pauli_word("".join(row)) for row in letters]

######################################################################
# How often may a shot fail?
# --------------------------
#
# That depends on the method. A plan for a ``query_error`` keeps its guarantee if each query suffers
# a fault with that probability. An average bears faults in a share of its shots that is small
# beside epsilon, a median bears them in far more, and a single shot must fit them into delta. A
# higher rate allows a smaller code but takes more queries, so each method is planned for several.

RATES = {
    "gradient": [1e-6, 1e-7, 3e-7, 1.5e-6, 1e-5],
    "amplitude": [1e-7, 6e-8, 1.3e-7, 1e-6, 1e-5, 1e-4],
    "sampling": [3e-4, 1e-5, 1e-4, 1e-3],
}


def logical_costs(method):
    """For each rate, the plan's counts and the chance that its deepest shot may fail."""
    for rate in RATES[method][: 1 if QUICK else None]:
        plan = ge.plan(words, EPSILON, method=method, query_error=rate)
        yield ge.resources(plan, U), 1 - (1 - rate) ** plan.depth


######################################################################
# From one shot to a machine
# --------------------------
#
# Every shot starts from fresh qubits, so the code need only protect the deepest one. Qualtran
# searches for the code distance and the magic-state factory that take the fewest qubit-hours for
# it. Its defaults are a physical error rate of 0.001 and a cycle of one microsecond. In its model
# the factories set the pace, so a whole run takes time in proportion to its gates.


class Machine(NamedTuple):
    qubit_days: float
    physical_qubits: int
    days: float
    code_distance: int
    shots: int
    deepest_shot: float
    failure_per_shot: float


def machine(cost, failure, factories):
    t, toffoli = cost.deepest_shot.get("T", 0), cost.deepest_shot["Toffoli"]
    shot, _, data = get_ccz2t_costs_from_grid_search(
        n_logical_gates=GateCounts(t=t, toffoli=toffoli),
        n_algo_qubits=cost.logical_qubits,
        error_budget=failure,
        factory_iter=iter_ccz2t_factories(n_factories=factories),
        data_block_iter=list(iter_simple_data_blocks(d_stop=45)),
    )
    deepest = toffoli + t / 4
    days = shot.duration_hr / 24 * cost.toffoli_equivalent / deepest
    qubits = shot.footprint
    return Machine(qubits * days, qubits, days, data.data_d, cost.shots, deepest, failure)


FACTORIES = (1, 16) if QUICK else (1, 4, 16)
best = {}
for method in RATES:
    costs = list(logical_costs(method))
    for factories in FACTORIES:
        best[method, factories] = min(machine(*each, factories) for each in costs)

for factories in FACTORIES:
    print(f"\n{f'Factories: {factories}':<18}" + "".join(f"{method:>12}" for method in RATES))
    for name in Machine._fields:
        cells = "".join(f"{getattr(best[method, factories], name):>12.3g}" for method in RATES)
        print(f"{name.replace('_', ' '):<18}{cells}")

figure, ax = pyplot.subplots(figsize=(6.5, 4.2), layout="constrained")
for method in RATES:
    points = [(best[method, n].physical_qubits, best[method, n].days) for n in FACTORIES]
    ax.loglog(*zip(*points, strict=True), "o-", label=method)
    for factories, point in zip(FACTORIES, points, strict=True):
        ax.annotate(str(factories), point, xytext=(6, 4), textcoords="offset points")
ax.set(xlabel="physical qubits (computed)", ylabel="days (computed)")
ax.set_title("256 words at ε = 0.01, by the number of factories")
ax.margins(0.1)
ax.legend()
save(figure, "surface_code")

######################################################################
# What it shows
# -------------
#
# Gradient estimation finishes within three months on one factory, over ten times sooner than
# amplitude estimation. But its registers take many qubits, which wait for that factory. So counted
# in qubit-days it loses with one factory, and wins with sixteen. Sampling's shallow shots get the
# smallest code, and there are too many of them.

gradient, amplitude, sampling = (best[method, 1] for method in RATES)
assert gradient.days < 90 and 10 * gradient.days < amplitude.days < sampling.days
assert amplitude.qubit_days < gradient.qubit_days
assert min(RATES, key=lambda method: best[method, 16].qubit_days) == "gradient"
assert sampling.code_distance < min(gradient.code_distance, amplitude.code_distance)

######################################################################
# FeMoco is out of reach
# ----------------------
#
# On up to 10,000 logical qubits, every method needs over :math:`10^{18}` Toffoli gates for FeMoco's
# 2-RDM (see ``demos/chemistry_scale.py``). Even at the pace of sampling's small code, that takes
# one factory millions of years.

years = 1e18 / (sampling.shots * sampling.deepest_shot) * sampling.days / 365
print(f"\nOne factory takes {years:.0e} years for 1e18 Toffoli gates.")
assert years > 1e6
