"""The standard figures of a solution, for any model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from common.display.drawing import BLUE, GREEN, GREY, ORANGE, legend, panels
from rtm.analysis.monotonicity import spearman_test
from rtm.analysis.series import kept_periods, require_solution, varies

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from rtm.solution.result import Solution

_MOST_PERIODS = 500  # in a line; more would be a blur
_MOST_POINTS = 5000  # in a scatter
_TAIL = 1e-3  # The mass beyond each side of the plotted part of a grid.


def figures(solution: Solution) -> dict[str, Figure]:
    """Draw a solution's standard figures, from the periods outside the burn-in.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The keys can serve as file names.

        - ``paths``: each aggregate, for up to 500 periods.
        - ``predicted_realised``: what agents acted on against what they brought about.
        - ``monotonicity``: a value against the statistic, in the individual state where that is
          least monotone, and all of Spearman's correlations.
        - ``policies``: along the asset grid, when the statistic is lowest and highest. Without a
          grid, their means against the statistic.
        - ``laws_of_motion``: the statistic's change, and the prices, against the statistic.
        - ``convergence``: the gaps by iteration.
    """
    require_solution(solution)
    return {
        "paths": _paths(solution),
        "predicted_realised": _predicted_realised(solution),
        "monotonicity": _monotonicity(solution),
        "policies": (_mean_policies if solution.model.asset_grid() is None else _policies)(
            solution
        ),
        "laws_of_motion": _laws_of_motion(solution),
        "convergence": _convergence(solution),
    }


def _paths(solution: Solution) -> Figure:
    names = (*solution.layout.guessed, *solution.model.outputs)
    figure, axes = panels(len(names), 2, "Aggregates along the path", height=1.9)
    periods = kept_periods(solution)[:_MOST_PERIODS]
    for ax, name in zip(axes, names, strict=True):
        ax.plot(periods, solution.series[name][periods], color=BLUE, linewidth=0.9)
        ax.set_ylabel(name)
    figure.supxlabel("period", fontsize="medium")
    return figure


def _predicted_realised(solution: Solution) -> Figure:
    guessed, periods = solution.guessed, kept_periods(solution)
    figure, axes = panels(2 * len(guessed), 2, "Predicted and realised paths")
    for left, right, (name, x) in zip(axes[::2], axes[1::2], guessed.items(), strict=True):
        implied, shown = solution.implied[name], periods[:_MOST_PERIODS]
        left.plot(shown, x[shown], color=BLUE, label="predicted")
        left.plot(shown, implied[shown], "--", color=ORANGE, linewidth=1, label="realised")
        left.set(xlabel="period", ylabel=name)
        right.plot(periods, (implied - x)[periods], color=GREY, linewidth=0.7)
        right.set(xlabel="period", ylabel=f"{name}, realised less predicted")
    legend(figure, axes[0])
    return figure


def _monotonicity(solution: Solution) -> Figure:
    test = spearman_test(solution)
    strength = np.abs(test.correlations)
    weakest = np.unravel_index(np.nan_to_num(strength, nan=2).argmin(), strength.shape)[1:]
    figure, (left, right) = panels(2, 2, f"Are values monotone in {test.statistic}?")
    _scatter(left, solution, solution.values[(slice(None), *weakest)], "value")
    if weakest:
        left.set_title(f"least monotone: individual state {list(map(int, weakest))}", size="medium")
    tested = np.sort(strength[np.isfinite(strength)])
    right.plot(np.linspace(0, 100, len(tested)), tested.round(9), ".-", color=BLUE, markersize=3)
    right.set(xlabel="percentile of states", ylabel="Spearman's |correlation|")
    right.set_title(f"minimum {test.minimum:.6f}", size="medium")
    legend(figure, left)
    return figure


def _policies(solution: Solution) -> Figure:
    grid, name = np.asarray(solution.model.asset_grid()), solution.matching.on[0]
    periods, x = kept_periods(solution), solution.series[name]
    ends = periods[[x[periods].argmin(), x[periods].argmax()]]
    masses = solution.masses()[ends]
    shape, masses = masses.shape[1:-1], masses.reshape(2, -1, len(grid))
    below = masses.sum(axis=(0, 1)).cumsum() / masses.sum()
    first, last = np.searchsorted(below, [_TAIL, 1 - _TAIL])
    shown = slice(max(first - 1, 0), last + 2)
    occupied = np.flatnonzero(masses.sum(axis=(0, 2)) > 0)
    rows = np.unique(occupied[[0, len(occupied) // 2, -1]])

    title = f"Policies when {name} is lowest (solid) and highest (dashed)"
    figure, axes = panels(len(solution.policies) + 1, 2, title)
    for t, mass, style in zip(ends, masses, ("-", "--"), strict=True):
        for ax, (label, policy) in zip(axes, solution.policies.items(), strict=False):
            for row, color in zip(rows, (ORANGE, BLUE, GREEN), strict=False):
                who = ", ".join(map(str, np.unravel_index(row, shape or (1,))))
                who = f"individual state {who}" if style == "-" else ""
                y = policy[t].reshape(-1, len(grid))[row, shown]
                ax.plot(grid[shown], y, style, color=color, label=who)
            ax.set(xlabel="own assets or capital", ylabel=label)
        axes[-1].plot(grid[shown], mass.sum(axis=0).cumsum()[shown], style, color=GREY)
    axes[-1].set(xlabel="own assets or capital", ylabel="cumulative mass")
    legend(figure, axes[0])
    return figure


def _mean_policies(solution: Solution) -> Figure:
    figure, axes = panels(len(solution.policies), 2, "Policies")
    masses = solution.masses()
    for ax, (name, policy) in zip(axes, solution.policies.items(), strict=True):
        mean = (policy * masses).reshape(len(policy), -1).sum(axis=1)
        _scatter(ax, solution, mean, name if policy.ndim == 1 else f"mean {name}")
    legend(figure, axes[0])
    return figure


def _laws_of_motion(solution: Solution) -> Figure:
    name = solution.matching.on[0]
    x = solution.series[name]
    # Next period's level would hide everything along the diagonal.
    targets = {f"change in {name}": np.append(np.diff(x), np.nan)}
    targets |= {price: solution.series[price] for price in solution.model.prices}
    figure, axes = panels(len(targets), 2, "Laws of motion, with straight lines")
    for ax, (label, y) in zip(axes, targets.items(), strict=True):
        _scatter(ax, solution, y, label, lines=True)
    legend(figure, axes[0])
    return figure


def _convergence(solution: Solution) -> Figure:
    figure, (ax,) = panels(1, 1, "Convergence")
    iterations, steps = np.arange(1, solution.iterations + 1), solution.history
    ax.semilogy(iterations, [x.gap for x in steps], ".-", color=BLUE, label="paths")
    ax.semilogy(iterations, [x.value_gap for x in steps], ".-", color=ORANGE, label="values")
    ax.axhline(solution.tolerance, color=GREY, linestyle=":", label="tolerance")
    ax.set(xlabel="iteration", ylabel="largest gap")
    ax.locator_params(axis="x", integer=True)
    legend(figure, ax)
    return figure


def _scatter(ax: Axes, solution: Solution, y: np.ndarray, label: str, lines: bool = False) -> None:
    """Plot a path against the statistic, with a colour for each aggregate state."""
    from matplotlib import colormaps

    name, n_states = solution.matching.on[0], len(solution.layout.chain)
    x, periods = solution.series[name], kept_periods(solution)[:_MOST_POINTS]
    periods = periods[np.isfinite(y[periods])]
    colors: Any = colormaps["viridis"](np.linspace(0, 0.9, n_states))
    for state, color in enumerate([ORANGE, BLUE] if n_states == 2 else colors):
        t = periods[solution.states[periods] == state]
        ax.plot(x[t], y[t], ".", color=color, markersize=2.5, label=f"state {state}")
        if lines and len(t) > 2 and varies(x[t]):
            line = np.polynomial.Polynomial.fit(x[t], y[t], 1)
            ax.plot(*line.linspace(2), color="black", linewidth=0.6)
    ax.set(xlabel=name, ylabel=label)
