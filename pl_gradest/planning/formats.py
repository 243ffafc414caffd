"""The saved form of each schedule, key by key. ``docs/format.md`` describes it.

A key is written here and nowhere else, so renaming a field cannot change a file.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from pl_gradest.planning.pairs import Pair
from pl_gradest.planning.rounds import Block, OracleForm, Register, Round, Stencil
from pl_gradest.planning.schedules.amplitude import AmplitudeSchedule, Walk
from pl_gradest.planning.schedules.gradient import GradientSchedule, Group
from pl_gradest.planning.schedules.hybrid import HybridSchedule
from pl_gradest.planning.schedules.sampling import Combination, SamplingSchedule
from pl_gradest.planning.schedules.shadows import ShadowSchedule, Survey, Term, WordClass
from pl_gradest.planning.settings import OutcomeClass, Reader, Setting


class Form(NamedTuple):
    """How one kind of value goes to JSON, and comes back."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


INT, FLOAT, BOOL, TEXT = (Form(kind, kind) for kind in (int, float, bool, str))


def many(form: Form) -> Form:
    """A tuple, as a list."""
    return Form(lambda v: list(map(form.write, v)), lambda data: tuple(map(form.read, data)))


def optional(form: Form) -> Form:
    """A value or None."""
    return Form(
        lambda value: None if value is None else form.write(value),
        lambda data: None if data is None else form.read(data),
    )


def one_of(*names: str) -> Form:
    """One of a few strings."""
    return Form(str, lambda data: names[names.index(data)])


def record(kind: type, fields: dict[str, str] | None = None, /, **keys: Form) -> Form:
    """An object with these keys. ``fields`` names the attribute of a key, where they differ."""
    named = [(key, (fields or {}).get(key, key), form) for key, form in keys.items()]
    return Form(
        lambda value: {key: form.write(getattr(value, field)) for key, field, form in named},
        lambda data: kind(**{field: form.read(data[key]) for key, field, form in named}),
    )


_INDICES = optional(many(INT))
_PAIRS = many(record(Pair, members=many(INT), tolerances=many(FLOAT)))

_REGISTER = record(Register, bits=INT, step=FLOAT, taps=many(FLOAT), tolerance=FLOAT)
_ROUND = record(
    Round,
    blocks=many(record(Block, register=_REGISTER, size=INT, first=INT, width=INT, gain=INT)),
    stencil=record(Stencil, frequency=FLOAT, multiples=many(INT), coefficients=many(FLOAT)),
    degrees=many(INT),
    shots=INT,
    oracle=one_of(*get_args(OracleForm)),
    commuting=BOOL,
)
_GRADIENT = record(
    GradientSchedule,
    groups=many(record(Group, rounds=many(_ROUND), size=INT, copies=INT)),
    order=_INDICES,
    fused=BOOL,
)

_READER = record(
    Reader,
    bits=many(INT),
    sign=INT,
    table=optional(many(FLOAT)),
    checks=many(many(INT)),
    expected=many(INT),
    otherwise=INT,
)
_SETTING = record(
    Setting,
    {"needs": "classes"},
    readers=many(_READER),
    needs=many(record(OutcomeClass, tolerance=FLOAT, binary=BOOL, size=INT, width=INT)),
    shots=INT,
    copies=INT,
)
_COMBINATION = record(
    Combination, member=INT, offset=FLOAT, words=many(INT), weights=many(FLOAT), tolerance=FLOAT
)
_SAMPLING = record(
    SamplingSchedule,
    settings=many(_SETTING),
    order=_INDICES,
    words=many(TEXT),
    combinations=many(_COMBINATION),
    unused_ancillas=INT,
    pairs=_PAIRS,
)

_SURVEY = record(
    Survey,
    {"needs": "classes"},
    words=many(TEXT),
    terms=many(record(Term, member=INT, word=INT, weight=FLOAT)),
    needs=many(record(WordClass, tolerance=FLOAT, locality=INT, size=INT)),
    shots=INT,
    seed=INT,
    tolerances=optional(many(FLOAT)),
    pairs=_PAIRS,
)
_SHADOWS = record(ShadowSchedule, surveys=many(_SURVEY), offsets=many(FLOAT), unused_ancillas=INT)
_WALK = record(Walk, levels=INT, tolerance=FLOAT, copies=INT, width=INT, radius=optional(FLOAT))

SCHEDULES = {
    "gradient": _GRADIENT,
    "sampling": _SAMPLING,
    "amplitude": record(AmplitudeSchedule, walks=many(_WALK), order=_INDICES, seed=INT),
    "shadows": _SHADOWS,
    "hybrid": record(HybridSchedule, sampling=_SAMPLING, gradient=_GRADIENT, sampled=_INDICES),
}
