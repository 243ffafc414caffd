"""The numbers that define one gradient-estimation circuit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_gradest.planning.windows import Floats, Taps, grid


@dataclass(frozen=True)
class Register:
    """An index register: ``2**bits`` values of y, ``step`` apart, in a window state.

    It reads the mean of one involution, modulo :attr:`period`, to within ``tolerance``.
    """

    bits: int
    step: float
    taps: Taps
    tolerance: float

    @property
    def span(self) -> float:
        """The length of the grid."""
        return self.step * (1 << self.bits)

    @property
    def period(self) -> float:
        """Means that differ by this much give the same outcomes."""
        return 2 * math.pi / self.step

    @property
    def points(self) -> Floats:
        """The value of y in each basis state."""
        return self.span * grid(self.bits)

    @property
    def readings(self) -> Floats:
        """The mean that each outcome stands for, modulo the period."""
        return self.period * grid(self.bits)

    @property
    def bins(self) -> float:
        """The accepted interval in outcome spacings, shrunk so that the edge itself is a miss."""
        return self.tolerance * self.span / math.pi * (1 - 1e-10)


@dataclass(frozen=True)
class Stencil:
    """A difference formula: sum of ``coefficient * sin(multiple * frequency * a)``, close to a."""

    frequency: float
    multiples: tuple[int, ...]
    coefficients: tuple[float, ...]

    @property
    def scales(self) -> Floats:
        """The factor on y at which each harmonic queries the oracle."""
        return self.frequency * np.array(self.multiples)


@dataclass(frozen=True)
class PhaseTerm:
    """One phase oracle, exp(i tau (2 f(scale y) - 1)), as a polynomial of ``degree``."""

    scale: float
    tau: float
    degree: int


class Block(NamedTuple):
    """``size`` equal registers, for consecutive members of a group from position ``first``."""

    register: Register
    size: int
    first: int = 0


@dataclass(frozen=True)
class Round:
    """One circuit, run ``shots`` times.

    Only the odd part of f may reach the phase. A ``paired`` round cancels the even part with two
    phase oracles for each harmonic, at y and at -y. Otherwise a sign wire holds both at once.
    """

    blocks: tuple[Block, ...]
    stencil: Stencil
    degrees: tuple[int, ...]
    shots: int
    paired: bool

    @property
    def terms(self) -> tuple[PhaseTerm, ...]:
        """The phase oracles, in the order they are applied."""
        signs = (1, -1) if self.paired else (1,)
        return tuple(
            PhaseTerm(sign * scale, sign * coefficient / len(signs), degree)
            for scale, coefficient, degree in zip(
                self.stencil.scales.tolist(), self.stencil.coefficients, self.degrees, strict=True
            )
            for sign in signs
        )

    @property
    def oracle_calls(self) -> int:
        """Calls to the probability oracle or its inverse in one shot."""
        return sum(2 * term.degree for term in self.terms)

    @property
    def queries(self) -> int:
        """Calls to U or its inverse in one shot: the pair between two phase oracles cancels."""
        return self.oracle_calls - 2 * (len(self.terms) - 1)

    @property
    def register_wires(self) -> int:
        """The wires of all index registers."""
        return sum(block.register.bits * block.size for block in self.blocks)

    @property
    def extra_wires(self) -> int:
        """The wires beyond the system's."""
        return self.register_wires + control_wires(self.paired)


def control_wires(paired: bool) -> int:
    """The test wire, the signal wire and, unless ``paired``, the sign wire."""
    return 2 if paired else 3
