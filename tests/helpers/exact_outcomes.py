"""A circuit's exact outcome distribution, from matrices alone or gate by gate."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pennylane as qml

import pl_gradest as ge
from pl_gradest.algorithm.certificate import windows
from pl_gradest.plans.plan import parts_of


def with_round(plan, **changes):
    """A plan of one circuit, with some of that round's numbers changed."""
    schedule, readout, system_wires = parts_of(plan)
    (group,) = schedule.groups
    group = replace(group, rounds=(replace(group.rounds[0], **changes),))
    return ge.Plan(replace(schedule, groups=(group,)), readout, system_wires)


def chances(register):
    return windows.amplitudes(register.bits, register.taps) ** 2


def evolved(state, generators, axes):
    """exp(-i y G) for each generator in turn, with an array axis for each one's values of y."""
    for generator, y in zip(generators, axes, strict=True):
        values, vectors = np.linalg.eigh(generator)
        state = (
            (state @ vectors.conj())[..., None, :] * np.exp(-1j * np.outer(y, values)) @ vectors.T
        )
    return state


def symmetric_phase(state, generators, circuit, closing=None):
    """The phase that perfect phase oracles apply at each point of the grid."""
    stencil, phase = circuit.round.stencil, 0
    for scale, coefficient in zip(stencil.scales, stencil.coefficients, strict=True):
        back, forth = (
            evolved(state, generators, [sign * scale / 2 * r.points for r in circuit.registers])
            for sign in (-1, 1)
        )
        if closing is None:
            phase -= coefficient * np.vecdot(back, forth).imag
        else:
            means = [np.vecdot(branch, branch @ closing.T).real for branch in (back, forth)]
            phase += coefficient * (means[0] - means[1]) / 2
    return phase


def outcomes_of(phase, registers):
    """The joint distribution after the Fourier transforms."""
    state = np.exp(1j * phase)
    for register in registers:
        waves = np.exp(-1j * np.outer(register.points, register.readings)) / 2 ** (
            register.bits / 2
        )
        window = windows.amplitudes(register.bits, register.taps)
        state = np.tensordot(state, window[:, None] * waves, (0, 0))
    return np.abs(state) ** 2


def on_lightning(op):
    """The joint distribution of the registers, gate by gate."""
    tape = qml.tape.QuantumScript([op], [qml.probs(wires=op.register_wires)])
    joint = qml.execute([tape], qml.device("lightning.qubit"))[0]
    return joint.reshape([2 ** len(register) for register in op.registers])


def failure(joint, registers, means):
    """The chance that any register misses. An outcome on the edge counts as a miss."""
    hits = [
        np.abs(r.readings - mean) < r.tolerance * (1 - 1e-12)
        for r, mean in zip(registers, means, strict=True)
    ]
    return 1 - joint[reduce(np.logical_and.outer, hits)].sum()


def one_word_outcomes(circuit, mean):
    """The distribution of a lone register."""
    (register,), stencil = circuit.registers, circuit.round.stencil
    phase = mean * np.sin(np.outer(register.points, stencil.scales)) @ stencil.coefficients
    return outcomes_of(phase, circuit.registers)


def one_word_failures(plan, means, epsilon):
    """The chance that ``plan.decode`` misses, summed over every outcome of every shot."""
    shots = [(n, circuit) for n, circuit in enumerate(plan.circuits) for _ in range(circuit.shots)]
    decoded = []
    for rows in itertools.product(
        *(itertools.product((0, 1), repeat=c.registers[0].bits) for _, c in shots)
    ):
        samples = [[] for _ in plan.circuits]
        for (n, _), row in zip(shots, rows, strict=True):
            samples[n].append(row)
        decoded.append(plan.decode([np.array(sample) for sample in samples])[0])
    joints = (
        reduce(np.multiply.outer, [one_word_outcomes(c, mean) for _, c in shots]) for mean in means
    )
    return np.array(
        [
            joint.ravel() @ (np.abs(np.array(decoded) - mean) >= epsilon * (1 - 1e-12))
            for joint, mean in zip(joints, means, strict=True)
        ]
    )
