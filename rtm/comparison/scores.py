"""The scores of one method's paths."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from common.comparison.contest import Curve
from common.errors import AccuracyWarning, EconomyError, callers_level
from rtm.analysis.consistency import consistency
from rtm.analysis.diagnostics import euler_errors
from rtm.analysis.laws import law_of_motion
from rtm.solution.result import Solution

BINS = 16


def score(
    result: Solution | pd.DataFrame, benchmark: pd.DataFrame, solved: Solution
) -> tuple[dict[str, float], Curve]:
    """Return a method's scores outside the burn-in, and its errors by level of the statistic.

    `solved` is RTM's solution on the same shocks, which the test of consistency needs.
    """
    paths = result.paths if isinstance(result, Solution) else result
    model, kept = solved.model, solved.kept
    first = model.statistics[0]
    errors = {
        name: (paths[name] - benchmark[name]).to_numpy()[kept] / _size(solved, name)
        for name in solved.layout.guessed
        if name in paths
    }
    scores = _extent("path_error", errors[first])
    scores["mean_squared_difference"] = np.mean((errors[first] * _size(solved, first)) ** 2)
    for name in list(errors)[1:]:
        scores |= _extent(f"{name}_error", errors[name])
    if isinstance(result, Solution) and (found := euler_errors(result)):
        scores |= dict(zip(("euler_mean_log10", "euler_worst"), found, strict=False))
    scores |= _if_possible("Den Haan's test", lambda: _den_haan(paths, solved))
    scores |= _if_possible("The test of consistency", lambda: _consistency(paths, solved))
    for name in (*solved.layout.guessed, *model.outputs):
        if name in paths:
            path = paths[name].to_numpy()[kept]
            scores |= {f"mean_{name}": path.mean(), f"sd_{name}": path.std()}

    x = benchmark[first].to_numpy()[kept]
    count, xs, ys = (np.histogram(x, BINS, weights=y)[0] for y in (None, x, errors[first] ** 2))
    seen = count > 0
    return scores, ((xs[seen] / count[seen]).tolist(), np.sqrt(ys[seen] / count[seen]).tolist())


def _size(solved: Solution, name: str) -> float:
    return size if (size := abs(solved.steady[name])) > 1e-8 else 1.0


def _extent(name: str, errors: np.ndarray) -> dict:
    return {f"{name}_max": np.abs(errors).max(), f"{name}_rms": np.sqrt(np.mean(errors**2))}


def _den_haan(paths: pd.DataFrame, solved: Solution) -> dict[str, float]:
    first = solved.model.statistics[0]
    series = {**solved.series, first: paths[first].to_numpy(copy=True)}
    law = law_of_motion(replace(solved, series=series), [])
    test = law.den_haan().loc[first] / 100
    r_squared = law.table["r_squared"].min()
    return {"r_squared": r_squared, "den_haan_max": test["max"], "den_haan_mean": test["mean"]}


def _consistency(paths: pd.DataFrame, solved: Solution) -> dict[str, float]:
    first = solved.model.statistics[0]
    gaps = consistency(solved, paths, max_iterations=300)[first].to_numpy()
    return _extent("consistency", gaps / _size(solved, first))


def _if_possible(test: str, scores: Callable[[], dict[str, float]]) -> dict[str, float]:
    """A path that defeats one test should still get its other scores."""
    try:
        return scores()
    except EconomyError as error:
        warnings.warn(f"{test} is left out: {error}", AccuracyWarning, stacklevel=callers_level())
        return {}
