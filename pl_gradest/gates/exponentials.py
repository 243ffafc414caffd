"""Decompose exponentials and powers of operators exactly.

PennyLane's decomposition of an ``Exp`` changes its coefficient in place, applies the scalar of its
base twice, and drops terms under 1e-8. Nothing here calls it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Exp, Pow, Prod, SProd, Sum
from pennylane.pauli import PauliWord

from pl_gradest import limits
from pl_gradest.gates.lists import positions_of
from pl_gradest.gates.matrices import TOLERANCE, NotUnitaryError, as_matrix_gate, matrix_of
from pl_gradest.gates.parameters import is_live, is_traced, own_power, to_constant

_NAMED_ROTATIONS = {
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
    if letters in _NAMED_ROTATIONS:
        return _NAMED_ROTATIONS[letters](angle, list(word))
    return qml.PauliRot(angle, letters, list(word))


def _commuting_blocks(words: Sequence[PauliWord]) -> Iterator[list[PauliWord]]:
    """Split Pauli words into the smallest sets such that words of different sets commute."""
    places = positions_of(list({wire for word in words for wire in word}))

    def mask(word: PauliWord, other: str) -> int:
        return sum(1 << places[wire] for wire, letter in word.items() if letter != other)

    left = [(word, mask(word, "Z"), mask(word, "X")) for word in words]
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
    whole, parts = float(z).is_integer(), own_power(op)
    if isinstance(base, Controlled):
        parts = [Controlled(Pow(base.base, z), base.control_wires, base.control_values)]
    if parts is not None and (
        whole or not base.has_matrix or any(map(is_live, op.data)) or _is_principal(op, parts)
    ):
        return parts
    if whole and abs(z) <= limits.MAX_GATES:
        return [base if z > 0 else Adjoint(base)] * abs(int(z))
    return [as_matrix_gate(op)]
