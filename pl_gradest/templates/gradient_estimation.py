"""Algorithm 1 of the paper: the whole circuit, for observables or for a caller's own oracle."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires
from scipy import sparse

from pl_gradest import limits
from pl_gradest.algorithm.certificate.rounds import CircuitLayout
from pl_gradest.algorithm.circuit.counts import rough_gates
from pl_gradest.algorithm.circuit.oracle import circuit_program
from pl_gradest.algorithm.circuit.phases import GivenPhase, ProbabilityOraclePhase, ProgramPhase
from pl_gradest.algorithm.circuit.registers import (
    COUPLERS,
    grid_transform,
    read_turning,
    registers_of,
    window_state,
)
from pl_gradest.algorithm.search.tuned import for_any_oracle
from pl_gradest.aliases import ObservablesLike, StatePreparation, Turning, WiresLike
from pl_gradest.gates import Gates, Wire, free_wires, invert, read_circuit, record, wires_of
from pl_gradest.gates.widths import check_widths
from pl_gradest.plans.matching import measured_means, planned_program, planned_values
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.program import Program
from pl_gradest.templates.base import Template, check_disjoint, one_wire


def _refuse_deeper(plan: Plan, cause: str) -> None:
    if machine := parts_of(plan).schedule.machine:
        raise ValueError(f"This plan for {machine} is too shallow for {cause}.")


def circuit_for_own_oracle(plan: Plan, index: int | None) -> CircuitLayout:
    """Return a circuit of the plan whose finite differences cancel the even part of any oracle."""
    _refuse_deeper(plan, "an oracle of your own. Plan without max_depth and query_error")
    circuit = pick_circuit(plan, index)
    return replace(circuit, round=for_any_oracle(circuit.round))


def recorder(
    oracle: Callable[..., Any], plan: Plan, circuit: CircuitLayout, wires: Sequence[Wire]
) -> Callable[..., Gates]:
    """Return a function that records the oracle's gates, with ``x_max`` scaled by its argument."""
    if not callable(oracle) or isinstance(oracle, Operator):
        raise TypeError("oracle must be a function of the registers and x_max, that applies gates.")
    size = planned_values(plan)
    measured = measured_means(plan, np.zeros(size), sparse.eye_array(size, format="csr"))
    registers: list[list[Wire]] = [[] for _ in range(size)]
    x_max = np.zeros(size)
    for member, register, index in zip(
        circuit.members, circuit.registers, registers_of(circuit, wires), strict=True
    ):
        registers[measured[member]], x_max[measured[member]] = index, register.span / 2
    return lambda scale, *power: record(partial(oracle, registers, scale * x_max, *power), "oracle")


def refuse_strays(gates: Sequence[Operator], known: set[Wire]) -> None:
    """Refuse an oracle that acts on wires which the caller did not name."""
    if strays := [wire for wire in wires_of(gates) if wire not in known]:
        raise ValueError(f"The oracle also acts on wires {strays}. List them in work_wires.")


def pick_circuit(plan: Plan, index: int | None) -> CircuitLayout:
    """Return one of the plan's circuits. A plan with a single circuit needs no index."""
    count = len(parts_of(plan).schedule.circuits)
    if plan.min_success is not None:
        raise ValueError("The templates take no plan with min_success. Use pl_gradest.tapes.")
    if not count:
        raise ValueError("This plan has nothing to measure: plan.decode([]) gives its values.")
    if index is None and count == 1:
        index = 0
    if not isinstance(index, Integral) or not 0 <= index < count:
        raise ValueError(
            f"This plan has {count} circuits: pass circuit=0 to {count - 1}, and decode the list "
            "of their results. pl_gradest.tapes builds them all."
        )
    return plan.circuits[int(index)]


def _allocate(wires: Any, taken: Sequence[Wire], count: int) -> list[Wire]:
    if wires is None:
        return list(free_wires(taken, count))
    given = Wires(wires).tolist()
    if len(given) < count:
        raise ValueError(
            f"Too few wires: this circuit needs {count} beyond the system's, and wires holds "
            f"{len(given)}. Pass more, leave wires out, or plan with max_wires."
        )
    check_disjoint(system=taken, wires=given[:count])
    return given[:count]


def _certified(whole: Program, circuit: CircuitLayout) -> tuple[Program, CircuitLayout]:
    """Return the circuit's program, and a layout whose failure bound holds for that program."""
    program = circuit_program(whole, circuit)
    if circuit.round.commuting and len(circuit.probes) > 1 and not program.commutes:
        warnings.warn(
            "This plan was made for observables that commute, and these do not. The circuit keeps "
            "the guarantee, with more queries than the plan says. Plan for these, or for a count.",
            stacklevel=3,
        )
        circuit = replace(circuit, round=for_any_oracle(circuit.round))
    return program, circuit


class GradientEstimation(Template):
    r"""Quantum gradient estimation: Algorithm 1 of arXiv:2111.09283.

    Each register starts in a window state over values :math:`y_j`. Phase oracles then apply

    .. math::

        e^{i\varphi(y)}, \qquad
        \varphi(y) = \sum_l c_l \,[f(\omega_l y / 2) - f(-\omega_l y / 2)]
        \approx \sum_j y_j \,\partial_j f(0),

    and an inverse :class:`GridQFT` leaves each derivative in its register. The plan supplies
    every number, and decodes the measured bits. All wires must start in zero.

    Args:
        state_prep: U, as a quantum function without arguments, an operator or a tape.
        observables: those that the plan was made for.
        plan: from :func:`~pl_gradest.plan`.
        wires: wires for the ancillas and registers, of which the first are taken as needed. By
            default, the smallest free integers.
        circuit: which of the plan's circuits, if it has several.
        turning: how a register rotates the system. ``"rotations"`` takes one rotation for each bit,
            and is quickest to simulate. ``"additions"`` takes one rotation and an adder: far fewer
            T gates, for the same outcomes. It needs wires beyond the plan's, which return to zero:
            n for each distinct step of an n-bit register, and n more for the widest.

    Raises:
        ValueError: if U is not unitary, the plan is for other observables, or wires are too few.

    **Example**

    >>> observables = [qml.X(0), qml.Z(0)]
    >>> plan = ge.plan(observables, epsilon=0.2)
    >>> @qml.set_shots(plan.shots)
    ... @qml.qnode(qml.device("lightning.qubit", seed=1))
    ... def circuit():
    ...     op = ge.GradientEstimation(qml.RY(0.5, 0), observables, plan)
    ...     return qml.sample(wires=op.register_wires)
    >>> plan.decode(circuit()).round(2)  # within 0.2 of sin 0.5 = 0.48 and cos 0.5 = 0.88
    array([0.52, 0.81])
    """

    def __init__(
        self,
        state_prep: StatePreparation,
        observables: ObservablesLike,
        plan: Plan,
        wires: WiresLike = None,
        circuit: int | None = None,
        *,
        turning: Turning = "rotations",
    ) -> None:
        turning = read_turning(turning)
        preparation, declared = read_circuit(state_prep)
        observables = check_widths(declared, observables)
        system, whole = planned_program(plan, observables, wires_of(preparation))
        program, chosen = _certified(whole, planned := pick_circuit(plan, circuit))
        if chosen != planned:
            _refuse_deeper(plan, "observables that do not commute. Plan for these")
        count = program.probe_ancillas + chosen.round.extra_wires
        count += COUPLERS[turning].num_wires(chosen.round)
        layout = (*system, *_allocate(wires, system, count))
        self._assemble(preparation, layout, (chosen, ProgramPhase(program, turning)))

    @classmethod
    def _of_program(
        cls, state_prep: Gates, program: Program, circuit: CircuitLayout, wires: Sequence[Wire]
    ) -> Self:
        """Build one circuit of a plan from U's gates and a program, on the first of ``wires``."""
        program, circuit = _certified(program, circuit)
        count = program.num_wires + circuit.round.extra_wires
        return cls._from_parts(state_prep, wires[:count], (circuit, ProgramPhase(program)))

    def _turning_by(self, turning: Turning) -> Self:
        """Return this circuit with another ``turning``, adding the wires that it needs."""
        circuit, phase = self._settings
        more = free_wires(self.wires, COUPLERS[turning].num_wires(circuit.round))
        settings = circuit, replace(phase, turning=turning)
        return self._from_parts(self._operands, (*self.wires, *more), settings)

    def _hardware_gates(self) -> list[Operator]:
        """Return fewer two-qubit gates that leave the same state, if all wires start in zero."""
        circuit, phase = self._settings
        phase = replace(phase, hardware=True) if isinstance(phase, ProgramPhase) else phase
        return self._from_parts(self._operands, self.wires, (circuit, phase)).decomposition()

    @classmethod
    def from_probability_oracle(
        cls,
        oracle: Callable[..., Any],
        plan: Plan,
        test_wire: Wire,
        work_wires: WiresLike = (),
        wires: WiresLike = None,
        circuit: int | None = None,
    ) -> Self:
        """Estimate the gradient at zero of your own probability f, each component in [-1, 1].

        Args:
            oracle: ``oracle(registers, x_max)`` applies gates that set ``test_wire`` to 1 with
                probability ``f(x)``. As in :class:`ProbabilityOracle`, ``x[j]`` is ``x_max[j]``
                times the grid point in ``registers[j]``, or zero if that register is empty.
            plan: made from a count, the number of components.
            test_wire: the oracle's test wire.
            work_wires: all its other wires apart from the registers. They start in zero.
            wires: wires for the ancillas and registers; by default the smallest free integers.
            circuit: which of the plan's circuits, if it has several.

        Returns:
            The operation. Measure its ``register_wires``, and pass the outcomes to ``plan.decode``.

        Raises:
            TypeError: if ``oracle`` is not a function.
            ValueError: if the oracle acts on wires that were not named, or ``wires`` are too few.

        **Example**

        The probability f(x) = (1 + sin x) / 2 has the slope 0.5, which is found to within 0.1.

        >>> def oracle(registers, x_max):
        ...     qml.RY(np.pi / 2 - x_max[0] * (1 - 0.5 ** len(registers[0])) / 2, "test")
        ...     for bit, wire in enumerate(registers[0]):
        ...         qml.CRY(x_max[0] / 2 ** (bit + 1), [wire, "test"])
        >>> plan = ge.plan(1, epsilon=0.1)
        >>> op = ge.GradientEstimation.from_probability_oracle(oracle, plan, "test")
        >>> tape = qml.tape.QuantumScript([op], [qml.counts(wires=op.register_wires)], plan.shots)
        >>> plan.decode(qml.execute([tape], qml.device("lightning.qubit", seed=1))).round(2)
        array([0.55])
        """
        chosen = circuit_for_own_oracle(plan, circuit)
        test, work = one_wire(test_wire, "test_wire"), Wires(work_wires).tolist()
        check_disjoint(test_wire=[test], work_wires=work)
        round_ = chosen.round
        extra = _allocate(wires, [test, *work], round_.extra_wires - 1)
        call = recorder(oracle, plan, chosen, extra)
        calls = [call(term.scale) for term in round_.terms]
        gates = [gate for part in calls for gate in part]
        refuse_strays(gates, {test, *work, *extra[round_.control_wires - 1 :]})
        phase = ProbabilityOraclePhase(len(work), tuple(map(len, calls)))
        return cls._from_parts(gates, (test, *work, *extra), (chosen, phase))

    @classmethod
    def from_phase_oracle(
        cls,
        oracle: Callable[..., Any],
        plan: Plan,
        work_wires: WiresLike = (),
        wires: WiresLike = None,
        circuit: int | None = None,
    ) -> Self:
        """Estimate the gradient at zero of your own phase f, as in Jordan's algorithm.

        Args:
            oracle: ``oracle(registers, x_max, power)`` multiplies by ``exp(1j * power * f(x))``,
                with ``x`` as in :meth:`from_probability_oracle`.
            plan: made from a count, the number of components.
            work_wires: the oracle's wires apart from the registers.
            wires: wires for the registers; by default the smallest free integers.
            circuit: which of the plan's circuits, if it has several.

        Returns:
            The operation. Measure its ``register_wires``, and pass the outcomes to ``plan.decode``.

        Raises:
            TypeError: if ``oracle`` is not a function.
            ValueError: if the oracle acts on wires that were not named, or ``wires`` are too few.

        **Example**

        The phase f(x) = 0.3 x has the slope 0.3, which is found to within 0.1.

        >>> def oracle(registers, x_max, power):
        ...     for bit, wire in enumerate(registers[0]):
        ...         qml.RZ(0.3 * power * x_max[0] / 2 ** (bit + 1), wire)
        >>> plan = ge.plan(1, epsilon=0.1)
        >>> op = ge.GradientEstimation.from_phase_oracle(oracle, plan)
        >>> tape = qml.tape.QuantumScript([op], [qml.counts(wires=op.register_wires)], plan.shots)
        >>> plan.decode(qml.execute([tape], qml.device("lightning.qubit", seed=1))).round(2)
        array([0.35])
        """
        chosen = circuit_for_own_oracle(plan, circuit)
        work, stencil = Wires(work_wires).tolist(), chosen.round.stencil
        index = _allocate(wires, work, chosen.round.register_wires)
        call = recorder(oracle, plan, chosen, index)
        gates = [
            gate
            for scale, coefficient in zip(stencil.scales, stencil.coefficients, strict=True)
            for sign in (1, -1)
            for gate in call(sign * scale, sign * coefficient)
        ]
        refuse_strays(gates, {*work, *index})
        return cls._from_parts(gates, (*work, *index), (chosen, GivenPhase()))

    @property
    def registers(self) -> list[list[Wire]]:
        """The wires of each register, most significant first."""
        return registers_of(self._settings[0], self.wires.tolist())

    @property
    def register_wires(self) -> Wires:
        """The wires to measure, in the order that :meth:`Plan.decode` expects."""
        return self.wires[-self._settings[0].round.register_wires :]

    @property
    def clean_wires(self) -> Wires:
        """The work wires. They return to zero, except with a small chance that the plan bounds."""
        circuit, phase = self._settings
        known = not isinstance(phase, GivenPhase)  # a phase oracle may leave its wires in any state
        return self.wires[: -circuit.round.register_wires] if known else Wires([])

    @property
    def queries(self) -> int:
        """The number of calls that one shot makes to U or your oracle, inverses included."""
        circuit, phase = self._settings
        if isinstance(phase, GivenPhase):
            return 2 * len(circuit.round.stencil.multiples)
        fused = isinstance(phase, ProgramPhase) and phase.program.closing is None
        return circuit.round.depth(fused)

    @classmethod
    def _gates(cls, parts: Sequence[Any], wires: Sequence[Wire], settings: Any) -> list[Operator]:
        circuit, phase = settings
        if isinstance(phase, ProgramPhase):
            count = rough_gates(phase.program, circuit.round, len(parts), phase.turning)
        else:
            count = rough_gates(Program(0, ()), circuit.round, 0)
        if count > limits.MAX_GATES:
            raise ValueError(
                f"This circuit has about {count:.2g} gates, and the limit is "
                f"{limits.MAX_GATES:.0e}. Raise epsilon, or run it on 'gradest.emulator'."
            )
        registers = registers_of(circuit, wires)
        windows = [
            gate
            for register, index in zip(circuit.registers, registers, strict=True)
            for gate in window_state(register.taps, index, getattr(phase, "hardware", False))
        ]
        others = wires[: -circuit.round.register_wires]
        transforms = [gate for index in registers for gate in invert(grid_transform(index))]
        return [*windows, *phase.gates(tuple(parts), others, registers, circuit), *transforms]
