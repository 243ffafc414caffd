"""A program's body as stages, which move states with a row for each amplitude."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

import numpy as np

from pl_gradest.circuits.program import Program, Unitary
from pl_gradest.emulator.kernels import Kernel, make_kernel, turns_flag
from pl_gradest.emulator.passes import passes
from pl_gradest.emulator.rotations import Rotation, Rotations
from pl_gradest.emulator.unitaries import States, UnitaryKernel
from pl_gradest.emulator.workers import Crew
from pl_gradest.observables.involutions import Involution
from pl_gradest.planning.windows import Floats

_ROWS_AS_ONE = 256


class Stage(Protocol):
    """Some steps. ``turns`` is exp(i angle) for each register and column. States are used up."""

    def forward(self, turns: States, kets: States, crew: Crew) -> States:
        """The kets after these steps."""

    def backward(
        self, turns: States, kets: States, bras: States, sums: States, crew: Crew
    ) -> tuple[States, States]:
        """Kets and bras before these steps, given the conjugate turns.

        For a register that applies exp(-i angle G), the two parts of each of ``sums[register]``
        come to add up to the real parts of <bra|G^2|ket> and <bra|-iG|ket>.
        """


def overlaps(bras: States, kets: States) -> Floats:
    """The real part of <bra|ket> for each column."""
    parts = np.einsum("ac,ac->c", bras.view(float), kets.view(float))
    return parts[0::2] + parts[1::2]


@dataclass(frozen=True, eq=False)
class _Gates:
    kernel: UnitaryKernel
    system_states: int

    def forward(self, turns: States, kets: States, crew: Crew) -> States:
        return on_system(self.kernel, kets, self.system_states)

    def backward(
        self, turns: States, kets: States, bras: States, sums: States, crew: Crew
    ) -> tuple[States, States]:
        inverse, size = self.kernel.inverse(), self.system_states
        return on_system(inverse, kets, size), on_system(inverse, bras, size)


@dataclass(frozen=True, eq=False)
class _Probe:
    """An involution that NumPy applies."""

    kernel: Kernel
    system_states: int
    register: int

    def _turned(self, turns: States, states: States, applied: States | None = None) -> States:
        if applied is None:
            applied = on_system(self.kernel, states, self.system_states)
        # NumPy is slow along a short axis, so several rows are taken as one.
        turn = np.tile(turns[self.register], min(len(states), _ROWS_AS_ONE))
        for part, factors in ((states, turn.real + 0j), (applied, -1j * turn.imag)):
            rows = part.reshape(-1, len(turn))
            rows *= factors
        states += applied
        return states

    def forward(self, turns: States, kets: States, crew: Crew) -> States:
        return self._turned(turns, kets)

    def backward(
        self, turns: States, kets: States, bras: States, sums: States, crew: Crew
    ) -> tuple[States, States]:
        applied = on_system(self.kernel, kets, self.system_states)
        sums[self.register] = overlaps(bras, kets), overlaps(bras, -1j * applied)
        return self._turned(turns, kets, applied), self._turned(turns, bras)


def on_system(kernel: Callable[[States], States], states: States, system_states: int) -> States:
    """A kernel of NumPy's, on states whose rows are all the basis states."""
    result = kernel(states.reshape(-1, system_states, states.shape[1]))
    return np.ascontiguousarray(result).reshape(states.shape)


def held_wires(program: Program) -> int:
    """The wires of the states that a sweep holds."""
    idle_flag = program.probe_ancillas > 0 and not any(map(turns_flag, program.steps))
    return program.num_system + program.probe_ancillas - idle_flag


def make_stages(program: Program, firsts: Sequence[int], rotations: Rotations) -> Iterator[Stage]:
    """The body in stages, given each step's first register and the tables of its rotations."""
    width, has_flag = program.num_system, any(map(turns_flag, program.steps))
    steps, done = zip(program.body, firsts, strict=True), 0
    for is_rotation, run in groupby(steps, lambda pair: isinstance(pair[0], Rotation)):
        if is_rotation:
            start, done = done, done + len(list(run))
            yield from passes(rotations, start, done)
            continue
        for step, register in run:
            if isinstance(step, Unitary):
                yield _Gates(UnitaryKernel.of(step), 1 << width)
            else:
                assert isinstance(step, Involution)
                yield _Probe(make_kernel(step, width, has_flag), 1 << width, register)
