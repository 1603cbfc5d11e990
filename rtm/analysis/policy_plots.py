"""The figure of a solution's policies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from common.display.drawing import BLUE, GREEN, GREY, ORANGE, caption, legend
from rtm.analysis import legends
from rtm.analysis.series import kept_periods, varies

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from rtm.solution.result import Solution

_TAIL = 2e-3  # The mass beyond each side of the plotted part of a grid.
_STYLES = ((ORANGE, "--"), (BLUE, "-"), (GREEN, "-."))  # They differ in black and white too.


def policy_figure(solution: Solution) -> Figure:
    """Draw the policies along the asset grid, or without a grid their means."""
    return (_means if solution.model.asset_grid() is None else _along_the_grid)(solution)


def _along_the_grid(solution: Solution) -> Figure:
    """Two periods' policies would hide each other, so the second is drawn as a difference."""
    model, name = solution.model, legends.abscissa(solution)
    grid, asset = np.asarray(model.asset_grid()), legends.asset_label(model)
    periods, x = kept_periods(solution), solution.series[name]
    ends = periods[[x[periods].argmin(), x[periods].argmax()]]
    masses = solution.masses()[ends].reshape(2, -1, len(grid))
    first, last = np.searchsorted(_cumulative(masses.sum(axis=(0, 1))), [_TAIL, 1 - _TAIL])
    shown, grid = (cut := slice(max(first - 1, 0), last + 2)), grid[cut]
    rows = np.unique(np.searchsorted(_cumulative(masses.sum(axis=(0, 2))), [0.04, 0.5, 0.96]))
    labels = legends.individual_labels(model, masses.shape[1])

    curves = {}
    for label in getattr(model, "plotted_policies", ()) or solution.policies:
        y = solution.policies[label][ends].reshape(masses.shape)[:, rows, shown]
        if _hugs_diagonal(y, grid):
            curves[f"{label} chosen,\nless {asset} held"] = y - grid
        elif varies(y.reshape(2, -1).T).any():  # Not what is the same for all, like a price.
            curves[label] = y
    figure, axes = legends.page(2 * len(curves) + 2, "Policies and the distribution", 1.45)
    for left, right, (label, y) in zip(axes[::2], axes[1::2], curves.items(), strict=False):
        for k, (row, (color, line)) in enumerate(zip(rows, _STYLES, strict=False)):
            _pair(left, right, grid, y[:, k], color=color, linestyle=line, label=labels[row])
        left.set_ylabel(label)
    below = np.array([_cumulative(mass.sum(axis=0))[shown] for mass in masses])
    _pair(axes[-2], axes[-1], grid, below, color=GREY)
    axes[-2].set(xlabel=asset, ylabel="cumulative share", ylim=(-0.03, 1.03))
    axes[-1].set_xlabel(asset)
    low, high = (_describe(solution, name, t) for t in ends)
    caption(axes[0], f"When {name} is lowest\n({low})")
    caption(axes[1], f"The change when it is highest\n({high})")
    for ax in axes[1::2]:
        ax.axhline(0, color=GREY, linewidth=0.4)
    if curves:
        legend(figure, axes[0], columns=3)
    return figure


def _pair(left: Axes, right: Axes, grid: np.ndarray, y: np.ndarray, **style: str) -> None:
    low, high = y
    for ax, curve in ((left, low), (right, high - low)):
        ax.plot(grid, curve, linewidth=1.2, **style)  # type: ignore[arg-type]
        ax.margins(x=0.02)


def _describe(solution: Solution, name: str, t: int) -> str:
    shocks = legends.aggregate_label(solution, solution.states[t])
    if name not in solution.model.statistics:
        return shocks
    return f"{name} = {solution.series[name][t]:.4g}, {shocks}"


def _means(solution: Solution) -> Figure:
    name, masses = legends.abscissa(solution), solution.masses()
    x, curves = solution.series[name], {}
    for label, policy in solution.policies.items():
        mean = (policy * masses).reshape(len(policy), -1).sum(axis=1)
        label = label if policy.ndim == 1 else f"mean {label}"
        if _hugs_diagonal(mean, x):
            curves[f"{label} chosen, less {name}"] = mean - x
        else:
            curves[label] = mean
    # With no choices to show, the outputs are what the shocks determine.
    curves = curves or {x: solution.series[x] for x in solution.model.outputs}
    curves = curves or {x: solution.series[x] for x in solution.model.prices}
    figure, axes = legends.page(len(curves), "Policies")
    for ax, (label, y) in zip(axes, curves.items(), strict=True):
        legends.scatter(ax, solution, y, label)
    legends.explain_colours(figure, axes[0], solution)
    return figure


def _hugs_diagonal(y: np.ndarray, x: np.ndarray) -> bool:
    """Tell whether a plot of `y` against `x` would show little but the 45-degree line."""
    return bool(np.sqrt(np.mean((y - x) ** 2)) < 0.4 * np.std(x))


def _cumulative(mass: np.ndarray) -> np.ndarray:
    return mass.cumsum() / mass.sum()
