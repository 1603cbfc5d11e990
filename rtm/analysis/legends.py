"""Name and colour a model's states in figures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from common.display.drawing import BLUE, ORANGE, legend, panels
from rtm.analysis.series import kept_periods, varies

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from rtm.solution.result import Solution

_MOST_POINTS = 5000  # in a scatter
_MOST_NAMED = 7  # More aggregate states get a colour bar in place of a legend.


def page(n: int, title: str, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """Start a figure as wide as the text of a paper, so that its type need not shrink."""
    figure, axes = panels(n, 2, title, height=height, width=7.0 if n > 1 else 5.5, fill=True)
    figure.set_layout_engine("constrained", wspace=0.06)
    figure.align_ylabels()
    return figure, axes


def distinct_shocks(solution: Solution) -> list[str]:
    """Return the shocks that move, less any that merely repeats an earlier one."""
    chain = solution.layout.chain
    names: list[str] = []
    for name, x in chain.values.items():
        if varies(x) and all(abs(np.corrcoef(x, chain[y])[0, 1]) < 0.999 for y in names):
            names.append(name)
    return names or [next(iter(chain.values))]


def abscissa(solution: Solution) -> str:
    """Name what to plot against: a statistic that moves, or failing that a shock."""
    statistics = solution.model.statistics
    for name in (*(x for x in solution.matching.on if x in statistics), *statistics):
        x = solution.series[name][solution.kept]
        if np.ptp(x) > 20 * solution.tolerance * min(np.abs(x).max(), 1.0):
            return name
    return distinct_shocks(solution)[0]


def aggregate_label(solution: Solution, state: int) -> str:
    """Name an aggregate state by its shocks, with enough digits to tell it from the others."""
    chain, names = solution.layout.chain, distinct_shocks(solution)
    for digits in range(4, 11):
        labels = [
            ", ".join(f"{name} = {chain[name][k]:.{digits}g}" for name in names)
            for k in range(len(chain))
        ]
        if labels.count(labels[state]) == 1:
            return labels[state]
    return f"state {state}"  # It differs from another state only in what is likely to follow.


def individual_labels(model: Any, count: int) -> list[str]:
    """Name the rows of a model's policies, by its `state_labels` if it has them."""
    labels = list(model.state_labels()) if hasattr(model, "state_labels") else []
    if len(labels) == count:
        return labels
    return [f"individual state {row + 1} of {count}" for row in range(count)]


def asset_label(model: Any) -> str:
    """Name what the model's grid measures."""
    return getattr(model, "asset_name", "assets")


def scatter(ax: Axes, solution: Solution, y: np.ndarray, label: str, lines: bool = False) -> None:
    """Plot a path against `abscissa`, with a colour for each aggregate state."""
    name = abscissa(solution)
    x, periods = solution.series[name], kept_periods(solution)
    periods = periods[:: -(-len(periods) // _MOST_POINTS)]
    periods = periods[np.isfinite(y[periods])]
    size = 2.5 if name in solution.model.statistics else 7
    for state, color in enumerate(_colours(solution)):
        t = periods[solution.states[periods] == state]
        who = aggregate_label(solution, state)
        ax.plot(x[t], y[t], ".", color=color, markersize=size, label=who)
        if lines and len(t) > 2 and varies(x[t]):
            line = np.polynomial.Polynomial.fit(x[t], y[t], 1)
            ax.plot(*line.linspace(2), color="black", linewidth=0.4)
    ax.set(xlabel=name, ylabel=label)
    ax.locator_params(axis="x", nbins=5)


def explain_colours(figure: Figure, ax: Axes, solution: Solution) -> None:
    """Add the key to the colours of `scatter`."""
    if len(solution.layout.chain) <= _MOST_NAMED:
        legend(figure, ax, columns=5 if len(solution.layout.chain) < 6 else 4, markerscale=2)
    elif (name := distinct_shocks(solution)[0]) != abscissa(solution):
        figure.colorbar(_scale(solution), ax=figure.axes, label=name, shrink=0.8, aspect=30)


def _colours(solution: Solution) -> Any:
    chain, scale = solution.layout.chain, _scale(solution)
    if len(chain) <= _MOST_NAMED:
        return [ORANGE, BLUE] if len(chain) == 2 else scale.cmap(np.linspace(0, 1, len(chain)))
    return scale.to_rgba(chain[distinct_shocks(solution)[0]])


def _scale(solution: Solution) -> Any:
    from matplotlib import cm, colormaps, colors

    x = solution.layout.chain[distinct_shocks(solution)[0]]
    dark = colormaps["viridis"](np.linspace(0, 0.9, 128))  # Its yellow is lost on white.
    return cm.ScalarMappable(colors.Normalize(x.min(), x.max()), colors.ListedColormap(dark))
