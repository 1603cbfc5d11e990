"""The standard figures of a solution, for any model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from common.display.drawing import BLUE, GREY, ORANGE, caption, legend
from rtm.analysis import legends
from rtm.analysis.legends import explain_colours, page, scatter
from rtm.analysis.monotonicity import SpearmanTest, spearman_test
from rtm.analysis.policy_plots import policy_figure
from rtm.analysis.series import kept_periods, require_solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rtm.solution.result import Solution

_MOST_PERIODS = 500  # in a line; more would be a blur


def figures(solution: Solution) -> dict[str, Figure]:
    """Draw a solution's standard figures, from the periods outside the burn-in.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The keys can serve as file names, and ``savefig`` writes PDF as well as PNG.

        - ``paths``: each aggregate and shock, for up to 500 periods, which the title names.
        - ``predicted_realised``: what agents acted on against what they brought about.
        - ``monotonicity``: a value against the statistic, in the individual state where that is
          least monotone, and all of Spearman's correlations. Only if a statistic moves.
        - ``policies``: along the asset grid when the statistic is lowest, and how they differ
          when it is highest. Without a grid, their means against the statistic.
        - ``laws_of_motion``: the statistic's change, and the prices, against the statistic.
        - ``convergence``: the gaps by iteration.
    """
    require_solution(solution)
    drawn = {"paths": _paths(solution), "predicted_realised": _predicted_realised(solution)}
    if (name := legends.abscissa(solution)) in solution.model.statistics:
        drawn["monotonicity"] = _monotonicity(solution, spearman_test(solution, name))
    return drawn | {
        "policies": policy_figure(solution),
        "laws_of_motion": _laws_of_motion(solution),
        "convergence": _convergence(solution),
    }


def _window(solution: Solution) -> tuple[np.ndarray, str]:
    """Return the periods to draw as lines, and words that say which they are."""
    shown = kept_periods(solution)[:_MOST_PERIODS]
    return shown, f"periods {shown[0]:,} to {shown[-1]:,}, of {len(solution.states):,}"


def _paths(solution: Solution) -> Figure:
    names = (*solution.layout.guessed, *solution.model.outputs, *legends.distinct_shocks(solution))
    (periods, which), steady = _window(solution), solution.steady.aggregates
    levels = {**solution.layout.chain.steady, **steady}
    figure, axes = page(len(names), f"Aggregates in {which}", height=1.15)
    for ax, name in zip(axes, names, strict=True):
        x = solution.series[name][periods]
        ax.plot(periods, x, color=BLUE, linewidth=0.7, label="path")
        if abs(levels[name] - x.mean()) <= 2 * np.ptp(x):  # Further off, it would flatten the path.
            ax.axhline(levels[name], color=GREY, linestyle=":", linewidth=0.8, label="steady state")
        ax.set(ylabel=name, xmargin=0)
    for ax in axes[-1 if len(axes) % 2 else -2 :]:
        ax.set_xlabel("period")
    legend(figure, max(axes, key=lambda ax: len(ax.lines)))
    return figure


def _predicted_realised(solution: Solution) -> Figure:
    guessed, periods, (shown, which) = solution.guessed, kept_periods(solution), _window(solution)
    figure, axes = page(2 * len(guessed), "Predicted and realised paths", height=1.7)
    for left, right, (name, x) in zip(axes[::2], axes[1::2], guessed.items(), strict=True):
        implied = solution.implied[name]
        left.plot(shown, x[shown], color=BLUE, alpha=0.3, linewidth=2.5, label="predicted")
        left.plot(shown, implied[shown], color=ORANGE, linewidth=0.6, label="realised")
        left.set(ylabel=name, xmargin=0)
        gap = (implied - x)[periods]
        power = int(np.floor(np.log10(np.abs(gap[np.isfinite(gap)]).max(initial=0) or 1)))
        right.plot(periods, gap / 10.0**power, color=GREY, linewidth=0.5)
        right.set(ylabel=f"gap in {name}, in $10^{{{power}}}$", xmargin=0)
    caption(axes[0], f"In {which}")
    caption(axes[1], "Realised less predicted")
    for ax in axes[-2:]:
        ax.set_xlabel("period")
    legend(figure, axes[0])
    return figure


def _monotonicity(solution: Solution, test: SpearmanTest) -> Figure:
    strength = np.abs(test.correlations)
    weakest = np.unravel_index(np.nan_to_num(strength, nan=2).argmin(), strength.shape)[1:]
    figure, (left, right) = page(2, f"Are values monotone in {test.statistic}?", height=2.6)
    scatter(left, solution, solution.values[(slice(None), *weakest)], "value")
    if weakest:
        caption(left, f"The least monotone:\n{_whose_value(solution, weakest)}")
    tested = np.sort(strength[np.isfinite(strength)])
    right.plot(np.linspace(0, 100, len(tested)), tested.round(9), color=BLUE, linewidth=1.2)
    right.set(xlabel="percentile of states", ylabel="Spearman's |correlation|")
    room = max(1 - tested.min(initial=1), 0.002)
    right.set_ylim(1 - 1.1 * room, 1 + 0.05 * room)
    caption(right, f"The minimum is {test.minimum:.5f}" if len(tested) else "Nothing to test")
    explain_colours(figure, left, solution)
    return figure


def _whose_value(solution: Solution, index: tuple[np.intp, ...]) -> str:
    model, shape, grid = solution.model, solution.values.shape[1:], solution.model.asset_grid()
    if grid is None or shape[-1] != len(grid):
        return f"entry {list(map(int, index))} of the value"
    row, point = divmod(int(np.ravel_multi_index(index, shape)), len(grid))
    who = legends.individual_labels(model, solution.values[0].size // len(grid))[row]
    if shape != model.policy_shape():  # Its rows are not those of the individual states.
        who = f"row {row + 1} of the value"
    return f"{who}, {legends.asset_label(model)} = {grid[point]:.3g}"


def _laws_of_motion(solution: Solution) -> Figure:
    name, targets = legends.abscissa(solution), {}
    if of_statistic := name in solution.model.statistics:
        # Next period's level would hide everything along the diagonal.
        targets[f"change in {name}"] = np.append(np.diff(solution.series[name]), np.nan)
    targets |= {price: solution.series[price] for price in solution.model.prices}
    targets = targets or {x: solution.series[x] for x in solution.model.statistics}
    title = "Laws of motion, with straight lines" if of_statistic else "Prices by aggregate state"
    figure, axes = page(len(targets), title, height=2.6 if len(targets) < 3 else 2.1)
    for ax, (label, y) in zip(axes, targets.items(), strict=True):
        scatter(ax, solution, y, label, lines=of_statistic)
    explain_colours(figure, axes[0], solution)
    return figure


def _convergence(solution: Solution) -> Figure:
    figure, (ax,) = page(1, "Convergence")
    iterations, steps = np.arange(1, solution.iterations + 1), solution.history
    ax.semilogy(iterations, [x.gap for x in steps], ".-", color=BLUE, label="paths")
    ax.semilogy(iterations, [x.value_gap for x in steps], ".--", color=ORANGE, label="values")
    ax.axhline(solution.tolerance, color=GREY, linestyle=":", label="tolerance")
    ax.set(xlabel="iteration", ylabel="largest gap")
    ax.locator_params(axis="x", integer=True)
    legend(figure, ax)
    return figure
