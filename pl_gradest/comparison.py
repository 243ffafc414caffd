"""Should I use this for my problem? Each method's cost, side by side."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pl_gradest.aliases import (
    Epsilon,
    ObservablesLike,
)
from pl_gradest.interface import read_problems
from pl_gradest.methods.table import METHODS, candidates
from pl_gradest.planning.options import Options, TooFewWiresError, UnsuitableMethodError
from pl_gradest.planning.plan import Plan
from pl_gradest.planning.planner import check_difficulty
from pl_gradest.tables import html_table, text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {"queries": "queries", "wires": "num_wires", "depth": "depth"}
_CAPTION = "Computed, not run. Depth counts the queries in the longest circuit."


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What :func:`compare` returns. It prints as a table, and ``comparison[method]`` is a plan."""

    plans: dict[str, Plan]
    """The plan of each method that can do the job, the cheapest first."""
    unavailable: dict[str, str]
    """For each other method, the reason."""

    def __getitem__(self, method: str) -> Plan:
        return self.plans[method]

    def _rows(self) -> list[list[str]]:
        rows = [
            [method, *(f"{getattr(plan, name):,}" for name in _COLUMNS.values())]
            for method, plan in self.plans.items()
        ]
        return [["method", *_COLUMNS], *rows]

    def _notes(self) -> list[list[str]]:
        return [[_CAPTION], *([f"{method}: {why}"] for method, why in self.unavailable.items())]

    def __repr__(self) -> str:
        return f"{text_table(self._rows(), header=True)}\n{text_table(self._notes())}"

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True) + html_table(self._notes())

    def plot(self) -> "Figure":
        """A figure with bars for the queries, the wires and the depth."""
        from matplotlib import pyplot  # slow to import, and it picks a backend

        figure, axes = pyplot.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
        for ax, (title, name) in zip(axes, _COLUMNS.items(), strict=True):
            sizes = [getattr(plan, name) for plan in self.plans.values()]
            bars = ax.barh(list(self.plans), [float(size) for size in sizes])
            ax.bar_label(bars, [f"{size:,}" for size in sizes], padding=3)
            ax.set_xlim(0.5, 3 * max([*sizes, 1]) ** 1.35)
            ax.set(xscale="log", xlabel=f"{title} (computed)")
        axes[0].invert_yaxis()
        return figure


def compare(
    observables: "ObservablesLike | float",
    epsilon: Epsilon,
    delta: float = 0.05,
    *,
    max_wires: int | None = None,
    system_wires: int | None = None,
) -> Comparison:
    """The queries, wires and depth of every method, without running anything.

    The arguments are those of :func:`plan`.

    **Example**

    >>> words = [qml.pauli.string_to_pauli_word(a + b) for a in "XYZ" for b in "XYZ"]
    >>> comparison = ge.compare(words, epsilon=0.01)
    >>> comparison["gradient"].queries < comparison["sampling"].queries / 10
    True
    """
    options = Options(delta, max_wires=max_wires)
    problems = read_problems(observables, epsilon, system_wires)
    check_difficulty(problems[0].classes)
    plans, unavailable = {}, {}
    for method in METHODS:
        try:
            plans[method] = candidates(problems, replace(options, method=method))[0].plan
        except (TooFewWiresError, UnsuitableMethodError) as error:
            unavailable[method] = str(error)
    return Comparison(dict(sorted(plans.items(), key=lambda item: item[1].queries)), unavailable)
