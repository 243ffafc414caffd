"""The Hadamard test's odd part F at given angles, and how it depends on each angle alone.

F is half of ``Re <bra|ket>`` at minus the angles, less that at the angles themselves. The ket has
been through the program's body. The bra is the test wire's other branch, times i or C: in the
paper's oracle that branch skips the probes, and in the symmetric one it is another column's ket or,
with C, the same one's.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from pl_gradest.circuits.program import Program, Step, Unitary
from pl_gradest.emulator.kernels import Kernel, make_kernel
from pl_gradest.emulator.passes import LANES, Pass, aligned
from pl_gradest.emulator.rotations import ROUNDING, Rotation, Rotations
from pl_gradest.emulator.stages import Stage, held_wires, make_stages, on_system, overlaps
from pl_gradest.emulator.unitaries import States, UnitaryKernel
from pl_gradest.emulator.workers import ALONE, Crew
from pl_gradest.observables.families import Family
from pl_gradest.planning.windows import Floats

# Fixed, so that results do not depend on who does the work.
_AMPLITUDES_IN_CACHE = 1 << 14
_AMPLITUDES_AT_MOST = 1 << 23
_WORK_IN_A_PIECE = 1 << 24
_COLUMNS_FOR_SPEED = 16


def registers_of(step: Step) -> int:
    """How many registers turn this step."""
    return len(step.members) if isinstance(step, Family) else int(not isinstance(step, Unitary))


def may_shrink(program: Program) -> bool:
    """Whether its sweep holds only the basis states that the probes reach from the state."""
    return program.closing is None and all(isinstance(step, Rotation) for step in program.body)


def _repeated(state: States, columns: int) -> States:
    states = aligned(len(state), columns)
    states[:] = state[:, None]
    return states


@dataclass(frozen=True, eq=False)
class Sweep:
    """Its methods take ``turns``: exp(i angle), for each register (row) and point (column)."""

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
        firsts = [0, *accumulate(map(registers_of, body))][:-1]
        pairs = [(s, n) for s, n in zip(body, firsts, strict=True) if isinstance(s, Rotation)]
        rotations, is_real = Rotations.of(pairs, width, wires), False
        if may_shrink(program):
            rotations = rotations.within_reach(ket)
            ket = ket[rotations.basis]
            is_real = rotations.is_real and bool(np.linalg.norm(ket.imag) <= ROUNDING)
        closing = None if program.closing is None else make_kernel(program.closing, width, False)
        bra = None
        if not symmetric:
            bra = ket.copy()
            bra[: 1 << width] = _after(body, ket[: 1 << width])
            bra = (
                1j * bra if closing is None else on_system(closing.block, bra[:, None], 1 << width)
            )
        stages = tuple(make_stages(program, firsts, rotations))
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
        """How many amplitudes are turned on the way forward, for one point."""
        return len(self.ket) * self.steps * (1 if self.is_real else 2)

    @cached_property
    def points_at_once(self) -> int:
        """As many as fit a core's cache and make a short job. Passes mind the cache themselves."""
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

    def _columns(self, turns: States) -> States:
        """The points, padding and, unless the sweep is real, the points' negatives from the end."""
        count = turns.shape[1]
        needed = count if self.is_real else 2 * count
        columns = aligned(len(turns), needed + -needed % LANES)
        columns[:, :count], columns[:, count:] = turns, 1
        if not self.is_real:
            np.conjugate(turns, out=columns[:, : -count - 1 : -1])
        return columns

    def _combined(self, parts: Floats, count: int, sign: int) -> Floats:
        """F's share of something that each column has, and that negation multiplies by ``sign``."""
        if self.is_real:
            return -parts[..., :count]
        return (sign * parts[..., : -count - 1 : -1] - parts[..., :count]) / 2

    def _forward(self, columns: States, crew: Crew, share: float) -> tuple[States, States]:
        kets = _repeated(self.ket, columns.shape[1])
        for stage in self.stages:
            kets = stage.forward(columns, kets, crew)
            crew.report(share / len(self.stages))
        if self.bra is not None:
            return kets, _repeated(self.bra.ravel(), columns.shape[1])
        if self.closing is not None:
            return kets, on_system(self.closing.block, kets, self.system_states)
        bras = aligned(*kets.shape)
        others = np.conjugate(kets, out=bras) if self.is_real else kets[:, ::-1]
        return kets, np.multiply(others, 1j, out=bras)

    def _backward(self, columns: States, kets: States, bras: States, crew: Crew) -> Floats:
        """The real parts of <bra|G^2|ket> and of <bra|-iG|ket>, for each register and column."""
        sums = np.zeros((len(columns), 2, columns.shape[1]), dtype=complex)
        np.conjugate(columns, out=columns)
        for stage in reversed(self.stages):
            kets, bras = stage.backward(columns, kets, bras, sums, crew)
            crew.report(2 / 3 / len(self.stages))
        return (sums.real + sums.imag).swapaxes(0, 1)

    def values(self, turns: States, crew: Crew) -> Floats:
        """F at each point."""
        kets, bras = self._forward(self._columns(turns), crew, 1.0)
        return self._combined(overlaps(bras, kets), turns.shape[1], 1)

    def waves(self, turns: States, crew: Crew) -> tuple[Floats, States]:
        """F, and a wave for each register: turning its kets on by t adds Re wave (exp(it) - 1)."""
        count, columns = turns.shape[1], self._columns(turns)
        kets, bras = self._forward(columns, crew, 1 / 3)
        values = self._combined(overlaps(bras, kets), count, 1)
        weights, slopes = self._backward(columns, kets, bras, crew)
        return values, self._combined(weights, count, 1) - 1j * self._combined(slopes, count, -1)

    def weights(self, turns: States) -> Floats:
        """For each register and point, the chance that the state selects it."""
        columns = self._columns(turns)
        kets = self._forward(columns, ALONE, 0)[0]
        return np.asarray(self._backward(columns, kets, kets.copy(), ALONE)[0, :, : turns.shape[1]])


def _after(steps: tuple[Step, ...], state: States) -> States:
    """The state after the unitaries among these steps."""
    states = state.reshape(1, -1, 1)
    for step in steps:
        states = UnitaryKernel.of(step)(states) if isinstance(step, Unitary) else states
    return states.ravel()
