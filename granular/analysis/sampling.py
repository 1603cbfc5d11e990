"""Simulated data, in the form that likelihoods take."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from granular.analysis.distributions import check_times
from granular.analysis.simulation import simulate
from granular.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd


@within_memory()
def snapshots(
    solution: Solution, times: ArrayLike, *, markets: int = 1, seed: int = 0
) -> "pd.DataFrame":
    """Draw the states of independent markets at some dates, from the stationary distribution on.

    Parameters
    ----------
    solution : Solution
    times : array_like of float
        The dates, in order.
    markets : int
    seed : int

    Returns
    -------
    DataFrame
        The columns are ``market``, ``time``, ``state``, and the counts ``bucket_0``, ``bucket_1``
        and so on.
    """
    import pandas as pd

    dates, tables = check_times("times", times), []
    if (np.diff(dates) <= 0).any():
        raise InputError("times must increase.")
    rng = np.random.default_rng(check_count("seed", seed, minimum=0))
    for market in range(check_count("markets", markets)):
        horizon, own_seed = dates[-1] - dates[0] or 1.0, int(rng.integers(2**62))
        path = simulate(solution, horizon, seed=own_seed, variables=[])
        spell = np.searchsorted(path["time"], dates - dates[0], side="right") - 1
        counts = solution.histograms[path["histogram"].to_numpy()[spell]].astype(int)
        columns = {"market": market, "time": dates, "state": path["state"].to_numpy()[spell]}
        tables.append(
            pd.DataFrame(columns | dict(zip(bucket_columns(solution), counts.T, strict=True)))
        )
    return pd.concat(tables, ignore_index=True)


def bucket_columns(solution: Solution) -> list[str]:
    """Name the columns that count the groups in each bucket."""
    return [f"bucket_{k}" for k in range(solution.histograms.shape[1])]
