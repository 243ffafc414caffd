"""The Fourier transform on the symmetric grid."""

import math
from collections.abc import Sequence
from typing import Any

from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_gradest.algorithm.circuit.registers import grid_transform
from pl_gradest.aliases import WiresLike
from pl_gradest.gates import Wire, global_phase
from pl_gradest.templates.base import Template


class GridQFT(Template):
    r"""The quantum Fourier transform on the symmetric grid :math:`G_n`.

    .. math::

        |x\rangle \mapsto 2^{-n/2} \sum_{k \in G_n} e^{2\pi i\, 2^n x k} |k\rangle,
        \qquad G_n = \Big\{ \frac{j}{2^n} - \frac12 + \frac{1}{2^{n+1}} : 0 \le j < 2^n \Big\}

    Basis state :math:`j` stands for the :math:`j`-th point, with the first wire most significant.

    Args:
        wires: the :math:`n` wires of the register.

    Raises:
        ValueError: if ``wires`` is empty.

    **Example**

    The inverse transform maps a linear phase to its slope, here the grid point 3/16.

    >>> grid = (np.arange(8) - 3.5) / 8
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     qml.StatePrep(np.exp(2j * np.pi * 8 * grid * 3 / 16), range(3), normalize=True)
    ...     qml.adjoint(ge.GridQFT(range(3)))
    ...     return qml.probs(range(3))
    >>> float(grid[np.argmax(circuit())])
    0.1875
    """

    def __init__(self, wires: WiresLike) -> None:
        if not Wires(wires):
            raise ValueError("wires must hold at least one wire.")
        self._assemble((), Wires(wires), None)

    @classmethod
    def _gates(cls, parts: Sequence[Any], wires: Sequence[Wire], settings: None) -> list[Operator]:
        size = 2 ** len(wires)
        phase = -math.pi * ((size - 1) ** 2 % (4 * size)) / (2 * size)
        return [*grid_transform(wires), *global_phase(phase, wires[0])]
