"""The calls whose plans, checkpoints and pickles release 0.3.0 left in ``fixtures/``.

``PLANS`` and ``COUNTED`` are in plans_v3.json, ``RUNS`` in checkpoints_v2.json, and both in
pickles_0_3_0.zip. The saved numbers depend on everything in this file, so it must not change.
"""

from functools import partial

import numpy as np
import pennylane as qml
from checkpoint_jobs import EMULATOR, MATRIX, chain, state
from pennylane import X, Y, Z
from version_2_jobs import COMPLEX, COMPLEX_SUMS, LOPSIDED, MATRICES, SUMS, WORDS, word

import pl_gradest as ge

RAISING = [0.5 * word(f"X{p}") + 0.5j * word(f"Y{p}") for p in "IXZ"]
ENTROPIES = {"purity": qml.purity(0), ("entropy", 2): qml.vn_entropy(1, log_base=2), 7: Z(0)}

# Each job is its observables, its epsilon, and the other arguments of ``ge.plan``.
PLANS = {
    "words": (WORDS, 0.4, {}),
    "commuting words": ([word("XX"), word("ZZ")], 0.3, {}),
    "rounds": (WORDS[:2], 0.2, {"max_register_qubits": 3}),
    "groups": (WORDS, [0.2, 0.3, 0.4], {"max_wires": 10}),
    "medians": (WORDS[:2], 0.3, {"repetitions": 5}),
    "matrices": (MATRICES, 0.6, {}),
    "shared words": (SUMS, 0.5, {}),
    "complex shared words": (COMPLEX_SUMS, 0.5, {}),
    "entropies": (ENTROPIES, 0.5, {}),
    "lopsided, hybrid": (LOPSIDED, [0.05] + [0.5] * 31, {"method": "hybrid"}),
    "complex sums, sampling": (COMPLEX_SUMS[:2], 0.9, {"method": "sampling"}),
    "matrices, sampling": (MATRICES, 0.6, {"method": "sampling"}),
    "density matrix, sampling": ([qml.density_matrix([0, 1])], 0.1, {"method": "sampling"}),
    "shallow, gradient": (WORDS[:2], 0.2, {"max_depth": 60}),
    "shallow, amplitude": (WORDS[:1], 0.05, {"method": "amplitude", "max_depth": 20}),
}
for method in ("gradient", "sampling", "amplitude", "shadows", "hybrid"):
    PLANS[f"families, {method}"] = ([qml.probs([1, 0])], 0.2, {"method": method})
    PLANS[f"pairs, {method}"] = (RAISING, 0.2, {"method": method})
    PLANS[f"noisy, {method}"] = (COMPLEX, 0.5, {"method": method, "query_error": 1e-3})

# Plans that give costs only.
COUNTED = {
    "count": partial(ge.plan, 1000, 0.01),
    "count, paper": partial(ge.plan, 4, 0.2, preset="paper"),
    "count, sampling": partial(ge.plan, 1000, 0.01, method="sampling"),
    "counted rdm": partial(ge.plan_rdm, 12, 2, 0.01),
    "counted rdm, real": partial(ge.plan_rdm, 12, 2, 0.01, real=True, spins=[0.5, -0.5] * 6),
    "counted rdm, amplitude": partial(ge.plan_rdm, 12, 2, 0.01, method="amplitude"),
}


def fermions(phase):
    """Two fermions in four modes, with a total spin of zero. The state is real if phase is 0."""
    return [
        X(0),
        X(1),
        qml.DoubleExcitation(0.9, range(4)),
        qml.SingleExcitation(0.5, [0, 2]),
        qml.PhaseShift(phase, 2),
    ]


def depolarised(name):
    noise = {qml.noise.op_eq("RY"): qml.noise.partial_wires(qml.DepolarizingChannel, 0.02)}
    return qml.add_noise(qml.device(name), qml.NoiseModel(noise))


def over_rotated(name):
    def over_rotation(op, **metadata):
        qml.RY(metadata["angle"], op.wires[0])

    model = qml.NoiseModel({qml.noise.op_eq("RY"): over_rotation}, angle=0.003)
    return qml.add_noise(qml.device(name), model)


def on(device, run):
    """The run on a device that is made anew for each call."""
    return lambda **kept: run(device=device(), **kept)


def transform(earlier=lambda qnode: qnode, device=None, **options):
    def circuit(angle):
        qml.RY(angle, 0)
        qml.CNOT([0, 1])
        return qml.expval(X(0) @ X(1)), qml.expval(Z(0)), qml.expval(X(1) + 0.3 * Z(1))

    qnode = earlier(qml.QNode(circuit, device or qml.device("lightning.qubit", wires=8)))
    return np.array(ge.estimate_expvals(qnode, 0.4, **options)(0.6))


words = partial(ge.estimate, state, WORDS, 0.3)
complex_rdm = partial(ge.rdm, fermions(0.8), 4)
real_rdm = partial(ge.rdm, fermions(0.0), 4, real=True, spins=[0.5, -0.5] * 2)
small_rdm = partial(ge.rdm, state, 2, 1, 0.3)
BATCH = qml.RY(np.array([0.2, 0.9]), 0)
ARRAYS = {"rho": qml.density_matrix(0), ("p", 1): qml.probs([0, 1]), 2.5: MATRIX, None: Z(0)}

# Each takes a seed and a checkpoint, and runs at least two circuits.
RUNS = {
    "gradient": partial(words, max_wires=8),
    "gradient, narrowed": partial(ge.estimate, state, [*WORDS, X(0), Z(1), Y(0), X(1)], 0.3),
    "gradient, rounds": partial(
        ge.estimate, state, WORDS, 0.05, 0.2, device=EMULATOR, max_register_qubits=4
    ),
    "gradient, machine": partial(words, device=EMULATOR, max_wires=9, query_error=1e-3),
    "gradient, sums": partial(ge.estimate, state, SUMS, 0.5, device=EMULATOR, max_wires=36),
    "arrays": partial(ge.estimate, state, ARRAYS, 0.2, device=EMULATOR, max_wires=24),
    "entropies": partial(ge.estimate, state, ENTROPIES, 0.5, method="sampling"),
    "amplitude": partial(ge.estimate, state, RAISING[:1], 0.3, method="amplitude"),
    "shadows": partial(ge.estimate, state, WORDS, 0.4, method="shadows"),
    "hybrid": partial(
        ge.estimate, state, LOPSIDED, [0.05] + [0.5] * 31, method="hybrid", device=EMULATOR
    ),
    "auto": partial(words, method="auto", device="default.qubit"),
    "batch": partial(ge.estimate, BATCH, {"x": X(0), "z": Z(0)}, 0.3, device=EMULATOR),
    "rdm, complex, emulator": partial(complex_rdm, 2, 0.2, device=EMULATOR, max_wires=120),
    "rdm, real, emulator": partial(real_rdm, 2, 0.1, device=EMULATOR, max_wires=60),
    "rdm, complex, lightning": partial(small_rdm, max_wires=9),
    "rdm, real, lightning": partial(real_rdm, 1, 0.3, max_wires=10),
    "rdm, batch": partial(ge.rdm, BATCH, 2, 1, 0.1, mapping="parity", device=EMULATOR),
    "rdm, amplitude": partial(small_rdm, method="amplitude"),
    "rdm, sampling": partial(complex_rdm, 1, 0.3, method="sampling", mapping="bravyi_kitaev"),
    "rdm, shadows": partial(small_rdm, method="shadows"),
    "rdm, auto": partial(small_rdm, method="auto", max_wires=8),
    "means": partial(ge.means, state, [[0, 0, 1, 1], [-1, 2, 0, 1]], 0.3, max_wires=9),
    "correlations, grid": partial(
        ge.correlations,
        *(state, chain(2), [[X(0)], [Z(1)]], X(0), [0.3, 0.8], 0.4),
        device=EMULATOR,
        max_wires=24,
    ),
    "correlations, product formula": partial(
        ge.correlations, state, chain(7), X(0), X(0), [0.1, 0.2], 0.4, method="sampling"
    ),
    "transform": transform,
    "transform, split": partial(transform, qml.transforms.split_non_commuting, method="sampling"),
    "noise, channel": on(partial(depolarised, "default.mixed"), partial(words, method="sampling")),
    "noise, function": on(partial(over_rotated, "lightning.qubit"), partial(words, max_wires=7)),
    "noise, transform": on(
        partial(depolarised, "default.mixed"), partial(transform, method="sampling")
    ),
}


def numbers_of(result):
    """What a caller can read from a run's result, as flat lists of real and imaginary parts."""
    found = {"values": np.asarray(result)}
    if isinstance(result, ge.Result):
        found["epsilon"] = result.epsilon.ravel()[:8]
        found["costs"] = result.queries, result.plan.depth, result.plan.num_wires
        found["run"] = result.leak_rate or 0, result.dropped_shots, result.evolution_time
        for name in result.names or ():
            found[f"observable {name}"] = result.observable(name)
        if "rho" in (result.names or ()):
            found["physical"], found["physical bound"] = result.physical("rho")
    if isinstance(result, ge.RDMResult):
        modes = result.values.shape[-1]
        tensor = np.cos(np.arange(modes**2)).reshape(modes, modes)
        found["first order"] = result.order(1)
        found["sum"], found["sum bound"] = result.contract(tensor)
        found["tight sum"], found["tight sum bound"] = result.contract(tensor, delta=0.1)
    flat = {name: np.ravel(value) for name, value in found.items()}
    return {name: [value.real.tolist(), value.imag.tolist()] for name, value in flat.items()}
