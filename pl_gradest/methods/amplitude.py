"""Amplitude estimation, one observable at a time. ``docs/methods.md`` describes the circuit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from scipy import special

from pl_gradest.gates import Gates, Wire, invert, lower
from pl_gradest.methods import base
from pl_gradest.methods.tails import least_enough
from pl_gradest.planning.options import Options, spare_wires
from pl_gradest.planning.outcomes import bit_rows, to_integers
from pl_gradest.planning.schedule import Schedule, counted, members_in_order
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.program import Program, count_gates
from pl_gradest.templates.registers import linear_phase

_TAPS = 32
_ROUNDING = 1e-14
_NODES, _WEIGHTS = special.roots_legendre(64)


def _cosine_norms(levels: int) -> Floats:
    return np.sqrt(np.where(np.arange(min(levels // 2, _TAPS)) == 0, 1, 2) / levels)


@lru_cache(maxsize=4096)
def _slepian(levels: int, tolerance: float) -> tuple[float, Floats]:
    """The cosine sum whose phase estimate misses least: that chance, and its taps."""
    reach = 2 * math.asin(tolerance / 2) * (1 - 1e-10)
    norms = _cosine_norms(levels)
    shifts = 2 * np.pi * np.arange(len(norms)) / levels
    spectra = sum(
        np.sinc(levels * x / (2 * np.pi)) / np.sinc(x / (2 * np.pi))
        for x in (reach * _NODES[:, None] + shifts, reach * _NODES[:, None] - shifts)
    ) * (norms * levels / 2)
    hits, vectors = np.linalg.eigh(spectra.T * (_WEIGHTS * reach / (2 * np.pi)) @ spectra)
    return max(1 - float(hits[-1]), 0.0) + _ROUNDING, vectors[:, -1]


@dataclass(frozen=True)
class Walk:
    """``copies`` phase estimations, each over an even number of ``levels`` of the walk."""

    levels: int
    tolerance: float
    copies: int

    @property
    def bits(self) -> int:
        """The wires of the phase register."""
        return (self.levels - 1).bit_length()

    @property
    def window(self) -> Floats:
        """The register's state."""
        taps = _slepian(self.levels, self.tolerance)[1] * _cosine_norms(self.levels)
        points = (np.arange(self.levels) + 0.5) / self.levels - 0.5
        window = np.cos(2 * np.pi * np.outer(points, np.arange(len(taps)))) @ taps
        return np.pad(window * np.sign(window.sum()), (0, (1 << self.bits) - self.levels))


@dataclass(frozen=True)
class AmplitudeSchedule(Schedule):
    """Walks, which take the means in ``order``."""

    method: ClassVar[str] = "amplitude"

    walks: tuple[Walk, ...]
    order: tuple[int, ...] | None
    seed: int

    @property
    def size(self) -> int:
        return sum(walk.copies for walk in self.walks)

    @property
    def queries(self) -> int:
        return sum((walk.levels - 1) * walk.copies for walk in self.walks)

    @property
    def depth(self) -> int:
        return max((walk.levels - 1 for walk in self.walks), default=0)

    @property
    def extra_wires(self) -> int:
        return max((walk.bits for walk in self.walks), default=0)

    @property
    def num_circuits(self) -> int:
        return self.size

    @property
    def failure_bound(self) -> float:
        return float(sum(w.copies * _slepian(w.levels, w.tolerance)[0] for w in self.walks))

    def copies(self) -> Iterator[tuple[Walk, int, float]]:
        """Each circuit's walk, its mean, and the random shift of its outcomes.

        The shift makes the estimate continuous, so that rounding to an outcome costs nothing.
        """
        members = members_in_order(self.order, self.size)
        # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
        random = np.random.RandomState(self.seed)
        for walk in self.walks:
            for _ in range(walk.copies):
                yield walk, next(members), random.random_sample()

    def describe(self) -> list[str]:
        return [
            f"{counted(walk.copies, 'circuit')} of {walk.levels - 1:,} queries, "
            f"{counted(walk.bits, 'phase qubit')}"
            for walk in self.walks
        ]

    def member_groups(self) -> list[list[int]]:
        return [[member] for _, member, _ in self.copies()]

    def decode(self, results: Sequence[Any]) -> Floats:
        means = np.zeros(self.size)
        for (walk, member, shift), result in zip(self.copies(), results, strict=True):
            outcome = to_integers(bit_rows(result, walk.bits, 1), np.array([walk.bits])).item()
            means[member] = math.cos(2 * math.pi * (outcome + shift) / 2**walk.bits)
        return means


def _least_levels(tolerance: float, miss: float) -> int:
    if miss < 10 * _ROUNDING:
        raise base.UnsuitableMethodError(
            f"method='amplitude' is certified down to a failure probability of "
            f"{10 * _ROUNDING:g} for each observable. Raise delta."
        )
    guess = math.log(1 / miss) / (2 * tolerance)
    return 2 * least_enough(lambda half: _slepian(2 * half, tolerance)[0] <= miss, guess)


def schedule(task: base.Task, options: Options) -> AmplitudeSchedule:
    """Queries go as log(1 / share) / tolerance, so each mean's share of delta goes as the last."""
    base.refuse_gradient_options(options, "amplitude")
    total = sum(size / tolerance for tolerance, size in task.demands) * (1 + 1e-9)
    walks = tuple(
        Walk(_least_levels(tolerance, options.delta / tolerance / total), tolerance, size)
        for tolerance, size in task.demands
    )
    planned = AmplitudeSchedule(walks, task.order, task.seed)
    spare_wires(options, task.system_wires, planned.extra_wires)
    return planned


def _sign_flip(controls: Sequence[Wire], values: Sequence[int], wire: Wire) -> list[Operator]:
    if not controls:
        return [qml.Z(wire)]
    flip = qml.MultiControlledX([*controls, wire], control_values=list(values))
    return [qml.H(wire), flip, qml.H(wire)]


def _walk_gates(
    walk: Walk, shift: float, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> list[Operator]:
    system, register = wires[: program.num_wires], wires[program.num_wires :]
    *turn, parity = register
    ((rotation, wire),) = program.links(wires)
    enter = (*program.preparation(state_prep, wires), *rotation)
    about_zero = _sign_flip(system[1:], [0] * (len(system) - 1), system[0])
    reflection = [*invert(enter), qml.X(system[0]), *about_zero, qml.X(system[0]), *enter]
    gates = [*lower([qml.StatePrep(walk.window, register, normalize=True)]), *enter]
    gates += _sign_flip([parity], [0], wire)
    # Leaving out one reflection turns the walk around, so the register picks where it ends.
    for step in range(walk.levels // 2):
        values = [step >> bit & 1 for bit in reversed(range(len(turn)))]
        gates += [*(reflection if step else ()), qml.Z(wire), *_sign_flip(turn, values, wire)]
    gates += linear_phase(-2 * math.pi * shift / 2**walk.bits, register)
    return [*gates, *invert(lower([qml.QFT(register)]))]


@base.build_tapes.register
def _tapes(
    schedule: AmplitudeSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for walk, member, shift in schedule.copies():
        part = program.select([member])
        used = wires[: part.num_wires + walk.bits]
        gates = _walk_gates(walk, shift, state_prep, part, used)
        yield base.counts_tape(gates, used[part.num_wires :], 1)


@base.list_loads.register
def _loads(
    schedule: AmplitudeSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.Load]:
    for walk, member, _ in schedule.copies():
        part, queries = program.select([member]), walk.levels - 1
        gates, time = base.lead_load(part, state_prep_gates)
        gates += count_gates(part.body) // 2 + 8
        yield base.Load(part.num_wires + walk.bits, queries * gates, 1, queries * time)
