"""The plan: what a run will cost, what it guarantees, and how to decode it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pl_gradest.arrays import Floats
from pl_gradest.display import html_table, text_table
from pl_gradest.files import write_atomically
from pl_gradest.plans import storage
from pl_gradest.plans.outcomes import check_outcomes, unpacked
from pl_gradest.plans.postselection import Postselected, check_success
from pl_gradest.plans.readout import Readout
from pl_gradest.plans.schedule import Schedule

_SHOWN_GROUPS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The circuits of an estimate, as numbers: their cost, their guarantee and how to decode them.

    Make one with :func:`~pl_gradest.plan`, or take it from a :class:`Result`. Every attribute is
    computed from the plan itself, and no circuit has to run. A *query* is one call to the state
    preparation or its inverse.

    **Example**

    >>> observables = [qml.X(0), qml.Z(0)]
    >>> plan = ge.plan(observables, epsilon=0.02)
    >>> tapes = ge.tapes(plan, qml.RY(0.93, 0), observables)
    >>> plan.save("plan.json")
    >>> counts = qml.execute(tapes, qml.device("gradest.emulator", seed=1))
    >>> ge.Plan.load("plan.json").decode(counts).round(1)  # the sine and cosine of the angle
    array([0.8, 0.6])
    >>> plan.epsilon, plan.delta, plan.leak_rate(counts)
    (0.02, 0.05, 0.0)
    >>> ge.Plan.from_json(plan.to_json()).method
    'gradient'
    """

    _schedule: Schedule
    _readout: Readout | None
    """None where each value is a mean itself."""
    _system_wires: int
    _epsilon: float | None = None
    """The caller's, if it was one number. A plan from a count has no readout to hold it."""
    _delta: float | None = None

    @property
    def method(self) -> str:
        """The estimation method, such as ``"gradient"``."""
        return self._schedule.method

    @property
    def epsilon(self) -> float | Floats | None:
        """The largest error allowed: one number, or an array with one for each decoded value.

        It is None for a plan that only gives costs, if release 0.3.0 or an earlier one saved it.
        """
        if self._epsilon is not None or self._readout is None:
            return self._epsilon
        each = self._readout.value_epsilon
        return float(each.flat[0]) if np.unique(each).size == 1 else each.copy()

    @property
    def delta(self) -> float | None:
        """The largest chance allowed that any value misses. ``failure_bound`` is at most this.

        The members of a batch share a run's delta, and its plan has the share of one. It is None
        if release 0.3.0 or an earlier one saved the plan.
        """
        return self._delta

    @property
    def queries(self) -> int:
        """Calls to the state preparation or its inverse, over all circuits and shots."""
        return self._schedule.queries

    @property
    def depth(self) -> int:
        """Calls to the state preparation or its inverse in the longest circuit."""
        return self._schedule.depth

    @property
    def depths(self) -> tuple[int, ...]:
        """Those calls in one shot of each circuit, in the order of :func:`~pl_gradest.tapes`."""
        return self._schedule.depths

    @property
    def num_wires(self) -> int:
        """Enough wires for every circuit, the system's included."""
        return self._system_wires + self._schedule.extra_wires

    @cached_property
    def failure_bound(self) -> float:
        """A bound, for every state, on the chance that any value misses its epsilon.

        It holds under any faults up to the ``query_error`` that the plan was made for.
        """
        if self._readout is not None and self._readout.summed:
            return self._schedule.failure_with_sums(*self._readout.sums())
        return self._schedule.failure_bound

    @property
    def min_success(self) -> float | None:
        """The least chance of a post-selection that it allows for, or None if it has none.

        :meth:`decode` warns if the outcomes contradict it, and says what error still holds.
        """
        return self._schedule.min_success if isinstance(self._schedule, Postselected) else None

    @property
    def word_by_word(self) -> bool:
        """Whether long sums are measured word by word, and not whole."""
        return self._readout is not None and bool(self._readout.summed)

    @property
    def oracle_calls(self) -> int:
        """Calls to the probability oracle or its inverse: the cost with an oracle of your own."""
        return self._schedule.oracle_calls

    @property
    def circuits(self) -> tuple[Any, ...]:
        """The circuits to run, in the order that :meth:`decode` expects.

        Each has ``shots`` and ``registers``. A register has ``bits``, its ``tolerance``, and
        ``readings``: the mean that each of its outcomes stands for, modulo its ``period``.
        Only gradient plans have this. For any method, :func:`~pl_gradest.tapes` gives the circuits.
        """
        return self._schedule.circuits

    @property
    def shots(self) -> int:
        """The shots of a plan with exactly one circuit. Other plans raise a ``ValueError``."""
        if not (count := self._schedule.num_circuits):
            raise ValueError("This plan has nothing to measure: plan.decode([]) gives its values.")
        if count > 1:
            each = "ge.tapes(plan, state_prep, observables)[i].shots.total_shots"
            each = "plan.circuits[i].shots" if self.method == "gradient" else each
            raise ValueError(f"This plan has {count} circuits. Use {each}.")
        return self.queries // self.depth

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """For each group that shares its circuits, the positions of its observables."""
        groups = self._schedule.member_groups()
        readout = self._readout
        return tuple(tuple(g) if readout is None else readout.users(g) for g in groups)

    def decode(self, samples: Any) -> NDArray[Any]:
        """Turn measurement outcomes into estimates.

        Args:
            samples: for each circuit, what ``qml.sample`` or ``qml.counts`` returned on its
                register wires, or a ``BitArray`` from Qiskit. Further wires after those are taken
                as work wires: a median leaves out the shots in which they are not all zero, and
                they give a warning if they show noise or a reversed bit order. With one circuit,
                its result alone will do.

        Returns:
            One estimate for each observable, or for each entry of an array-valued one, in a row.

        Raises:
            ValueError: if the circuits, wires or shots of ``samples`` are not those of the plan.
        """
        results = self._per_circuit(samples)
        means = self._schedule.decode(results)
        check_outcomes(self._schedule.leaks, results)
        check_success(self._schedule, [results])
        return means.clip(-1, 1) if self._readout is None else self._readout.values(means)

    def leak_rate(self, samples: Any) -> float | None:
        """Find the share of shots whose work wires did not return to zero, a sign of noise.

        It gives a :class:`NoiseWarning` if that is far more than the plan allows for.

        Args:
            samples: as for :meth:`decode`, with the work wires measured after the registers, as
                they are in :func:`~pl_gradest.tapes`.

        Returns:
            The share, or None if no work wires were measured.

        Raises:
            ValueError: if ``samples`` does not hold one result for each circuit.
        """
        return check_outcomes(self._schedule.leaks, self._per_circuit(samples))

    def _per_circuit(self, samples: Any) -> list[Any]:
        expected, samples = self._schedule.num_circuits, unpacked(samples)
        listed = isinstance(samples, list | tuple)
        if expected == 1 and not (
            listed and samples and (isinstance(samples[0], Mapping) or np.ndim(samples[0]) == 2)
        ):
            return [samples]
        if not listed or len(samples) != expected:
            raise ValueError(
                f"samples must be a list of {expected} results, one for each circuit of the plan."
            )
        return list(samples)

    def to_json(self) -> str:
        """Write the plan as text.

        Returns:
            Versioned JSON, which is enough to decode the plan's outcomes later.

        Raises:
            TypeError: if an observable's name is of a kind that cannot be saved.
        """
        return storage.dumps(*parts_of(self), self._epsilon, self._delta)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Plan":
        """Read a plan from text.

        Args:
            text: what :meth:`to_json` returned, in this or an earlier release.

        Returns:
            The plan.

        Raises:
            ValueError: if the text is not a saved plan, or its format is newer than this release.
        """
        return cls(*storage.loads(text))

    def save(self, path: str | PathLike[str]) -> None:
        """Write :meth:`to_json` to a file.

        Args:
            path: the file to write or replace.

        Raises:
            OSError: if the file cannot be written. An old file then stays as it was.
        """
        write_atomically(path, self.to_json())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Plan":
        """Read a plan from a file.

        Args:
            path: a file that :meth:`save` wrote, in this or an earlier release.

        Returns:
            The plan.

        Raises:
            OSError: if the file cannot be read.
            ValueError: as :meth:`from_json`.
        """
        return cls.from_json(Path(path).read_bytes())

    def __repr__(self) -> str:
        return text_table(summary_rows(self))

    def _repr_html_(self) -> str:
        return html_table(summary_rows(self))


class PlanParts(NamedTuple):
    """What a plan holds. Its own fields are private, to keep them out of the public interface."""

    schedule: Schedule
    readout: Readout | None
    system_wires: int


def parts_of(plan: object) -> PlanParts:
    """The parts of a plan. Anything else is refused."""
    if not isinstance(plan, Plan):
        raise TypeError(f"plan must come from pl_gradest.plan; got {type(plan).__name__}.")
    return PlanParts(plan._schedule, plan._readout, plan._system_wires)


def with_readout(plan: Plan, **changes: Any) -> Plan:
    """The plan with some fields of its readout replaced."""
    return replace(plan, _readout=plan._readout and replace(plan._readout, **changes))


def made_for(plan: Plan, delta: float, epsilon: Any = None) -> Plan:
    """The plan, with a record of what the caller asked for."""
    is_one_number = np.asarray(epsilon).dtype.kind in "iuf" and np.ndim(epsilon) == 0
    return replace(plan, _epsilon=float(epsilon) if is_one_number else None, _delta=delta)


def summary_rows(plan: Plan) -> list[tuple[str, str]]:
    """The rows of a plan's table."""
    layout = plan._schedule.describe() or ["nothing to measure"]
    system = min(plan._system_wires, plan.num_wires)
    if len(layout) > _SHOWN_GROUPS:
        layout = [*layout[: _SHOWN_GROUPS - 1], f"and {len(layout) - _SHOWN_GROUPS + 1} more"]
    return [
        ("method", plan.method),
        ("queries", f"{plan.queries:,} ({plan.depth:,} in the longest circuit)"),
        ("wires", f"{plan.num_wires:,} ({system:,} for the system)"),
        ("failure bound", f"{plan.failure_bound:.3g}"),
        *([("planned for", str(plan._schedule.machine))] if plan._schedule.machine else []),
        *([("post-selection", f"min_success={plan.min_success:g}")] if plan.min_success else []),
        *([("long sums", "word by word")] if plan.word_by_word else []),
        *(("" if position else "circuits", line) for position, line in enumerate(layout)),
    ]
