"""Where a solution's error comes from, as found by solving again with one thing improved."""

import warnings
import zlib
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, EconomyError, callers_level
from rtm.analysis.moments import moments
from rtm.interface.model import Model, RepresentativeModel
from rtm.solution.result import Solution
from rtm.solver.solve import solve


def error_sources(solution: Solution) -> dict[str, dict[str, float]]:
    """Return how far each of the `moments` moves under a richer matching, grid and path.

    A source that cannot be measured is NaN, with a warning.
    """
    model, states, how = solution.model, np.array(solution.states), solution.matching
    same = {"shocks": states, "matching": how.method, "cells": how.cells}
    # The path goes on under a seed of its own, lest it repeat the draws that it began with.
    later = solution.layout.chain.simulate(
        len(states) + 1, seed=zlib.crc32(states.tobytes()), start=int(states[-1])
    )
    richer: dict[str, Any] = {"matching": "auto"}
    if is_alone := isinstance(model, RepresentativeModel):
        richer |= {"cells": 2 * how.cells}
    elif solution.errors:  # Another round of statistics.
        richer |= {"target_error": max(max(solution.errors.values()) / 2, 1e-6)}

    moves = {
        "matching": _moves(solution, "a richer matching", model, same | richer),
        "grid": dict.fromkeys(moments(solution), 0.0 if is_alone else np.nan),
        "path": _moves(
            solution, "a longer path", model, same | {"shocks": np.r_[states, later[1:]]}
        ),
    }
    if (finer := model.refined()) is not None:
        moves["grid"] = _moves(solution, "a finer grid", finer, same)
    elif not is_alone:
        warnings.warn(
            f"The error from the grid is left out, since {type(model).__name__} does not say how "
            "to refine it. Name the parameters that count its points in grid_sizes.",
            AccuracyWarning,
            stacklevel=callers_level(),
        )
    return moves


def _moves(
    solution: Solution, what: str, model: Model, options: dict[str, Any]
) -> dict[str, float]:
    kept: dict[str, Any] = {"burn_in": solution.burn_in, "match_on": solution.matching.on}
    before = moments(solution)
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # Given before.
            after = moments(solve(model, tolerance=solution.tolerance, **kept, **options))
    except EconomyError as error:
        warnings.warn(
            f"The solve with {what} failed. {error}", AccuracyWarning, stacklevel=callers_level()
        )
        return dict.fromkeys(before, np.nan)
    return {name: after[name] - x for name, x in before.items()}
