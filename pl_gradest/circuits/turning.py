"""Two ways to apply exp(-i y Z) for the y in a register: by rotations, or by an addition.

``docs/costs.md`` derives the second.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import ClassVar

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint

from pl_gradest.aliases import Turning
from pl_gradest.circuits.registers import coupling, linear_phase
from pl_gradest.gates import Gates, Wire, invert, map_distinct
from pl_gradest.planning.rounds import Round


@dataclass(frozen=True)
class Turner(ABC):
    """Turns the registers of ``round``, with the help of :meth:`num_wires` further ``wires``."""

    round: Round
    wires: Sequence[Wire] = ()
    gates_per_bit: ClassVar[int]
    """About how many gates a coupling takes for each bit of its register."""

    @classmethod
    def num_wires(cls, round_: Round) -> int:
        """How many wires it needs. They start and end in zero."""
        return 0

    def retune(self, old: float | None, new: float | None) -> list[Operator]:
        """The gates between two harmonics, given their scales. None stands for either end."""
        return []

    @abstractmethod
    def couple(
        self, factor: float, step: float, register: Sequence[Wire], wire: Wire
    ) -> list[Operator]:
        """exp(-i factor y Z), up to a phase. ``factor`` is plus or minus half the tuned scale."""

    def invert(self, gates: Sequence[Operator]) -> Gates:
        """The inverse of plain gates and couplings."""
        return invert(gates)


class Rotations(Turner):
    """One rotation for each bit."""

    gates_per_bit = 1

    def couple(
        self, factor: float, step: float, register: Sequence[Wire], wire: Wire
    ) -> list[Operator]:
        return coupling(factor * step, register, wire)


def _grids(round_: Round) -> list[tuple[float, int]]:
    """Each distinct step by which a probe turns the system, with the bits of its register."""
    return sorted({(b.gain * b.register.step, b.register.bits) for b in round_.blocks})


def _add(
    register: Sequence[Wire], target: Sequence[Wire], carries: Sequence[Wire], angle: float
) -> list[Operator]:
    """Add ``register`` into ``target``, with a phase of ``angle`` where the sum overflows."""
    columns = list(zip(reversed(register), reversed(target), carries, strict=False))
    up: list[Operator] = []
    down: list[Operator] = []
    for place, (own, other, carry) in enumerate(columns):
        # With the carry below added to both bits and to their AND, that AND is their majority.
        before, also, after = (
            [qml.CNOT([below, wire]) for below in carries[:place][-1:]]
            for wire in (own, other, carry)
        )
        both = qml.TemporaryAND([own, other, carry])
        up += [*before, *also, both, *after]
        down[:0] = [*after, Adjoint(both), *before, qml.CNOT([own, other])]
    return [*up, qml.PhaseShift(angle, carries[len(columns) - 1]), *down]


class Additions(Turner):
    """One addition into a catalyst: a state with a linear phase, which all like registers share.

    Wires: the catalysts, then the carries.
    """

    gates_per_bit = 10

    @classmethod
    def num_wires(cls, round_: Round) -> int:
        widths = [bits for _, bits in _grids(round_)]
        return sum(widths) + max(widths)

    @cached_property
    def _catalysts(self) -> dict[tuple[float, int], list[Wire]]:
        remaining = iter(self.wires)
        return {(step, bits): list(islice(remaining, bits)) for step, bits in _grids(self.round)}

    def retune(self, old: float | None, new: float | None) -> list[Operator]:
        gates, change = [], (abs(new or 0.0) - abs(old or 0.0)) / 2
        for (step, _), catalyst in self._catalysts.items():
            plus = [qml.H(wire) for wire in catalyst]
            turn = linear_phase(-change * step, catalyst) if change else []
            gates += [*(plus if old is None else ()), *turn, *(plus if new is None else ())]
        return gates

    def couple(
        self, factor: float, step: float, register: Sequence[Wire], wire: Wire
    ) -> list[Operator]:
        bits = len(register)
        overflow = abs(factor) * step * (1 << bits)
        adder = _add(register, self._catalysts[step, bits], self.wires[-bits:], overflow)
        # Flipping every bit of a register turns y into -y.
        mirror = [qml.CNOT([wire, bit]) for bit in register]
        flip = [qml.X(wire)] if factor > 0 else []
        return [*flip, *mirror, *adder, *mirror, *flip]

    def invert(self, gates: Sequence[Operator]) -> Gates:
        return map_distinct(
            lambda gate: Adjoint(gate) if type(gate) is qml.TemporaryAND else invert([gate])[0],
            gates[::-1],
        )


TURNERS: dict[Turning, type[Turner]] = {"rotations": Rotations, "additions": Additions}


def read_turning(turning: object, method: str = "gradient") -> Turning:
    """The name of a way to turn the registers of a method. Anything else is refused."""
    name = next((name for name in TURNERS if isinstance(turning, str) and turning == name), None)
    if name is None:
        raise ValueError(f"turning must be one of {tuple(TURNERS)}, got {turning!r}.")
    if name != "rotations" and method not in ("gradient", "hybrid"):
        raise ValueError(f"method={method!r} has no registers to turn. Leave turning out.")
    return name
