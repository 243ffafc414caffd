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

import pennylane as qml
from common import QUICK, save
from matplotlib import pyplot
from scipy.special import ndtri

import pl_gradest as ge

U, U_QUBITS = {"Toffoli": 7.33e8}, 682
MODES, EPSILON, DELTA = 152, 1e-3, 0.05

occupations = [(qml.I(mode) - qml.Z(mode)) / 2 for mode in range(MODES)]
rdm_symmetries = {"real": True, "spins": [0, 1] * (MODES // 2)}
JOBS = {
    "occupations": occupations,
    "1-RDM": ge.jobs.rdm(MODES, 1, **rdm_symmetries),
    "2-RDM": ge.jobs.rdm(MODES, 2, **rdm_symmetries),
}


def cost(job, **options):
    """The logical qubits and the Toffoli gates of one plan. Four T gates count as one."""
    plan = ge.plan(JOBS[job], EPSILON, DELTA, system_wires=U_QUBITS, **options)
    estimate = ge.resources(plan, U)
    return estimate.logical_qubits, estimate.toffoli_equivalent


######################################################################
# The rivals
# ----------
#
# Amplitude estimation takes one value at a time. Sampling reads all occupations in one circuit.
#
# For an RDM, the strongest sampling we know how to cost is by fermionic shadows: pair up the 152
# Majorana operators of each spin at random, and measure the pairs. A real element of a k-RDM is the
# sum of :math:`4^k/2` words with weights :math:`4^{-k}`, and the rarest are seen in one shot of
# :math:`151^k`. We take their errors as independent and Gaussian, which no certificate backs.


def shadow_shots(k):
    variance = (MODES - 1) ** k / (2 * 4**k)
    elements = (MODES // 2) ** (2 * k) / 2
    return math.ceil(variance * (ndtri(DELTA / elements / 2) / EPSILON) ** 2)


rivals = {job: {"amplitude": cost(job, method="amplitude")} for job in JOBS}
rivals["occupations"]["sampling"] = cost("occupations", method="sampling")
for k in (1, 2):
    rivals[f"{k}-RDM"]["sampling"] = U_QUBITS, shadow_shots(k) * U["Toffoli"]

######################################################################
# Gradient estimation on a given machine
# --------------------------------------
#
# On fewer qubits the values take turns, in groups, with narrower registers. ``max_wires`` bounds
# the plan's own wires, so we leave room for the ancillas of the reflection and the adders.

MACHINES = [3_000] if QUICK else [1_450, 2_000, 3_000, 5_000, 10**4, 10**5, 10**7]
ROOM = U_QUBITS + 30

print(f"{'':<12}{'qubits':>14}{'gradient':>10}{'amplitude':>11}{'sampling':>10}  fewest")
curves = {}
for job in JOBS:
    widest = cost(job)
    narrower = [cost(job, max_wires=size - ROOM) for size in MACHINES if size < widest[0]]
    curves[job] = [*narrower, widest]
    for qubits, toffoli in curves[job]:
        gates = {"gradient": toffoli, **{name: n for name, (_, n) in rivals[job].items()}}
        cells = "{:>10.1e}{:>11.1e}{:>10.1e}".format(*gates.values())
        print(f"{job:<12}{qubits:>14,}{cells}  {min(gates, key=gates.get)}")

######################################################################
# Where we lose
# -------------
#
# For the 2-RDM on a few thousand qubits, sampling needs fewer gates. It also needs only the qubits
# of U, and its circuits hold one call to U where ours hold thousands or millions, so it tolerates
# noisier gates. At the other end, the gates that turn 25 million registers outweigh those of U.

figure, axes = pyplot.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
for ax, (job, curve) in zip(axes, curves.items(), strict=True):
    right = 2 * curve[-1][0]
    ax.loglog(*zip(*((q, float(n)) for q, n in curve), strict=True), "o-", label="gradient")
    for name, (qubits, toffoli) in rivals[job].items():
        ax.loglog([qubits, right], [float(toffoli)] * 2, "s--", markevery=[0], label=name)
    best_rival = float(min(toffoli for _, toffoli in rivals[job].values()))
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


def plan_for_rms(error, magnification):
    """A plan for this root-mean-square error, in values that err by magnification * epsilon."""
    share = 0.02
    epsilon = error * math.sqrt(1 - share) / magnification
    return ge.plan(ge.jobs.rdm(MODES, 2), epsilon, delta=share * error**2 / 4)


PLANS = {
    "gradient, largest error": ge.plan(ge.jobs.rdm(MODES, 2), EPSILON),
    "amplitude, largest error": ge.plan(ge.jobs.rdm(MODES, 2), EPSILON, method="amplitude"),
    "gradient, RMS of an element": plan_for_rms(EPSILON, 1),
    "gradient, RMS of A + A†": plan_for_rms(EPSILON, math.sqrt(2)),
}
print("Queries (computed):")
for name, plan in PLANS.items():
    print(f"  {name:<30}{plan.queries:.1e} on {plan.num_wires:.1e} wires, depth {plan.depth:.1e}")

######################################################################
# Their figure for fermionic shadows is for each product of four Majorana operators. An element is
# the sum of 16 of those with weights 1/16, so if their errors are independent, it takes a sixteenth
# of the shots, and :math:`A + A^\dagger` an eighth.

word_shots = math.comb(2 * MODES, 4) / math.comb(MODES, 2) / EPSILON**2
print(f"  {'shadows, RMS of an element':<30}{word_shots / 16:.1e}")
print(f"  {'shadows, RMS of A + A†':<30}{word_shots / 8:.1e}")
print("Koizumi et al., for a root-mean-square error:")
PUBLISHED = {"their best method": 6.8e9, "fermionic shadows": 3.0e10, "amplitude": 5.4e11}
for name, queries in PUBLISHED.items():
    print(f"  {name:<30}{queries:.1e}")
