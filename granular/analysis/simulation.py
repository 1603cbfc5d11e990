"""Seeded sample paths of the economy's jump process."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import TooLargeError
from common.native.jit import kernel
from common.parameters.declaring import check_count, check_positive
from granular.analysis.distributions import initial_distribution
from granular.analysis.dynamics import Names, named_series
from granular.generator.edges import END, Edges
from granular.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd

_BATCH = 4096


def simulate(
    solution: Solution,
    horizon: float,
    *,
    seed: int = 0,
    histogram: ArrayLike | None = None,
    state: int | None = None,
    variables: Names = None,
) -> "pd.DataFrame":
    """Draw a path of the economy, jump by jump, with no discretisation of time.

    Parameters
    ----------
    solution : Solution
    horizon : float
        The length of the path.
    seed : int
    histogram, state, variables
        As for `expected_path`.

    Returns
    -------
    DataFrame
        A row for each spell in a state: ``time`` (its start), ``duration``, ``histogram`` (a row
        of ``solution.histograms``), ``state`` and the variables. Weight averages by duration.
    """
    import pandas as pd

    solution.space.require_whole("simulate")
    horizon = check_positive("horizon", horizon)
    rng = np.random.default_rng(check_count("seed", seed, minimum=0))
    series, start = (
        named_series(solution, variables),
        initial_distribution(solution, histogram, state),
    )
    h, z = divmod(int(rng.choice(start.size, p=start.ravel())), start.shape[1])
    A = solution.chain.forward
    free = solution.space.team.memory()
    spells = [np.array([[0.0, h, z]])]
    while spells[-1][-1, 0] < horizon:
        spells.append(continue_path(A.edges, A.columns, spells[-1][-1], rng.random((_BATCH, 2))))
        _check_room(len(spells) * _BATCH * horizon / spells[-1][-1, 0], len(series), free)
    path = np.concatenate(spells)
    time, where = path[path[:, 0] < horizon, 0], path[path[:, 0] < horizon, 1:].astype(int)
    columns = {"time": time, "duration": np.diff(time, append=horizon)}
    columns |= {"histogram": where[:, 0], "state": where[:, 1]}
    return pd.DataFrame(columns | {name: x[where[:, 0], where[:, 1]] for name, x in series.items()})


def _check_room(jumps: float, n_variables: int, free: int) -> None:
    if (needed := 8 * jumps * (12 + 2 * n_variables)) > free:
        raise TooLargeError(
            f"The path would have about {jumps:.1e} jumps and take {needed / 1e9:,.1f} GB, but "
            f"{free / 1e9:.1f} GB is available. Shorten the horizon; moments need no simulation."
        )


@kernel
def continue_path(
    edges: Edges, columns: np.ndarray, last: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Continue a path of (time, histogram, state) by one jump for each pair of uniform draws."""
    path = np.empty((len(draws), 3))
    time, h, z = last[0], int(last[1]), int(last[2])
    for k in range(len(draws)):
        first, end = np.int64(edges.first_edge[END * h]), np.int64(edges.first_edge[END * h + END])
        # By target, so that a path does not depend on how threads ordered the edges.
        order = np.argsort(edges.target[first:end], kind="mergesort")
        cumulative, total = np.empty(end - first + len(columns)), 0.0
        for i in range(len(cumulative)):
            if i < end - first:
                edge = first + order[i]
                total += edges.rate[edge, z] * edges.patterns[edges.pattern[edge]]["movers"]
            else:
                total += max(columns[i - (end - first), z], 0.0)
            cumulative[i] = total
        if total > 0:
            time -= np.log1p(-draws[k, 0]) / total
            i = 0
            while cumulative[i] < (1 - draws[k, 1]) * total:
                i += 1
            if i < end - first:
                h = edges.target[first + order[i]]
            else:
                z = int(i - (end - first))
        else:
            time = np.inf
        path[k, 0], path[k, 1], path[k, 2] = time, h, z
    return path
