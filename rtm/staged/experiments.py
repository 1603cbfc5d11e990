"""Unexpected falls in productivity: the echo, and how the response depends on past shocks.

Years count from 1, the year of a path's shock. Responses are in % of the stationary level.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from common.errors import InputError
from common.parameters.declaring import check_count
from rtm.engine.steady import SteadyState
from rtm.solver.transition import Transition, transition
from rtm.staged.moments import staged_model

if TYPE_CHECKING:
    import pandas as pd


class Decomposition(NamedTuple):
    """The response of investment, split into the shock's own effect and that of history.

    Attributes
    ----------
    direct : float
        The regression's intercept. It is not the impact on the stationary economy, since every
        observation also starts with less capital, which the regression leaves out.
    r_squared : float
    observations : DataFrame
        As from `second_shocks`, with ``endogenous``, the response less `direct`. It is indexed by
        the year of the ``second`` shock and that of the ``third`` on its path, 0 if there is none.
    """

    direct: float
    r_squared: float
    observations: "pd.DataFrame"


def echo(
    steady: SteadyState, size: float | None = None, *, periods: int = 50, fixed_prices: bool = False
) -> Transition:
    """Surprise the stationary economy with a shock that decays at the rate ``rho_A``.

    Parameters
    ----------
    steady : SteadyState
        That of a `StagedInvestment` model.
    size : float, optional
        Log productivity on impact; by default, ``-sigma_A``.
    periods : int
    fixed_prices : bool
        Partial equilibrium.
    """
    model, periods = staged_model(steady), check_count("periods", periods, 2)
    path = np.exp((-model.sigma_A if size is None else size) * model.rho_A ** np.arange(periods))
    return transition(model, {"A": path}, periods=periods, steady=steady, fixed_prices=fixed_prices)


def responses(path: Transition) -> "pd.DataFrame":
    """Return a path's aggregates and small firms' investment ``I_small``, in %, by year."""
    model, steady = staged_model(path.steady), dict(path.steady.aggregates)
    levels = path.paths[[*model.statistics, *model.prices, *model.outputs]]
    levels = levels.assign(I_small=levels["I"] - levels["I_large"])
    steady["I_small"] = steady["I"] - steady["I_large"]
    changes = 100 * (levels / [steady[name] for name in levels] - 1)
    return changes.set_axis(levels.index + 1).rename_axis("year")


def next_shock(path: Transition, year: int) -> Transition:
    """Surprise the economy again, by just enough to put productivity back where `path` began.

    Parameters
    ----------
    path : Transition
        From `echo` or from this function. The new path is in general equilibrium.
    year : int
        The year of `path` in which the shock comes, and the first of the new path.
    """
    model, periods = staged_model(path.steady), len(path.paths)
    if check_count("year", year, 2) > periods:
        raise InputError(f"year must be at most {periods}, the length of the path, not {year}.")
    shocks, start = {"A": path.paths["A"]}, path.distributions[year - 1]
    return transition(model, shocks, periods=periods, distribution=start, like=path)


def second_shocks(path: Transition, years: Iterable[int] = range(2, 11)) -> "pd.DataFrame":
    """Tabulate the impact of a `next_shock` in each of some years of a path.

    Returns
    -------
    DataFrame
        By year, in %: investment the year before (``I_before``, ``I_large_before``), ``fragility``
        as the shock comes, and the impact on investment (``response``, ``large``, ``small``).
    """
    import pandas as pd

    rows = {year: _impact(path, year, next_shock(path, year)) for year in years}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


def decompose(path: Transition, years: Iterable[int] = range(2, 12)) -> Decomposition:
    """Regress the impact of further shocks on the state in which they find the economy.

    A second shock comes in each of `years`, and a third in each of `years` of every such path.
    The regressors are a full quadratic in the logs of last year's investment and of fragility,
    both relative to their stationary levels.

    Parameters
    ----------
    path : Transition
        From `echo`.
    years : iterable of int
        At least three, since there are six coefficients.
    """
    import pandas as pd

    if len(years := sorted(set(years))) < 3:
        raise InputError("years must hold at least three different years, to fit six coefficients.")
    rows = {}
    for year in years:
        second = next_shock(path, year)
        rows[year, 0] = _impact(path, year, second)
        rows |= {(year, t): _impact(second, t, next_shock(second, t)) for t in years}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["second", "third"])
    x, y = np.log1p(table[["I_before", "fragility"]].to_numpy().T / 100)
    design, response = np.column_stack([x**0, x, y, x * x, x * y, y * y]), table["response"]
    fit = np.linalg.lstsq(design, response.to_numpy(), rcond=None)[0]
    explained = 1 - np.var(response - design @ fit) / np.var(response)
    table["endogenous"] = response - fit[0]
    return Decomposition(float(fit[0]), float(explained), table)


def _impact(path: Transition, year: int, following: Transition) -> dict[str, float]:
    before, impact = responses(path).loc[year - 1], responses(following).loc[1]
    return {
        "I_before": before["I"],
        "I_large_before": before["I_large"],
        "fragility": impact["fragility"],
        "response": impact["I"],
        "large": impact["I_large"],
        "small": impact["I_small"],
    }
