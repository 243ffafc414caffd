r"""
Trading wires for queries
=========================

A wide register has about :math:`\log_2(1/\varepsilon) + 3` qubits. There are two ways to use fewer
wires. Groups of observables can take turns (Appendix VI of the paper). Or narrow registers can read
each value in rounds, from its leading digits to its last. Under ``max_wires`` the planner mixes
both.
"""

import numpy as np
import pennylane as qml
from common import QUICK, save
from matplotlib import pyplot

import pl_gradest as ge

COUNT, EPSILON = 64, 0.001
wide = ge.plan(COUNT, EPSILON)
narrow = {qubits: ge.plan(COUNT, EPSILON, max_register_qubits=qubits) for qubits in (3, 4)}
print(f"{COUNT} words at epsilon {EPSILON}, computed:")
for name, plan in {"wide": wide, **{f"{n} qubits": p for n, p in narrow.items()}}.items():
    ratio = plan.queries / wide.queries
    print(f"{name:<10}{plan.num_wires:>5} wires{plan.queries:>11,} queries  {ratio:.2f} x")
assert all(p.num_wires < wide.num_wires and p.queries > wide.queries for p in narrow.values())

######################################################################
# The whole trade-off
# -------------------
#
# With wide registers alone, g groups cost about :math:`\sqrt g` times the queries. The planner's
# mix does better wherever narrow registers let it use fewer groups.

limits = np.geomspace(12, wide.num_wires, 4 if QUICK else 22).round().astype(int)
mixed = [ge.plan(COUNT, EPSILON, max_wires=limit) for limit in limits]
groups = {count: ge.plan(COUNT // count, EPSILON, 0.05 / count) for count in 2 ** np.arange(7)}
amplitude = ge.plan(COUNT, EPSILON, method="amplitude")
for limit, plan in zip(limits, mixed, strict=True):
    assert plan.num_wires <= limit
    for count, group in groups.items():
        assert group.num_wires > limit or plan.queries <= count * group.queries

figure, ax = pyplot.subplots(figsize=(7, 4.5))
ax.loglog([p.num_wires for p in mixed], [p.queries for p in mixed], ".-", label="under max_wires")
grouped = [(plan.num_wires, count * plan.queries) for count, plan in groups.items()]
ax.loglog(*np.transpose(grouped), "s--", markersize=4, label="groups of wide registers")
for qubits, plan in narrow.items():
    ax.loglog(plan.num_wires, plan.queries, "^", label=f"one group, {qubits} qubits a register")
ax.loglog(amplitude.num_wires, amplitude.queries, "k*", label="amplitude estimation")
ax.set(xlabel="wires beyond the system's", ylabel="queries (computed)")
ax.set_title(f"M = {COUNT}, ε = {EPSILON}")
ax.legend()
save(figure, "wires_and_queries")

######################################################################
# Gate by gate
# ------------
#
# Narrow registers also bring a small epsilon within reach of a state vector.

epsilon = 0.02 if QUICK else 0.002
observables = {"X": qml.X(0), "Z": qml.Z(0)}
result = ge.estimate(qml.RY(0.5, 0), observables, epsilon, max_register_qubits=4, seed=1)
print(f"\n{result}\nexact values: {np.sin(0.5):.5f}, {np.cos(0.5):.5f}")
assert np.abs(result.values - [np.sin(0.5), np.cos(0.5)]).max() < epsilon
