"""Look up the paths that an analysis is about."""

import numpy as np

from common.errors import InputError
from common.parameters.declaring import unknown_name
from rtm.solution.result import Solution


def require_solution(solution: object) -> None:
    """Raise `InputError` unless this is a solution along a path."""
    if not isinstance(solution, Solution):
        kind = type(solution).__name__
        raise InputError(f"A solution from rtm.solve or rtm.load is needed, not a {kind}.")


def aggregates(solution: Solution) -> dict[str, np.ndarray]:
    """Return the paths of K, then of the other statistics, the prices and the outputs.

    A model with no K has its first statistic under that name too, so that one script can read
    the results of every model.
    """
    series, model = solution.series, solution.model
    names = (*model.statistics, *model.prices, *model.outputs)
    first = {"K": series.get("K", series[names[0]])} if model.statistics else {}
    return first | {name: series[name] for name in names}


def path_of(solution: Solution, name: str) -> np.ndarray:
    """Return the whole path of an aggregate or a shock."""
    known = aggregates(solution) | dict(solution.series)
    if name not in known:
        raise unknown_name("aggregate", name, known)
    return known[name]


def statistic_named(solution: Solution, name: str | None) -> str:
    """Check the name of a statistic; by default it is the first that periods were matched on."""
    if not solution.model.statistics:
        raise InputError(f"{type(solution.model).__name__} has no statistic, and this needs one.")
    if name is not None and name not in solution.model.statistics:
        raise unknown_name("statistic", name, solution.model.statistics)
    return name or solution.matching.on[0]


def kept_periods(solution: Solution) -> np.ndarray:
    """Return the numbers of the periods outside the burn-in."""
    return np.arange(len(solution.states))[solution.kept]


def varies(x: np.ndarray) -> np.ndarray:
    """Tell whether an array moves along its first axis by more than rounding."""
    return np.ptp(x, axis=0) > 1e-12 * np.abs(x).max(axis=0)
