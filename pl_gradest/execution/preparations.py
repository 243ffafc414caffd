"""The caller's state preparation, read once, for each member of a batch."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pennylane.queuing import QueuingManager
from pennylane.wires import Wires

from pl_gradest.gates import Gates, Wire, batch_member, checked, constant_gates, wires_of
from pl_gradest.gates.postselection import FLAG, with_flag
from pl_gradest.gates.recording import list_parts, read_circuit
from pl_gradest.gates.widths import Layout


@dataclass(frozen=True, eq=False)
class Preparations:
    """U in checked gates: once, or once for each member of a batch of parameters.

    A state vector or an MPS stays whole for the emulator's sake. ``lower`` writes it out.
    """

    each: tuple[Gates, ...]
    batched: bool
    layout: Layout | None = None
    parts: tuple[Any, ...] = ()
    """What the caller gave, if some of it is not PennyLane's. An old checkpoint reads it again."""

    @classmethod
    def read(cls, state_prep: Any) -> "Preparations":
        """Record and check a caller's state preparation."""
        parts = list_parts(state_prep)
        gates, layout = read_circuit(parts, may_postselect=True)
        members, batched = split_batch(constant_gates(with_flag(gates), "state_prep"))
        return cls(tuple(map(checked, members)), batched, layout, parts if layout else ())

    @classmethod
    def read_one(cls, state_prep: Any) -> "Preparations":
        """As :meth:`read`, where there may be no batch."""
        preparations = cls.read(state_prep)
        if preparations.batched:
            raise ValueError(
                "state_prep has a batch of parameters. Pass its members one at a time."
            )
        return preparations

    @cached_property
    def wires(self) -> list[Wire]:
        """Every wire that U acts on, apart from the flag of a post-selection."""
        return [w for w in wires_of(g for gates in self.each for g in gates) if w is not FLAG]

    @property
    def postselects(self) -> bool:
        """Whether U succeeds only where its last gate leaves the flag at zero."""
        return any(FLAG in gate.wires for gate in self.each[0][-1:])

    def check_claim(self, min_success: float | None) -> None:
        """Refuse a post-selection whose least chance is not known."""
        if self.postselects and min_success is None:
            raise ValueError(
                "state_prep post-selects, so the plan needs a lower bound on its chance of "
                "success. Pass that as min_success, where you estimate or plan."
            )

    def numbered_wires(self, wires: Any, count: int, what: str, bits: bool = False) -> list[Wire]:
        """The caller's ``count`` wires, or by default 0, 1, 2, ...

        It warns if Qiskit would take other wires than that default: because of a layout, or because
        they hold the ``bits`` of a number, of which Qiskit's qubit 0 is the least significant. It
        also warns of wires beyond the width that the circuit declares.
        """
        labels: list[Wire] = list(range(count)) if wires is None else Wires(wires).tolist()
        if len(labels) != count:
            raise ValueError(f"wires must hold {count} wires, for the {what}; got {len(labels)}.")
        if (layout := self.layout) is not None:
            placed = layout.placed(count)
            theirs = placed[::-1] if bits and layout.little_endian else placed
            if wires is None and theirs != labels:
                warnings.warn(
                    f"The {what} are read from wires {labels}, which is not how Qiskit numbers "
                    f"them. Pass wires={theirs} for Qiskit's order, or wires={labels} for this.",
                    stacklevel=4,
                )
            layout.check_holds(labels, f"the {what}")
        if wires is None and self.wires and set(self.wires).isdisjoint(labels):
            raise ValueError(
                f"The circuit acts on {self.wires}, and on none of the wires 0 to "
                f"{count - 1}. Pass wires, to say where the {what} are."
            )
        return labels


@QueuingManager.stop_recording()
def split_batch(gates: Gates) -> tuple[list[Gates], bool]:
    """The gates for each member of a batch of parameters, and whether there is a batch."""
    sizes = {gate.batch_size for gate in gates} - {None}
    if len(sizes) > 1 or 0 in sizes:
        raise ValueError(
            f"state_prep has batches of parameters of sizes {sorted(sizes)}. They must all have "
            "one size, of at least 1."
        )
    members = range(max(sizes, default=1))
    return [tuple(batch_member(gate, member) for gate in gates) for member in members], bool(sizes)
