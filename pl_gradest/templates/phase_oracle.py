"""A phase oracle, with fractional queries, from any probability oracle."""

from collections.abc import Sequence
from typing import Any

from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_gradest.algorithm import qsp
from pl_gradest.algorithm.circuit.phases import SignalSequence
from pl_gradest.aliases import StatePreparation, WiresLike
from pl_gradest.checks import real_number
from pl_gradest.gates import Wire, lower, record, wires_of
from pl_gradest.templates.base import Template, check_disjoint, one_wire
from pl_gradest.templates.hadamard_test import HadamardTest
from pl_gradest.templates.probability_oracle import ProbabilityOracle


class PhaseOracle(Template):
    r"""Convert a probability into a phase, by generalised quantum signal processing.

    The oracle starts with its test wire and work wires in zero, and sets the test wire to 1 with
    probability :math:`f(k)`, where :math:`k` is the basis state of its other wires. Then

    .. math::

        |k\rangle|0\rangle \mapsto e^{i\tau(2f(k) - 1)} |k\rangle|0\rangle,

    with the amplitude right to within :math:`\eta`. That takes a little over :math:`2|\tau|`
    calls to the oracle or its inverse, none of them controlled.

    Args:
        oracle: a quantum function without arguments, an operator or a tape.
        tau: any real number.
        signal_wire: one more wire, which starts and ends in zero.
        test_wire: the oracle's test wire.
        work_wires: the oracle's other wires that start in zero; ``[]`` if it has none. For a
            :class:`ProbabilityOracle` or a :class:`HadamardTest`, both may be left out.
        eta: the error allowed.

    Raises:
        ValueError: if the oracle is not unitary, or if its wires are not named or overlap.

    **Example**

    >>> oracle = qml.CRY(np.pi / 3, ["k", "test"])  # f(0) = 0 and f(1) = 1/4
    >>> op = ge.PhaseOracle(oracle, 2.0, "signal", test_wire="test", work_wires=[])
    >>> matrix = qml.matrix(op, wire_order=["signal", "test", "k"])
    >>> np.angle(np.diag(matrix)[:2]).round(4)
    array([-2., -1.])
    >>> op.oracle_calls
    20
    """

    def __init__(
        self,
        oracle: StatePreparation,
        tau: float,
        signal_wire: Wire,
        test_wire: Wire | None = None,
        work_wires: WiresLike = None,
        eta: float = 1e-6,
    ) -> None:
        gates = record(oracle, "oracle")
        if len(gates) == 1 and isinstance(gates[0], HadamardTest | ProbabilityOracle):
            test_wire = gates[0].test_wire if test_wire is None else test_wire
            work_wires = gates[0].system_wires if work_wires is None else work_wires
        if test_wire is None or work_wires is None:
            raise ValueError(
                "For an oracle of your own, pass test_wire, and as work_wires its other wires "
                "that start in zero ([] if it has none)."
            )
        test, signal = one_wire(test_wire, "test_wire"), one_wire(signal_wire, "signal_wire")
        work, touched = Wires(work_wires).tolist(), wires_of(gates)
        check_disjoint(test_wire=[test], work_wires=work, signal_wire=[signal])
        check_disjoint(oracle=touched, signal_wire=[signal])
        if test not in touched:
            raise ValueError(f"The oracle does not act on test_wire, {test!r}.")
        tau = real_number(tau, "tau")
        qsp.check_degree(abs(tau))
        degree = qsp.least_degree(tau, real_number(eta, "eta"))
        index = [wire for wire in touched if wire != test and wire not in work]
        self._assemble(gates, (signal, test, *work, *index), (tau, degree, len(work)))

    @property
    def oracle_calls(self) -> int:
        """The number of calls to the oracle or its inverse."""
        return 2 * self._settings[1]

    @classmethod
    def _gates(cls, parts: Sequence[Any], wires: Sequence[Wire], settings: Any) -> list[Operator]:
        tau, degree, num_work = settings
        sequence = SignalSequence(wires[0], wires[1], wires[2 : 2 + num_work])
        return sequence.gates(lower(parts), tau, degree)
