"""The numbers that define the circuits of gradient estimation.

A :class:`Round` is one circuit: its registers, in blocks of equal ones, its stencil, and the degree
of each phase oracle. A :class:`RegisterGroup` reads some means in one or more rounds, from coarse
to fine. A :class:`CircuitLayout` says which mean each register of a round reads.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_gradest.algorithm.certificate.forms import ORACLE_FORMS, FormName, OracleForm
from pl_gradest.algorithm.certificate.windows import Taps, distribution, grid
from pl_gradest.arrays import Floats
from pl_gradest.plans.tolerances import Pool

CONTROL_WIRES = 2
"""The test wire and the signal wire, which every circuit has."""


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
        """The accepted interval in outcome spacings, shrunk a little so that its edge misses."""
        return self.tolerance * self.span / math.pi * (1 - 1e-10)


@dataclass(frozen=True)
class Stencil:
    """A finite-difference formula, sum_l c_l sin(w_l a), that is close to a for likely a.

    Here c_l is ``coefficients[l]``, and w_l is ``frequency * multiples[l]``. Each term is a
    *harmonic*.
    """

    frequency: float
    multiples: tuple[int, ...]
    coefficients: tuple[float, ...]
    smoothing: float = 0.0
    """The width w of the closed form in ``resting.py``, or zero if the stencil was fitted."""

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
    """``size`` probes of ``width`` equal registers each, which read a group's means from ``first``.

    A probe with several registers is a family: the system's state selects which one of them acts.
    The angle of a probe is ``gain`` times the y of that register. Probes from a ``pool`` rest.
    """

    register: Register
    size: int
    first: int = 0
    width: int = 1
    gain: int = 1
    pool: Pool = Pool()

    @property
    def means(self) -> int:
        """How many registers there are."""
        return self.size * self.width

    @property
    def angles(self) -> tuple[Floats, Floats]:
        """Quadrature nodes for the angle of one probe, and their weights."""
        nodes, weights = distribution(self.register.bits, self.register.taps)
        return nodes * self.register.span * self.gain, weights

    @property
    def regroups(self) -> bool:
        """Whether each shot puts a probe among other probes of its pool."""
        return self.pool.renewed and self.pool.size > self.size

    @property
    def coupling_signs(self) -> tuple[int, ...]:
        """The couplings that make one probe. Two cancel where a probe rests."""
        return (1, -1) if self.pool else (1,)

    @property
    def coupling_step(self) -> float:
        """The angle of each such coupling, for one step of the register."""
        return self.gain * self.register.step / len(self.coupling_signs)


@dataclass(frozen=True)
class Round:
    """The numbers of one circuit, which runs ``shots`` times."""

    blocks: tuple[Block, ...]
    stencil: Stencil
    degrees: tuple[int, ...]
    shots: int
    oracle: FormName
    commuting: bool = False
    """Whether the certificate may take all probes to commute."""

    @property
    def form(self) -> OracleForm:
        """The form of the oracle, which ``oracle`` names."""
        return ORACLE_FORMS[self.oracle]

    @property
    def terms(self) -> tuple[PhaseTerm, ...]:
        """The phase oracles, in the order they are applied."""
        signs = self.form.signs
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

    def depth(self, fused: bool) -> int:
        """The queries of one shot. Unless ``fused``, none cancel between two phase oracles."""
        return self.queries if fused else self.oracle_calls

    @property
    def register_wires(self) -> int:
        """The wires of all index registers."""
        return sum(block.register.bits * block.means for block in self.blocks)

    @property
    def has_families(self) -> bool:
        """Whether any probe has several registers."""
        return any(block.width > 1 for block in self.blocks)

    @property
    def rests(self) -> bool:
        """Whether any probe rests."""
        return any(block.pool for block in self.blocks)

    @property
    def is_plain(self) -> bool:
        """Whether every probe is one involution, as a caller's own oracle may stand in for."""
        return not (self.has_families or self.rests)

    @property
    def num_circuits(self) -> int:
        """One, unless probes rest: then each shot is a circuit with an order of its own."""
        return self.shots if self.rests else 1

    @property
    def control_wires(self) -> int:
        """The test and signal wires, and the sign wire or the flag that selects a register."""
        return CONTROL_WIRES + max(self.form.sign_wires, int(self.has_families))

    @property
    def extra_wires(self) -> int:
        """The wires beyond the system's."""
        return self.register_wires + self.control_wires


@dataclass(frozen=True)
class RegisterGroup:
    """``size`` means that share their circuits. ``copies`` groups in a row are laid out alike."""

    rounds: tuple[Round, ...]
    size: int
    copies: int

    @property
    def queries(self) -> int:
        """Calls to U or its inverse, over all copies."""
        return self.copies * sum(round_.queries * round_.shots for round_ in self.rounds)


@dataclass(frozen=True)
class CircuitLayout:
    """A round, with the means that it reads and the register of each.

    The means ascend, except that the members of a family follow its first one. Where probes rest,
    the blocks follow one another, each in the plan's order.
    """

    round: Round
    members: tuple[int, ...]
    registers: tuple[Register, ...]
    probes: tuple[Block, ...]
    """For each probe in turn, the block that it belongs to."""

    @property
    def widths(self) -> list[int]:
        """How many registers each probe has."""
        return [block.width for block in self.probes]

    @property
    def shots(self) -> int:
        """How often the circuit must run."""
        return self.round.shots
