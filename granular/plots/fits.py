"""How much of a group's consumption aggregate capital alone explains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from common.errors import InputError
from common.running.team import ALONE, Team
from granular.analysis.distributions import stationary_distribution
from granular.economies.capital import CapitalEconomy

if TYPE_CHECKING:
    import pandas as pd

    from granular.solution.result import Solution

# Variation below this share of a variable's size is rounding error.
_FLAT = 1e-10
_COLUMNS = (
    *("figure", "employed", "level", "capital", "state", "points", "probability"),
    *("intercept", "slope", "r_squared", "divestment_starts", "investment_stops"),
)


def consumption_fits(solution: Solution) -> pd.DataFrame:
    """Fit consumption to aggregate capital, as in van Binsbergen and Opp's Figures IV and V.

    A panel fixes a group's capital, its employment and the aggregate state, and has a point for
    each histogram. The line ``C = intercept + slope * Kbar`` is fitted by least squares. A point's
    weight is the stationary probability that a given group is there: that of the histogram and
    aggregate state, times the share of groups in the bucket.

    Parameters
    ----------
    solution : Solution
        A solved capital economy.

    Returns
    -------
    pandas.DataFrame
        A row for every panel, with these columns:

        - ``figure``, ``employed``: "IV" and 1 for an employed group when nobody is unemployed;
          "V" and 0 for the only unemployed group. Economies without unemployment have no "V".
        - ``level``, ``capital``, ``state``: the group's capital and the aggregate state.
        - ``points``, ``probability``: the number of histograms, and their total weight.
        - ``intercept``, ``slope``: NaN unless Kbar varies among the points that have weight, as
          it cannot with one group or one capital level.
        - ``r_squared``: NaN in that case too, and where consumption does not vary.
        - ``divestment_starts``: the lowest Kbar at which the group sells capital. NaN if it never
          sells, or already does at the panel's lowest Kbar.
        - ``investment_stops``: the highest Kbar at which it invests. NaN if it never invests, or
          still does at the panel's highest Kbar. Neither threshold uses the weights.

    Raises
    ------
    InputError
        If the solution is not that of a capital economy.
    NotUniqueError
        If the economy has more than one stationary distribution.
    """
    require_capital(solution, "consumption_fits")
    points = panel_points(solution, stationary_distribution(solution))
    return fit_panels(points, solution.space.team)


def require_capital(solution: Solution, caller: str) -> CapitalEconomy:
    """Return the capital economy that was solved; refuse anything else in the name of `caller`."""
    economy = getattr(solution, "economy", None)
    if not isinstance(economy, CapitalEconomy):
        given = "" if economy is None else f" of a {type(economy).__name__}"
        raise InputError(
            f"{caller} needs the solution of a CapitalEconomy, "
            f"but got a {type(solution).__name__}{given}."
        )
    return economy


def panel_points(solution: Solution, probability: np.ndarray) -> pd.DataFrame:
    """Return the rows of the solution's table that lie in some panel, with their ``weight``."""
    unemployed = np.hsplit(solution.histograms, 2)[0].sum(axis=1)
    frame = solution.to_frame(histograms=np.flatnonzero(unemployed <= 1))
    frame = frame[frame["employed"] + frame["n_unemployed"] == 1]
    chance = probability[frame["histogram"], frame["state"]].clip(min=0)
    return frame.assign(weight=chance * frame["groups"] / solution.economy.n_groups)


def fit_panels(points: pd.DataFrame, team: Team = ALONE) -> pd.DataFrame:
    """Return the table of `consumption_fits` for the rows that `panel_points` chose."""
    import pandas as pd

    panels = dict(iter(points.groupby(["employed", "level", "capital", "state"])))
    rows = []
    for key in sorted({key for keys in team.gather(list(panels)) for key in keys}):
        (employed, level, capital, state), panel = key, panels.get(key, points[:0])
        kbar, consumption, weight = panel[["Kbar", "consumption", "weight"]].to_numpy().T
        selling, buying = kbar[panel["divestment"] > 0], kbar[panel["investment"] > 0]
        extremes = [x.max(initial=-np.inf) for x in (-selling, -kbar, buying, kbar)]
        starts, lowest, stops, highest = team.max(np.array(extremes)) * [-1, -1, 1, 1]
        intercept, slope, r_squared = _line(kbar, consumption, weight, team)
        rows.append(
            {
                "figure": "IV" if employed else "V",
                "employed": int(employed),
                "level": level,
                "capital": capital,
                "state": state,
                "points": team.sum(len(panel)),
                "probability": team.sum(weight.sum()),
                "intercept": intercept,
                "slope": slope,
                "r_squared": r_squared,
                "divestment_starts": _inside(starts, lowest),
                "investment_stops": _inside(stops, highest),
            }
        )
    return pd.DataFrame(rows, columns=_COLUMNS).sort_values(
        ["figure", "level", "state"], ignore_index=True
    )


def _line(x: np.ndarray, y: np.ndarray, weight: np.ndarray, team: Team) -> tuple[float, ...]:
    """Return the intercept, slope and R^2 of weighted least squares, or NaN where undefined."""
    if not (mass := team.sum(weight.sum())):
        return np.nan, np.nan, np.nan
    mean_x, mean_y = team.sum(np.array([x, y]) @ weight) / mass
    dx, dy = x - mean_x, y - mean_y
    xx, xy, yy = team.sum(np.array([dx * dx, dx * dy, dy * dy]) @ weight) / mass
    if xx <= (_FLAT * mean_x) ** 2:
        return np.nan, np.nan, np.nan
    r_squared = min(xy**2 / (xx * yy), 1.0) if yy > (_FLAT * mean_y) ** 2 else np.nan
    return mean_y - xy / xx * mean_x, xy / xx, r_squared


def _inside(threshold: float, edge: float) -> float:
    """Return a threshold, or NaN if there is none or the panel ends before behaviour changes."""
    return threshold if np.isfinite(threshold) and threshold != edge else np.nan
