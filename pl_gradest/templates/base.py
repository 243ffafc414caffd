"""The templates' base class, which lets a PennyLane operation hold other operators."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from itertools import islice
from typing import Any, ClassVar, Self

import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager
from pennylane.wires import Wires

from pl_gradest.gates import Gates, Wire, positions_of, rebind, relabel


def _with_data(operands: Gates, data: Sequence[Any]) -> Gates:
    remaining, bound = iter(data), []
    for op in operands:
        values = list(islice(remaining, len(op.data)))
        same = all(new is old for new, old in zip(values, op.data, strict=True))
        bound.append(op if same else rebind(op, values))
    return tuple(bound)


def _declared_counts(gate_counts: Mapping[Any, int]) -> dict[Any, int]:
    return dict(gate_counts)


class Template(Operation):
    """An operation made of parameters of its own, operators that it holds, and settings.

    Its data are its own parameters followed by those of the operators. Settings are hashable and
    name wires by their position in ``wires``, so that they survive a change of labels.
    """

    grad_method = None
    resource_keys: ClassVar[set[str]] = {"gate_counts"}
    _own_ndims: ClassVar[tuple[int, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls._primitive is not None:
            cls._primitive.def_impl(lambda *parts, metadata: cls._from_parts(parts, *metadata))

        # PennyLane's graph-based decomposition needs a separate rule for each class.
        @qml.register_resources(_declared_counts, name=f"{cls.__name__}_gates")
        def rule(*data: Any, wires: Wires, operands: Gates, settings: Hashable) -> None:
            cls.compute_decomposition(*data, wires=wires, operands=operands, settings=settings)

        qml.add_decomps(cls, rule)

    def _assemble(self, parts: Sequence[Any], wires: Iterable[Wire], settings: Hashable) -> None:
        """Initialise from own parameters followed by operators."""
        own, operands = parts[: len(self._own_ndims)], tuple(parts[len(self._own_ndims) :])
        self._hyperparameters = {"operands": operands, "settings": settings}
        data = (value for op in operands for value in op.data)
        Operation.__init__(self, *own, *data, wires=list(wires))

    @classmethod
    def _from_parts(cls, parts: Sequence[Any], wires: Iterable[Wire], settings: Hashable) -> Self:
        op = object.__new__(cls)
        op._assemble(parts, wires, settings)
        return op

    @classmethod
    def _gates(
        cls, parts: Sequence[Any], wires: Sequence[Wire], settings: Any
    ) -> Sequence[Operator]:
        """The decomposition. One gate object may stand in several places."""
        raise NotImplementedError

    @classmethod
    def _labelled_gates(
        cls, data: Sequence[Any], operands: Gates, wires: list[Wire], settings: Any
    ) -> list[Operator]:
        if not any(isinstance(wire, tuple) for wire in wires):
            return list(cls._gates(cls._parts(data, operands), wires, settings))
        # A gate would take a tuple for several wires, so it gets its labels afterwards.
        operands = relabel(operands, positions_of(wires))
        gates = cls._gates(cls._parts(data, operands), range(len(wires)), settings)
        return list(relabel(gates, dict(enumerate(wires))))

    @classmethod
    def _parts(cls, data: Sequence[Any], operands: Gates) -> tuple[Any, ...]:
        own = len(cls._own_ndims)
        return (*data[:own], *_with_data(operands, data[own:]))

    @property
    def _settings(self) -> Any:
        return self.hyperparameters["settings"]

    @property
    def _operands(self) -> Gates:
        return self._flatten()[0][len(self._own_ndims) :]

    def _flatten(self) -> tuple[tuple[Any, ...], Hashable]:
        parts = self._parts(self.data, self.hyperparameters["operands"])
        return parts, (self.wires, self._settings)

    @classmethod
    def _unflatten(cls, data: Iterable[Any], metadata: Any) -> Self:
        if qml.capture.enabled():
            return cls._primitive.bind(*data, metadata=metadata)
        return cls._from_parts(tuple(data), *metadata)

    @classmethod
    def _primitive_bind_call(cls, *args: Any, **kwargs: Any) -> Any:
        with qml.capture.pause():
            flattened = qml.pytrees.flatten(type.__call__(cls, *args, **kwargs))
        return qml.pytrees.unflatten(*flattened)

    def queue(self, context: Any = QueuingManager) -> Self:
        """Queue this operation, and remove the operators that it holds from the queue."""
        for op in self.hyperparameters["operands"]:
            context.remove(op)
        context.append(self)
        return self

    @QueuingManager.stop_recording()
    def map_wires(self, wire_map: Mapping[Wire, Wire]) -> Self:
        """Return a copy in which each wire is replaced by its entry in ``wire_map``, if any."""
        parts = (*self.data[: len(self._own_ndims)], *relabel(self._operands, wire_map))
        return self._from_parts(parts, (wire_map.get(w, w) for w in self.wires), self._settings)

    @property
    def hash(self) -> int:
        """A hash of everything that defines the operation."""
        return hash((super().hash, self._settings, *(op.hash for op in self._operands)))

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """The dimensions of each parameter, without any batch dimension."""
        ndims = list(self._own_ndims)
        for op in self._operands:
            ndims += map(qml.math.ndim, op.data) if op.batch_size is None else op.ndim_params
        return tuple(ndims)

    @property
    def resource_params(self) -> dict[str, Any]:
        """The exact number of gates of each kind in the decomposition."""
        with QueuingManager.stop_recording():
            gates = self.decomposition()
        by_id, counts = {id(gate): gate for gate in gates}, Counter[Any]()
        for key, count in Counter(map(id, gates)).items():
            counts[qml.resource_rep(type(by_id[key]), **by_id[key].resource_params)] += count
        return {"gate_counts": dict(counts)}

    @classmethod
    def compute_decomposition(
        cls, *data: Any, wires: Wires, operands: Gates, settings: Hashable
    ) -> list[Operator]:
        """Return the operation as a list of elementary gates."""
        # Leaving qml.capture.pause turns capture on, whatever it was before.
        uncaptured = qml.capture.pause() if qml.capture.enabled() else nullcontext()
        with QueuingManager.stop_recording(), uncaptured:
            gates = cls._labelled_gates(data, operands, list(wires), settings)
        if qml.capture.enabled():
            return [qml.pytrees.unflatten(*qml.pytrees.flatten(gate)) for gate in gates]
        return [qml.apply(gate) for gate in gates] if QueuingManager.recording() else gates

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        """Return the name for drawings, without the parameters, which would not fit."""
        return base_label or self.name

    def __repr__(self) -> str:
        shown = self.wires.tolist() if len(self.wires) <= 40 else f"<{len(self.wires):,} wires>"
        return f"{self.name}(wires={shown})"


@bind_new_parameters.register
def _bind_template(op: Template, params: Sequence[Any]) -> Template:
    parts = op._parts(params, op.hyperparameters["operands"])
    return op._from_parts(parts, op.wires, op._settings)


def check_disjoint(**groups: Iterable[Wire]) -> None:
    """Raise a ValueError if a wire appears twice, within one group or in two."""
    owners: dict[Wire, str] = {}
    for name, wires in groups.items():
        for wire in wires:
            if wire in owners:
                first = owners[wire]
                places = f"twice in {name}" if first == name else f"in both {first} and {name}"
                raise ValueError(f"Wire {wire!r} is {places}. Give {name} other wires.")
            owners[wire] = name


def one_wire(wire: Any, name: str) -> Wire:
    """Return a single wire label, which the caller may give bare or in a list."""
    wires = Wires([] if wire is None else wire)
    if len(wires) != 1:
        raise ValueError(f"{name} must be one wire, got {wire!r}.")
    return wires[0]
