"""Would agents who expect another method's path bring that path about?"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import check_count
from rtm.analysis.series import require_solution
from rtm.engine.iteration import RepeatedTransitions
from rtm.engine.passes import backward_pass, note_residuals
from rtm.engine.steps import forward_pass
from rtm.interface.model import RepresentativeModel
from rtm.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd


def consistency(
    solution: Solution,
    paths: "pd.DataFrame | Mapping[str, ArrayLike]",
    *,
    max_iterations: int = 2000,
) -> "pd.DataFrame":
    """Measure the dynamic consistency of paths that another method found for the same shocks.

    The paths are held fixed while backward passes and refits settle the values. One forward pass
    then gives the paths that the agents' choices imply. The solver's off-path anchors, of which
    the other method says nothing, keep the solution's aggregates.

    A representative agent's assets are the statistics, so holding next period's would take away
    its choice. It chooses afresh from each period's given statistics, with markets clearing, and
    the result is the error of one step.

    Parameters
    ----------
    solution : Solution
        It supplies the model, the shocks, the first distribution and the way of matching.
    paths : DataFrame or mapping of str to array_like
        Each of the model's statistics and prices in every period, burn-in too. A ``state``
        column must agree with the solution's; other columns are ignored.
    max_iterations : int
        The most backward passes.

    Returns
    -------
    DataFrame
        Implied minus given, for each statistic and price, by period outside the burn-in.

    Raises
    ------
    ConvergenceError
        If the values do not settle.
    """
    import pandas as pd

    require_solution(solution)
    given, limit = _check_paths(solution, paths), check_count("max_iterations", max_iterations)
    with threadpool_limits(1):
        implied = _HeldPaths(solution, given).implied(limit)
    gaps = pd.DataFrame(implied - given, columns=list(solution.layout.guessed))
    return gaps.rename_axis("period").iloc[solution.kept]


class _HeldPaths(RepeatedTransitions):
    """The solver's loop, with only the beliefs left free."""

    def __init__(self, solution: Solution, given: np.ndarray) -> None:
        super().__init__(
            *(solution.layout, solution.steady, np.array(solution.states), solution.burn_in),
            *(solution.matching, None, 20, solution.tolerance),
        )
        self.restore(solution.iterate, solution.values)
        x, at = self.nodes.x[: len(given)], self.layout.at
        self.nodes.x[:] = solution.iterate["guesses"]  # Restoring may have corrected them.
        statistics = given[:, : at.prices - at.statistics]
        # Nothing follows the last period, so it takes the same step as in the solution.
        x[-1, at.next_statistics : at.end] += statistics[-1] - x[-1, at.statistics : at.prices]
        x[:, at.statistics : at.next_statistics], x[:-1, at.next_statistics : at.end] = (
            given,
            statistics[1:],
        )
        self.alone = isinstance(self.layout.model, RepresentativeModel)
        if self.alone:
            self.nodes.distribution[:] = self._statistics()
        if self.how.method == "nearest":  # Paths hold no distribution to match anew.
            self._match()

    def implied(self, max_iterations: int) -> np.ndarray:
        self._settle(max_iterations)
        nodes, at, n = self.nodes, self.layout.at, len(self.states)
        if self.alone:
            implied = nodes.x[:n, at.statistics : at.next_statistics].copy()
            implied[1:, : at.prices - at.statistics] = nodes.x[: n - 1, at.next_statistics : at.end]
            return implied
        self._require(self.layout.run(forward_pass, nodes))
        return nodes.implied[:n, : len(self.sizes)]

    def _settle(self, max_iterations: int) -> None:
        nodes, beliefs, point = self.nodes, self.beliefs, self._pack()
        for _ in range(max_iterations):
            if self.alone:
                self._require(self._clear(onward=False))
            else:
                self._require(self.layout.run(backward_pass, nodes, beliefs))
            beliefs.table[:] = self._fit()
            note_residuals(beliefs, self._statistics(), nodes.value_row)
            image = self._pack()
            step, gap = self._weigh(image, point)
            # In a distribution errors add up along the path, so they must be far smaller.
            if gap <= self.tolerance / (1 if self.alone else 1000):
                return
            point = self._unpack(self.mixer.propose(image, step))
        raise ConvergenceError(
            f"The values still move by {gap:.1e} after {max_iterations} backward passes. The paths "
            "may be too far from an equilibrium; otherwise raise max_iterations.",
            residual=gap,
        )


def _check_paths(solution: Solution, paths: "pd.DataFrame | Mapping[str, ArrayLike]") -> np.ndarray:
    names, n = solution.layout.guessed, len(solution.states)
    for name in names:
        if name not in paths:
            raise InputError(f"paths has no {name}; it needs {', '.join(names)}.")
        path = np.asarray(paths[name])
        if path.shape != (n,) or path.dtype.kind not in "fiu" or not np.isfinite(path).all():
            raise InputError(f"{name} must be {n} finite numbers: one a period, burn-in too.")
    if "state" in paths and not np.array_equal(paths["state"], solution.states):
        raise InputError("paths follows other shocks than the solution: their states differ.")
    return np.column_stack([paths[name] for name in names]).astype(float)
