"""Gates that let the system choose which register of a family turns it."""

from collections.abc import Sequence

import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.gates import Wire
from pl_gradest.observables.events import Cube
from pl_gradest.observables.families import Family


def _flag(cube: Cube, selector: Sequence[Wire], flag: Wire) -> Operator:
    bits = [(bit, wire) for bit, wire in enumerate(reversed(selector)) if cube.mask >> bit & 1]
    values = [cube.value >> bit & 1 for bit, _ in bits]
    return qml.MultiControlledX([*(wire for _, wire in bits), flag], control_values=values)


def select_member(
    family: Family,
    isolated: Sequence[Wire],
    registers: Sequence[Sequence[Wire]],
    target: Wire,
    flag: Wire,
    ancillas: Sequence[Wire],
) -> list[Operator]:
    """Swap the selected register into the first one's place, and add its sign to ``target``.

    One coupling between the first register and ``target`` is then the whole probe. ``isolated``
    are the wires from the family's ``rotation``, and ``flag`` starts and ends in zero.
    """
    selector, signs = isolated[: len(family.parities)], list(isolated[len(family.parities) :])
    gates: list[Operator] = []
    if not family.is_complete:
        # Every state gets the ancilla's sign, and a member takes it back.
        gates += [qml.H(ancillas[0]), qml.CNOT([ancillas[0], target])]
        signs.append(ancillas[0])
    signed = [qml.Toffoli([flag, wire, target]) for wire in signs]
    negate = qml.CNOT([flag, target])
    for member, register in zip(family.members, registers, strict=True):
        mark = [_flag(cube, selector, flag) for cube in member.cubes]
        pairs = zip(register, registers[0], strict=True)
        swaps = [qml.CSWAP([flag, own, first]) for own, first in pairs if own != first]
        gates += [*mark, *signed, *[negate] * (member.slope < 0), *swaps, *mark]
    return gates
