"""Should I use this for my problem? Each method's cost, side by side."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

from pl_gradest.algorithm.circuit.registers import COUPLERS
from pl_gradest.aliases import Epsilon, ObservablesLike, StatePreparation
from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError, whole_number
from pl_gradest.costs import Cost, Pricing, Query, ResourceEstimate, rereadable
from pl_gradest.display import html_table, text_table
from pl_gradest.interface import read_problems
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.table import Candidate, candidates
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan
from pl_gradest.plans.schedule import METHODS
from pl_gradest.plans.tolerances import check_difficulty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {"queries": "queries", "wires": "num_wires", "depth": "depth"}
_GATE_COLUMNS = {"Toffoli gates": "toffoli_equivalent", "logical qubits": "logical_qubits"}
_CAPTION = "Computed, not run. Depth counts the queries in the longest circuit."
_GATE_CAPTION = "Toffoli gates include those of U, if given, and four T gates count as one."


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What :func:`compare` returns. It prints as a table, and ``comparison[method]`` is a plan."""

    plans: dict[str, Plan]
    """The plan of each method that can do the job, the cheapest first."""
    unavailable: dict[str, str]
    """For each other method, the reason."""
    resources: dict[str, ResourceEstimate] = field(default_factory=dict)
    """The gates of each plan, if U or its cost was given."""

    def __getitem__(self, method: str) -> Plan:
        return self.plans[method]

    def _columns(self) -> dict[str, list[int]]:
        tables = (_COLUMNS, self.plans), (_GATE_COLUMNS if self.resources else {}, self.resources)
        return {
            title: [getattr(costs[method], name) for method in self.plans]
            for columns, costs in tables
            for title, name in columns.items()
        }

    def _rows(self) -> list[list[str]]:
        columns = self._columns()
        rows = zip(self.plans, *columns.values(), strict=True)
        return [["method", *columns], *([m, *(f"{n:,}" for n in sizes)] for m, *sizes in rows)]

    def _notes(self) -> list[list[str]]:
        captions = [_CAPTION, _GATE_CAPTION] if self.resources else [_CAPTION]
        reasons = (f"{method}: {why}" for method, why in self.unavailable.items())
        return [[note] for note in (*captions, *reasons)]

    def __repr__(self) -> str:
        return f"{text_table(self._rows(), header=True)}\n{text_table(self._notes())}"

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True) + html_table(self._notes())

    def plot(self) -> "Figure":
        """A figure with bars for each column of the table."""
        from matplotlib import pyplot  # slow to import, and it picks a backend

        columns = self._columns()
        figure, axes = pyplot.subplots(
            1, len(columns), figsize=(1 + 3 * len(columns), 3), sharey=True, layout="constrained"
        )
        for ax, (title, sizes) in zip(axes, columns.items(), strict=True):
            bars = ax.barh(list(self.plans), [max(float(size), 0.5) for size in sizes])
            ax.bar_label(bars, [f"{n:,}" if n < 10**9 else f"{n:.2e}" for n in sizes], padding=3)
            ax.set_xlim(0.5, 3 * max([*sizes, 1]) ** 1.7)
            ax.set(xscale="log", xlabel=f"{title} (computed)")
        axes[0].invert_yaxis()
        return figure


def _system_wires(observables: ObservablesLike | float, query: Query, least: int | None) -> int:
    """The wires of U and the observables together, or the caller's number if that is more."""
    labels = set(query.labels)
    if labels and not isinstance(observables, Real):
        labels.update(read_observables(observables).wires)
    return max(len(labels), query.num_wires, whole_number(least or 0, "system_wires", 0))


def _within_qubits(
    planner: Callable[[Options], list[Candidate]], options: Options, pricing: Pricing, most: int
) -> tuple[Plan, ResourceEstimate]:
    """Find the plan and the turning with the fewest gates on at most so many logical qubits."""
    first = planner(replace(options, max_wires=min(options.max_wires or most, most)))[0]
    found, fewest = [], []
    for turning in COUPLERS if first.schedule.has_registers else ["rotations"]:
        best, system = first, first.problem.system_wires
        with suppress(TooFewWiresError, UnsuitableMethodError):
            while True:
                cost = pricing.estimate(best.plan, best.problem.program, turning)
                fewest.append(cost.logical_qubits)
                if cost.logical_qubits <= most:
                    found.append((best.plan, cost))
                    break
                # Most ancillas come with the registers, so both shrink in proportion.
                extra = best.plan.num_wires - system
                extra = min(extra * (most - system) // max(fewest[-1] - system, 1), extra - 1)
                best = planner(replace(options, max_wires=max(system + extra, 1)))[0]
                if best.plan.num_wires > system + extra:
                    break
    if not found:
        raise UnsuitableMethodError(
            f"Too few qubits: max_qubits is {most}, and the narrowest plan tried has {min(fewest)}."
        )
    return min(found, key=lambda each: (each[1].toffoli_equivalent, each[0].queries))


@one_thread_at_a_time()
def compare(
    observables: ObservablesLike | float,
    epsilon: Epsilon,
    delta: float = 0.05,
    *,
    max_wires: int | None = None,
    system_wires: int | None = None,
    state_prep: StatePreparation | Cost | None = None,
    max_qubits: int | None = None,
    max_depth: int | None = None,
    query_error: float = 0.0,
) -> Comparison:
    """The queries, wires and depth of every method, without running anything.

    ``state_prep`` is U or its cost, as for :func:`resources`. With it, the table also shows Toffoli
    gates and logical qubits, and the fewest Toffoli gates come first. Logical qubits include the
    ancillas of single gates, which ``max_qubits`` bounds and ``max_wires`` does not. The other
    arguments are those of :func:`plan`. A count stands for words of which no two commute, the worst
    case for sampling, which takes about half as many qubits as words. Pass your own words for a
    fair comparison.

    **Example**

    >>> words = [qml.pauli.string_to_pauli_word(a + b) for a in "XYZ" for b in "XYZ"]
    >>> comparison = ge.compare(words, epsilon=0.01)
    >>> comparison["gradient"].queries < comparison["sampling"].queries / 10
    True
    >>> next(iter(ge.compare(1000, 0.01, system_wires=20, state_prep={"Toffoli": 100}).plans))
    'amplitude'
    """
    options = Options(delta, max_wires=max_wires, max_depth=max_depth, query_error=query_error)
    pricing, most = None, None if max_qubits is None else whole_number(max_qubits, "max_qubits", 1)
    if state_prep is not None or most:
        observables = rereadable(observables)
        query = Query.read(0 if state_prep is None else state_prep, observables)
        system_wires = _system_wires(observables, query, system_wires)
        pricing = Pricing(query, observables=None if isinstance(observables, Real) else observables)
    problems = read_problems(observables, epsilon, system_wires)
    check_difficulty(problems[0].classes)
    plans, unavailable, gates = {}, {}, {}
    planner = partial(candidates, problems, epsilon=epsilon)
    for method in METHODS:
        own = replace(options, method=method)
        try:
            if most and pricing:
                plans[method], gates[method] = _within_qubits(planner, own, pricing, most)
                continue
            best = planner(own)[0]
        except (TooFewWiresError, UnsuitableMethodError) as error:
            unavailable[method] = str(error)
            continue
        plans[method] = best.plan
        if pricing is not None:
            gates[method] = pricing.cheapest(plans[method], best.problem.program)
    toffolis = {m: 0 if state_prep is None else gates[m].toffoli_equivalent for m in plans}
    order = sorted(plans, key=lambda m: (toffolis[m], plans[m].queries))
    return Comparison(
        {m: plans[m] for m in order}, unavailable, {m: gates[m] for m in order if gates}
    )
