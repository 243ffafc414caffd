"""What a caller may choose about a plan or a run, checked before anything is planned."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pl_gradest import limits
from pl_gradest.checks import TooFewWiresError, read_seed, real_number, real_numbers, whole_number
from pl_gradest.limits import MIN_BITS
from pl_gradest.plans.machine import Machine

PRESETS = ("tuned", "paper")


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
    max_depth: int | None = None
    query_error: float = 0.0
    min_success: float | None = None
    """The least chance that U's post-selection succeeds. None if it has none."""

    @classmethod
    def of(cls, delta: float, **options: Any) -> "Options":
        """Check the keyword arguments that a caller passed on, and refuse unknown ones."""
        if unknown := options.keys() - {option.name for option in fields(cls)}:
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
            ("max_depth", 1),
            ("repetitions", 1),
            ("max_register_qubits", MIN_BITS),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        rate = 0.0 if self.query_error is None else real_number(self.query_error, "query_error")
        if not 0 <= rate < 1:
            raise ValueError(f"query_error is a probability from 0 to below 1; got {rate:g}.")
        object.__setattr__(self, "query_error", rate)
        if self.min_success is not None:
            if not 0 < (chance := real_number(self.min_success, "min_success")) <= 1:
                raise ValueError(f"min_success is a probability above 0, up to 1; got {chance:g}.")
            object.__setattr__(self, "min_success", chance)
        shots = self.repetitions
        if shots is not None and (shots % 2 == 0 or shots > limits.MAX_REPETITIONS):
            raise ValueError(
                f"repetitions must be odd, so that a majority decides the median, and at most "
                f"{limits.MAX_REPETITIONS}; got {shots}."
            )
        if self.preset == "paper" and self.max_register_qubits is not None:
            raise ValueError("preset='paper' fixes the registers. Leave out max_register_qubits.")
        if self.preset == "paper" and self.machine:
            raise ValueError(f"preset='paper' fixes the circuits. Leave out {self.machine}.")

    @property
    def machine(self) -> Machine:
        """The limits of the machine to plan for."""
        return Machine(self.max_depth, self.query_error)

    def for_any_machine(self) -> "Options":
        """The same options without those limits."""
        return replace(self, max_depth=None, query_error=0.0)

    def untuned(self) -> "Options":
        """Reset the options that only gradient estimation has."""
        return replace(self, preset="tuned", repetitions=None, max_register_qubits=None)

    def planning_seed(self) -> int:
        """The seed of a method's random choices, independent of the device's."""
        return int(np.random.SeedSequence(self.seed, spawn_key=(1,)).generate_state(1)[0])


def spare_wires(options: Options, system_wires: int, least: int) -> int | None:
    """The wires left beyond the system's, which must be at least ``least``."""
    if options.max_wires is None:
        return None
    if options.max_wires < system_wires + least:
        raise TooFewWiresError(options.max_wires, system_wires, least)
    return options.max_wires - system_wires
