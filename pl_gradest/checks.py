"""Check the numbers that a caller passes, and recognise the objects of other libraries."""

from collections.abc import Callable, Hashable, Mapping
from functools import wraps
from numbers import Integral
from typing import Any, TypeVar, cast

import numpy as np

from pl_gradest.arrays import Floats

_Function = TypeVar("_Function", bound=Callable[..., Any])


def whole_number(value: Any, name: str, least: int) -> int:
    """Check that ``value`` is a whole number of at least ``least``, and return it as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")
    return int(value)


def read_seed(seed: Any) -> int | None:
    """Check a seed: None or a whole number. From a NumPy generator, draw one."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return None if seed is None else whole_number(seed, "seed", 0)


def real_numbers(value: Any, name: str, booleans: bool = False) -> Floats:
    """``value`` as a new array of finite floats."""
    try:
        array = np.array(value)
    except (ValueError, TypeError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in ("biuf" if booleans else "iuf"):
        raise TypeError(f"{name} must be a real number or a list of them, got {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {value!r}.")
    return array.astype(float)


def real_number(value: Any, name: str) -> float:
    """``value`` as one finite float."""
    array = real_numbers(value, name)
    if array.ndim:
        raise TypeError(f"{name} must be one number, got {value!r}.")
    return float(array)


def read_epsilon(
    epsilon: Any, count: int | None, names: tuple[Hashable, ...] | None = None
) -> Floats:
    """Check epsilon: one positive number, ``count`` of them, or a dict with these ``names``."""
    if isinstance(epsilon, Mapping) and count is None:
        epsilon = list(epsilon.values())
    elif isinstance(epsilon, Mapping):
        if names is None or set(epsilon) != set(names):
            raise ValueError("A dict for epsilon needs a dict of observables with the same keys.")
        epsilon = [epsilon[name] for name in names]
    array = real_numbers(epsilon, "epsilon")
    if (array <= 0).any():
        raise ValueError(f"epsilon must be positive, got {epsilon!r}.")
    if array.ndim and count is not None and array.shape != (count,):
        raise ValueError(
            f"epsilon must be one number, or one for each of the {count} values; "
            f"got shape {array.shape}."
        )
    return array


def read_one_epsilon(epsilon: Any) -> float:
    """Check that epsilon is one positive number."""
    return float(read_epsilon(real_number(epsilon, "epsilon"), None))


def also_named(name: str, old_name: str) -> Callable[[_Function], _Function]:
    """Let a function still take an argument by the keyword of an earlier release."""

    def decorate(function: _Function) -> _Function:
        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            renamed = {name: kwargs.pop(old_name)} if old_name in kwargs else {}
            return function(*args, **kwargs, **renamed)

        return cast(_Function, call)

    return decorate


class UnsuitableMethodError(ValueError):
    """The method cannot solve this problem, though another may."""


class TooFewWiresError(ValueError):
    """No circuit of the chosen method fits the wires."""

    def __init__(self, allowed: int, system: int, extra: int) -> None:
        super().__init__(
            f"Too few wires: {allowed} are allowed, but at least {system + extra} are needed "
            f"({system} for the system and its ancillas, {extra} for the method). Raise "
            "max_wires, or use a device with more wires."
        )
        self.needed = system + extra


def other_observables() -> ValueError:
    """The error for a plan that does not fit the observables."""
    return ValueError(
        "This plan was made for other observables. Pass pl_gradest.plan the same ones, in the "
        "same order. A count stands only for that many distinct Pauli words with coefficient 1."
    )


def foreign_names(kind: type, library: str) -> set[str]:
    """The names of those of a class's ancestors, itself included, that this library defines."""
    return {c.__name__ for c in kind.__mro__ if str(c.__module__).partition(".")[0] == library}


def comes_from(value: object, package: str) -> bool:
    """Whether its class, or a base class, is from that package, which need not be installed."""
    return bool(foreign_names(type(value), package))
