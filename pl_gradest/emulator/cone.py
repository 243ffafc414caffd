"""Cut a circuit to its light cone, and hold that as a state vector or as a tensor network.

The cone is what the probes can feel. Any other gate meets its own inverse in the overlap.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.ops.qubit.attributes import diagonal_in_z_basis

from pl_gradest import limits
from pl_gradest.emulator.kernels import States
from pl_gradest.emulator.network import Network
from pl_gradest.emulator.sweep import Sweep, held_wires
from pl_gradest.gates import Gates, positions_of, relabel
from pl_gradest.gates.mps import WHOLE_STATES, state_wires
from pl_gradest.observables.families import Family
from pl_gradest.plans.program import Program, Step, Unitary


class Cone(NamedTuple):
    """The new position of each wire that is felt, U's gates that are, and the program there."""

    places: dict[int, int]
    gates: Gates
    program: Program

    @property
    def is_wide(self) -> bool:
        """Whether a state vector cannot hold it."""
        return held_wires(self.program) > limits.MAX_EMULATED_WIRES


def felt_gates(gates: Gates, felt: set[int], flipped: set[int], width: int) -> Gates:
    """The gates that the later steps can feel, whose wires then join the two sets.

    Those steps act on ``felt``, and are diagonal on all of it but ``flipped``.
    """
    kept, place = [], len(gates)
    while place and len(flipped) < width:
        place -= 1
        wires, is_diagonal = state_wires(gates[place]), gates[place].name in diagonal_in_z_basis
        if not (flipped if is_diagonal else felt).isdisjoint(wires):
            felt.update(wires)
            flipped.update(() if is_diagonal else wires)
            kept.append(gates[place])
    return (*gates[:place], *reversed(kept))


def _moved(step: Step, places: dict[int, int]) -> Step:
    if isinstance(step, Unitary):
        return replace(step, gates=relabel(step.gates, places))
    if isinstance(step, Family):
        return Family.of([v.relabel(places) for v in step.involutions], step.rests) or step
    return step.relabel(places)


def light_cone(state_prep: Gates, program: Program) -> Cone:
    """The cone of a program after U, which is given in checked gates on positions."""
    width, closing, steps = program.num_system, program.closing, []
    felt, flipped = (set(closing.wires if closing else ()) for _ in range(2))
    for step in reversed(program.steps):
        if isinstance(step, Unitary):
            # The cone may widen with each repeat. The gates of the earliest one serve for all.
            for _ in range(max(step.repeats, 1)):
                before = len(felt), len(flipped)
                gates = felt_gates(step.gates, felt, flipped, width)
                if before == (len(felt), len(flipped)):
                    break
            step = replace(step, gates=gates)
        else:
            for wires in felt, flipped:
                wires.update(*(v.wires for v in getattr(step, "involutions", [step])))
        steps.append(step)
    gates, places = felt_gates(state_prep, felt, flipped, width), positions_of(sorted(felt))
    moved = tuple(_moved(step, places) if len(felt) < width else step for step in reversed(steps))
    return Cone(places, gates, Program(len(felt), moved, closing and closing.relabel(places)))


def _as_vector(gate: Any) -> Any:
    """The amplitudes of a ``StatePrep``, whose one tensor they are, or of an ``MPSPrep``."""
    vector = reduce(lambda left, right: np.tensordot(left, right, 1), gate.data).ravel()
    return vector / np.linalg.norm(vector)


def prepared_state(gates: Gates, num_wires: int) -> States:
    """The state that checked gates prepare. Lightning takes only a first state vector whole."""
    states = [gate for gate in gates if type(gate) in WHOLE_STATES]
    rest = [gate for gate in gates if type(gate) not in WHOLE_STATES]
    if states:
        wires = [wire for gate in states for wire in state_wires(gate)]
        rest.insert(0, qml.StatePrep(reduce(np.kron, map(_as_vector, states)), wires))
    tape = qml.tape.QuantumScript(rest, [qml.state()])
    return np.asarray(qml.execute([tape], qml.device("lightning.qubit", wires=num_wires))[0])


@dataclass
class System:
    """U in checked gates on positions, with the last state vector that was made from it."""

    gates: Gates
    _last: tuple[Any, Any] = (None, None)

    def sweep(self, cone: Cone, symmetric: bool) -> Sweep | Network:
        """Make what computes the overlap in this cone: a state-vector sweep, or a network."""
        if cone.is_wide:
            return Network(cone.program, relabel(cone.gates, cone.places), symmetric)
        if (places := cone.places) != self._last[0]:
            # Any gate on felt wires alone may stay, so cones with the same wires share a state.
            inside = [g for g in self.gates if all(wire in places for wire in state_wires(g))]
            self._last = places, prepared_state(relabel(inside, places), len(places))
        return Sweep.of(cone.program, self._last[1], symmetric)
