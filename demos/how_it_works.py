r"""
How it works, in pictures
=========================

Follow one small run from its first gate to its measurement. The state is
:math:`RY(0.4)|0\rangle`, and the observables are X and Z, which do not commute.
:doc:`/how_it_works` explains each picture.

The slopes of a Hadamard test
-----------------------------

A Hadamard test evolves the state by each observable for a time :math:`x_j`. The slopes of its
probability at zero are the expectation values.
"""

import numpy as np
import pennylane as qml
from common import save
from matplotlib import pyplot

import pl_gradest as ge

ANGLE, EPSILON = 0.4, 0.1
state_prep = qml.RY(ANGLE, 0)
observables = {"X": qml.X(0), "Z": qml.Z(0)}
exact = {"X": np.sin(ANGLE), "Z": np.cos(ANGLE)}


@qml.qnode(qml.device("default.qubit"))
def hadamard_test(x):
    ge.HadamardTest(state_prep, list(observables.values()), x, test_wire="test")
    return qml.probs(wires="test")


times = np.linspace(-1, 1, 41)
figure, ax = pyplot.subplots(figsize=(5.5, 3.4))
for axis, (name, value) in enumerate(exact.items()):
    probabilities = hadamard_test(np.outer(times, np.eye(2)[axis]))[:, 1]
    ax.plot(times, probabilities, label=f"evolving by {name}")
    ax.plot(times, 0.5 + value * times, f"C{axis}:", label=f"slope ⟨{name}⟩ = {value:.2f}")
ax.set(xlabel="evolution time x", ylabel="probability f(x) of reading 1", ylim=(0, 1))
ax.legend()
save(figure, "how_it_works_slopes")

######################################################################
# From a slope to a number
# ------------------------
#
# We simulate the whole circuit gate by gate. Applying the Fourier transforms once more undoes its
# last step, and shows the state of the registers just before it.

plan = ge.plan(observables, EPSILON)
algorithm = ge.GradientEstimation(state_prep, observables, plan)
register = plan.circuits[0].registers[0]  # both registers have the same grid
size = 2**register.bits
print(plan)


def amplitudes(*gates):
    """The state after these gates, in shape (other wires, register of X, register of Z)."""
    device = qml.device("lightning.qubit", wires=algorithm.wires)
    (state,) = qml.execute([qml.tape.QuantumScript(gates, [qml.state()])], device)
    return state.reshape(-1, size, size)


before = amplitudes(algorithm, *map(ge.GridQFT, algorithm.registers))
outcomes = (abs(amplitudes(algorithm)) ** 2).sum(axis=0)

figure, (window, phase, peaks) = pyplot.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
middle = size // 2
window.bar(register.points, np.sqrt((abs(before) ** 2).sum(axis=(0, 2))), 2, color="gray")
for axis, (name, value) in enumerate(exact.items()):
    # The other wires are back in zero, and the other register is held at the middle of its grid.
    angles = np.unwrap(np.angle(before[0].take(middle, axis=1 - axis)))
    phase.plot(register.points, angles - angles[middle - 1 : middle + 1].mean(), ".", label=name)
    phase.plot(register.points, value * register.points, f"C{axis}", linewidth=0.7)
    peaks.bar(register.readings, outcomes.sum(axis=1 - axis), 0.06, label=name)
    peaks.axvspan(value - EPSILON, value + EPSILON, color=f"C{axis}", alpha=0.2, linewidth=0)
window.set(title="1. Prepare a window", xlabel="register value y", ylabel="amplitude")
phase.set(title="2. Apply the phase y⟨O⟩", xlabel="register value y", ylabel="phase (radians)")
peaks.set(title="3. Fourier transform, and measure", xlabel="estimate of ⟨O⟩", ylabel="probability")
phase.legend(title="register of")
peaks.legend(title="register of")
save(figure, "how_it_works")

hit_x, hit_z = (abs(register.readings - value) < EPSILON for value in exact.values())
print(f"\nIn this state, a shot misses with probability {1 - hit_x @ outcomes @ hit_z:.3f}.")

######################################################################
# Why the square root
# -------------------
#
# The phase has to be linear only where the sum of all register values is likely to lie. We draw
# M values from the window above, and set the spread of their sum beside the cost of a plan.

rng = np.random.default_rng(1)
weights = (abs(before) ** 2).sum(axis=(0, 2))
figure, (spread, cost) = pyplot.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for count in (4, 16, 64):
    sums = rng.choice(register.points, (50_000, count), p=weights).sum(axis=1)
    edges = register.step * (np.arange(-200, 201, 4) + 0.5)
    label = f"M = {count}: spread {sums.std():.0f}, largest {count * register.points[-1]:,.0f}"
    spread.hist(sums, edges, density=True, alpha=0.6, label=label)
spread.set(xlabel="sum of the M register values", ylabel="probability density", ylim=(0, 0.021))
spread.legend(loc="upper left")

counts = 2 ** np.arange(1, 11)
for method, label in (("amplitude", "amplitude estimation"), ("gradient", "gradient estimation")):
    queries = [ge.plan(int(count), EPSILON, method=method).queries for count in counts]
    cost.loglog(counts, queries, "o-", label=label, color="k" if method == "gradient" else "gray")
cost.loglog(counts, 14 * np.sqrt(counts) / EPSILON, "C3:", label="14 √M / ε")
cost.set(xlabel="number of observables M", ylabel=f"queries at ε = {EPSILON} (computed)")
cost.legend()
save(figure, "how_it_works_cost")
