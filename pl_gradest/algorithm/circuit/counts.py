"""Count the gates of gradient estimation outside U, without building whole circuits.

Each distinct piece is built once, by the same functions that build the circuit, and is multiplied
by how often the round's numbers say that it occurs.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import count as naturals
from itertools import pairwise

import pennylane as qml

from pl_gradest.algorithm.certificate.rounds import Block, CircuitLayout, RegisterGroup, Round
from pl_gradest.algorithm.certificate.windows import Taps
from pl_gradest.algorithm.circuit.oracle import Oracle
from pl_gradest.algorithm.circuit.registers import (
    COUPLERS,
    Coupler,
    grid_transform,
    registers_of,
    window_state,
)
from pl_gradest.aliases import Turning
from pl_gradest.gates import controlled
from pl_gradest.gates.counting import Circuits, Counts, count
from pl_gradest.observables.families import Family
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution
from pl_gradest.plans.program import Program, count_gates

# A generic factor on the angles, so that no rotation is counted as a Clifford or T gate.
_ANY_FACTOR = 1 / math.e


@lru_cache(maxsize=256)
def _window_and_transform(taps: Taps, bits: int) -> Counts:
    return count([*window_state(taps, range(bits)), *grid_transform(range(bits))])


def _couplings(coupler: Coupler, last: Block) -> Iterator[Counts]:
    """Count all couplings of one shot. ``last`` is the block of the last probe."""
    round_, terms = coupler.round, coupler.round.terms
    for old, new in pairwise([None, *(term.scale for term in terms), None]):
        yield count(coupler.retune(old, new))
    # Only the sign of a harmonic's scale changes the gates of a coupling.
    calls = {sign: sum(2 * t.degree for t in terms if sign * t.scale > 0) for sign in (1, -1)}
    for block in round_.blocks:
        step = block.coupling_step
        wire, *register = range(-block.register.bits - 1, 0)
        back = 0 if round_.form.is_symmetric else block.size - (block == last)
        for sign in (1, -1):
            forth = sum(calls[-sign * own] for own in block.coupling_signs)
            times = forth * block.size + calls[sign] * back
            yield times * count(coupler.couple(sign * _ANY_FACTOR, step, register, wire))


def _signal_sequences(round_: Round, zeros: int) -> Counts:
    """Count the gates between the oracle calls. The reflection is about ``zeros`` wires."""
    calls, terms = round_.oracle_calls, len(round_.terms)
    about_zero = controlled(qml.RY(1.0, zeros), range(zeros), [0] * zeros)
    return (
        2 * terms * count([qml.Rot(1.0, 1.0, 1.0, 0)])
        + (calls - terms) * count([qml.Rot(1.0, 1.0, 0.0, 0)])
        + calls // 2 * count([qml.CRY(1.0, [0, 1])])
        + (calls // 2 - terms) * count([about_zero])
    )


def _shot(
    round_: Round, last: Block, probes: Counts, system: int, turning: Turning, closes: bool = False
) -> Circuits:
    """Count one shot but for its offsets. ``probes`` counts one call's gates, less couplings."""
    helpers, signs = COUPLERS[turning].num_wires(round_), round_.form.sign_wires
    mirrors = signs * (2 * sum(block.size for block in round_.blocks) - 1)
    ends = [qml.H(0), qml.CNOT([0, 1])] if closes else [qml.RX(math.pi / 2, 0), qml.H(0)]
    test = count([*ends, *signs * [qml.H(0), qml.CZ([0, 1])]])
    parts = [
        *(b.means * _window_and_transform(b.register.taps, b.register.bits) for b in round_.blocks),
        *_couplings(COUPLERS[turning](round_, range(helpers)), last),
        round_.oracle_calls * (test + probes + Counts.of(CNOT=mirrors)),
        _signal_sequences(round_, 1 + system + signs),
    ]
    wires = system + round_.extra_wires + helpers
    return Circuits(sum(parts, Counts()), wires, round_.shots, round_.depth(fused=not closes))


def _probes_and_offsets(program: Program, circuit: CircuitLayout) -> tuple[Counts, Counts]:
    """Count the gates around the couplings of one oracle call, and the offsets of one shot."""
    wires = range(program.num_wires + circuit.round.extra_wires)
    oracle = Oracle(program, circuit, wires, registers_of(circuit, wires))
    around = (g for p in oracle.probe_gates for g in (*p.link, *p.before, *p.between, *p.after))
    closing = () if program.closing is None else oracle.links[-1][0]
    return count([*around, *closing]), count(oracle.offsets())


@qml.QueuingManager.stop_recording()
def count_circuit(
    program: Program, circuit: CircuitLayout, idle_wires: int, turning: Turning
) -> Circuits:
    """Count a circuit. ``idle_wires`` are system wires that ``program`` omits."""
    probes, offsets = _probes_and_offsets(program, circuit)
    system = program.num_wires + idle_wires
    shot = _shot(circuit.round, circuit.probes[-1], probes, system, turning, bool(program.closing))
    lead = circuit.round.queries * program.lead_counts
    return shot._replace(counts=shot.counts + offsets + lead)


def _stand_in(block: Block) -> Program:
    """Make a probe of the block's shape: a Pauli word, or basis states, or an RDM's elements."""
    if block.width == 1 and not block.pool:
        return Program(1, (PauliInvolution((0,), "Z"),))
    members: list[Involution]
    if block.gain == 2:
        wires = tuple(range((block.width - 1).bit_length()))
        states = (tuple(state >> wire & 1 for wire in wires) for state in range(block.width))
        members = [ProjectorInvolution(wires, bits) for bits in states]
    else:
        # 2k modes have 2k - 1 parities, and pair up in C(2k, k) / 2 ways.
        modes = next(n for n in naturals(2, 2) if math.comb(n, n // 2) >= 2 * block.width)
        modes = max(modes, block.pool.parities + 1)
        wires = tuple(range(modes))
        parities = tuple(pairwise(wires))
        members = [SectorInvolution(wires, "X" * modes, parities, v) for v in range(block.width)]
    family = Family.of(members, bool(block.pool))
    assert family is not None
    return Program(len(wires), (family,))


@qml.QueuingManager.stop_recording()
def count_groups(groups: Sequence[RegisterGroup], system: int, turning: Turning) -> list[Circuits]:
    """Count the circuits of a plan whose observables are not given."""
    parts = []
    for group in groups:
        for round_ in group.rounds:
            probes, offsets = Counts(), Counts()
            for block in round_.blocks:
                one = block._replace(size=1, first=0)
                members, registers = tuple(range(one.width)), (one.register,) * one.width
                alone = CircuitLayout(replace(round_, blocks=(one,)), members, registers, (one,))
                around, once = _probes_and_offsets(_stand_in(block), alone)
                probes, offsets = probes + block.size * around, offsets + block.size * once
            shot = _shot(round_, round_.blocks[-1], probes, system, turning)
            shots = group.copies * round_.shots
            parts.append(shot._replace(counts=shot.counts + offsets, shots=shots))
    return parts


def rough_gates(
    program: Program, round_: Round, state_prep_gates: int, turning: Turning = "rotations"
) -> int:
    """Estimate the number of gates in the circuit, without building it."""
    # Each bit of a register is swapped in and out, and controls one or two rotations.
    per_bit = COUPLERS[turning].gates_per_bit
    each = [
        b.size * ((2 * b.width - 2 + per_bit * len(b.coupling_signs)) * b.register.bits + 2)
        for b in round_.blocks
    ]
    rotations = sum(each) * round_.form.couplings
    closing = [] if program.closing is None else [program.closing]
    per_call = count_gates([*program.body, *closing]) + rotations
    per_query = program.query_size(state_prep_gates)[0]
    return round_.oracle_calls * per_call + round_.queries * per_query
