"""Compute the Hadamard test's signal F, and how it depends on each register's angle alone.

Let |ket(a)> be the state after the program's steps, with the probes at the angles a. Then

    F(a) = (Re <bra(-a)|ket(-a)> - Re <bra(a)|ket(a)>) / 2.

The bra is the test wire's other branch, times i or the closing involution C. In the paper's oracle
that branch skips the probes. In the symmetric oracle it is the ket at -a or, with C, at a.

A sweep takes the ket forward through the steps, and then the ket and the bra back, as adjoint
differentiation does. States have the shape (basis states, columns), with a column for each a or -a.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, groupby
from typing import Protocol

import numpy as np

from pl_gradest.arrays import Floats
from pl_gradest.emulator.compiled import LANES
from pl_gradest.emulator.compiled.gates import PairGates, is_compiled
from pl_gradest.emulator.compiled.passes import (
    ROUNDING,
    CompiledProbe,
    Pass,
    ProbeTables,
    aligned,
    passes,
)
from pl_gradest.emulator.kernels import Kernel, States, UnitaryKernel, make_kernel, moves_flag
from pl_gradest.emulator.workers import SERIAL, Task
from pl_gradest.observables.families import Family
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.plans.program import Program, Step, Unitary

_ROWS_AS_ONE = 256


class Stage(Protocol):
    """Consecutive steps, which may overwrite states. ``factors`` is as for :class:`Sweep`."""

    def forward(self, factors: States, kets: States, task: Task) -> States:
        """The kets after these steps."""

    def backward(
        self, factors: States, kets: States, bras: States, sums: States, task: Task
    ) -> tuple[States, States]:
        """Kets and bras before these steps, given the conjugate factors.

        For a register that applies exp(-i angle G), the two parts of each of ``sums[register]``
        come to add up to the real parts of <bra|G^2|ket> and <bra|-iG|ket>.
        """


def overlaps(bras: States, kets: States) -> Floats:
    """The real part of <bra|ket> for each column."""
    parts = np.einsum("ac,ac->c", bras.view(float), kets.view(float))
    return parts[0::2] + parts[1::2]


@dataclass(frozen=True, eq=False)
class _GateStage:
    kernel: UnitaryKernel
    system_states: int

    def forward(self, factors: States, kets: States, task: Task) -> States:
        return on_system(self.kernel, kets, self.system_states)

    def backward(
        self, factors: States, kets: States, bras: States, sums: States, task: Task
    ) -> tuple[States, States]:
        inverse, size = self.kernel.inverse(), self.system_states
        return on_system(inverse, kets, size), on_system(inverse, bras, size)


@dataclass(frozen=True, eq=False)
class _ProbeStage:
    """An involution that NumPy applies."""

    kernel: Kernel
    system_states: int
    register: int

    def _rotated(self, factors: States, states: States, applied: States | None = None) -> States:
        if applied is None:
            applied = on_system(self.kernel, states, self.system_states)
        # NumPy is slow along a short axis, so several rows are taken as one.
        factor = np.tile(factors[self.register], min(len(states), _ROWS_AS_ONE))
        for part, weight in ((states, factor.real + 0j), (applied, -1j * factor.imag)):
            rows = part.reshape(-1, len(factor))
            rows *= weight
        states += applied
        return states

    def forward(self, factors: States, kets: States, task: Task) -> States:
        return self._rotated(factors, kets)

    def backward(
        self, factors: States, kets: States, bras: States, sums: States, task: Task
    ) -> tuple[States, States]:
        applied = on_system(self.kernel, kets, self.system_states)
        sums[self.register] = overlaps(bras, kets), overlaps(bras, -1j * applied)
        return self._rotated(factors, kets, applied), self._rotated(factors, bras)


def on_system(kernel: Callable[[States], States], states: States, system_states: int) -> States:
    """Apply a NumPy kernel to states of shape (all basis states, columns)."""
    result = kernel(states.reshape(-1, system_states, states.shape[1]))
    return np.ascontiguousarray(result).reshape(states.shape)


def held_wires(program: Program) -> int:
    """The wires of the states that a sweep holds."""
    idle_flag = program.probe_ancillas > 0 and not any(map(moves_flag, program.steps))
    return program.num_system + program.probe_ancillas - idle_flag


def make_stages(program: Program, firsts: Sequence[int], tables: ProbeTables) -> Iterator[Stage]:
    """The body in stages, given each step's first register and the compiled probes' tables."""
    width, has_flag = program.num_system, any(map(moves_flag, program.steps))
    steps, done = zip(program.body, firsts, strict=True), 0
    for in_passes, run in groupby(steps, lambda pair: isinstance(pair[0], CompiledProbe)):
        if in_passes:
            start, done = done, done + len(list(run))
            yield from passes(tables, start, done)
            continue
        for step, register in run:
            if isinstance(step, Unitary) and is_compiled(step):
                yield PairGates.of(step, width)
            elif isinstance(step, Unitary):
                yield _GateStage(UnitaryKernel.of(step), 1 << width)
            else:
                assert isinstance(step, Involution)
                yield _ProbeStage(make_kernel(step, width, has_flag), 1 << width, register)


# Fixed, so that results do not depend on who does the work.
_AMPLITUDES_IN_CACHE = 1 << 14
_AMPLITUDES_AT_MOST = 1 << 23
_WORK_IN_A_PIECE = 1 << 24
_COLUMNS_FOR_SPEED = 16


def num_registers(step: Step) -> int:
    """How many registers control this step."""
    return len(step.members) if isinstance(step, Family) else int(not isinstance(step, Unitary))


def may_shrink(program: Program) -> bool:
    """Whether its sweep holds only the basis states that the probes reach from the state."""
    return program.closing is None and all(isinstance(step, CompiledProbe) for step in program.body)


def _repeated(state: States, columns: int) -> States:
    states = aligned(len(state), columns)
    states[:] = state[:, None]
    return states


@dataclass(frozen=True, eq=False)
class Sweep:
    """One program's sweep. Its methods take ``factors`` = exp(i angle), (registers, points)."""

    ket: States
    stages: tuple[Stage, ...]
    steps: int
    bra: States | None
    """The paper's oracle has the same bra at all angles. The symmetric one has None."""
    closing: Kernel | None
    system_states: int
    is_real: bool
    """Whether negating the angles conjugates the ket, which saves half of the columns."""

    @classmethod
    def of(cls, program: Program, state: States, symmetric: bool) -> "Sweep":
        """The sweep of a program, from the state that U prepares."""
        width, wires, body = program.num_system, held_wires(program), program.body
        ket = np.pad(_after(program.lead, state), (0, (1 << wires) - (1 << width)))
        largest = ket[np.abs(ket).argmax()]
        ket *= abs(largest) / largest
        firsts = [0, *accumulate(map(num_registers, body))][:-1]
        pairs = [(s, n) for s, n in zip(body, firsts, strict=True) if isinstance(s, CompiledProbe)]
        tables, is_real = ProbeTables.of(pairs, width, wires), False
        if may_shrink(program):
            tables = tables.within_reach(ket)
            ket = ket[tables.basis]
            is_real = tables.is_real and bool(np.linalg.norm(ket.imag) <= ROUNDING)
        closing = None if program.closing is None else make_kernel(program.closing, width, False)
        bra = None
        if not symmetric:
            bra = ket.copy()
            bra[: 1 << width] = _after(body, ket[: 1 << width])
            bra = (
                1j * bra if closing is None else on_system(closing.block, bra[:, None], 1 << width)
            )
        stages = tuple(make_stages(program, firsts, tables))
        return cls(ket, stages, len(body), bra, closing, 1 << width, is_real)

    @property
    def is_symmetric(self) -> bool:
        """Whether the bra depends on the angles too."""
        return self.bra is None

    @property
    def piece_bytes(self) -> int:
        """About the memory that :attr:`points_at_once` take."""
        return 32 * len(self.ket) * self.points_at_once * (1 if self.is_real else 2)

    @property
    def work(self) -> int:
        """How many amplitudes are updated on the way forward, for one point."""
        return len(self.ket) * self.steps * (1 if self.is_real else 2)

    @cached_property
    def points_at_once(self) -> int:
        """The points in one piece of work, chosen to fit a core's cache and to finish soon."""
        size = len(self.ket)
        fitting = min(_AMPLITUDES_IN_CACHE // size, _WORK_IN_A_PIECE // (size * self.steps))
        if all(isinstance(stage, Pass) for stage in self.stages):
            fitting = max(fitting, min(_COLUMNS_FOR_SPEED, _AMPLITUDES_AT_MOST // size))
        columns = max(fitting, LANES)
        return columns // LANES * LANES // (1 if self.is_real else 2)

    def cut(self, points: int) -> list[slice]:
        """The points in even pieces of whole vectors, none longer than :attr:`points_at_once`."""
        vector = LANES if self.is_real else LANES // 2
        pieces = -(-points // self.points_at_once)
        step = -(-points // (pieces * vector)) * vector
        return [slice(start, start + step) for start in range(0, points, step)]

    def _columns(self, factors: States) -> States:
        """The points, padding and, unless the sweep is real, the points' negatives from the end."""
        count = factors.shape[1]
        needed = count if self.is_real else 2 * count
        columns = aligned(len(factors), needed + -needed % LANES)
        columns[:, :count], columns[:, count:] = factors, 1
        if not self.is_real:
            np.conjugate(factors, out=columns[:, : -count - 1 : -1])
        return columns

    def _combined(self, parts: Floats, count: int, sign: int) -> Floats:
        """F's share of something that each column has, and that negation multiplies by ``sign``."""
        if self.is_real:
            return -parts[..., :count]
        return (sign * parts[..., : -count - 1 : -1] - parts[..., :count]) / 2

    def _forward(self, columns: States, task: Task, share: float) -> tuple[States, States]:
        kets = _repeated(self.ket, columns.shape[1])
        for stage in self.stages:
            kets = stage.forward(columns, kets, task)
            task.report(share / len(self.stages))
        if self.bra is not None:
            return kets, _repeated(self.bra.ravel(), columns.shape[1])
        if self.closing is not None:
            return kets, on_system(self.closing.block, kets, self.system_states)
        bras = aligned(*kets.shape)
        others = np.conjugate(kets, out=bras) if self.is_real else kets[:, ::-1]
        return kets, np.multiply(others, 1j, out=bras)

    def _backward(self, columns: States, kets: States, bras: States, task: Task) -> Floats:
        """The real parts of <bra|G^2|ket> and of <bra|-iG|ket>, for each register and column."""
        sums = np.zeros((len(columns), 2, columns.shape[1]), dtype=complex)
        np.conjugate(columns, out=columns)
        for stage in reversed(self.stages):
            kets, bras = stage.backward(columns, kets, bras, sums, task)
            task.report(2 / 3 / len(self.stages))
        return (sums.real + sums.imag).swapaxes(0, 1)

    def values(self, factors: States, task: Task) -> Floats:
        """F at each point."""
        kets, bras = self._forward(self._columns(factors), task, 1.0)
        return self._combined(overlaps(bras, kets), factors.shape[1], 1)

    def sinusoids(self, factors: States, task: Task) -> tuple[Floats, States]:
        """F, and z of shape (registers, points): a further angle t adds Re z (exp(it) - 1)."""
        count, columns = factors.shape[1], self._columns(factors)
        kets, bras = self._forward(columns, task, 1 / 3)
        values = self._combined(overlaps(bras, kets), count, 1)
        weights, slopes = self._backward(columns, kets, bras, task)
        return values, self._combined(weights, count, 1) - 1j * self._combined(slopes, count, -1)

    def weights(self, factors: States) -> Floats:
        """For each register and point, the chance that the state selects it."""
        columns = self._columns(factors)
        kets = self._forward(columns, SERIAL, 0)[0]
        return self._backward(columns, kets, kets.copy(), SERIAL)[0, :, : factors.shape[1]]


def _after(steps: tuple[Step, ...], state: States) -> States:
    """The state after the unitaries among these steps."""
    states = state.reshape(1, -1, 1)
    for step in steps:
        states = UnitaryKernel.of(step)(states) if isinstance(step, Unitary) else states
    return states.ravel()
