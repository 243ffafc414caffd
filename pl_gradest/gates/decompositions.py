"""Decompose controlled operators, exponentials and powers into simpler ones.

PennyLane's own synthesis of controls rounds small angles away. Its decomposition of an ``Exp``
changes the coefficient in place, applies the scalar of its base twice, and drops terms under 1e-8.
Nothing here calls either.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Exp, Pow, Prod, SProd, Sum
from pennylane.pauli import PauliWord
from scipy import linalg

from pl_gradest import limits
from pl_gradest.bits import pauli_masks
from pl_gradest.gates.lists import Gates, Wire, positions_of
from pl_gradest.gates.matrices import TOLERANCE, NotUnitaryError, as_matrix_gate, matrix_of
from pl_gradest.gates.parameters import is_live, is_traced, own_power, to_constant
from pl_gradest.gates.plain import AXIS_ROTATIONS, controlled, undoes
from pl_gradest.gates.states import diagonal_gates

_NAMED = {
    (qml.X, 1): qml.CNOT,
    (qml.X, 2): qml.Toffoli,
    (qml.Y, 1): qml.CY,
    (qml.Z, 1): qml.CZ,
    (qml.SWAP, 1): qml.CSWAP,
    (qml.RX, 1): qml.CRX,
    (qml.RY, 1): qml.CRY,
    (qml.RZ, 1): qml.CRZ,
    (qml.PhaseShift, 1): qml.ControlledPhaseShift,
}


def _under(gates: Sequence[Operator], controls: list[Wire], values: list[int]) -> Operator:
    return Controlled(Prod(*gates[::-1]), controls, values)


def _matrix_parts(gate: Operator, controls: list[Wire], values: list[int]) -> list[Operator]:
    """Control a matrix. With several controls it is cheaper to control its eigenphases alone."""
    whole = Controlled(gate, controls, values)
    fits = len(controls) == 1 and len(whole.wires) <= limits.MAX_DENSE_WIRES
    if fits or gate.batch_size is not None or is_live(gate.data[0]):
        return [as_matrix_gate(whole)]
    triangle, vectors = linalg.schur(to_constant(gate.data[0], gate.name), output="complex")
    return [
        qml.QubitUnitary(vectors.conj().T, gate.wires),
        _under(diagonal_gates(np.angle(triangle.diagonal()), gate.wires), controls, values),
        qml.QubitUnitary(vectors, gate.wires),
    ]


def _gate_parts(gate: Operator, controls: list[Wire], values: list[int]) -> list[Operator]:
    if isinstance(gate, Controlled):
        controls, values = [*controls, *gate.control_wires], [*values, *gate.control_values]
        gate = gate.base
    kind, wires = type(gate), [*controls, *gate.wires]
    if all(values) and (kind, len(controls)) in _NAMED:
        return [_NAMED[kind, len(controls)](*gate.data, wires=wires)]
    if kind in (Allocate, Deallocate):
        return [gate]
    if kind is qml.X:
        return [qml.MultiControlledX(wires, control_values=values)]
    if kind in AXIS_ROTATIONS:
        return [controlled(gate, controls, values)]
    if kind is qml.QubitUnitary:
        return _matrix_parts(gate, controls, values)
    if kind is qml.GlobalPhase:
        flip = [] if values[-1] else [qml.X(controls[-1:])]
        shift = [*flip, qml.PhaseShift(-gate.data[0], controls[-1:]), *flip]
        return [_under(shift, controls[:-1], values[:-1])] if controls[:-1] else shift
    return [_under(gate.decomposition(), controls, values)]


def _conjugates(first: Operator, last: Operator) -> bool:
    return all(isinstance(v, float) for v in (*first.data, *last.data)) and undoes(first, last)


def controlled_parts(op: Controlled, base: Gates) -> list[Operator]:
    """Decompose ``op`` one step, given its base as elementary gates and global phases."""
    controls, values = list(op.control_wires), list(op.control_values)
    if not controls:
        return list(base)
    # A change of basis that is undone at the end needs no control.
    start, stop = 0, len(base)
    while stop - start > 1 and _conjugates(base[start], base[stop - 1]):
        start, stop = start + 1, stop - 1
    inner = (part for gate in base[start:stop] for part in _gate_parts(gate, controls, values))
    return [*base[:start], *inner, *base[stop:]]


NAMED_ROTATIONS = {
    "X": qml.RX,
    "Y": qml.RY,
    "Z": qml.RZ,
    "XX": qml.IsingXX,
    "YY": qml.IsingYY,
    "ZZ": qml.IsingZZ,
}


def real_angle(angle: Any, name: str) -> Any:
    """Return the real part of an angle. An imaginary part beyond rounding is an error."""
    if not is_traced(angle):
        value = to_constant(angle, name)
        if (np.abs(value.imag) > TOLERANCE * np.maximum(1, np.abs(value.real))).any():
            raise NotUnitaryError(name)
    return qml.math.real(angle)


def _rotation(word: PauliWord, exponent: Any, name: str) -> Operator:
    """Return exp(exponent * word) as a rotation, for a Pauli word and an imaginary exponent."""
    angle, letters = real_angle(2j * exponent, name), "".join(word.values())
    if not word:
        return qml.GlobalPhase(angle / 2)
    if letters in NAMED_ROTATIONS:
        return NAMED_ROTATIONS[letters](angle, list(word))
    return qml.PauliRot(angle, letters, list(word))


def _commuting_blocks(words: Sequence[PauliWord]) -> Iterator[list[PauliWord]]:
    """Split Pauli words into the smallest sets such that words of different sets commute."""
    places = positions_of(list({wire for word in words for wire in word}))

    left = [(w, *pauli_masks((places[wire], w[wire]) for wire in w)) for w in words]
    while left:
        block = [left.pop(0)]
        for _, flips, signs in block:
            clashes = [(flips & z ^ signs & x).bit_count() % 2 for _, x, z in left]
            if any(clashes):
                block += [entry for entry, clash in zip(left, clashes, strict=True) if clash]
                left = [entry for entry, clash in zip(left, clashes, strict=True) if not clash]
        yield [word for word, _, _ in block]


def _block_gate(op: Exp, words: Sequence[PauliWord]) -> Operator:
    """Return the exponential of the terms of ``op`` that have these Pauli words."""
    terms = op.base.pauli_rep
    if len(words) == 1:
        return _rotation(words[0], op.coeff * terms[words[0]], op.name)
    return as_matrix_gate(Exp(Sum(*(SProd(terms[w], w.operation()) for w in words)), op.coeff))


def exp_parts(op: Exp) -> Sequence[Operator]:
    """Factorise ``op``: a rotation for each term that commutes with all others, else matrices."""
    base = op.base
    if base.pauli_rep is not None:
        terms = base.pauli_rep
        words = [w for w, c in terms.items() if is_live(c) or to_constant(c, op.name).any()]
        return [_block_gate(op, block) for block in _commuting_blocks(words)]
    if len(op.wires) > limits.MAX_DENSE_WIRES:
        if isinstance(base, SProd):
            return [Exp(base.base, op.coeff * base.scalar)]
        if isinstance(base, Sum) and len(groups := base.overlapping_ops) > 1:
            return [Exp(Sum(*group) if group[1:] else group[0], op.coeff) for group in groups]
    return [as_matrix_gate(op)]


def _is_principal(op: Pow, parts: Sequence[Operator]) -> bool:
    """Whether these gates for a fractional power have the eigenvalues of the principal one."""
    base = op.base
    if len(op.wires) <= limits.MAX_DENSE_WIRES:
        own = matrix_of(Prod(qml.Identity(op.wires), *parts[::-1]), op.wires)
        return bool(qml.math.allclose(own, matrix_of(op, op.wires), rtol=0, atol=1e-13))
    if isinstance(base, Controlled):
        return True
    if isinstance(base, Exp):
        angle, generator = base.coeff, base.base.pauli_rep
    elif base.has_generator:
        angle, generator = base.data[0], base.generator().pauli_rep
    else:
        return False
    return generator is not None and np.abs(angle).max() * sum(map(abs, generator.values())) < np.pi


def pow_parts(op: Pow) -> Sequence[Operator]:
    """Decompose a power as ``default.qubit`` does: the principal one, if the base has a matrix."""
    base, z = op.base, op.z
    if qml.math.ndim(z):
        return [as_matrix_gate(op)]
    whole = float(z).is_integer()
    parts: list[Operator] | None
    if isinstance(base, Controlled):
        parts = [Controlled(Pow(base.base, z), base.control_wires, base.control_values)]
    else:
        # The rule that operators inherit makes z copies, however large z is.
        parts = None if type(base).pow is Operator.pow else own_power(op)
    if parts is not None and (
        whole or not base.has_matrix or any(map(is_live, op.data)) or _is_principal(op, parts)
    ):
        return parts
    if whole and abs(z) <= limits.MAX_GATES:
        return [base if z > 0 else Adjoint(base)] * abs(int(z))
    return [as_matrix_gate(op)]
