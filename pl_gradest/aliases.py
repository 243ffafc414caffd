"""The types of what callers pass, and of what a transform returns."""

from collections.abc import Callable, Hashable, Iterable, Mapping, MutableMapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from pennylane.devices import Device, LegacyDevice
from pennylane.fermi import FermiSentence, FermiWord
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.tape import QuantumScript


class QiskitObject(Protocol):
    """A Qiskit circuit, gate, state or operator, named so that Qiskit need not be installed."""

    @property
    def num_qubits(self) -> int | None: ...


class OpenFermionOperator(Protocol):
    """A ``QubitOperator`` or a ``FermionOperator``."""

    def many_body_order(self) -> int: ...


StatePreparation: TypeAlias = (
    Callable[[], object] | Operator | QuantumScript | Sequence[Operator] | QiskitObject
)
Observable: TypeAlias = (
    Operator
    | PauliWord
    | PauliSentence
    | FermiWord
    | FermiSentence
    | MeasurementProcess
    | QiskitObject
    | OpenFermionOperator
)
ObservablesLike: TypeAlias = Observable | Iterable[Observable] | Mapping[Any, Observable]
DeviceLike: TypeAlias = str | Device | LegacyDevice
Epsilon: TypeAlias = ArrayLike | Mapping[Any, float]
WiresLike: TypeAlias = Hashable | Iterable[Hashable]
Seed: TypeAlias = int | np.random.Generator | None
CheckpointLike: TypeAlias = str | PathLike[str] | MutableMapping[str, Any]
MethodName: TypeAlias = Literal["gradient", "sampling", "amplitude", "shadows", "hybrid", "auto"]
Preset: TypeAlias = Literal["tuned", "paper"]
Turning: TypeAlias = Literal["rotations", "additions"]
Transformed: TypeAlias = tuple[list[QuantumScript], Callable[[Sequence[Any]], Any]]


class ShapeOptions(TypedDict, total=False):
    """The options that shape a plan's circuits."""

    preset: Preset
    max_wires: int | None
    max_depth: int | None
    query_error: float
    min_success: float | None
    repetitions: int | None
    max_register_qubits: int | None
    seed: Seed


class DeviceOptions(ShapeOptions, total=False):
    """Those, and the option that says where the circuits run."""

    device: DeviceLike


class EstimateOptions(DeviceOptions, total=False):
    """All options of ``estimate``."""

    method: MethodName
    checkpoint: CheckpointLike | None
