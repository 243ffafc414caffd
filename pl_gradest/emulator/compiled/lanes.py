"""Instructions for compiled code, chiefly on four complex numbers as one vector.

LLVM does not vectorise a short loop that updates two rows of one array, so the loops of
``loops.py`` name their vectors themselves. LLVM fits them to any processor. Numba's cache
watches that file alone: touch it after changing this one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from pl_gradest.emulator.compiled import LANES

_DOUBLES = 2 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), _DOUBLES)


class _LanesType(types.Type):
    """Real and imaginary parts alternate. Arithmetic treats all eight as real numbers."""


_lanes = _LanesType("pl_gradest.lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The numbers from ``start`` on, counted through a whole contiguous complex array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write what :func:`load` reads."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _lanes), emit


def _shuffled(builder: Any, vector: Any, source: Callable[[int], int]) -> Any:
    places = ir.VectorType(ir.IntType(32), _DOUBLES)([source(n) for n in range(_DOUBLES)])
    return builder.shuffle_vector(vector, vector, places)


@intrinsic
def repeated(_: Any, real: Any, imaginary: Any) -> Any:
    """The same two parts in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _VECTOR(ir.Undefined)
        for place, part in enumerate(args):
            vector = builder.insert_element(vector, part, ir.IntType(32)(place))
        return _shuffled(builder, vector, lambda n: n & 1)

    return _lanes(types.float64, types.float64), emit


def _shuffle(source: Callable[[int], int]) -> Any:
    def shuffle(_: Any, vector: Any) -> Any:
        return _lanes(_lanes), lambda _, builder, __, args: _shuffled(builder, args[0], source)

    return intrinsic(shuffle)


swapped = _shuffle(lambda n: n ^ 1)
"""Each lane's two parts in each other's place."""
reals = _shuffle(lambda n: n & ~1)
"""Each lane's real part, twice."""
imaginaries = _shuffle(lambda n: n | 1)
"""Each lane's imaginary part, twice."""


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))

    apply = intrinsic(lambda _, left, right: (_lanes(_lanes, _lanes), emit))

    @overload(symbol)
    def _for_lanes(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


@intrinsic
def parity(_: Any, bits: Any) -> Any:
    """1 if an odd number of bits are set, or else 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.and_(builder.ctpop(args[0]), args[0].type(1))

    return types.intp(types.intp), emit
