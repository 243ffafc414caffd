"""An involution V where a post-selection succeeded, with a known mean r where it failed.

If the chance of success is p and V then has the mean m, the new involution has p m + (1 - p) r. It
uses two more wires. The *flag* is 1 on failure. The *coin* is |0> on success and |+> on failure, so
that a factor Z on it gives r = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord

from pl_gradest.gates import Wire
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.matrix import MatrixInvolution
from pl_gradest.observables.kinds.pauli_sum import SumInvolution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution


@dataclass(frozen=True)
class TimesZ(Involution):
    """Any involution on all but the last of ``wires``, times Z on that."""

    factor: Involution

    @property
    def num_ancillas(self) -> int:
        return self.factor.num_ancillas

    @property
    def rough_gates(self) -> int:
        return self.factor.rough_gates + 1

    def terms(self) -> PauliSentence:
        factor = replace(self.factor, wires=self.wires[:-1])
        return factor.terms() @ PauliSentence({PauliWord({self.wires[-1]: "Z"}): 1.0})

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        gates, wire = replace(self.factor, wires=self.wires[:-1]).rotation(ancillas)
        return [*gates, qml.CNOT([self.wires[-1], wire])], wire


def on_success(v: Involution, flag: Wire, coin: Wire, on_failure: int) -> Involution:
    """The new involution. It keeps its kind where it can, and with that its family.

    ``on_failure`` is r: zero, or for a member of a family of events, its value outside its event.
    """
    flagged, tossed = (*v.wires, flag), (*v.wires, coin)
    if isinstance(v, PauliInvolution):
        return PauliInvolution(tossed, v.letters + "Z")
    if isinstance(v, SumInvolution):
        return replace(v, wires=tossed, words=tuple(word + "Z" for word in v.words))
    if isinstance(v, SectorInvolution):  # a failed state lies in no sector
        parities = (*v.parities, (len(v.wires),))
        return SectorInvolution(flagged, v.letters + "I", parities, v.value << 1)
    if isinstance(v, ProjectorInvolution) and on_failure:
        return ProjectorInvolution(flagged, (*v.bits, 0))
    if isinstance(v, MatrixInvolution) and v.is_diagonal and v.num_ancillas:
        table = np.column_stack([v.eigenvalues, np.full(len(v.eigenvalues), on_failure)])
        return MatrixInvolution(flagged, (v.fingerprint, on_failure), table.ravel(), None)
    return TimesZ(tossed, v)
