"""The Hadamard test's overlap g at given angles, and how it depends on each angle alone."""

from dataclasses import dataclass

import numpy as np

from pl_gradest.circuits.program import Program, Unitary
from pl_gradest.emulator.kernels import Kernel, make_kernel, turns_flag
from pl_gradest.emulator.unitaries import States, UnitaryKernel
from pl_gradest.planning.windows import Floats


def held_wires(program: Program) -> int:
    """The wires of the states that a sweep holds."""
    idle_flag = program.probe_ancillas > 0 and not any(map(turns_flag, program.probes))
    return program.num_system + program.probe_ancillas - idle_flag


def _rotate(states: States, applied: States, cos: States, i_sin: States) -> None:
    """Turn ``states`` by exp(i angle V) in place, using up ``applied``, which is V times them."""
    states *= cos
    applied *= i_sin
    states += applied


@dataclass(frozen=True, eq=False)
class Sweep:
    """The test wire reads 1 with probability ``(1 - Re <bra| steps |ket>) / 2``."""

    ket: States
    bra: States
    steps: tuple[Kernel | UnitaryKernel, ...]
    ancilla_states: int

    @classmethod
    def of(cls, program: Program, state: States) -> "Sweep":
        """The sweep of a program, from the state that U prepares."""
        width, has_flag = program.num_system, any(map(turns_flag, program.probes))
        ket = state.reshape(1, 1, -1)
        for unitary in program.lead:
            ket = UnitaryKernel.of(unitary)(ket)
        steps = tuple(
            UnitaryKernel.of(s) if isinstance(s, Unitary) else make_kernel(s, width, has_flag)
            for s in program.body
        )
        bra = ket
        for step in steps:
            bra = step(bra) if isinstance(step, UnitaryKernel) else bra
        if program.closing is None:
            bra = 1j * bra
        else:
            bra = make_kernel(program.closing, width, False).block(bra)
        return cls(ket.ravel(), bra.ravel(), steps, 1 << (held_wires(program) - width))

    @property
    def size(self) -> int:
        """The amplitudes of one column."""
        return self.ancilla_states * len(self.ket)

    def _columns(self, state: States, count: int) -> States:
        states = np.zeros((count, self.ancilla_states, len(state)), dtype=complex)
        states[:, 0] = state
        return states

    def _forward(self, angles: Floats) -> States:
        kets = self._columns(self.ket, angles.shape[1])
        rows = iter(angles[:, :, None, None])
        for step in self.steps:
            if isinstance(step, UnitaryKernel):
                kets = step(kets)
            else:
                row = next(rows)
                _rotate(kets, step(kets), np.cos(row) + 0j, -1j * np.sin(row))
        return kets

    def overlaps(self, angles: Floats) -> Floats:
        """Re g, for ``angles`` with a row for each probe and a column for each point."""
        return (self._forward(angles)[:, 0] @ self.bra.conj()).real

    def overlaps_and_slopes(self, angles: Floats) -> tuple[Floats, Floats]:
        """Re g, and its derivative by each angle. The two fix it along that angle's whole axis."""
        count = angles.shape[1]
        kets, bras = self._forward(angles), self._columns(self.bra, count)
        overlaps = (kets[:, 0] @ self.bra.conj()).real
        slopes, probe = np.empty(angles.shape), len(angles)
        for step in reversed(self.steps):
            if isinstance(step, UnitaryKernel):
                inverse = step.inverse()
                kets, bras = inverse(kets), inverse(bras)
                continue
            probe -= 1
            row, applied = angles[probe, :, None, None], step(kets)
            slopes[probe] = np.vecdot(bras.reshape(count, -1), applied.reshape(count, -1)).imag
            if probe:
                cos, i_sin = np.cos(row) + 0j, 1j * np.sin(row)
                _rotate(kets, applied, cos, i_sin)
                _rotate(bras, step(bras), cos, i_sin)
        return overlaps, slopes
