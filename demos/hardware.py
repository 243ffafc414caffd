r"""
A whole run at today's error rates
==================================

This demo runs the whole algorithm for X and Z of one qubit, which do not commute, on noisy Qiskit
devices. It needs the ``plugins`` extra and no account, since every device is a local simulation.
It shows that the algorithm survives the noise. **It shows no saving**: at this size, sampling takes
far fewer queries.

One run on a noisy device
-------------------------

All qubits are connected. Each two-qubit gate depolarises, with an error of 0.003, and nothing else
is noisy. A run takes 101 shots, drops those whose work wires did not return to zero, and returns
the median of the others.
"""

import warnings

import numpy as np
import pennylane as qml
from common import QUICK, save
from matplotlib import pyplot
from qiskit import qasm2, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

import pl_gradest as ge

ANGLE, EPSILON, GATE_ERROR = 0.9, 0.4, 3e-3
observables = [qml.X(0), qml.Z(0)]
# The plans that run here were certified for a device without noise, and would say so each time.
warnings.simplefilter("ignore", ge.NoiseWarning)


def all_to_all(gate_error):
    noise = NoiseModel(basis_gates=["u", "rzz"])
    # Qiskit's parameter is 4/3 of the gate error that calibration data report.
    noise.add_all_qubit_quantum_error(depolarizing_error(4 / 3 * gate_error, 2), "rzz")
    return AerSimulator(method="density_matrix", noise_model=noise)


def misses(values, angle=ANGLE):
    return np.abs(values - np.array([np.sin(angle), np.cos(angle)])).max() > EPSILON


device = qml.device("qiskit.remote", wires=9, backend=all_to_all(GATE_ERROR), seed_transpiler=1)
options = {"device": device, "repetitions": 101, "max_wires": 9}
results = [
    ge.estimate(qml.RY(ANGLE, 0), observables, EPSILON, seed=seed, **options)
    for seed in range(1 if QUICK else 20)
]
plan, sampling = results[0].plan, ge.plan(observables, EPSILON, method="sampling")
print(f"{results[0]}\n\nThe exact values are {np.sin(ANGLE):.2f} and {np.cos(ANGLE):.2f}.")
print(f"{sum(misses(r.values) for r in results)} of {len(results)} calls missed epsilon.")
print(f"Sampling would take {sampling.queries} queries, against {plan.queries:,}.")
assert sampling.queries < plan.queries
assert np.mean([misses(result.values) for result in results]) <= 0.2

######################################################################
# How often a run misses
# ----------------------
#
# The failure bound above assumes no noise, so the share of misses has to be measured. One
# density-matrix simulation gives any number of independent shots. We export the circuit, cut its
# shots into runs that share none, and decode each run as ``ge.estimate`` does.

RUNS = 100 if QUICK else 1000


def compiled(plan, backend, angle=ANGLE, **options):
    programs = map(ge.to_openqasm, ge.tapes(plan, qml.RY(angle, 0), observables))
    return [transpile(qasm2.loads(p), backend, seed_transpiler=1, **options) for p in programs]


def measure(plan, circuits, simulator, angle=ANGLE):
    """Return the share of shots that are clean, and the share of runs that miss."""
    shots, samples = plan.circuits[0].shots, []
    for seed, circuit in enumerate(circuits, 1):
        job = simulator.run(circuit, shots=RUNS * shots, memory=True, seed_simulator=seed)
        bits = np.frombuffer("".join(job.result().get_memory()).encode(), np.uint8) - ord("0")
        samples.append(bits.reshape(RUNS, shots, -1)[..., ::-1])  # Qiskit's first bit is last
    runs = [list(run) for run in zip(*samples, strict=True)]
    clean = 1 - np.mean([plan.leak_rate(run) for run in runs])
    return clean, np.mean([misses(plan.decode(run), angle) for run in runs])


circuits = compiled(plan, device.backend)
rates = [GATE_ERROR] if QUICK else [1e-3, 2e-3, GATE_ERROR, 4e-3, 6e-3, 8e-3, 1e-2]
clean, missed = np.transpose([measure(plan, circuits, all_to_all(rate)) for rate in rates])
print(f"\nMeasured in {RUNS} runs, with {circuits[0].count_ops()['rzz']} two-qubit gates:")
print("gate error  clean shots  runs that miss")
for row in zip(rates, clean, missed, strict=True):
    print("{:>10.0e}{:>13.1%}{:>16.1%}".format(*row))

# Noise spoils many of the shots, and yet runs miss no more often than delta allows.
assert clean[rates.index(GATE_ERROR)] < 0.75
assert missed[rates.index(GATE_ERROR)] <= 0.05

if not QUICK:
    worst = max(
        measure(plan, compiled(plan, device.backend, angle), device.backend, angle)[1]
        for angle in np.arange(12) * np.pi / 6
    )
    print(f"At {GATE_ERROR:.0e}, the worst of 12 other states misses in {worst:.1%} of runs.")

######################################################################
# What is certified
# -----------------
#
# With ``query_error``, the failure bound holds for any faults of that rate, even ones that never
# show on the work wires. That asks for better gates. The planner now gives each observable a
# circuit of its own. A depolarising gate suffers a fault with 5/4 of its gate error.

QUERY_ERROR = 0.01
certified = ge.plan(observables, EPSILON, query_error=QUERY_ERROR, max_depth=30)
rzz_gates = [circuit.count_ops()["rzz"] for circuit in compiled(certified, device.backend)]
per_query = max(np.divide(rzz_gates, certified.depths))
print(f"\n{certified}\n\nAt {per_query:.1f} two-qubit gates a query, that is certified up to a")
print(f"gate error of {QUERY_ERROR / per_query / (5 / 4):.1e} (computed).")
if not QUICK:
    try:
        print(ge.plan(observables, EPSILON, query_error=round(5 / 4 * GATE_ERROR * per_query, 3)))
    except ValueError as refusal:
        print(f"At a gate error of {GATE_ERROR:.0e}: {refusal}")

######################################################################
# An IBM fake backend
# -------------------
#
# ``FakeMarrakesh`` simulates a 156-qubit Heron device from calibration data. Routing adds gates,
# each ZZ rotation takes two CZ gates, and single-qubit gates, readout and idle qubits are noisy
# too. Aer lets a qubit relax only during a gate or a delay, so we schedule the circuits. We also
# try more shots, and a circuit for each observable. Quick mode skips this part.

if not QUICK:
    backend = FakeMarrakesh()
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    for shots, wires in ((101, 9), (499, 9), (249, 6)):
        each = ge.plan(observables, EPSILON, repetitions=shots, max_wires=wires)
        routed = compiled(each, backend, optimization_level=3, scheduling_method="alap")
        for one in routed:  # the simulator must not hold the qubits that only wait
            used = {qubit for step in one.data if step.name != "delay" for qubit in step.qubits}
            one.data = [step for step in one.data if used.issuperset(step.qubits)]
        share, wrong = measure(each, routed, simulator)
        print(
            f"{len(routed)} x {shots} shots on {wires} wires: {routed[0].count_ops()['cz']} CZ "
            f"gates, {share:.1%} of shots are clean, and {wrong:.1%} of runs miss."
        )

figure, axes = pyplot.subplots(figsize=(6.5, 4), layout="constrained")
axes.plot(rates, clean, "o-", label="shots that are clean")
axes.plot(rates, missed, "s-", label=f"runs of {plan.shots} shots that miss ε")
axes.axhline(0.05, color="black", linestyle="--", linewidth=0.8, label="δ = 0.05")
axes.set(xlabel="two-qubit gate error", ylabel="share", title=f"X and Z to within ε = {EPSILON}")
axes.legend()
save(figure, "hardware")
