"""The stationary distributions of a bond economy, as a table and as figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from common.display.drawing import BLUE, GREY, caption, panels
from common.errors import InputError
from granular.analysis.distributions import marginal_distribution, stationary_distribution
from granular.economies.bonds import BondEconomy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from granular.solution.result import Solution

_MARKET = {
    "price": "Price of a bond",
    "bond_yield": "Yield, coupon / price",
    "volume": "Bonds traded, per group and unit of time",
}
_TABLE_BINS, _BARS = 200, 40
_TAIL = 1e-3  # Rare states have extreme prices, which would squeeze all others into one bar.


def bond_distributions(solution: Solution) -> pd.DataFrame:
    """Tabulate price, yield and volume in equal bins, and a group's bonds. It works under MPI."""
    import pandas as pd

    found = {name: marginal_distribution(solution, name, bins=_TABLE_BINS) for name in _MARKET}
    found["bonds"] = marginal_distribution(solution, "bonds", across="groups")
    return pd.concat(found, names=["variable", "value"]).reset_index()


def bond_figures(solution: Solution) -> dict[str, Figure]:
    """Draw the stationary distributions of a bond economy.

    Parameters
    ----------
    solution : Solution
        A solved bond economy.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The keys can serve as file names.

        - ``market``: price, yield and volume, with a bar of its own for the states without
          trade. Up to 0.1% is left off each tail, and the caption says how much.
        - ``holdings``: the bonds of a group drawn at random.

    Raises
    ------
    InputError
        If the solution is not that of a bond economy.
    NotUniqueError
        If the economy has more than one stationary distribution.
    """
    if not isinstance(solution.economy, BondEconomy):
        kind = type(solution.economy).__name__
        raise InputError(f"bond_figures needs the solution of a BondEconomy, not of a {kind}.")
    solution.space.require_whole("bond_figures")
    p, trades = stationary_distribution(solution), solution.series("trade") > 0
    market, axes = panels(3, 3, "Stationary distributions in the bond market", width=12)
    for ax, (name, label) in zip(axes, _MARKET.items(), strict=True):
        _market_panel(ax, solution.series(name)[trades], p[trades], p[~trades].sum())
        ax.set(xlabel=label, ylabel="Probability, %")
    return {"market": market, "holdings": _holdings_figure(solution)}


def _market_panel(ax: Axes, values: np.ndarray, p: np.ndarray, idle: float) -> None:
    """Draw a variable in the states with trade and, to its left, the probability of none."""
    if not p.sum():
        caption(ax, "No trade in the long run")
        return
    order = np.argsort(values)
    low, high = values[order[np.searchsorted(p[order].cumsum() / p.sum(), [_TAIL, 1 - _TAIL])]]
    pad = 1e-9 * high if high - low > 1e-6 * high else 0.05 * high
    mass, edges = np.histogram(values, _BARS, (low - pad, high + pad), weights=p)
    step = edges[1] - edges[0]
    ax.bar(edges[:-1] + step / 2, 100 * mass, 0.9 * step, color=BLUE)
    ticks = [x for x in ax.get_xticks() if edges[0] - step <= x <= edges[-1] + step]
    bar = ax.bar(edges[0] - 6 * step, 100 * idle, 2 * step, color=GREY)
    ax.bar_label(bar, fmt="%.3g%%", padding=2, fontsize=9)
    ax.set_xticks([edges[0] - 6 * step, *ticks], ["no\ntrade", *(f"{x:.4g}" for x in ticks)])
    ax.margins(x=0.08, y=0.1)
    mean = np.average(values, weights=p)
    deviation = np.average((values - mean) ** 2, weights=p) ** 0.5
    cut = p[(values < edges[0]) | (values > edges[-1])].sum()
    tails = f"\n{100 * cut:.2g}% lies off the axis" if cut else ""
    caption(ax, f"Given trade: mean {mean:.3g}, s.d. {deviation:.3g}{tails}")


def _holdings_figure(solution: Solution) -> Figure:
    figure, (ax,) = panels(1, 1, "Stationary distribution of a group's holdings", width=7)
    percent = 100 * marginal_distribution(solution, "bonds", across="groups")
    ax.bar(percent.index, percent, color=BLUE)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Bonds held", ylabel="Probability, %")
    caption(ax, f"{percent.iloc[0]:.3g}% of groups hold {percent.index[0]:g}, the fewest possible")
    return figure
