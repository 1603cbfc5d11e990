"""Would agents who expect another method's path bring that path about?"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from common.errors import ConvergenceError, InputError
from common.numerics.anderson import Anderson
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from rtm.analysis.series import require_solution
from rtm.engine.iterate import Iterate
from rtm.engine.packing import pack, unpack, weigh
from rtm.engine.passes import backward_pass
from rtm.engine.steps import forward_pass
from rtm.interface.model import RepresentativeModel
from rtm.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd


@within_memory()
def consistency(
    solution: Solution,
    paths: "pd.DataFrame | Mapping[str, ArrayLike]",
    *,
    max_iterations: int = 2000,
) -> "pd.DataFrame":
    """Measure the dynamic consistency of paths that another method found for the same shocks.

    The paths are held fixed while backward passes and refits settle the values. One forward pass
    then gives the paths that the agents' choices imply. The solver's off-path anchors, of which
    the other method says nothing, keep the solution's aggregates, and so do the statistics that the
    solver found.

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
        iterate = _held_at(solution, given)
        _settle(iterate, solution.tolerance, limit)
        implied = _implied(iterate)
    gaps = pd.DataFrame(implied - given, columns=list(solution.layout.guessed))
    return gaps.rename_axis("period").iloc[solution.kept]


def _held_at(solution: Solution, given: np.ndarray) -> Iterate:
    """Return the solver's last iterate, with the given paths in place of its own."""
    problem = solution.layout, solution.steady, np.array(solution.states), solution.burn_in
    iterate = Iterate(*problem, solution.matching, solution.tolerance)
    iterate.restore(solution.iterate, solution.value_rows)
    iterate.nodes.x[:] = solution.iterate["guesses"]  # Restoring may have corrected them.
    at, n = solution.layout.at, len(given)
    statistics = given[:, : at.prices - at.statistics]
    following = iterate.nodes.x[:n, at.next_statistics : at.end]
    # Nothing follows the last period, so it takes the same step as in the solution.
    following[-1] += statistics[-1] - iterate.statistics()[n - 1]
    iterate.paths()[:], following[:-1] = given, statistics[1:]
    if _is_alone(iterate):
        iterate.nodes.distribution[:] = iterate.statistics()
    if solution.matching.method == "nearest":  # Paths hold no distribution to match anew.
        iterate.match()
    return iterate


def _settle(iterate: Iterate, tolerance: float, max_iterations: int) -> None:
    """Repeat backward passes and refits until the beliefs stop moving."""
    layout, mixer, point = iterate.layout, Anderson(20), pack(iterate)
    for _ in range(max_iterations):
        if _is_alone(iterate):
            iterate.require(iterate.clear(onward=False))
        else:
            iterate.require(layout.run(backward_pass, iterate.nodes, iterate.beliefs))
        iterate.refit()
        image = pack(iterate)
        step, gap = weigh(iterate, image, point)
        # In a distribution errors add up along the path, so they must be far smaller.
        if gap <= tolerance / (1 if _is_alone(iterate) else 1000):
            return
        point = unpack(iterate, mixer.propose(image, step))
    raise ConvergenceError(
        f"The values still move by {gap:.1e} after {max_iterations} backward passes. The paths "
        "may be too far from an equilibrium; otherwise raise max_iterations.",
        residual=gap,
    )


def _implied(iterate: Iterate) -> np.ndarray:
    nodes, at, n = iterate.nodes, iterate.layout.at, len(iterate.states)
    if _is_alone(iterate):
        implied = iterate.paths().copy()
        implied[1:, : at.prices - at.statistics] = nodes.x[: n - 1, at.next_statistics : at.end]
        return implied
    iterate.require(iterate.layout.run(forward_pass, nodes))
    return nodes.implied[:n, : len(iterate.sizes)]


def _is_alone(iterate: Iterate) -> bool:
    return isinstance(iterate.layout.model, RepresentativeModel)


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
