"""The Hadamard test F(x) of the paper."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.aliases import ObservablesLike, StatePreparation
from pl_gradest.gates import Gates, Wire, lower, positions_of, read_circuit, wires_of
from pl_gradest.gates.widths import check_widths
from pl_gradest.observables.evolution import Evolution, read_evolutions
from pl_gradest.observables.forms import canonical
from pl_gradest.templates.base import Template, check_disjoint, one_wire


def read_system(
    state_prep: StatePreparation, observables: ObservablesLike
) -> tuple[Gates, tuple[Evolution, ...], tuple[Wire, ...]]:
    """Return U's gates, each observable's evolution on wire indices, and the system's wires."""
    preparation, layout = read_circuit(state_prep)
    evolutions = read_evolutions(check_widths(layout, observables))
    system = canonical({*wires_of(preparation), *(w for e in evolutions for w in e.wires)})
    positions = positions_of(system)
    return preparation, tuple(evolution.relabel(positions) for evolution in evolutions), system


def around_test(
    preparation: Sequence[Operator], body: Sequence[Operator], test: Wire, part: str
) -> list[Operator]:
    """Return U, then the controlled evolutions ``body`` between two Hadamard gates on ``test``."""
    phase = [qml.PhaseShift(-math.pi / 2, test)] if part == "imag" else []
    return [*lower(preparation, phase_wire=test), qml.H(test), *phase, *body, qml.H(test)]


class HadamardTest(Template):
    r"""The Hadamard test :math:`F(x)` for a product of evolutions.

    With :math:`|\psi\rangle = U|0\rangle`, the test wire ends in state 1 with probability

    .. math::

        f(x) = \frac12 - \frac12 \operatorname{Im}
        \langle\psi| e^{-2i x_1 O_1} \cdots e^{-2i x_M O_M} |\psi\rangle,

    so that :math:`\partial_j f(0) = \langle O_j \rangle` (arXiv:2111.09283). The evolutions are
    exact. The operation is differentiable in ``x`` and in the parameters of U, which is never
    controlled.

    Args:
        state_prep: U, as a quantum function without arguments, an operator or a tape.
        observables: the :math:`M` Hermitian operators.
        x: :math:`M` numbers, or a batch of shape ``(B, M)``.
        test_wire: a wire that neither U nor an observable acts on.
        part: ``"imag"``, or ``"real"`` for the real part in place of the imaginary.

    Raises:
        ValueError: if an observable is not Hermitian, ``x`` has the wrong shape, or wires overlap.

    **Example**

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def f(x):
    ...     ge.HadamardTest(qml.RY(0.5, 0), [qml.X(0), qml.Z(0)], x, test_wire="test")
    ...     return qml.expval(qml.Projector([1], "test"))
    >>> qml.grad(f)(qml.numpy.zeros(2)).round(4)  # sin 0.5 and cos 0.5
    array([0.4794, 0.8776])
    """

    _own_ndims = (1,)

    def __init__(
        self,
        state_prep: StatePreparation,
        observables: ObservablesLike,
        x: Any,
        test_wire: Wire,
        part: Literal["imag", "real"] = "imag",
    ) -> None:
        preparation, evolutions, system = read_system(state_prep, observables)
        test = one_wire(test_wire, "test_wire")
        check_disjoint(system=system, test_wire=[test])
        if part not in ("imag", "real"):
            raise ValueError(f"part must be 'imag' or 'real', got {part!r}.")
        if isinstance(x, list | tuple):
            x = qml.math.stack(x) if x else x
        elif qml.math.ndim(x) == 0:
            x = qml.math.reshape(x, (1,))
        shape = qml.math.shape(x)
        if len(shape) not in (1, 2) or shape[-1] != len(evolutions):
            raise ValueError(
                f"x must hold one number for each of the {len(evolutions)} observables, or be a "
                f"batch of such rows; got shape {tuple(shape)}."
            )
        self._assemble((x, *preparation), (*system, test), (evolutions, part))

    @property
    def test_wire(self) -> Wire:
        """The wire that is 1 with probability f."""
        return self.wires[-1]

    @property
    def system_wires(self) -> list[Wire]:
        """The wires of U and the observables."""
        return list(self.wires[:-1])

    @classmethod
    def _gates(cls, parts: Sequence[Any], wires: Sequence[Wire], settings: Any) -> list[Operator]:
        (x, *preparation), (evolutions, part), test = parts, settings, wires[-1]

        def evolve(evolution: Evolution, time: Any) -> list[Operator]:
            gates = evolution.relabel(wires).gates(lambda c, w: [qml.CRZ(2 * c * time, [test, w])])
            if evolution.offset:
                gates.append(qml.PhaseShift(-evolution.offset * time, test))
            return gates

        backwards = reversed(list(enumerate(evolutions)))
        body = [gate for j, evolution in backwards for gate in evolve(evolution, 2 * x[..., j])]
        return around_test(preparation, body, test, part)
