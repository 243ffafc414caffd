"""The probability oracle U_f of the paper's Figure 1."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_gradest.algorithm.circuit.registers import place_values, split_registers
from pl_gradest.aliases import ObservablesLike, StatePreparation, WiresLike
from pl_gradest.checks import real_numbers
from pl_gradest.gates import Wire, controlled
from pl_gradest.observables.evolution import Evolution
from pl_gradest.templates.base import Template, check_disjoint, one_wire
from pl_gradest.templates.hadamard_test import around_test, read_system


def _evolve(evolution: Evolution, x_max: float, register: list[Wire], test: Wire) -> list[Operator]:
    step = 2 * x_max / 2 ** len(register)

    def rotate(coefficient: float, wire: Wire) -> list[Operator]:
        angle = 2 * coefficient * step
        bits = [controlled(qml.RZ(angle * v, wire), [w, test]) for v, w in place_values(register)]
        return [*bits, qml.CRZ(-angle * (2 ** len(register) - 1) / 2, [test, wire])]

    gates = evolution.gates(rotate)
    if evolution.offset:
        slope = -evolution.offset * step
        gates += [qml.ControlledPhaseShift(slope * v, [w, test]) for v, w in place_values(register)]
        gates.append(qml.PhaseShift(-slope * (2 ** len(register) - 1) / 2, test))
    return gates


class ProbabilityOracle(Template):
    r"""The :class:`HadamardTest`, with :math:`x` read from index registers.

    .. math::

        U_f = \sum_{k} |k\rangle\langle k| \otimes F(k\, x_{\max})

    Each :math:`k_j` runs over the grid of :class:`GridQFT`, which lies inside
    :math:`(-1/2, 1/2)`. This is Figure 1 of arXiv:2111.09283.

    Args:
        state_prep: U, as a quantum function without arguments, an operator or a tape.
        observables: the :math:`M` Hermitian operators.
        registers: for each observable, the wires of its register, most significant first. Sizes
            may differ. An empty register holds :math:`x_j = 0`.
        test_wire: the wire that ends in state 1 with probability :math:`f`.
        x_max: the length of the grid: one number, or one for each register.

    Raises:
        ValueError: if an observable is not Hermitian or has no register, or if wires overlap.

    **Example**

    Basis state 3 of two wires is the grid point 3/8, so :math:`f = (1 + \sin 0.75)/2`.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     qml.BasisState(3, ["a", "b"])
    ...     ge.ProbabilityOracle(qml.H(0), [qml.X(0)], [["a", "b"]], "test", x_max=1.0)
    ...     return qml.probs("test")
    >>> circuit().round(4)
    array([0.1592, 0.8408])
    """

    def __init__(
        self,
        state_prep: StatePreparation,
        observables: ObservablesLike,
        registers: Iterable[WiresLike],
        test_wire: Wire,
        x_max: ArrayLike = 1.0,
    ) -> None:
        preparation, evolutions, system = read_system(state_prep, observables)
        test, count = one_wire(test_wire, "test_wire"), len(evolutions)
        registers = [Wires(register) for register in registers]
        if len(registers) != count:
            raise ValueError(
                f"registers must hold a list of wires for each of the {count} observables; "
                f"got {len(registers)}."
            )
        index = [wire for register in registers for wire in register]
        check_disjoint(system=system, test_wire=[test], registers=index)
        lengths = real_numbers(x_max, "x_max")
        if lengths.shape not in ((), (count,)):
            raise ValueError(f"x_max must be one number, or one for each of the {count} registers.")
        widths = tuple(map(len, registers))
        settings = evolutions, widths, tuple(np.broadcast_to(lengths, count).tolist())
        self._assemble(preparation, (*system, test, *index), settings)

    @property
    def registers(self) -> list[list[Wire]]:
        """The wires of each index register."""
        return split_registers(self.wires.tolist(), self._settings[1])

    @property
    def test_wire(self) -> Wire:
        """The wire that is 1 with probability f."""
        return self.wires[len(self.system_wires)]

    @property
    def system_wires(self) -> list[Wire]:
        """The wires of U and the observables."""
        return list(self.wires[: len(self.wires) - sum(self._settings[1]) - 1])

    @classmethod
    def _gates(cls, parts: Sequence[Any], wires: Sequence[Wire], settings: Any) -> list[Operator]:
        evolutions, widths, lengths = settings
        test, body = wires[-1 - sum(widths)], []
        factors = zip(evolutions, lengths, split_registers(wires, widths), strict=True)
        for evolution, x_max, register in reversed(list(factors)):
            if register:
                body += _evolve(evolution.relabel(wires), x_max, register, test)
        return around_test(parts, body, test, "imag")
