"""Probes on positions, written out by hand."""

import numpy as np
import pennylane as qml

from pl_gradest.observables.families import Family
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution
from pl_gradest.observables.reading import read_observables


def pauli(letters):
    return PauliInvolution.of({n: letter for n, letter in enumerate(letters) if letter != "I"})


def hops(first, second, letters="XX"):
    """Hopping between two wires where their parity is odd, which conserves the number of ones."""
    return SectorInvolution((first, second), letters, ((0, 1),), 1)


def sectors(wires, letters, parities, values):
    return Family.of([SectorInvolution(wires, letters, parities, value) for value in values])


def events(*outcomes):
    return Family.of([ProjectorInvolution(*outcome) for outcome in outcomes])


def table(wires, signs):
    return read_observables(qml.Hermitian(np.diag(signs), wires)).involutions[0]
