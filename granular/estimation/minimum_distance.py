"""Estimate parameters by matching exact moments to targets."""

import inspect
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters.declaring import check_count, unknown_name
from common.results import Frozen
from granular.analysis import distributions
from granular.estimation.inference import identify, j_statistic, read_matrix, square_root
from granular.estimation.search import METHODS, Search
from granular.estimation.trials import Moments, Trials
from granular.interface.checks import require_economy
from granular.interface.economy import Economy
from granular.solution.result import Solution
from granular.solver.solve import solve

# A checkpoint belongs to one set of parameters, so trials cannot share one.
SOLVE_OPTIONS = [
    name
    for name in inspect.signature(solve).parameters
    if not name.startswith(("economy", "checkpoint", "resume"))
]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The result of `estimate`. It prints as a table.

    Attributes
    ----------
    parameters, targets, moments : mapping of str to float
        The estimates, and the moments wanted and reached.
    solution : Solution
        The equilibrium at the estimates; its ``economy`` has them.
    objective : float
        The weighted sum of squared gaps.
    jacobian : ndarray, shape (moments, parameters)
    standard_errors : mapping of str to float, or None
        Infinite for a parameter that is not identified.
    covariance : ndarray, shape (parameters, parameters), or None
    j_statistic, p_value : float or None
        The test of the over-identifying restrictions, if there are any. Like the two above,
        they need the covariance of the targets.
    degrees_of_freedom : int
    unidentified, on_bounds : tuple of str
        The parameters that the targets do not pin down, and those that sit on a bound.
    reproduced : bool
        Whether `solve`, with no start, finds `solution` too. A game may have other equilibria.
    solves : int
    failed_trials : tuple of str
        The trials that had no solution, each with its cause.
    failure : str or None
        Why the search did not converge.
    """

    parameters: Mapping[str, float]
    targets: Mapping[str, float]
    moments: Mapping[str, float]
    solution: Solution
    objective: float
    jacobian: np.ndarray
    degrees_of_freedom: int
    unidentified: tuple[str, ...]
    on_bounds: tuple[str, ...]
    reproduced: bool
    solves: int
    failed_trials: tuple[str, ...]
    failure: str | None
    standard_errors: Mapping[str, float] | None = None
    covariance: np.ndarray | None = None
    j_statistic: float | None = None
    p_value: float | None = None

    def __post_init__(self) -> None:
        for array in (self.jacobian, self.covariance):
            if array is not None:
                array.flags.writeable = False

    @property
    def converged(self) -> bool:
        """Whether the search found a local minimum."""
        return self.failure is None

    @property
    def cautions(self) -> list[str]:
        """What needs attention, as `estimate` warns of it."""
        found = [f"The estimation did not converge: {self.failure}."] if self.failure else []
        if self.failed_trials:
            found.append(
                f"{len(self.failed_trials)} of the trials failed, the first {self.failed_trials[0]}"
            )
        if self.unidentified:
            found.append(
                f"The targets do not identify {', '.join(self.unidentified)}: other values fit as "
                "well. Add a target or fix a parameter."
            )
        if self.on_bounds:
            found.append(
                f"On a bound: {', '.join(self.on_bounds)}. Standard errors and the J test do not "
                "hold there."
            )
        if not self.reproduced:
            found.append(
                "A solve from scratch at the estimates finds another equilibrium, or none. The fit "
                "is that of this result's solution: pass it to solve as start."
            )
        return found

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.parameters, *self.targets]))

        def table(title: str, columns: dict[str, Any]) -> list[str]:
            columns = {name: column for name, column in columns.items() if column}
            return [f"{title:{width}}" + "".join(f"{name:>14}" for name in columns)] + [
                f"{row:{width}}" + "".join(f"{column[row]:14.6g}" for column in columns.values())
                for row in next(iter(columns.values()))
            ]

        lines = table("parameter", {"estimate": self.parameters, "s.e.": self.standard_errors})
        lines += ["", *table("moment", {"target": self.targets, "fitted": self.moments}), ""]
        lines.append(f"The objective is {self.objective:.3g} after {self.solves} solves.")
        if self.j_statistic is not None:
            degrees = self.degrees_of_freedom
            lines.append(f"J({degrees}) = {self.j_statistic:.3g}, p = {self.p_value:.3g}.")
        return "\n".join(lines + self.cautions)


def estimate(
    economy: Economy,
    parameters: Mapping[str, tuple[float, float]],
    targets: Mapping[str, float],
    *,
    weights: Mapping[str, float] | ArrayLike | None = None,
    covariance: Mapping[str, float] | ArrayLike | None = None,
    moments: Moments | None = None,
    method: str = "least_squares",
    max_solves: int = 2000,
    strict: bool = True,
    **solve_options: Any,
) -> Estimate:
    """Find the parameters that minimise ``gap @ weights @ gap``, the gap being moments - targets.

    Parameters
    ----------
    economy : Economy
        Its values start the search, and fix the other parameters.
    parameters : mapping of str to (low, high)
        Names such as ``"depreciation"`` or ``"productivity[0]"``, with finite bounds.
    targets : mapping of str to float
    weights : mapping of str to float, or matrix, optional
        A diagonal by name, or a matrix in the order of `targets`. By default the inverse of
        `covariance`, or else the identity.
    covariance : mapping of str to float, or matrix, optional
        The sampling covariance of the targets, already divided by the sample's size.
    moments : callable, optional
        From a `Solution` to moments by name; by default `granular.moments`.
    method : {"least_squares", "L-BFGS-B", "SLSQP", "Nelder-Mead", "Powell"}
        SciPy's optimiser. All are local.
    max_solves : int
        The search is stopped once it has used this many.
    strict : bool
        If false, a search that fails is returned with ``converged`` false, and a warning.
    **solve_options
        For `solve`. Here `tolerance` is 1e-10 by default, and sets the steps of differences.

    Returns
    -------
    Estimate

    Raises
    ------
    ConvergenceError
        If the search fails. Its ``solution`` is the `Estimate` at the best trial.

    Warns
    -----
    AccuracyWarning
        If trials failed, parameters are not identified, an estimate sits on a bound, or the
        equilibrium is not reproduced.
    """
    _check(economy, parameters, targets, moments, method, solve_options)
    max_solves, names = check_count("max_solves", max_solves), list(targets)
    noise = None
    if covariance is not None:
        noise = read_matrix("covariance", covariance, names, definite=True)
    if weights is not None:
        root = square_root(read_matrix("weights", weights, names, definite=False))
    else:
        root = np.eye(len(names)) if noise is None else np.linalg.inv(np.linalg.cholesky(noise))
    trials = Trials(economy, parameters, names, moments or distributions.moments, solve_options)
    search = Search(trials, np.array(list(targets.values()), float), root)
    result = _conclude(search, search.run(method, max_solves), noise)
    if strict and result.failure:
        raise ConvergenceError(
            " ".join(result.cautions), residual=result.objective, solution=result
        )
    for caution in result.cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return result


def _conclude(search: Search, failure: str | None, noise: np.ndarray | None) -> Estimate:
    """Describe the best trial. `noise` is the covariance of the targets."""
    trials, x, root = search.trials, search.best, search.root
    jacobian, scale = trials.jacobian(x), trials.scale(x)
    failure = failure or search.stopped_short(jacobian)
    fitted = trials.solve(x)
    gap, levels = fitted - search.goal, np.maximum(np.abs(fitted), np.abs(search.goal))
    firm, flat = identify(jacobian * scale, levels, root, 100 * trials.step**2)
    loose, degrees = np.linalg.norm(flat, axis=1) > 0.01, len(gap) - firm.shape[1]
    on_bound = np.minimum(x - trials.low, trials.high - x) < 0.1 * trials.step * scale

    sampling: dict[str, Any] = {}
    if noise is not None:
        directions = scale[:, None] * firm
        response = directions @ np.linalg.pinv(root @ jacobian @ directions) @ root
        sandwich = response @ noise @ response.T
        sandwich[loose] = sandwich[:, loose] = np.nan
        sandwich[loose, loose] = np.inf
        errors = _by_name(trials.names, np.sqrt(np.diag(sandwich)))
        sampling = {"covariance": sandwich, "standard_errors": errors}
        if degrees:
            j = j_statistic(gap, jacobian @ directions, noise)
            sampling |= {"j_statistic": j, "p_value": float(chdtrc(degrees, j))}
    return Estimate(
        parameters=_by_name(trials.names, x),
        targets=_by_name(trials.targets, search.goal),
        moments=_by_name(trials.targets, fitted),
        solution=trials.last,
        objective=float(np.sum((root @ gap) ** 2)),
        jacobian=jacobian,
        degrees_of_freedom=degrees,
        unidentified=tuple(trials.names[k] for k in np.flatnonzero(loose)),
        on_bounds=tuple(trials.names[k] for k in np.flatnonzero(on_bound)),
        reproduced=trials.last_is_reproduced(),
        solves=trials.solves,
        failed_trials=tuple(trials.failures),
        failure=failure,
        **sampling,
    )


def _by_name(names: Sequence[str], values: np.ndarray) -> Mapping[str, float]:
    return Frozen(dict(zip(names, values.tolist(), strict=True)))


def _check(
    economy: Any, parameters: Any, targets: Any, moments: Any, method: str, options: Iterable[str]
) -> None:
    require_economy(economy)
    for name, given in (("parameters", parameters), ("targets", targets)):
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{name} must be a dict with at least one name, not {given!r}.")
    for name, value in targets.items():
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(f"The target {name} must be a finite number, not {value!r}.")
    if moments is not None and not callable(moments):
        raise InputError(f"moments must be a function of the solution, not {moments!r:.60}.")
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    for name in options:
        if name not in SOLVE_OPTIONS:
            raise unknown_name("option", name, SOLVE_OPTIONS)
