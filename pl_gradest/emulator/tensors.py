"""Write the state after U and the program as tensors, each on one wire where it can be."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from pl_gradest.gates import Gates, invert
from pl_gradest.gates.mps import state_wires
from pl_gradest.observables.families import Family
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.plans.program import Program, Unitary

_ONE, _SIGNS = np.eye(2), np.array([1, -1])
_PAULIS = {letter: getattr(qml, letter).compute_matrix() for letter in "XYZ"}
_AXES = {qml.IsingXX: "X", qml.IsingYY: "Y", qml.IsingZZ: "Z", qml.MultiRZ: "Z"}


class Tensor(NamedTuple):
    """An array with an index for each axis: the part on ``wire`` of a gate or probe on ``span``."""

    array: Any
    indices: Sequence[int]
    wire: int | None
    span: Sequence[int]


class Ket:
    """Tensors whose open indices, one for each wire, are ``ends``. C's Z, if any, comes last.

    Each of ``phases`` stands for exp(-i sign angle[register]), and holds (registers, signs).
    """

    def __init__(self, state_prep: Gates, program: Program) -> None:
        self.constants, self.phases, self.ends = list[Tensor](), list[Tensor](), dict[int, int]()
        self._fresh, self._span, self._register = count(1), tuple[int, ...](), 0
        wires, system = range(program.num_wires), program.num_system
        self._gates(state_prep)
        for step in program.steps:
            if isinstance(step, Unitary):
                self._gates(step.gates * step.repeats)
            elif isinstance(step, Family):
                self._family(step, wires, system)
            elif isinstance(step, PauliInvolution):
                # exp(-i t P) is the sum over s = 1 and -1 of exp(-i s t) (1 + s P) / 2.
                self._span, sign = step.wires, next(self._fresh)
                bond = self._one_plus({wire: _PAULIS[letter] for wire, letter in step.word.items()})
                self._add([[0.5, 0.5], [0.5, -0.5]], [sign, bond])
                self._probe_phase(0, _SIGNS, [sign])
            else:
                gates, wire = step.rotation(wires[system:])
                self._gates(gates, step.wires)
                self._probe_phase(0, _SIGNS, [self._end(wire)])
                self._gates(invert(gates), step.wires)
        if program.closing is not None:
            gates, wire = program.closing.rotation(wires[system + program.probe_ancillas :])
            self._gates(gates, program.closing.wires)
            self._add(_SIGNS, [self._end(wire)], wire)

    def conjugated(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        """The bra's copies of these tensors, which share only ``ends`` with the ket."""
        ends = set(self.ends.values())
        return [
            Tensor(array.conj(), [i if i in ends else -i for i in indices], wire, span)
            for array, indices, wire, span in tensors
        ]

    def _add(self, array: Any, indices: Sequence[int], wire: int | None = None) -> None:
        self.constants.append(Tensor(np.asarray(array, complex), indices, wire, self._span))

    def _probe_phase(self, members: Any, signs: Any, indices: Sequence[int]) -> None:
        table = np.array(np.broadcast_arrays(self._register + members, signs))
        self.phases.append(Tensor(table, indices, None, self._span))
        self._register = table[0].max() + 1

    def _new_end(self, wire: int) -> int:
        self.ends[wire] = next(self._fresh)
        return self.ends[wire]

    def _end(self, wire: int) -> int:
        if wire not in self.ends:
            self._add([1, 0], [self._new_end(wire)], wire)
        return self.ends[wire]

    def _one_plus(self, factors: Mapping[int, Any]) -> int:
        """Apply 1 where the returned index is 0, and a factor on each wire where it is 1."""
        bond = next(self._fresh)
        for wire, factor in factors.items():
            self._add([_ONE, factor.T], [bond, self._end(wire), self._new_end(wire)], wire)
        return bond

    def _gates(self, gates: Gates, span: tuple[int, ...] = ()) -> None:
        self._span = span
        for gate in gates:
            wires, kind = tuple(state_wires(gate)), type(gate)
            self._span = span or wires
            if kind is qml.MPSPrep:
                chain = [i for w in wires for i in (self._new_end(w), next(self._fresh))][:-1]
                sites = [gate.data[0] / np.linalg.norm(gate.data[0]), *gate.data[1:]]
                for n, site in enumerate(sites):
                    axes = zip(chain[max(2 * n - 1, 0) : 2 * n + 2], site.shape, strict=True)
                    self._add(site.squeeze(), [i for i, size in axes if size > 1], wires[n])
            elif kind is qml.StatePrep:
                self._add(gate.data[0].reshape([2] * len(wires)), [*map(self._new_end, wires)])
            elif kind in _AXES:
                bond = self._one_plus(dict.fromkeys(wires, _PAULIS[_AXES[kind]]))
                self._add([np.cos(gate.data[0] / 2), -1j * np.sin(gate.data[0] / 2)], [bond])
            elif isinstance(gate, qml.ops.Controlled) and len(gate.target_wires) == 1:
                projectors = [np.diag(_ONE[int(value)]) for value in gate.control_values]
                self._one_plus(
                    dict(zip(wires, [*projectors, gate.base.matrix() - _ONE], strict=True))
                )
            else:
                indices = [*map(self._end, wires), *map(self._new_end, wires)]
                self._add(gate.matrix().T.reshape([2] * len(indices)), indices, wires[-1])

    def _family(self, family: Family, wires: Sequence[int], ancilla: int) -> None:
        """A sum of terms, each a projector on some parities times one register's rotation."""
        gates, own = family.rotation(wires)
        flag, bits = [ancilla] * family.num_ancillas, len(family.parities)
        gates += tuple(map(qml.H, flag))
        self._gates(gates, tuple({w for v in family.involutions for w in v.wires}))
        # Each term's weight, cube and member, and the signs of V and of X in its generator.
        members = enumerate(family.members)
        terms = [(1, *cube, n, np.sign(m.slope), 0) for n, m in members for cube in m.cubes]
        if not family.is_complete:  # In all states less the selected ones, any ancilla rotates.
            terms += [(1, 0, 0, 0, 0, 1), *((-1, term[1], term[2], 0, 0, 1) for term in terms)]
        weights, masks, values, *columns = zip(*terms, strict=True)
        self._add(weights, [term := next(self._fresh)])
        for bit, wire in enumerate(reversed(own[:bits])):
            pairs = zip(masks, values, strict=True)
            allowed = [
                _ONE[value >> bit & 1] if mask >> bit & 1 else (1, 1) for mask, value in pairs
            ]
            self._add(allowed, [term, self._end(wire)], wire)
        targets = [*own[bits:], *flag]
        numbers, of_word, of_flag = np.reshape(columns, (3, -1, *[1] * len(targets)))
        word = (_SIGNS[:, None] if flag else _SIGNS) if family.word else 1
        signs = of_word * word + of_flag * (_SIGNS if flag else 0)
        self._probe_phase(numbers, signs, [term, *map(self._end, targets)])
        self._gates(invert(gates), self._span)
