r"""
Table I, with numbers
=====================

The paper's Table I gives the worst-case scaling of four methods in three cases. This demo puts
fitted exponents, absolute counts and observed errors beside it. Every value is within epsilon with
probability 0.95, and a query is one call to the state preparation or its inverse.

The cases are M products of Z, which commute; M words of which no two commute; and the 2-RDM of N
modes. At most 2n + 1 words anticommute on n qubits, so the second case takes about M/2 qubits. The
last figure also shows random words on 20 qubits, which sampling reads several at a time.
"""

from functools import cache

import numpy as np
import pennylane as qml
import reference_costs
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from pennylane.pauli import PauliWord

import pl_gradest as ge

CASES = ("commuting", "non-commuting", "2-RDM")
PAPER = {  # exponents of M or N, and of 1 / epsilon; a logarithm counts as 0
    "sampling": ((0, 2), (1, 2), (2, 2)),
    "amplitude": ((1, 1), (1, 1), (4, 1)),
    "shadow tomography": ((0, 4), (0, 4), (0, 4)),
    "gradient": ((0.5, 1), (0.5, 1), (2, 1)),
}


def z_words(count):
    return [PauliWord({w: "Z" for w in range(20) if n >> w & 1}) for n in range(1, count + 1)]


def random_words(count):
    letters = np.random.default_rng(1).choice(list("IXYZ"), (count, 20))
    return [qml.pauli.string_to_pauli_word("".join(row)) for row in letters]


@cache
def queries(method, case, size, epsilon):
    if case == "random":
        return ge.plan(random_words(size), epsilon, method=method).queries
    if case == "2-RDM":
        if method == "fermionic shadows":
            comparison = ge.compare(ge.jobs.rdm(size, 2), epsilon, methods=[method])
            return comparison.fermionic_shadows.queries
        if method == "shadow tomography":
            words = reference_costs.majorana_words(size, 2)
            return reference_costs.shadow_tomography(words, reference_costs.word_tolerance(epsilon))
        return ge.plan(ge.jobs.rdm(size, 2), epsilon, method=method).queries
    if method == "shadow tomography":
        return reference_costs.shadow_tomography(size, epsilon)
    listed = case == "commuting" and method != "amplitude"
    return ge.plan(z_words(size) if listed else size, epsilon, method=method).queries


######################################################################
# Observed errors
# ---------------
#
# Each method runs on a small instance of each case, for a random state. Sampling and amplitude
# estimation run gate by gate, and gradient estimation on the emulator.
#
# Of shadow tomography only the first stage runs: a Bell measurement on two copies of the state,
# which gives each word's *magnitude*. The signs need thousands of copies in quantum memory, so that
# stage's cost is computed.

RUN_EPSILON, QUBITS = 0.3 if QUICK else 0.1, 3 if QUICK else 4
rng = np.random.default_rng(0)
state = rng.normal(size=2**QUBITS) + 1j * rng.normal(size=2**QUBITS)
state /= np.linalg.norm(state)
wires = list(range(QUBITS))
majoranas = [PauliWord({**dict.fromkeys(range(w), "Z"), w: p}) for w in wires for p in "XY"]
INSTANCES = {"commuting": z_words(2**QUBITS - 1), "non-commuting": majoranas}
ladders = [qml.jordan_wigner(qml.FermiA(w), ps=True).to_mat(wires) for w in wires]
pairs = np.array([[a @ b @ state for b in ladders] for a in ladders])
exact_rdm = np.einsum("qpi,rsi->pqrs", pairs.conj(), pairs)


def exact(words):
    return np.array([np.vdot(state, word.to_mat(wires) @ state).real for word in words])


def rdm_words():
    levels = [[(PauliWord({}), -1)]]
    for _ in range(4):
        levels.append(
            [
                (next(iter(word @ majoranas[n])), n)
                for word, last in levels[-1]
                for n in range(last + 1, len(majoranas))
            ]
        )
    return [word for word, _ in levels[2] + levels[4]]


def bell_magnitudes(words, epsilon):
    @qml.set_shots(reference_costs.bell_shots(len(words), epsilon))
    @qml.qnode(qml.device("lightning.qubit", wires=2 * QUBITS, seed=1))
    def bell_frequencies():
        qml.StatePrep(np.kron(state, state), range(2 * QUBITS))
        for wire in wires:
            qml.CNOT([wire, wire + QUBITS])
            qml.H(wire)
        return qml.probs()

    outcomes = np.arange(4**QUBITS)[:, None] >> np.arange(2 * QUBITS)[::-1] & 1
    xx, zz = np.split(1 - 2 * outcomes, 2, axis=1)
    doubled, frequencies = {"X": xx, "Y": -xx * zz, "Z": zz}, bell_frequencies()
    squares = [np.prod([doubled[p][:, w] for w, p in word.items()], axis=0) for word in words]
    return np.sqrt(np.maximum(np.array(squares) @ frequencies, 0))


def observed_error(method, case):
    """The largest error of one run, over epsilon."""
    if method == "shadow tomography":
        words = INSTANCES.get(case) or rdm_words()
        epsilon = RUN_EPSILON if case in INSTANCES else reference_costs.word_tolerance(RUN_EPSILON)
        return np.abs(bell_magnitudes(words, epsilon) - np.abs(exact(words))).max() / epsilon
    state_prep = qml.StatePrep(state, wires)
    device = EMULATOR if method == "gradient" else "lightning.qubit"
    options = {"epsilon": RUN_EPSILON, "method": method, "device": device, "seed": 1}
    if case == "2-RDM":
        errors = ge.rdm(state_prep, QUBITS, 2, **options).values - exact_rdm
    else:
        errors = ge.estimate(state_prep, INSTANCES[case], **options).values - exact(INSTANCES[case])
    return np.abs(errors).max() / RUN_EPSILON


######################################################################
# The table
# ---------
#
# Exponents are least-squares slopes on log-log axes. Commuting groups are found for real, so the
# RDM's sampling row stops at a smaller N than the others.

EPSILON = 0.01
EPSILONS = (0.1, 0.01) if QUICK else (0.1, 0.03, 0.01, 0.003, 0.001)
COUNTS = (16, 64) if QUICK else (16, 64, 256, 1024, 4096)
MODES = (3, 4) if QUICK else (6, 8, 10, 12, 16, 24, 32, 64)
REFERENCE = dict(zip(CASES, (64, 64, 4) if QUICK else (1024, 1024, 12), strict=True))
ROWS = [(method, case) for case in CASES for method in PAPER] + [("fermionic shadows", "2-RDM")]


def by_size(method, case):
    sizes = COUNTS if case != "2-RDM" else [n for n in MODES if method != "sampling" or n <= 12]
    return sizes, [queries(method, case, size, EPSILON) for size in sizes]


def by_epsilon(method, case):
    return EPSILONS, [queries(method, case, REFERENCE[case], each) for each in EPSILONS]


def slope(xs, ys):
    return np.polyfit(np.log(xs), np.log(np.array(ys, dtype=float)), 1)[0]


print(f"Queries (computed) at ε = {EPSILON}, for sizes {REFERENCE}.")
print(f"Errors (measured) on {QUBITS} qubits. Each exponent of the paper stands before its fit.\n")
LINE = "| {:<13} | {:<17} | {:<6} | {:<4} | {:<3} | {:<4} | {:<8} | {:<17} |"
print(LINE.format("case", "method", "M or N", "fit", "1/ε", "fit", "queries", "error/ε"))
print(LINE.replace("<", "-<").format(*"-" * 8))
for method, case in ROWS:
    in_size, in_epsilon = PAPER.get(method, PAPER["sampling"])[CASES.index(case)]
    observed = observed_error(method, case) if method in PAPER else 0
    error = f"{observed:.2f}" if method in PAPER else "not run"
    error += " (magnitudes)" if method == "shadow tomography" else ""
    size_fit, epsilon_fit = slope(*by_size(method, case)), -slope(*by_epsilon(method, case))
    exponents = in_size or "log", f"{size_fit:.2f}", in_epsilon, f"{epsilon_fit:.2f}"
    cost = queries(method, case, REFERENCE[case], EPSILON)
    print(LINE.format(case, method, *exponents, f"{cost:.2e}", error))
    assert observed < 1 and abs(epsilon_fit - in_epsilon) < 0.15
    # Logarithms raise the fits a little. An RDM of a few modes is far from its final scaling.
    assert case == "2-RDM" or -0.1 < size_fit - in_size < 0.25
words = REFERENCE["commuting"]
print(f"\nOf shadow tomography's queries for {words} words, the sign stage (computed) takes")
print(f"{reference_costs.sign_copies(words, EPSILON):.2e}.")

######################################################################
# Most fits exceed the paper's exponents in M and N for two reasons. The table hides logarithms, and
# keeping *all* M values within epsilon costs one. And the number of ways to move two of N fermions
# grows faster than the fourth power at these sizes. Sampling the RDM differs most: the paper's
# :math:`N^k` needs an ideal grouping, which fermionic shadows reach and a greedy search does not.
#
# Crossovers
# ----------

COLOURS = {method: f"C{n}" for n, method in enumerate([*reversed(PAPER), "fermionic shadows"])}
figure, axes = pyplot.subplots(2, 3, figsize=(13, 8), layout="constrained")
for method, case in ROWS:
    top, bottom = axes[:, CASES.index(case)]
    symbol = "N" if case == "2-RDM" else "M"
    top.loglog(*by_size(method, case), ".-", color=COLOURS[method], label=method)
    top.set(xlabel=symbol, ylabel="queries (computed)", title=f"{case}, ε = {EPSILON}")
    bottom.loglog(*by_epsilon(method, case), ".-", color=COLOURS[method])
    bottom.set(xlabel="ε", ylabel="queries (computed)", title=f"{symbol} = {REFERENCE[case]}")
for top, bottom in axes.T[:2]:
    top.loglog(COUNTS, np.sqrt(COUNTS) / EPSILON, "k--", label="√M/ε")
    bottom.loglog(EPSILONS, np.sqrt(words) / np.array(EPSILONS), "k--")
axes[0, 2].set_xticks(MODES, map(str, MODES), minor=False)
axes[0, 2].set_xticks([], minor=True)
legend = {line.get_label(): line for ax in axes[0] for line in ax.lines}
figure.legend(legend.values(), legend, loc="outside lower center", ncols=6)
save(figure, "table_1")

######################################################################
# The lower bound :math:`\Omega(\sqrt M / \varepsilon)` holds only while
# :math:`\varepsilon < 1 / (3 \sqrt M)`, and fixes a slope but no constant. So sampling may beat
# gradient estimation for many commuting words, and it does.

counts = (2, 16, 128) if QUICK else (1, 2, 3, 4, 6, 8, 16, 32, 64, 256, 1024, 4096, 32768)
figure, ax = pyplot.subplots(figsize=(7.5, 4.5))
for method, case, style, label in (
    ("sampling", "non-commuting", ".-", "sampling, no two commute (on M/2 qubits)"),
    ("sampling", "random", ".--", "sampling, random words on 20 qubits"),
    ("sampling", "commuting", ".:", "sampling, all commute"),
    ("amplitude", "non-commuting", ".-", "amplitude estimation"),
    ("gradient", "non-commuting", ".-", "gradient estimation"),
):
    sizes = [count for count in counts if case != "random" or count <= 4096]
    costs = [queries(method, case, count, EPSILON) for count in sizes]
    ax.loglog(sizes, costs, style, color=COLOURS[method], label=label)
valid = np.array([1, (3 * EPSILON) ** -2])
ax.loglog(valid, np.sqrt(valid) / EPSILON, "k--", label="√M/ε, the lower bound's slope")
ax.set(xlabel="Pauli words M", ylabel="queries (computed)", title=f"ε = {EPSILON}, δ = 0.05")
ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)
save(figure, "crossover")

rivals = ((m, queries("gradient", CASES[1], m, EPSILON)) for m in range(1, 100))
first = next(m for m, cost in rivals if cost < queries("amplitude", CASES[1], m, EPSILON))
print(f"Gradient estimation overtakes amplitude estimation at M = {first}.")
assert first <= 5
assert queries("sampling", "commuting", 256, 0.1) < queries("gradient", "commuting", 256, 0.1)
