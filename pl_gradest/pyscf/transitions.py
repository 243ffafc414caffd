"""Transition 1-RDMs, from the state (|0>|bra> + |1>|ket>) / sqrt(2) with one more wire.

In that state, (X + iY) on the extra wire times any operator O has the mean <bra|O|ket>.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.pauli import PauliSentence, PauliWord

from pl_gradest.arrays import Floats
from pl_gradest.execution.preparations import Preparations
from pl_gradest.gates import Gates, lower


def _superposition(bra: qml.StatePrep | Gates, ket: qml.StatePrep | Gates, extra: int) -> Gates:
    if isinstance(bra, qml.StatePrep) and isinstance(ket, qml.StatePrep):
        amplitudes = np.concatenate([*bra.data, *ket.data]) / np.sqrt(2)
        return (qml.StatePrep(amplitudes, [extra, *range(extra)]),)
    both = [gates if isinstance(gates, tuple) else (gates,) for gates in (bra, ket)]
    read = Preparations.read_one(both[0] + both[1])
    if read.postselects or not set(read.wires) <= set(range(extra)):
        raise ValueError(
            f"trans_rdm1 needs circuits on the wires 0 to {extra - 1} alone, with no "
            "post-selection. Whatever they left on other wires would change the overlap."
        )
    first, second = ([qml.ctrl(g, extra) for g in lower(gates, phase_wire=0)] for gates in both)
    return qml.H(extra), *first, qml.X(extra), *second


@qml.QueuingManager.stop_recording()
def transition_rdms(
    bra: qml.StatePrep | Gates,
    ket: qml.StatePrep | Gates,
    norb: int,
    epsilon: float,
    estimate: Callable[..., Floats],
) -> NDArray[Any]:
    """Measure <bra|a†_q a_p|ket> at ``[spin, p, q]``, with each part within ``epsilon / 2``.

    A state is a real CI vector's preparation, or the caller's gates. Those may have any phase, so
    the result is complex if the run shows one.
    """
    extra, real = 2 * norb, isinstance(bra, qml.StatePrep) and isinstance(ket, qml.StatePrep)
    lowering = PauliWord({extra: "X"}) + 1j * PauliWord({extra: "Y"})
    operators = [
        lowering @ qml.jordan_wigner(qml.FermiC(2 * q + s) * qml.FermiA(2 * p + s), True)
        for s, p, q in product(range(2), range(norb), range(norb))
    ]
    parts = [
        PauliSentence({word: part(value) for word, value in operator.items() if part(value)})
        for part in ([np.real] if real else [np.real, np.imag])
        for operator in operators
    ]
    # An imaginary part that reads under epsilon / 4 is under epsilon / 2, and may be left out.
    tolerances = np.repeat([epsilon / 2, epsilon / 4], len(operators))[: len(parts)]
    values = estimate(_superposition(bra, ket, extra), parts, tolerances)
    values, *imaginary = values.reshape(-1, 2, norb, norb)
    return values if real or np.abs(imaginary).max() < epsilon / 4 else values + 1j * imaginary[0]
