"""The search for two probable histograms that the aggregates cannot tell apart."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from granular.solution.result import Solution

_CANDIDATES = 500  # all pairs are compared, so only the most probable histograms take part
_EQUAL = 1e-12
_NEARLY_EQUAL = (0.005, 0.02)  # relative gaps in Kbar: the first that admits a pair is used

Pair = tuple[int, int]


def lookalike_pairs(
    solution: Solution, probability: np.ndarray, state: int
) -> tuple[Pair | None, Pair | None]:
    """Find histograms of a capital economy with the same Lbar and (nearly) the same Kbar.

    Parameters
    ----------
    solution : Solution
        A solved capital economy.
    probability : ndarray, shape (H, nZ)
        Its stationary distribution.
    state : int
        The aggregate state in which to compare.

    Returns
    -------
    equal, nearly_equal : tuple of two ints, or None
        Rows of ``solution.histograms``, the more probable first, or None if there is no such pair.
        The pair chosen is both probable and far apart in mean consumption.
    """
    chance = probability[:, state]
    order = np.argsort(-chance, kind="stable")[: np.count_nonzero(chance > 0)]
    idle = np.hsplit(solution.histograms, 2)[0].sum(axis=1) > 0
    # Equal aggregates usually need somebody unemployed, however rare that is.
    candidates = np.union1d(order[:_CANDIDATES], order[idle[order]][:_CANDIDATES])

    frame = solution.to_frame(histograms=candidates)
    frame = frame[frame["state"] == state]
    rows = frame.assign(total=frame["groups"] * frame["consumption"]).groupby("histogram")
    kbar, unemployed = rows[["Kbar", "n_unemployed"]].first().to_numpy().T
    consumption = np.log(rows["total"].sum().to_numpy())

    a, b = np.nonzero(np.triu(unemployed[:, None] == unemployed, k=1))
    distance = np.abs(np.log(kbar[a] / kbar[b]))
    # Count only the gap in consumption beyond what the small gap in Kbar could account for.
    gap = np.maximum(np.abs(consumption[a] - consumption[b]) - distance, _EQUAL)
    score = np.minimum(chance[candidates[a]], chance[candidates[b]]) * gap**2

    def best(admitted: np.ndarray) -> Pair | None:
        if not admitted.any():
            return None
        k = np.where(admitted, score, -1).argmax()
        first, second = int(candidates[a[k]]), int(candidates[b[k]])
        return (first, second) if chance[first] >= chance[second] else (second, first)

    near = (best((distance > _EQUAL) & (distance <= limit)) for limit in _NEARLY_EQUAL)
    return best(distance <= _EQUAL), next(filter(None, near), None)
