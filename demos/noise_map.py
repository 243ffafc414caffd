r"""
Which method suits your machine
===============================

Gradient estimation needs the fewest queries, but all of them in one deep circuit. A machine with
noise, or with a limit on depth, changes the ranking. Here the planner is asked for each method's
cost at ε = 0.01 and δ = 0.05. Everything is computed, and every plan is certified for its noise.
The observables are Pauli words of which no two commute, which is the worst case for sampling.

The cheapest method
-------------------

``query_error`` is the chance that one query, with the gates that come with it, suffers any fault.
The gates of a gradient query grow with the number of observables, so on one machine its error is
larger than that of the other methods.
"""

import numpy as np
import pennylane as qml
from common import QUICK, save
from matplotlib import colors, patches, pyplot

import pl_gradest as ge

EPSILON = 0.01
COLOURS = {"gradient": "C0", "amplitude": "C1", "sampling": "C2", "none": "lightgrey"}
COUNTS = [4, 64] if QUICK else [4, 16, 64, 256, 1024]
RATES = [1e-6, 1e-3, 4e-3] if QUICK else [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 4e-3, 1e-2]


def queries(count, method, **limits):
    try:
        return ge.plan(count, EPSILON, method=method, **limits).queries
    except ValueError:
        return np.inf


def cheapest_methods(count):
    """Yield the winner at each rate. Noise hurts deeper methods most, so a beaten one is out."""
    methods = ["gradient", "amplitude", "sampling"]
    for rate in RATES:
        # Even the shallowest gradient circuit, of over 500 queries, is spoiled too often at 1e-3.
        costs = {
            m: queries(count, m, query_error=rate)
            for m in methods
            if rate < 1e-3 or m != "gradient"
        }
        best = min(costs, key=costs.get)
        methods = methods[methods.index(best) :]
        yield (best if costs[best] < np.inf else "none"), costs[best]


cells = [list(cheapest_methods(count)) for count in COUNTS]
print("M     " + "".join(f"{rate:<19.0e}" for rate in RATES))
for count, row in zip(COUNTS, cells, strict=True):
    print(f"{count:<6}" + "".join(f"{method:<10}{cost:<9.1e}" for method, cost in row))

# Gradient estimation wins for many observables on a good machine, and noise takes that away.
assert cells[COUNTS.index(64)][0][0] == "gradient"
assert all(row[RATES.index(1e-3)][0] != "gradient" for row in cells)

######################################################################
# Queries against depth
# ---------------------
#
# Without noise, ``max_depth`` alone limits each circuit. Amplitude estimation fills the range
# between sampling, at depth 1, and gradient estimation. Words that all commute share their shots,
# and sampling them is then hard to beat.

DEPTHS = {
    "amplitude": np.geomspace(20, 20_000, 7 if QUICK else 25),
    "gradient": [9000, 12_000] if QUICK else np.geomspace(700, 20_000, 9),
}
curves = {
    method: [queries(64, method, max_depth=round(depth)) for depth in depths]
    for method, depths in DEPTHS.items()
}
sampling = queries(64, "sampling")
commuting = queries([qml.Z(wire) for wire in range(64)], "sampling")
shallow = queries(64, "amplitude", max_depth=50)
print(f"\n64 words at depth 50: {shallow:,} queries, {shallow / sampling:.0%} of sampling's")
assert min(curves["gradient"]) < min(curves["amplitude"]) < shallow < sampling

figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
winners = [[list(COLOURS).index(method) for method, _ in row] for row in cells]
palette = colors.ListedColormap(list(COLOURS.values()))
left.imshow(winners, palette, vmin=0, vmax=3, origin="lower", aspect="auto", alpha=0.6)
for y, x in np.ndindex(len(COUNTS), len(RATES)):
    if (cost := cells[y][x][1]) < np.inf:
        left.text(
            x, y, f"{cost:.1e}".replace("e+0", "e").replace("+", ""), ha="center", va="center"
        )
left.set_xticks(range(len(RATES)), [f"{rate:.0e}" for rate in RATES])
left.set_yticks(range(len(COUNTS)), COUNTS)
left.set(xlabel="query_error", ylabel="observables", title="The fewest queries (computed)")
handles = [patches.Patch(color=colour, alpha=0.6, label=m) for m, colour in COLOURS.items()]
left.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4)

for method, costs in curves.items():
    right.loglog(DEPTHS[method], costs, ".-", color=COLOURS[method], label=method)
right.axhline(sampling, color=COLOURS["sampling"], label="sampling")
right.axhline(commuting, color=COLOURS["sampling"], linestyle=":", label="sampling, if all commute")
right.set(xlabel="max_depth", ylabel="queries (computed)", title=f"64 words, ε = {EPSILON}")
right.legend()
save(figure, "noise_map")
