r"""
Toffoli gates for FeMoco
========================

With this many logical qubits and this state preparation, which method needs the fewest Toffoli
gates? We ask it for the occupations, the 1-RDM and the 2-RDM of FeMoco's 152 spin orbitals, with
every value within 0.001 with probability 0.95. Nothing here runs: all figures are computed.

The cost of U
-------------

Berry et al. (`arXiv:2409.11748 <https://arxiv.org/abs/2409.11748>`_) prepare a matrix product state
of bond dimension 4,000 for FeMoco with :math:`7.33 \times 10^8` Toffoli gates on 682 qubits. (We
have the figures from two summaries of that paper, which agree.) This is the cost of one trial
state, with an estimated squared overlap of about 0.9, and with no filter onto the ground state.
Such a state's RDM is known classically, so it only stands in for a U worth measuring.

We let all 682 qubits count as the system, since U need not clean its ancillas on every input.
"""

import math

import numpy as np
import pennylane as qml
from common import QUICK, save
from matplotlib import pyplot

import pl_gradest as ge

U, U_QUBITS = {"Toffoli": 7.33e8}, 682
MODES, EPSILON = 152, 1e-3

known = {"real": True, "spins": [0, 1] * (MODES // 2), "electrons": (57, 56)}
JOBS = {
    "occupations": [(qml.I(mode) - qml.Z(mode)) / 2 for mode in range(MODES)],
    "1-RDM": ge.jobs.rdm(MODES, 1, **known),
    "2-RDM": ge.jobs.rdm(MODES, 2, **known),
}


def cost(job, method, epsilon=EPSILON, max_qubits=None):
    """The logical qubits and the Toffoli gates of one method. Four T gates count as one."""
    machine = {"state_prep": U, "system_wires": U_QUBITS, "max_qubits": max_qubits}
    comparison = ge.compare(JOBS[job], epsilon, methods=[method], **machine)
    found = comparison.fermionic_shadows or comparison.resources[method]
    return found.logical_qubits, float(found.toffoli_equivalent)


######################################################################
# The rivals
# ----------
#
# Amplitude estimation takes one value at a time. Sampling reads all occupations in one circuit.
#
# For an RDM, the strongest sampling that we know is by fermionic shadows in random orbitals (Low,
# `arXiv:2208.08964 <https://arxiv.org/abs/2208.08964>`_). Like our plans, they use that the RDM is
# real and that each spin has a known number of electrons. Their cost is an estimate for normal
# errors, which no certificate backs.

rivals = {
    job: {
        "amplitude": cost(job, "amplitude", max_qubits=U_QUBITS + 25),
        "sampling": cost(job, "sampling" if job == "occupations" else "fermionic shadows"),
    }
    for job in JOBS
}

######################################################################
# Gradient estimation on a given machine
# --------------------------------------
#
# On fewer qubits the values take turns, in groups, with narrower registers.

MACHINES = [3_000] if QUICK else [750, 1_000, 3_000, 6_000, 10**4, 10**5, 10**7]

print(f"{'':<12}{'qubits':>14}{'gradient':>10}{'amplitude':>11}{'sampling':>10}  fewest")
curves, winners = {}, {}
for job in JOBS:
    widest = cost(job, "gradient")
    narrower = [cost(job, "gradient", max_qubits=size) for size in MACHINES if size < widest[0]]
    curves[job], winners[job] = [*narrower, widest], []
    for qubits, toffoli in curves[job]:
        gates = {"gradient": toffoli, **{name: n for name, (_, n) in rivals[job].items()}}
        winners[job].append(min(gates, key=gates.get))
        cells = "{:>10.1e}{:>11.1e}{:>10.1e}".format(*gates.values())
        print(f"{job:<12}{qubits:>14,}{cells}  {winners[job][-1]}")

######################################################################
# Where we lose
# -------------
#
# For the 2-RDM on a few thousand qubits, sampling needs fewer gates. It also needs only the qubits
# of U, and its circuits hold one call to U where ours hold thousands or millions, so it tolerates
# noisier gates. We win with more qubits, or at a finer epsilon, since our cost grows as its inverse
# and sampling's as the square of that. No method comes near a feasible number of gates.

assert all(each[-1] == "gradient" for each in winners.values())
assert winners["2-RDM"][MACHINES.index(3_000)] == "sampling"
assert min(toffoli for qubits, toffoli in curves["2-RDM"] if qubits <= 10**4) > 1e18


def crossing(points, ratios):
    """Where the ratio of our gates to the rival's, which falls, passes 1 on log-log axes."""
    assert ratios[0] > 1 > ratios[-1]
    return math.exp(np.interp(0, -np.log(ratios), np.log(points)))


def ratio_on_3000_qubits(epsilon):
    ours = cost("2-RDM", "gradient", epsilon, max_qubits=3_000)
    return ours[1] / cost("2-RDM", "fermionic shadows", epsilon)[1]


if not QUICK:
    for job in JOBS:
        qubits, gates = np.transpose(curves[job])
        ratios = gates / min(toffoli for _, toffoli in rivals[job].values())
        start = U_QUBITS + crossing(qubits - U_QUBITS, ratios) if ratios[0] > 1 else qubits[0]
        print(f"{job}: fewest gates from about {start:,.0f} logical qubits on")
    epsilons = [1e-3, 6e-4, 3e-4]
    finest = crossing(epsilons, list(map(ratio_on_3000_qubits, epsilons)))
    print(f"2-RDM on 3,000 logical qubits: fewest gates below about ε = {finest:.1e}")

figure, axes = pyplot.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
for ax, (job, curve) in zip(axes, curves.items(), strict=True):
    right = 2 * curve[-1][0]
    ax.loglog(*zip(*curve, strict=True), "o-", label="gradient")
    for name, (qubits, toffoli) in rivals[job].items():
        ax.loglog([qubits, right], [toffoli] * 2, "s--", markevery=[0], label=name)
    best_rival = min(toffoli for _, toffoli in rivals[job].values())
    top = 3 * ax.get_ylim()[1]
    ax.axhspan(best_rival, top, color="0.93", zorder=0, label="we lose")
    ax.set(title=job, xlabel="logical qubits", xlim=(500, right), ylim=(None, top))
axes[0].set_xticks([500, 1000, 2000, 5000], ["500", "1,000", "2,000", "5,000"])
axes[0].xaxis.set_minor_formatter("")
axes[0].set_ylabel("Toffoli gates (computed)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
save(figure, "chemistry_scale")

######################################################################
# Beside published figures
# ------------------------
#
# The cost formulas published with Koizumi et al. (arXiv:2505.00697) give numbers of queries for the
# whole complex 2-RDM of 152 modes and 113 electrons. They bound each root-mean-square error, where
# a plan bounds the largest error of all, so we convert.
#
# If an error is at most :math:`\varepsilon` except with probability :math:`\delta`, and never above
# 2, its mean square is at most :math:`\varepsilon^2 + 4\delta`. The cap of 2 holds because every
# mean is clipped to [-1, 1]. A small :math:`\delta` is cheap, so it gets 2% of the mean square.
#
# Their norms are those of the observables :math:`A + A^\dagger` and :math:`i(A - A^\dagger)` for
# each element :math:`\langle A \rangle`: twice its real and imaginary parts. At this size, gradient
# estimation gives each part :math:`\varepsilon / \sqrt 2`, so those err by
# :math:`\sqrt 2 \varepsilon`.


WHOLE = ge.jobs.rdm(MODES, 2, electrons=113)


def plan_for_rms(error, magnification):
    """A plan for this root-mean-square error, in values that err by magnification * epsilon."""
    share = 0.02
    epsilon = error * math.sqrt(1 - share) / magnification
    return ge.plan(WHOLE, epsilon, delta=share * error**2 / 4)


PLANS = {"gradient, RMS of A + A†": plan_for_rms(EPSILON, math.sqrt(2))}
if not QUICK:
    PLANS["gradient, RMS of an element"] = plan_for_rms(EPSILON, 1)
    PLANS["gradient, largest error"] = ge.plan(WHOLE, EPSILON)
    PLANS["amplitude, largest error"] = ge.plan(WHOLE, EPSILON, method="amplitude")
print("Queries (computed):")
for name, plan in PLANS.items():
    print(f"  {name:<30}{plan.queries:.1e} on {plan.num_wires:.1e} wires, depth {plan.depth:.1e}")

######################################################################
# For fermionic shadows, a root-mean-square error takes the variance of one shot over the square of
# that error. An element's variance is that of Low's estimate, and :math:`A + A^\dagger` has twice
# as much. By this measure the shadows come close, since they then pay nothing for rare misses.

shadows = ge.compare(WHOLE, EPSILON, methods=["fermionic shadows"]).fermionic_shadows
print(f"  {'shadows, largest error':<30}{shadows.queries:.1e}")
print(f"  {'shadows, RMS of an element':<30}{shadows.variance / EPSILON**2:.1e}")
print(f"  {'shadows, RMS of A + A†':<30}{2 * shadows.variance / EPSILON**2:.1e}")
print("Koizumi et al., for a root-mean-square error:")
PUBLISHED = {"their best method": 6.8e9, "fermionic shadows": 3.0e10, "amplitude": 5.4e11}
for name, queries in PUBLISHED.items():
    print(f"  {name:<30}{queries:.1e}")
assert 5 * PLANS["gradient, RMS of A + A†"].queries < min(PUBLISHED.values())
