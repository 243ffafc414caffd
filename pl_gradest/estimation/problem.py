"""What every job comes down to: a program, and a linear map from its means to the values."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest.gates import Gates, Wire, constant_gates, prepare, record, wires_of
from pl_gradest.methods.base import Task
from pl_gradest.observables.forms import canonical
from pl_gradest.observables.reading import Observables
from pl_gradest.planning.options import read_epsilon
from pl_gradest.planning.readout import Readout, make_readout
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.program import Program


@dataclass(frozen=True, eq=False)
class Preparations:
    """U in plain gates: once, or once for each member of a batch of parameters."""

    each: tuple[Gates, ...]
    batched: bool

    @classmethod
    def read(cls, state_prep: Any) -> "Preparations":
        """Record, check and lower a caller's state preparation."""
        gates = record(state_prep)
        with QueuingManager.stop_recording():
            gates = constant_gates(gates, "state_prep")
            sizes = {gate.batch_size for gate in gates} - {None}
            if len(sizes) > 1 or 0 in sizes:
                raise ValueError(
                    f"state_prep has batches of parameters of sizes {sorted(sizes)}. They must all "
                    "have one size, of at least 1."
                )
            if not sizes:
                return cls((prepare(gates),), False)
            return cls(tuple(prepare(_member(gates, n)) for n in range(sizes.pop())), True)

    @property
    def wires(self) -> list[Wire]:
        """Every wire that U acts on."""
        return wires_of(gate for gates in self.each for gate in gates)


def _member(gates: Gates, position: int) -> Gates:
    def pick(gate: Any) -> Any:
        pairs = zip(gate.data, gate.ndim_params, strict=True)
        return bind_new_parameters(gate, [v[position] if np.ndim(v) > n else v for v, n in pairs])

    return tuple(gate if gate.batch_size is None else pick(gate) for gate in gates)


def positions_of(labels: Sequence[Wire]) -> dict[Wire, int]:
    """The place of each label."""
    return {label: position for position, label in enumerate(labels)}


def expectation_program(
    observables: Observables, other_wires: Iterable[Wire]
) -> tuple[tuple[Wire, ...], Program]:
    """The system's labels, and the program that probes each involution right after U."""
    labels = canonical({*other_wires, *observables.wires})
    positions = positions_of(labels)
    return labels, Program(
        len(labels), tuple(v.relabel(positions) for v in observables.involutions)
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """The program holds only the probes that must be measured, each to its tolerance."""

    labels: tuple[Wire, ...]
    """The wire at each position of the system."""
    program: Program
    readout: Readout
    tolerances: Floats

    @classmethod
    def of(
        cls,
        labels: tuple[Wire, ...],
        program: Program,
        offsets: NDArray[Any],
        weights: sparse.csr_array,
        epsilon: Floats,
        names: tuple[Hashable, ...] | None = None,
    ) -> "Problem":
        """Estimate ``offsets + weights @ (the means of the program's probes)`` to ``epsilon``."""
        readout, tolerances = make_readout(offsets, weights, epsilon, names)
        return cls(labels, program.select(readout.measured.tolist()), readout, tolerances)

    @classmethod
    def expectations(
        cls, observables: Observables, epsilon: Any, other_wires: Iterable[Wire] = ()
    ) -> "Problem":
        """Estimate expectation values. The system also holds ``other_wires``."""
        offsets, names = observables.offsets, observables.names
        epsilon = read_epsilon(epsilon, len(offsets), names)
        labels, program = expectation_program(observables, other_wires)
        return cls.of(labels, program, offsets, observables.weights, epsilon, names)

    def task(self, seed: int) -> Task:
        """What a method has to do."""
        return Task.of(self.tolerances, self.program.num_wires, self.program, seed)
