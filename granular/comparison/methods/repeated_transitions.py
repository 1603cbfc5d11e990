"""Lee's repeated transition method, on the jump chain of a granular economy."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError
from common.parameters.declaring import check_count, check_positive, unknown_name
from granular.comparison.gathering import needs_whole_states
from granular.comparison.methods.jumps import Jumps
from granular.comparison.methods.needs import (
    COMMON_SHOCKS,
    TRADES,
    VACANCIES,
    require_states,
    rules_for,
)
from granular.comparison.methods.periods import Matching, Periods, respond_everywhere
from granular.comparison.policies import Approximation, States

MATCHINGS = ("statistics", "histogram")
ANCHOR_WEIGHT = 0.1  # In visits.
FORGOTTEN_PATHS = 2  # The first ones, whose policies are still far off.
#: While the path moves, the gap asked for is this share of its last change, in a few steps.
ROUGH, ROUGH_STEPS = 0.05, 4


@needs_whole_states
def repeated_transitions(
    states: States,
    *,
    jumps: int = 20_000,
    matching: Literal["statistics", "histogram"] = "statistics",
    statistics: Sequence[str] | None = None,
    seed: int = 0,
    rounds: int = 15,
    tolerance: float = 1e-6,
    path_tolerance: float = 0.02,
) -> Approximation:
    """Solve along a simulated path, borrowing the value after each jump from similar periods.

    Each round solves the periods of a path, and simulates it anew with the same random numbers.
    From the third round on, the periods of the last path are kept beside those of the new one.

    Parameters
    ----------
    states : States
    jumps : int
        The length of the path.
    matching : {"statistics", "histogram"}
        Among periods with the same own bucket, aggregate state and exogenous counts, "statistics"
        fits values on the economy's statistics. "histogram" fits them on the groups in every bucket
        too, and where a period has the very same histogram takes its value.
    statistics : sequence of str, optional
        Bucket attributes to use in place of the economy's own statistics.
    seed : int
    rounds : int
        The most paths to solve.
    tolerance : float
        The largest gap accepted.
    path_tolerance : float
        The share of its periods that the path may still change in the last round.

    Returns
    -------
    Approximation
        It claims its ``gap``, the largest relative change in any period's first policy from
        solving once more, and ``path change``, the share of periods that its policy would move
        to other states.

    Raises
    ------
    ConvergenceError
        If the values on the path, or the path itself, do not settle.
    """
    require_states("repeated_transitions", states)
    rules_for("The repeated transition method", states, TRADES, COMMON_SHOCKS, VACANCIES)
    if matching not in MATCHINGS:
        raise unknown_name("matching", matching, MATCHINGS)
    jumps, rounds = check_count("jumps", jumps), check_count("rounds", rounds)
    seed, tolerance = check_count("seed", seed, minimum=0), check_positive("tolerance", tolerance)
    path_tolerance = check_positive("path_tolerance", path_tolerance)

    chain, match = Jumps(states), Matching(states, statistics, whole=matching == "histogram")
    anchors = match.anchors()
    solved, values = np.zeros((len(anchors), states.shape[1])), None
    visits = solved
    changes: list[float] = []
    for number in range(rounds + 1):  # The first has the anchors alone, and gives the first path.
        periods = Periods(chain, match, solved + ANCHOR_WEIGHT * anchors[:, None])
        # Values need no more digits than the path has, until that has settled.
        rough = max(tolerance, ROUGH * changes[-1] if changes else 1e-2)
        for accuracy, steps in ((rough, ROUGH_STEPS if number else None), (tolerance, None)):
            values, gap = periods.solve(values, accuracy, steps)
            choice, _, rates = respond_everywhere(chain, match, values)
            path = chain.visits(rates.reshape(len(rates), -1), match.start, jumps, seed)
            change = float(1 - np.minimum(visits, path).sum() / path.sum())
            if not number or change > path_tolerance:
                break
        visits = path
        changes.append(change)
        if number and change <= path_tolerance:
            break
        # If each path replaced the last, the luck of its periods would keep the policy moving.
        solved = visits if number < FORGOTTEN_PATHS else np.maximum(solved, visits)
    else:
        raise ConvergenceError(
            f"The path did not settle in {rounds} rounds: {changes[-1]:.1%} of its periods still "
            f"changed, with a gap of {gap:.1e}. Raise jumps, rounds or path_tolerance.",
            residual=changes[-1],
        )
    if not gap <= tolerance:
        raise ConvergenceError(
            f"The values on the path did not converge (gap {gap:.1e}): the borrowed values and "
            "the choices keep moving each other.",
            residual=gap,
        )
    for cause, at in choice.faults.items():
        if (at & (visits[states.histogram] > 0)).any():
            raise ConvergenceError(f"On the path, with borrowed values, {cause}.", residual=gap)
        if at.any():
            warnings.warn(
                f"At {at.sum():,} unknowns off the path, with borrowed values, {cause}. The "
                "economy's stand-in for a choice is used there.",
                AccuracyWarning,
                stacklevel=2,
            )
    details = {
        "path_changes": changes[1:],
        "jumps": int(visits.sum()) - 1,
        "states_visited": int(np.count_nonzero(solved)),
        "anchors": int(anchors.sum()) * states.shape[1],
        "faults": sum(int(at.sum()) for at in choice.faults.values()),
    }
    claim = {"gap": gap, "path change": changes[-1]}
    return Approximation(chain.batch.policies(choice), claim, len(periods.unknowns), details)
