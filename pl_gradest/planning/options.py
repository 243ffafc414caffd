"""Check the numbers that a caller passes, before anything is planned or run."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from pl_gradest import limits
from pl_gradest.planning.registers import MIN_BITS
from pl_gradest.planning.windows import Floats

PRESETS = ("tuned", "paper")


def whole_number(value: Any, name: str, least: int) -> int:
    """``value`` as an int of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")
    return int(value)


def read_seed(seed: Any) -> int | None:
    """None, a whole number, or one drawn from a NumPy generator."""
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
    """One positive number, or an array of ``count``. Named observables may have a dict."""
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
    """One positive number."""
    return float(read_epsilon(real_number(epsilon, "epsilon"), None))


@dataclass(frozen=True)
class Options:
    """What a caller may choose about a plan or a run, apart from epsilon and the device."""

    delta: float = 0.05
    preset: str = "tuned"
    max_wires: int | None = None
    repetitions: int | None = None
    max_register_qubits: int | None = None
    method: str = "gradient"
    seed: Any = None
    """A whole number once checked, or None."""
    legacy: bool = False
    """Whether to plan as release 0.2.0 did, to rebuild the circuits of a version 1 checkpoint."""

    @classmethod
    def of(cls, delta: float, **options: Any) -> "Options":
        """From keyword arguments that a caller passed on."""
        if unknown := options.keys() - ({option.name for option in fields(cls)} - {"legacy"}):
            raise TypeError(f"Unknown options {sorted(unknown)}. See pl_gradest.estimate.")
        return cls(delta, **options)

    def __post_init__(self) -> None:
        delta = real_numbers(self.delta, "delta")
        if delta.ndim or not limits.MIN_DELTA <= delta < 1:
            raise ValueError(
                f"delta is a failure probability: one number from {limits.MIN_DELTA:g} up to, "
                f"but not including, 1. Got {self.delta!r}."
            )
        object.__setattr__(self, "delta", float(delta))
        object.__setattr__(self, "seed", read_seed(self.seed))
        if self.preset not in PRESETS:
            raise ValueError(f"preset must be one of {PRESETS}, got {self.preset!r}.")
        for name, least in (
            ("max_wires", 1),
            ("repetitions", 1),
            ("max_register_qubits", MIN_BITS),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        shots = self.repetitions
        if shots is not None and (shots % 2 == 0 or shots > limits.MAX_REPETITIONS):
            raise ValueError(
                f"repetitions must be odd, so that a majority decides the median, and at most "
                f"{limits.MAX_REPETITIONS}; got {shots}."
            )
        if self.preset == "paper" and self.max_register_qubits is not None:
            raise ValueError("preset='paper' fixes the registers. Leave out max_register_qubits.")

    def untuned(self) -> "Options":
        """The options that every method has."""
        return replace(self, preset="tuned", repetitions=None, max_register_qubits=None)

    def planning_seed(self) -> int:
        """The seed of a method's random choices, independent of the device's."""
        return int(np.random.SeedSequence(self.seed, spawn_key=(1,)).generate_state(1)[0])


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


def spare_wires(options: Options, system_wires: int, least: int) -> int | None:
    """The wires left beyond the system's, which must be at least ``least``."""
    if options.max_wires is None:
        return None
    if options.max_wires < system_wires + least:
        raise TooFewWiresError(options.max_wires, system_wires, least)
    return options.max_wires - system_wires
