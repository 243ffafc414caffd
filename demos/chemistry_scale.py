r"""
Costs at chemistry scale
========================

What would the 2-RDM of 152 spin orbitals cost, with every element within 0.001? Nothing here runs:
all figures are computed.
"""

import reference_costs
from common import save
from matplotlib import pyplot

import pl_gradest as ge

MODES, EPSILON = 152, 1e-3
plans = {
    "gradient": ge.plan_rdm(MODES, 2, EPSILON),
    "gradient, 4-qubit registers": ge.plan_rdm(MODES, 2, EPSILON, max_register_qubits=4),
    "gradient, 10^6 wires": ge.plan_rdm(MODES, 2, EPSILON, max_wires=10**6),
    "gradient, 10^4 wires": ge.plan_rdm(MODES, 2, EPSILON, max_wires=10**4),
    "amplitude estimation": ge.plan_rdm(MODES, 2, EPSILON, method="amplitude"),
}
shadows = reference_costs.fermionic_shadows(MODES, 2, EPSILON)
costs = {name: (plan.queries, plan.num_wires) for name, plan in plans.items()}
costs["fermionic shadows"] = shadows, MODES

print(f"{reference_costs.majorana_words(MODES, 2):,} Majorana words. Computed:")
for name, (queries, wires) in costs.items():
    print(f"{name:<30}{queries:>10.1e} queries{wires:>10.1e} wires")

######################################################################
# Published figures
# -----------------
#
# The cost formulas published with Koizumi et al. (arXiv:2505.00697) give these numbers of queries
# for 152 modes and 113 electrons.
#
# **Their error measure differs from ours**, so the two lists do not compare like with like. They
# bound the root-mean-square error of each element. We bound the largest error of all elements at
# once, with probability 0.95, for any state.

PUBLISHED = {
    "their best method": 6.8e9,
    "fermionic shadows": 3.0e10,
    "amplitude estimation": 5.4e11,
}
print("\nKoizumi et al., for a different error measure (root mean square of each element):")
for name, queries in PUBLISHED.items():
    print(f"{name:<30}{queries:>10.1e} queries")

######################################################################
# Gates
# -----
#
# Each query also turns every qubit of every register, so fewer queries need not mean fewer gates.
# The break-even cost is what U must take, in T gates, before gradient estimation needs fewer gates
# in all. The rival's gates outside U count as free.

print("\nComputed, for a U of 10^9 Toffoli gates:")
for name in ("gradient", "gradient, 10^6 wires", "gradient, 10^4 wires"):
    estimate = ge.resources(plans[name], {"Toffoli": 10**9})
    saved = shadows - estimate.queries
    against_shadows = f"{estimate.overhead / saved:.1e}" if saved > 0 else "never"
    print(
        f"{name:<22}{estimate.logical_qubits:.1e} qubits, {estimate.toffoli:.1e} Toffoli, "
        f"{estimate.t:.1e} T; break-even {estimate.break_even(plans['amplitude estimation']):.1e} "
        f"against amplitude estimation, {against_shadows} against fermionic shadows"
    )

figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4), layout="constrained")
left.barh(list(costs), [float(queries) for queries, _ in costs.values()])
left.set(title="Largest error ≤ ε with probability 0.95")
right.barh(list(PUBLISHED), list(PUBLISHED.values()), color="grey")
right.set(title="Koizumi et al.: root-mean-square error ε")
for ax in (left, right):
    ax.set(xscale="log", xlim=(1e8, 1e13), xlabel="queries (computed)")
    ax.invert_yaxis()
save(figure, "chemistry_scale")
