"""The figures of van Binsbergen and Opp's working paper, for any capital economy."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from common.display.drawing import BLUE, GREEN, GREY, ORANGE, caption, panels
from granular.analysis.distributions import stationary_distribution
from granular.plots.fits import fit_panels, panel_points, require_capital
from granular.plots.pairs import Pair, lookalike_pairs

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from granular.economies.capital import CapitalEconomy
    from granular.solution.result import Solution

_ACTIONS = {"invests": BLUE, "neither invests nor sells": GREEN, "sells capital": ORANGE}
_KBAR, _LBAR = "Aggregate capital K\u0304", "Aggregate labour L\u0304"
_LEGEND: dict[str, Any] = {"loc": "outside lower center", "ncols": 4, "frameon": False}
_MOST_BARS = 24
_MOST_POINTS = 2000  # in one panel; the least probable are left out


def capital_figures(solution: Solution) -> dict[str, Figure]:
    """Draw Figures I to V of van Binsbergen and Opp's working paper for a capital economy.

    Parameters
    ----------
    solution : Solution
        A solved capital economy.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The keys can serve as file names. A figure that has no meaning in the economy is left out.

        - ``figure_1``, ``figure_2``: two probable histograms whose aggregates are equal, or whose
          Kbar is within 2%, in the most probable aggregate state; and how consumption differs.
        - ``figure_3``: the stationary distributions of Kbar and Lbar. Always present.
        - ``figure_4``, ``figure_5``: consumption against Kbar, with the lines of
          `consumption_fits`, for an employed group when nobody is unemployed and for the only
          unemployed group. The panels cross the two middle capital levels with the highest and
          the lowest productivity. Each shows at most its 2,000 most probable points.

    Raises
    ------
    InputError
        If the solution is not that of a capital economy.
    NotUniqueError
        If the economy has more than one stationary distribution.
    """
    economy = require_capital(solution, "capital_figures")
    solution.space.require_whole("capital_figures")
    probability = stationary_distribution(solution)
    figures = {}

    state = int(probability.sum(axis=0).argmax())
    equal, near = lookalike_pairs(solution, probability, state)
    if equal:
        title = "Figure I. Two histograms with equal aggregates"
        figures["figure_1"] = _pair_figure(solution, probability, equal, state, title)
    if near:
        title = "Figure II. Two histograms with nearly equal aggregates"
        figures["figure_2"] = _pair_figure(solution, probability, near, state, title)

    figures["figure_3"] = _distribution_figure(solution, probability.sum(axis=1))

    points = panel_points(solution, probability)
    fits = fit_panels(points)
    for key, employed, title in (
        ("figure_4", 1, "Figure IV. Consumption of an employed group when nobody is unemployed"),
        ("figure_5", 0, "Figure V. Consumption of the only unemployed group"),
    ):
        lines = fits[(fits["employed"] == employed) & fits["slope"].notna()]
        if len(lines):
            own = points[points["employed"] == employed]
            figures[key] = _fit_figure(economy, own, lines, title)
    return figures


def _state_name(economy: CapitalEconomy, state: int) -> str:
    z = economy.productivity
    if len(z) == 2 and z[0] != z[1]:
        return "boom" if z[state] == max(z) else "recession"
    return f"Z = {z[state]:.3g}"


def _pair_figure(
    solution: Solution, probability: np.ndarray, pair: Pair, state: int, title: str
) -> Figure:
    """Draw two histograms, and the gap in consumption in each bucket that both occupy."""
    economy = cast("CapitalEconomy", solution.economy)
    grid = economy.capital_levels
    figure, axes = panels(3, 3, f"{title} ({_state_name(economy, state)})", width=11)
    frame = solution.to_frame(histograms=np.sort(pair)).set_index(["employed", "level"])
    sides = [frame[(frame["histogram"] == h) & (frame["state"] == state)] for h in pair]

    axes[1].sharey(axes[0])
    levels = np.arange(len(grid))
    for ax, name, h, side in zip(axes, "AB", pair, sides, strict=False):
        unemployed, employed = solution.histograms[h].reshape(2, -1)
        ax.bar(levels, employed, color=BLUE, label="employed")
        ax.bar(levels, unemployed, bottom=employed, color=ORANGE, label="unemployed")
        ax.set_xticks(levels, [f"{k:.3g}" for k in grid], rotation=45 * (len(grid) > 6))
        ax.locator_params(axis="y", integer=True)
        ax.set(xlabel="Own capital K", ylabel="Groups")
        ax.use_sticky_edges = False  # empty stacked bars would pin the top of the axis
        kbar, lbar = side[["Kbar", "Lbar"]].iloc[0]
        chance = f"probability {100 * probability[h, state]:.2g}%"
        caption(ax, f"{name}: K\u0304 = {kbar:.3f}, L\u0304 = {lbar:.3f}, {chance}")
    axes[0].set_ylim(bottom=0)
    figure.legend(*axes[0].get_legend_handles_labels(), **_LEGEND)

    ratios = (sides[1]["consumption"] / sides[0]["consumption"]).dropna().sort_index()
    first, second = (side["consumption"] @ side["groups"] for side in sides)
    names = [f"K = {grid[level]:.3g}" for _, level in ratios.index]
    colours = [BLUE if employed else ORANGE for employed, _ in ratios.index]
    gaps, ax = 100 * (np.array([second / first, *ratios]) - 1), axes[2]
    bars = ax.barh(range(len(gaps)), gaps, height=0.6, color=[GREY, *colours])
    ax.bar_label(bars, fmt="%+.2f", padding=3, fontsize=9)
    ax.set_yticks(range(len(gaps)), ["mean", *names])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.25)
    ax.set_ylim(-0.6, max(len(gaps), 4) - 0.4)
    ax.set_xlabel("B relative to A, %")
    caption(ax, "Consumption: mean and shared buckets")
    return figure


def _distribution_figure(solution: Solution, probability: np.ndarray) -> Figure:
    """Draw the distributions of Kbar and Lbar, given the probability of each histogram."""
    figure, axes = panels(2, 2, "Figure III. Stationary distributions of the aggregates")
    for ax, letter, name, label in zip(axes, "ab", ("Kbar", "Lbar"), (_KBAR, _LBAR), strict=True):
        values, which = np.unique(solution.series(name)[:, 0].round(10), return_inverse=True)
        percent = 100 * np.bincount(which, probability)
        mean = np.average(values, weights=percent)
        deviation = np.sqrt(np.average((values - mean) ** 2, weights=percent))
        if name == "Kbar" and len(values) > _MOST_BARS:
            ax.hist(values, _MOST_BARS, weights=percent, color=BLUE, rwidth=0.9)
        else:
            step = np.diff(values).min() if len(values) > 1 else 0.1 * mean
            # Of many unemployment levels, only the first few ever matter.
            seen = slice(min(np.argmax(percent > 1e-3), max(len(values) - 5, 0)), None)
            bars = ax.bar(values[seen], percent[seen], 0.8 * step, color=BLUE)
            ax.set_xlim(values[seen][0] - step, values[-1] + step)
            if np.ptp(values[seen]) < 10 * step:  # room for a label on every bar
                ax.bar_label(
                    bars, fmt=lambda p: f"{p:.2f}" if p >= 0.005 else "<0.01", padding=2, fontsize=9
                )
                ax.set_xticks(values[seen], [f"{value:.3g}" for value in values[seen]])
        ax.set(xlabel=label, ylabel="Probability, %")
        caption(ax, f"({letter}) Mean {mean:.3f}, standard deviation {deviation:.3f}")
    return figure


def _fit_figure(
    economy: CapitalEconomy, points: pd.DataFrame, lines: pd.DataFrame, title: str
) -> Figure:
    """Draw the panels of Figure IV or V, chosen among those that have a line."""
    from matplotlib.lines import Line2D

    levels = np.unique(lines["level"])
    levels = levels[max(len(levels) // 2 - 1, 0) :][:2]
    states = sorted(set(lines["state"]), key=lambda z: -economy.productivity[z])
    extremes = dict.fromkeys([states[0], states[-1]])
    indexed = lines.set_index(["level", "state"])
    shown = [panel for panel in product(levels, extremes) if panel in indexed.index]
    figure, axes = panels(len(shown), 2, title, width=10)

    for ax, letter, (level, state) in zip(axes, "abcd", shown, strict=False):
        fit = indexed.loc[level, state]
        _fit_panel(ax, points[(points["level"] == level) & (points["state"] == state)], fit)
        quality = "" if np.isnan(fit["r_squared"]) else f": R² = {fit['r_squared']:.3f}"
        caption(ax, f"({letter}) K = {fit['capital']:.3g}, {_state_name(economy, state)}{quality}")

    keys = [Line2D([], [], marker="o", ls="", color=c, label=a) for a, c in _ACTIONS.items()]
    keys.append(Line2D([], [], color="black", linewidth=1, label="weighted least squares"))
    note = "A point for each histogram; its area grows with its stationary probability"
    figure.legend(handles=keys, title=note, title_fontsize=9, **_LEGEND)
    return figure


def _fit_panel(ax: Axes, panel: pd.DataFrame, fit: pd.Series) -> None:
    shown = panel.nlargest(_MOST_POINTS, "weight")  # large first, so that small ones stay visible
    action = 1 + np.sign(shown["divestment"] - shown["investment"]).to_numpy(dtype=int)
    # The more crowded the panel, the smaller its points and the fainter the improbable ones.
    largest, faintest = np.clip(12_000 / len(shown), 30, 130), np.clip(80 / len(shown), 0.15, 0.6)
    weight = (shown["weight"] / shown["weight"].max()).to_numpy()
    ax.scatter(
        shown["Kbar"],
        shown["consumption"],
        s=5 + largest * weight,
        c=np.array(list(_ACTIONS.values()))[action],
        alpha=faintest + (0.7 - faintest) * np.sqrt(weight),
        linewidths=0,
        rasterized=len(shown) > 500,
    )
    ends = shown["Kbar"].agg(["min", "max"]).to_numpy()
    ax.plot(ends, fit["intercept"] + fit["slope"] * ends, color="black", linewidth=1)
    for column, colour in (("investment_stops", BLUE), ("divestment_starts", ORANGE)):
        if ends[0] <= fit[column] <= ends[1]:
            label = f"{column.replace('_', ' ')} at {fit[column]:.2f}"
            ax.axvline(fit[column], color=colour, linestyle=":", linewidth=1.2, label=label)
    if len(ax.lines) > 1:
        ax.legend(fontsize=8, loc="best", edgecolor="none")
    ax.set(xlabel=_KBAR, ylabel="Consumption C")
