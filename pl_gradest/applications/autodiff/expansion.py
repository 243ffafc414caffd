"""Rewrite a circuit until every traced number is the real angle of a gate with a generator.

Templates are decomposed, and exponentials, matrices and states become the gates of ``operations``.
This runs in the forward pass, so the caller's own interface differentiates the rewriting.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import getval
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.operation import DecompositionUndefinedError, Operator
from pennylane.ops import Adjoint, Conditional, Controlled, Exp, Pow, SProd
from pennylane.pauli import PauliWord
from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript

from pl_gradest import limits
from pl_gradest.applications.autodiff import operations
from pl_gradest.applications.autodiff.traced import (
    NotDifferentiableError,
    Terms,
    hides_variables,
    is_complex,
    is_varying,
    linear_form,
    pauli_terms,
    peek,
    scalar,
    varies,
)
from pl_gradest.gates import Wire, batch_member, constant_operator, positions_of, prepare, rebind

_ROUNDING = 1e-6


def _angle(exponent: Any, op: Operator) -> Any:
    """Return the real a of an exponent i a, or refuse an exponent that is not imaginary."""
    if not is_complex(exponent):
        raise NotDifferentiableError(op, "it is not unitary")
    angle = qml.math.imag(exponent)
    is_unitary = abs(qml.math.real(exponent)) <= _ROUNDING * (1 + abs(angle))
    if (known := peek(is_unitary)) is None:
        return qml.math.where(is_unitary, angle, np.nan)
    if not known:
        raise NotDifferentiableError(op, "it is not unitary")
    return angle


def _exponential(op: Operator, angles: Sequence[Any], terms: Sequence[Operator]) -> Operator:
    placed = tuple(term.map_wires(positions_of(list(op.wires))) for term in terms)
    return operations.Exponential(*angles, wires=op.wires, terms=placed)


def _evolution_parts(op: Operator, angles: Terms) -> list[Operator]:
    """Write exp(i Σ angle × word) as Pauli rotations if the words commute, or else as one gate."""
    if all(a.commutes_with(b) for a, b in itertools.combinations(angles, 2)):
        return [
            qml.PauliRot(-2 * angle, "".join(word.values()), list(word))
            if word
            else qml.GlobalPhase(-angle)
            for word, angle in angles.items()
        ]
    if len(op.wires) > limits.MAX_TRAINED_STATE_WIRES:
        raise NotDifferentiableError(
            op,
            f"its terms do not commute, and it is on over {limits.MAX_TRAINED_STATE_WIRES} wires",
        )
    return [_exponential(op, list(angles.values()), [w.operation(op.wires) for w in angles])]


def _exp_parts(op: Exp) -> list[Operator]:
    """Rewrite an exponential. If only its time is traced, it keeps its one generator."""
    coefficient, base = scalar(op.coeff, op), op.base
    if not varies(base) and base.is_verified_hermitian and len(base.pauli_rep or ()) != 1:
        return [_exponential(op, [_angle(coefficient, op)], [constant_operator(base, op.name)])]
    exponents = {word: coefficient * value for word, value in pauli_terms(base).items()}
    return _evolution_parts(op, {word: _angle(value, op) for word, value in exponents.items()})


def _special_unitary_parts(op: qml.SpecialUnitary) -> list[Operator]:
    """Rewrite a ``SpecialUnitary``, whose parameters are the angles of all Pauli words."""
    names = qml.ops.qubit.special_unitary.pauli_basis_strings(len(op.wires))
    words = [PauliWord(dict(zip(op.wires, name, strict=True))) for name in names]
    return _evolution_parts(op, {word: op.data[0][n] for n, word in enumerate(words)})


def is_ready(op: Operator) -> bool:
    """Whether each of its parameters has a generator."""
    if isinstance(op, Adjoint | Controlled):
        return is_ready(op.base)
    if isinstance(op, Pow):
        whole = is_varying(op.z) or op.z == int(op.z)
        return not (whole or op.has_decomposition) and is_ready(op.base)
    if isinstance(op, operations.Parametrised):
        return True
    if isinstance(op, Exp | Conditional) or len(op.data) != 1 or hides_variables(op):
        return False
    return op.has_generator and not qml.math.ndim(op.data[0]) and not is_complex(op.data[0])


def _is_phase(factor: Any) -> bool:
    value = peek(factor)
    return is_complex(factor) and value is not None and np.allclose(abs(value), 1)


def _entries(array: Any) -> list[Any]:
    flat = qml.math.reshape(array, (-1,))
    parts = [qml.math.real(flat), qml.math.imag(flat)] if is_complex(flat) else [flat]
    return [part[index] for part in parts for index in range(len(flat))]


def _state_parts(op: Operator, is_first: bool) -> Sequence[Operator]:
    if is_first and len(op.wires) <= limits.MAX_TRAINED_STATE_WIRES:
        return [operations.TrainedState(*_entries(op.data[0]), wires=op.wires)]
    if (state := peek(op.data[0])) is not None and not state.all():
        raise NotDifferentiableError(op, "its angles have no derivative at an amplitude of zero")
    return op.decomposition()


def _omits_gates(op: Operator, parts: Sequence[Operator]) -> bool:
    """Whether the template has more parameters at values nearby. Some skip angles of zero."""
    values: list[Any] = [peek(value) if is_varying(value) else value for value in op.data]
    if op.arithmetic_depth or hides_variables(op) or any(value is None for value in values):
        return False
    rng = np.random.default_rng(0)
    nearby = [
        value + 1e-4 * rng.random(np.shape(value)) if is_varying(own) else value
        for value, own in zip(values, op.data, strict=True)
    ]
    with suppress(ValueError):
        others = rebind(op, nearby).decomposition()
        return sum(len(part.data) for part in others) > sum(len(part.data) for part in parts)
    return False


def _decomposition(op: Operator) -> Sequence[Operator]:
    try:
        parts = op.decomposition()
    except DecompositionUndefinedError:
        raise NotDifferentiableError(op) from None
    parts = [parts] if isinstance(parts, Operator) else parts
    if not any(map(varies, parts)) or _omits_gates(op, parts):
        raise NotDifferentiableError(op, "its decomposition drops a parameter at these values")
    return parts


def _parts(op: Operator, is_first: bool = False) -> Sequence[Operator]:
    """One step of the rewriting. ``is_first`` says that the wires are still in |0>."""
    if isinstance(op, Adjoint):
        return [Adjoint(part) for part in reversed(_parts(op.base))]
    if isinstance(op, Controlled):
        return [qml.ctrl(part, op.control_wires, op.control_values) for part in _parts(op.base)]
    if isinstance(op, Pow) and is_varying(op.z):
        raise NotDifferentiableError(op, "its exponent is trainable")
    if isinstance(op, Pow) and not (op.z and op.has_decomposition) and op.z == int(op.z):
        return [Adjoint(op.base)] * -int(op.z)
    if isinstance(op, SProd) and is_varying(op.scalar) and not _is_phase(op.scalar):
        raise NotDifferentiableError(op, "it is not unitary")
    if isinstance(op, Exp):
        return _exp_parts(op)
    if isinstance(op, qml.SpecialUnitary):
        return _special_unitary_parts(op)
    if isinstance(op, qml.StatePrep | qml.MottonenStatePreparation):
        return _state_parts(op, is_first)
    if isinstance(op, qml.QubitUnitary) and len(op.wires) <= limits.MAX_TRAINED_MATRIX_WIRES:
        return [operations.TrainedUnitary(*_entries(op.data[0]), wires=op.wires)]
    if isinstance(op, qml.QubitUnitary | Conditional):
        raise NotDifferentiableError(op)
    return _decomposition(op)


def _is_operator(value: Any) -> bool:
    return isinstance(value, Operator)


def _constant(op: Operator) -> Sequence[Operator]:
    """Decompose a constant nested operator, whose parameters PennyLane would rebind wrongly."""
    held = qml.pytrees.flatten(list(op.hyperparameters.values()), _is_operator)[0]
    if op.data and (op.arithmetic_depth or any(map(_is_operator, held))):
        # What cannot be lowered is refused only if a derivative is asked for.
        with suppress(ValueError):
            return prepare([op])
    return [op]


def _rewritten(ops: Sequence[Operator]) -> Iterator[Operator]:
    pending, used = list(ops)[::-1], set[Wire]()
    while pending:
        op = pending.pop()
        if varies(op) and not is_ready(op):
            try:
                pending += reversed(_parts(op, used.isdisjoint(op.wires)))
                continue
            except NotDifferentiableError:
                # PennyLane will ask for what is in data, and be refused then, if it is needed.
                if hides_variables(op):
                    raise
        used.update(op.wires)
        yield from [op] if varies(op) else _constant(op)


def is_supported(measurement: MeasurementProcess) -> bool:
    """Whether it is the expectation value of an operator, or a distribution on named wires."""
    has_wires = isinstance(measurement, ProbabilityMP) and len(measurement.wires) > 0
    return measurement.mv is None and (has_wires or isinstance(measurement, ExpectationMP))


def output_shape(measurement: MeasurementProcess) -> tuple[int, ...]:
    """The shape of a supported measurement's value, without any batch."""
    return (2 ** len(measurement.wires),) if isinstance(measurement, ProbabilityMP) else ()


def _measurement(measurement: MeasurementProcess) -> MeasurementProcess:
    op = measurement.obs
    if isinstance(measurement, ProbabilityMP) and op is not None and hides_variables(op):
        raise NotDifferentiableError(op, "it sets the basis of qml.probs")
    if isinstance(measurement, ExpectationMP) and op is not None and varies(op):
        try:
            return qml.expval(linear_form(op))
        except NotDifferentiableError:
            if hides_variables(op):
                raise
    return measurement


@QueuingManager.stop_recording()
def expand(tape: QuantumScript) -> list[QuantumScript]:
    """The rewritten tape, or one for each member of its batch. Its traced numbers are trainable."""
    measurements = list(map(_measurement, tape.measurements))
    tapes = []
    for member in range(tape.batch_size or 1):
        ops = _rewritten([batch_member(op, member) for op in tape.operations])
        new = QuantumScript(list(ops), measurements, tape.shots)
        parameters = new.get_parameters(trainable_only=False)
        new.trainable_params = [index for index, p in enumerate(parameters) if is_varying(p)]
        tapes.append(new)
    return tapes


def stacked(results: Sequence[Any]) -> Any:
    """Stack the results of a batch's members into the result of the batch."""
    if isinstance(getval(results[0]), tuple | list):
        return tuple(map(stacked, zip(*results, strict=True)))
    return tuple(results) if isinstance(results[0], dict) else qml.math.stack(results)
