"""Gates on one index register: its window, its Fourier transform, and its coupling to the system.

The register's first wire is its most significant bit. It holds y = step * k, where k counts from
the middle of the grid. The coupling exp(-i y Z) is built in one of two ways, which callers choose
with ``turning``: by a rotation for each bit, or by adding k into a phase-gradient state (Gidney and
Fowler, arXiv:1812.01238). ``docs/theory/gates.md`` explains the second.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import ClassVar

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint

from pl_gradest.algorithm.certificate.rounds import CircuitLayout, Round
from pl_gradest.algorithm.certificate.windows import UNIFORM, Taps, amplitudes
from pl_gradest.aliases import Turning
from pl_gradest.gates import Gates, Wire, invert, lower, map_distinct
from pl_gradest.plans.schedule import METHODS


def split_registers(wires: Sequence[Wire], widths: Sequence[int]) -> list[list[Wire]]:
    """Cut the last wires into registers of these widths."""
    remaining = iter(wires[len(wires) - sum(widths) :])
    return [list(islice(remaining, width)) for width in widths]


def registers_of(circuit: CircuitLayout, wires: Sequence[Wire]) -> list[list[Wire]]:
    """Cut the last wires into the circuit's registers."""
    return split_registers(wires, [register.bits for register in circuit.registers])


def place_values(register: Sequence[Wire]) -> Iterator[tuple[int, Wire]]:
    """Pair the place values 1, 2, 4, ... with their wires, the least significant first."""
    return ((1 << bit, wire) for bit, wire in enumerate(reversed(register)))


def linear_phase(slope: float, register: Sequence[Wire]) -> list[Operator]:
    """Multiply by exp(i slope k), where k counts from the middle of the register."""
    return [qml.RZ(slope * value, wire) for value, wire in place_values(register)]


def coupling(step: float, register: Sequence[Wire], wire: Wire) -> list[Operator]:
    """Apply exp(-i y Z) to ``wire``, for y = step * k and k counted from the register's middle."""
    return [qml.IsingZZ(-step * value, [bit, wire]) for value, bit in place_values(register)]


def window_state(taps: Taps, register: Sequence[Wire], hardware: bool = False) -> Gates:
    """Prepare a cosine-sum window, up to a phase: its few taps, then a Fourier transform."""
    if taps == UNIFORM:
        return tuple(qml.H(wire) for wire in register)
    size, reach = 2 ** len(register), len(taps) - 1
    low = register[-(2 * reach).bit_length() :]
    if hardware and len(low) >= len(register) - 1:
        # A short window is cheaper to prepare directly: one half, and then its mirror image.
        top, *rest = register
        half = qml.StatePrep(amplitudes(len(register), taps)[: size // 2], rest, normalize=True)
        return (qml.H(top), *lower([half]), *(qml.CNOT([top, wire]) for wire in reversed(rest)))
    side = np.array(taps[1:]) / math.sqrt(2)
    spectrum = np.concatenate([side[::-1], taps[:1], side, np.zeros(2 ** len(low) - 2 * reach - 1)])
    return lower(
        [
            qml.StatePrep(spectrum, low, normalize=True),
            *linear_phase(-math.pi * (size - 1) / size, low),
            qml.QFT(register),
            *linear_phase(-2 * math.pi * reach / size, register),
        ]
    )


def grid_transform(register: Sequence[Wire]) -> Gates:
    """Return :class:`GridQFT` in elementary gates, up to a global phase."""
    size = 2 ** len(register)
    phases = linear_phase(-math.pi * (size - 1) / size, register)
    return (*phases, *lower([qml.QFT(register)]), *phases)


@dataclass(frozen=True)
class Coupler(ABC):
    """Couples the registers of ``round`` to the system, with the help of further ``wires``."""

    round: Round
    wires: Sequence[Wire] = ()
    gates_per_bit: ClassVar[int]
    """About how many gates a coupling takes for each bit of its register."""

    @classmethod
    def num_wires(cls, round_: Round) -> int:
        """Return how many further wires the couplings need. They start and end in zero."""
        return 0

    def retune(self, old: float | None, new: float | None) -> list[Operator]:
        """Return the gates between harmonics of these scales. None is the start or the end."""
        return []

    @abstractmethod
    def couple(
        self, factor: float, step: float, register: Sequence[Wire], wire: Wire
    ) -> list[Operator]:
        """Apply exp(-i factor y Z), up to a phase. ``abs(factor)`` is half the current scale."""

    def invert(self, gates: Sequence[Operator]) -> Gates:
        """Invert a list of plain gates and couplings."""
        return invert(gates)


class RotationCoupler(Coupler):
    """Couples by one ZZ rotation for each bit of the register."""

    gates_per_bit = 1

    def couple(
        self, factor: float, step: float, register: Sequence[Wire], wire: Wire
    ) -> list[Operator]:
        return coupling(factor * step, register, wire)


def _grids(round_: Round) -> list[tuple[float, int]]:
    """List each distinct step of a probe's angle, with the bits of its register."""
    return sorted({(block.coupling_step, block.register.bits) for block in round_.blocks})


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


class AdderCoupler(Coupler):
    """Couples by adding the register into a catalyst: a phase-gradient state that it leaves intact.

    Registers of equal step and size share one. The wires are the catalysts', then the carries.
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
            shift = linear_phase(-change * step, catalyst) if change else []
            gates += [*(plus if old is None else ()), *shift, *(plus if new is None else ())]
        return gates

    def couple(
        self, factor: float, step: float, register: Sequence[Wire], wire: Wire
    ) -> list[Operator]:
        bits = len(register)
        overflow = abs(factor) * step * (1 << bits)
        adder = _add(register, self._catalysts[step, bits], self.wires[-bits:], overflow)
        # Flipping every bit of a register replaces y by -y.
        mirror = [qml.CNOT([wire, bit]) for bit in register]
        flip = [qml.X(wire)] if factor > 0 else []
        return [*flip, *mirror, *adder, *mirror, *flip]

    def invert(self, gates: Sequence[Operator]) -> Gates:
        return map_distinct(
            lambda gate: Adjoint(gate) if type(gate) is qml.TemporaryAND else invert([gate])[0],
            gates[::-1],
        )


COUPLERS: dict[Turning, type[Coupler]] = {"rotations": RotationCoupler, "additions": AdderCoupler}


def read_turning(turning: object, method: str | None = None) -> Turning:
    """Check the caller's ``turning``, and that any method named has registers to couple."""
    name = next((name for name in COUPLERS if isinstance(turning, str) and turning == name), None)
    if name is None:
        raise ValueError(f"turning must be one of {tuple(COUPLERS)}, got {turning!r}.")
    if name != "rotations" and method is not None and not METHODS[method].tunable:
        raise ValueError(f"method={method!r} has no registers to turn. Leave turning out.")
    return name
