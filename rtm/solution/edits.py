"""Notice that a user's model no longer gives the solution that was saved for it."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning
from common.saving.storage import PathLike
from rtm.solution.result import Solution

# A path is checked in about this many periods, and at each state's extremes.
_MOST_PERIODS = 500


def warn_if_edited(path: PathLike, solution: Solution) -> None:
    """Run a model through its saved periods again, and warn if it misses one."""
    for t in _telling_periods(solution):
        try:
            error = _miss(solution, t)
        except (ValueError, KeyError, IndexError, AttributeError):  # Its shapes or names differ.
            error = np.inf
        if not error <= 10 * solution.tolerance:
            warnings.warn(
                f"{type(solution.model).__name__} has changed since {path} was saved: it misses "
                f"period {t} by {error:.1e}. The saved paths stand, but anything new needs a new "
                "solve.",
                AccuracyWarning,
                stacklevel=3,
            )
            return


def _telling_periods(solution: Solution) -> list[int]:
    """Choose periods so that an edit shows even if it bites in one state or beyond a threshold."""
    states, following = solution.states[:-1], solution.states[1:]
    chosen = set(range(0, len(states), -(-len(states) // _MOST_PERIODS)))
    chosen.update(np.unique(np.column_stack([states, following]), axis=0, return_index=True)[1])
    for state in np.unique(states):
        visits = np.flatnonzero(states == state)
        for series in solution.series.values():
            chosen.update(visits[[series[visits].argmin(), series[visits].argmax()]])
    return sorted(map(int, chosen))


def _miss(solution: Solution, t: int) -> float:
    """Return the largest gap between the steps' results and the saved ones, relative to each."""
    model = solution.model
    now, future, distribution, policy = solution.period(t)
    later = future.shocks[solution.states[t + 1]]
    value, choices = model.backward(now, future)
    results = model.aggregate(now, distribution, policy)
    saved = {**solution.series, **solution.implied}
    pairs = [
        (value, solution.values[t]),
        (model.forward(now, later, distribution, policy), solution.distributions[t + 1]),
        *zip(results, [saved[name][t] for name in (*model.prices, *model.outputs)], strict=True),
        *((later[name], saved[name][t + 1]) for name in later.dtype.names),
    ]
    gaps = [_gaps(new, old).max(initial=0) for new, old in pairs]
    # Not the largest gap, since a discrete choice may flip where an agent is indifferent.
    gaps += [np.median(_gaps(new, old)) for new, old in zip(choices, policy, strict=True)]
    return float(np.max(gaps))


def _gaps(new: ArrayLike, old: ArrayLike) -> np.ndarray:
    return np.abs(np.subtract(new, old)) / (np.abs(old) + 1)
