"""Should I use this for my problem? Each method's cost, side by side."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from pl_gradest.aliases import Epsilon, ObservablesLike, Preset, Seed, StatePreparation
from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError, whole_number
from pl_gradest.costs import Cost, Pricing, Query, ResourceEstimate
from pl_gradest.display import html_table, stage, text_table
from pl_gradest.interface import read_planner
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.table import Candidate, Job, ShadowShots
from pl_gradest.observables.reading import rereadable
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan, made_for
from pl_gradest.plans.schedule import METHODS
from pl_gradest.qubit_limit import within_qubits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {"queries": "queries", "wires": "num_wires", "depth": "depth"}
_GATE_COLUMNS = {"Toffoli gates": "toffoli_equivalent", "logical qubits": "logical_qubits"}
_CAPTION = "Computed, not run. Depth counts the queries in the longest circuit."
_GATE_CAPTION = "Toffoli gates include those of U, if given, and four T gates count as one."
_SHADOWS = "fermionic shadows"
_SHADOWS_CAPTION = (
    "* An estimate for normal errors, no faults and no gates but U's, which the library does not "
    "run or certify."
)
# For an RDM of this many Pauli words, sampling takes about ten seconds to plan.
_MOST_WORDS = 30_000


class _OnDemand(dict[str, Any]):
    """A figure for each method. Those of the methods that were put off are worked out if asked."""

    def __init__(self, known: dict[str, Any], put_off: list[str], work: Callable[[str], Any]):
        super().__init__(known)
        self._put_off, self._work = put_off, work

    def __missing__(self, method: str) -> Any:
        if method not in self._put_off:
            raise KeyError(method)
        try:
            with one_thread_at_a_time():
                return self._work(method)
        except (TooFewWiresError, UnsuitableMethodError) as error:
            raise KeyError(method) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class ShadowEstimate(NamedTuple):
    """The row of fermionic shadows in a comparison."""

    queries: int
    variance: float
    num_wires: int
    logical_qubits: int
    toffoli_equivalent: int
    depth: int = 1


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What :func:`compare` returns. It prints as a table, and ``comparison[method]`` is a plan.

    **Example**

    >>> comparison = ge.compare(64, epsilon=0.01)
    >>> comparison["gradient"].queries, comparison["amplitude"].queries
    (11708, 62656)
    >>> [axes.get_xlabel() for axes in comparison.plot().axes]
    ['queries (computed)', 'wires (computed)', 'depth (computed)']
    """

    plans: dict[str, Plan]
    """The plan of each method that can do the job, the cheapest first."""
    unavailable: dict[str, str]
    """For each other method, the reason."""
    resources: dict[str, ResourceEstimate] = field(default_factory=dict)
    """The gates of each plan, if U or its cost was given."""
    evolution_times: dict[str, float] = field(default_factory=dict)
    """For correlation functions, the total time of evolution in each plan's circuits."""
    fermionic_shadows: ShadowEstimate | None = None
    """For an RDM, what that method would take: ``queries``, ``num_wires``, ``logical_qubits``, the
    ``toffoli_equivalent`` of U alone, and an element's ``variance`` in one shot. It is an estimate
    from published variances, which the library does not run or certify, so it has no plan."""
    _cheaper_than_shadows: int = 0
    """How many of the plans come before that row."""

    def __getitem__(self, method: str) -> Plan:
        return self.plans[method]

    def _has_gates(self) -> bool:
        return bool(self.resources or getattr(self.fermionic_shadows, "toffoli_equivalent", 0))

    def _labels(self) -> list[str]:
        labels = list(self.plans)
        if self.fermionic_shadows:
            labels.insert(self._cheaper_than_shadows, f"{_SHADOWS}*")
        return labels

    def _columns(self) -> dict[str, list[int]]:
        tables = (
            (_COLUMNS, self.plans),
            (_GATE_COLUMNS if self._has_gates() else {}, self.resources),
        )
        found = {
            title: [getattr(costs.get(m, self.fermionic_shadows), name) for m in self._labels()]
            for columns, costs in tables
            for title, name in columns.items()
        }
        if self.evolution_times:
            found["evolution time"] = [round(self.evolution_times.get(m, 0)) for m in self.plans]
        return found

    def _rows(self) -> list[list[str]]:
        columns = self._columns()
        rows = zip(self._labels(), *columns.values(), strict=True)
        return [["method", *columns], *([m, *(f"{n:,}" for n in sizes)] for m, *sizes in rows)]

    def _notes(self) -> list[list[str]]:
        captions = [_CAPTION, _GATE_CAPTION] if self._has_gates() else [_CAPTION]
        captions += [_SHADOWS_CAPTION] if self.fermionic_shadows else []
        reasons = (f"{method}: {why}" for method, why in self.unavailable.items())
        return [[note] for note in (*captions, *reasons)]

    def __repr__(self) -> str:
        return f"{text_table(self._rows(), header=True)}\n{text_table(self._notes())}"

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True) + html_table(self._notes())

    def plot(self) -> "Figure":
        """Draw the table as bar charts.

        Returns:
            A Matplotlib figure, with one panel for each column.
        """
        from matplotlib import pyplot  # slow to import, and it picks a backend

        columns = self._columns()
        figure, axes = pyplot.subplots(
            1, len(columns), figsize=(1 + 3 * len(columns), 3), sharey=True, layout="constrained"
        )
        for ax, (title, sizes) in zip(axes, columns.items(), strict=True):
            bars = ax.barh(self._labels(), [max(float(size), 0.5) for size in sizes])
            ax.bar_label(bars, [f"{n:,}" if n < 10**9 else f"{n:.2e}" for n in sizes], padding=3)
            ax.set_xlim(0.5, 3 * max([*sizes, 1]) ** 1.7)
            ax.set(xscale="log", xlabel=f"{title} (computed)")
        axes[0].invert_yaxis()
        if self.fermionic_shadows:
            figure.supxlabel(_SHADOWS_CAPTION, fontsize="small")
        return figure


def _read_methods(methods: Iterable[str] | None, is_rdm: bool) -> list[str]:
    known = [*METHODS, _SHADOWS] if is_rdm else list(METHODS)
    if methods is None:
        return known
    is_list = isinstance(methods, Iterable) and not isinstance(methods, str)
    chosen = list(methods) if is_list else [methods]
    if not chosen or any(name not in known for name in chosen):
        raise ValueError(f"methods must list one or more of {tuple(known)}, got {methods!r}.")
    return [name for name in known if name in chosen]


def _shadows(
    sampled: ShadowShots, options: Options, query: Query, system: int, most: int | None
) -> ShadowEstimate:
    """Price the shots of fermionic shadows, each of which waits for U to succeed."""
    queries = math.ceil(sampled.shots / (options.min_success or 1))
    wires = max(sampled.modes, system)
    qubits = wires + query.counts.ancillas
    if wires > (options.max_wires or wires) or qubits > (most or qubits):
        raise UnsuitableMethodError(f"It needs {wires:,} wires, and {qubits:,} logical qubits.")
    return ShadowEstimate(queries, sampled.variance, wires, qubits, Pricing(query).of_u(queries))


@one_thread_at_a_time()
@stage("comparing")
def compare(
    observables: ObservablesLike | float | Job,
    epsilon: Epsilon,
    delta: float = 0.05,
    *,
    methods: Iterable[str] | None = None,
    max_wires: int | None = None,
    system_wires: int | None = None,
    state_prep: StatePreparation | Cost | None = None,
    max_qubits: int | None = None,
    max_depth: int | None = None,
    query_error: float = 0.0,
    min_success: float | None = None,
    preset: Preset = "tuned",
    repetitions: int | None = None,
    max_register_qubits: int | None = None,
    seed: Seed = None,
) -> Comparison:
    """Work out the queries, wires and depth of every method, without running anything.

    Args:
        observables: observables, a count or a job, as for :func:`plan`. A count stands for words of
            which no two commute. That is the worst case for sampling, and takes about half as many
            qubits as words, so pass your own words for a fair comparison.
        epsilon: the largest error allowed: one number, or one for each observable.
        delta: the largest chance allowed that any value misses its epsilon.
        methods: those to compare. For an RDM they include ``"fermionic shadows"``, whose row is
            only an estimate. The default is all, but for those that would have to list more than
            30,000 of an RDM's Pauli words, which are reported as not priced.
        max_wires: the most wires that a circuit may use, the system's included.
        system_wires: as for :func:`plan`.
        state_prep: U or its cost, as for :func:`resources`. With it, the table also shows Toffoli
            gates and logical qubits, and the fewest Toffoli gates come first.
        max_qubits: the most logical qubits. Unlike wires, they include the ancillas of adders and
            of gates with many controls. Those gates make do with one ancilla where that gives
            fewer Toffoli gates in all or, without ``state_prep``, fewer queries.
        max_depth: the most queries in one circuit.
        query_error: the chance of a fault in one query, as for :func:`plan`.
        min_success: the least chance that U's post-selection succeeds, as for :func:`plan`.
        preset, repetitions, max_register_qubits: as for :func:`plan`. They shape gradient
            estimation, in the hybrid too, and leave the other methods as they are.
        seed: as for :func:`plan`.

    Returns:
        A :class:`Comparison` with the plan of each method that can do the job, and the reason for
        each other.

    Raises:
        ValueError: if an argument is out of range, or the system's size is needed and unknown.
        TypeError: if an observable or a number is of the wrong type.

    **Example**

    >>> words = [qml.pauli.string_to_pauli_word(a + b) for a in "XYZ" for b in "XYZ"]
    >>> ge.compare(words, epsilon=0.01)
    method     queries  wires  depth
    ---------  -------  -----  -----
    gradient   4,256    85     4,256
    hybrid     4,256    85     4,256
    amplitude  6,903    12     767
    sampling   231,003  2      1
    shadows    695,690  2      1
    Computed, not run. Depth counts the queries in the longest circuit.
    """
    options = Options(
        delta,
        preset=preset,
        max_wires=max_wires,
        repetitions=repetitions,
        max_register_qubits=max_register_qubits,
        seed=seed,
        max_depth=max_depth,
        query_error=query_error,
        min_success=min_success,
    )
    most = None if max_qubits is None else whole_number(max_qubits, "max_qubits", 1)
    observables, pricing = rereadable(observables), None
    query = Query.read(0 if state_prep is None else state_prep, observables, min_success)
    if (has_u := state_prep is not None) or most:
        listed = None if isinstance(observables, Real | Job) else observables
        pricing = Pricing(query, observables=listed, is_of_job=isinstance(observables, Job))
    least = max(query.num_wires, whole_number(system_wires or 0, "system_wires", 0))
    planner = read_planner(observables, epsilon, least, query.labels)
    count_shots = observables._fermionic_shadows if isinstance(observables, Job) else None
    chosen, shadows = _read_methods(methods, is_rdm=count_shots is not None), None
    words = observables._words() if isinstance(observables, Job) and methods is None else 0
    put_off = [m for m in METHODS if words > _MOST_WORDS and not METHODS[m].prices_counts]

    @cache
    def price(method: str) -> tuple[Candidate, ResourceEstimate | None]:
        own = replace(options if METHODS[method].tunable else options.untuned(), method=method)
        if most and pricing:
            return within_qubits(planner, own, pricing, most, by_gates=has_u)
        best = planner(own)[0]
        return best, pricing.cheapest(plan_of(best), best.problem.program) if pricing else None

    def plan_of(best: Candidate) -> Plan:
        return made_for(best.plan, options.delta, epsilon)

    plans, unavailable, gates, times = {}, {}, dict[str, Any](), {}
    for method in filter(METHODS.__contains__, chosen):
        if method in put_off:
            unavailable[method] = (
                f"Not priced, since {words:,} Pauli words are slow to plan for. To price it, call "
                f"compare again with methods=[{method!r}]."
            )
            continue
        try:
            best, gates[method] = price(method)
        except (TooFewWiresError, UnsuitableMethodError) as error:
            unavailable[method] = str(error)
            continue
        plans[method], program = plan_of(best), best.problem.program
        if program is not None and any(getattr(step, "duration", 0) for step in program.steps):
            times[method] = best.schedule.evolution_time(program)
    sizes = {m: (gates[m].toffoli_equivalent if has_u else 0, plans[m].queries) for m in plans}
    plans = {m: plans[m] for m in sorted(plans, key=sizes.__getitem__)}
    gates, cheaper = {m: gates[m] for m in plans if pricing}, 0
    if count_shots and _SHADOWS in chosen:
        try:
            shadows = _shadows(count_shots(epsilon, options.delta), options, query, least, most)
            own_size = shadows.toffoli_equivalent, shadows.queries
            cheaper = sum(size <= own_size for size in sizes.values())
        except UnsuitableMethodError as error:
            unavailable[_SHADOWS] = str(error)
    if put_off:
        plans = _OnDemand(plans, put_off, lambda method: plan_of(price(method)[0]))
        gates = _OnDemand(gates, put_off if pricing else [], lambda method: price(method)[1])
    return Comparison(plans, unavailable, gates, times, shadows, cheaper)
