"""What a likelihood's gradient costs beside the solve and likelihood, and a whole estimate."""

from functools import partial

import numpy as np
import pandas as pd

import granular
from benchmarks.tools import best_of, table

ENTRY = ["entry", "rivalry", "demand", "decision_rate", "demand_rate"]
LADDER = ["market", "fixed_cost", "investment_cost", "entry_cost", "common_fall"]
FAR_START = dict(zip(ENTRY, [-1.0, -0.1, 1.0, 0.2, 1.0], strict=True))


def sample(solution: granular.Solution, kind: str, size: int = 1000) -> pd.DataFrame:
    """Draw about `size` observations of one market."""
    if kind == "events":
        return granular.simulate(solution, size, variables=[])[:size]
    data = granular.snapshots(solution, range(size))
    if kind == "snapshots":
        return data
    firms = solution.economy.n_groups - data["bucket_0"]
    return data[["time"]].assign(firms=firms + np.random.default_rng(0).normal(0, 0.5, size))


def measure() -> str:
    """Time each from the economy and a table of data, with no start."""
    rows = []
    for name, economy, parameters in (
        ("entry game, 8 firms", granular.EntryGame(n_groups=8), ENTRY),
        ("ladder, 6 firms", granular.QualityLadder(n_groups=6), LADDER),
    ):
        for kind in ("snapshots", "events", "aggregates"):
            work = partial(_likelihood, economy, sample(granular.solve(economy), kind), kind)
            work(parameters)
            alone, both = (best_of(3, partial(work, x)) for x in ((), parameters))
            rows.append([name, kind, f"{alone:.3f}", f"{both:.3f}", f"{both / alone:.1f}"])
    columns = [
        "economy",
        "1,000 rows of",
        "solve and likelihood, s",
        "with 5 derivatives, s",
        "ratio",
    ]
    truth = granular.EntryGame(n_groups=8)
    data, fits = sample(granular.solve(truth), "snapshots"), []
    start = truth.replace(**FAR_START)
    seconds = best_of(2, lambda: fits.append(granular.maximum_likelihood(start, ENTRY, data)))
    return (
        f"{table(columns, rows)}\n\nEstimating five parameters of the 8-firm entry game from 1,000 "
        f"snapshots takes {seconds:.1f} s and {fits[0].solves} solves, with the standard errors."
    )


def _likelihood(
    economy: granular.Economy, data: pd.DataFrame, kind: str, gradient: list[str]
) -> None:
    noise = {"firms": 0.5} if kind == "aggregates" else None
    granular.likelihood(granular.solve(economy), data, kind=kind, noise=noise, gradient=gradient)
