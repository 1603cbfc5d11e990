"""Estimate parameters by matching exact moments to targets."""

import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters.declaring import check_count, unknown_name
from granular.analysis import distributions
from granular.estimation.gradients import exact_moment_gradients
from granular.estimation.inference import identify, j_statistic, read_matrix, square_root
from granular.estimation.parameters import Free
from granular.estimation.reporting import NOT_REPRODUCED, by_name, of_search, table, with_loose
from granular.estimation.search import METHODS, Search
from granular.estimation.trials import Trials
from granular.interface.checks import require_economy
from granular.interface.economy import Economy
from granular.solution.result import Solution

Moments = Callable[[Solution], Mapping[str, float]]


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
    jagged : tuple of str
        The parameters in which the moments jump. Then the standard errors and the J test are NaN.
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
    jagged: tuple[str, ...] = ()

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
        found = of_search(self.failure, self.failed_trials)
        if self.jagged:
            found.append(
                f"The moments jump as {', '.join(self.jagged)} changes, as simulated ones do. So "
                "they have no derivative, there are no standard errors, and the search may have "
                "stopped early. Use exact moments, such as those of granular.moments."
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
        return found + [NOT_REPRODUCED] * (not self.reproduced)

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.parameters, *self.targets]))
        lines = table(
            "parameter", {"estimate": self.parameters, "s.e.": self.standard_errors}, width
        )
        lines += ["", *table("moment", {"target": self.targets, "fitted": self.moments}, width), ""]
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
        From a `Solution` to moments by name; by default `granular.moments`, whose derivatives
        are exact. Those of a function are differenced, at two solves for each parameter.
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
        If trials failed, parameters are not identified, an estimate sits on a bound, the moments
        jump, or the equilibrium is not reproduced.
    """
    _check(economy, parameters, targets, moments, method)
    max_solves, names = check_count("max_solves", max_solves), list(targets)
    noise = None
    if covariance is not None:
        noise = read_matrix("covariance", covariance, names, definite=True)
    if weights is not None:
        root = square_root(read_matrix("weights", weights, names, definite=False))
    else:
        root = np.eye(len(names)) if noise is None else np.linalg.inv(np.linalg.cholesky(noise))
    free = Free(economy, parameters, finite=True)
    trials = Trials(free, partial(_measure, moments or distributions.moments, names), solve_options)
    exact = partial(exact_moment_gradients, parameters=free.names, moments=names)
    search = Search(trials, np.array([*targets.values()], float), root, None if moments else exact)
    result = _conclude(
        search, search.run(method, max_solves), names, noise, (10, 50) if moments else (10,)
    )
    if strict and result.failure:
        raise ConvergenceError(
            " ".join(result.cautions), residual=result.objective, solution=result
        )
    for caution in result.cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return result


def _conclude(
    search: Search,
    failure: str | None,
    targets: list[str],
    noise: np.ndarray | None,
    widths: tuple[int, ...],
) -> Estimate:
    """Describe the best trial. `noise` is the covariance of the targets."""
    trials, x, root, names = search.trials, search.best, search.root, search.trials.free.names
    jacobian, scale = search.jacobian(x), trials.scale
    failure = failure or search.stopped_short(jacobian)
    fitted = trials.solve(x)
    gap, levels = fitted - search.goal, np.maximum(np.abs(fitted), np.abs(search.goal))
    firm, flat = identify(jacobian * scale, levels, root, 100 * trials.step**2)
    loose, degrees = np.linalg.norm(flat, axis=1) > 0.01, len(gap) - firm.shape[1]
    jagged = search.jagged(jacobian, levels, widths)
    loose &= ~jagged

    sampling: dict[str, Any] = {}
    if noise is not None:
        directions = scale[:, None] * firm
        response = directions @ np.linalg.pinv(root @ jacobian @ directions) @ root
        void = np.nan if jagged.any() else 0.0
        sandwich = with_loose(response @ noise @ response.T + void, loose)
        errors = by_name(names, np.sqrt(np.diag(sandwich)))
        sampling = {"covariance": sandwich, "standard_errors": errors}
        if degrees:
            j = j_statistic(gap, jacobian @ directions, noise) + void
            sampling |= {"j_statistic": j, "p_value": float(chdtrc(degrees, j))}
    return Estimate(
        parameters=by_name(names, x),
        targets=by_name(targets, search.goal),
        moments=by_name(targets, fitted),
        solution=trials.last,
        objective=float(np.sum((root @ gap) ** 2)),
        jacobian=jacobian,
        degrees_of_freedom=degrees,
        unidentified=tuple(names[k] for k in np.flatnonzero(loose)),
        on_bounds=tuple(names[k] for k in np.flatnonzero(trials.on_bounds(x))),
        jagged=tuple(names[k] for k in np.flatnonzero(jagged)),
        reproduced=trials.last_is_reproduced(),
        solves=trials.solves,
        failed_trials=tuple(trials.failures),
        failure=failure,
        **sampling,
    )


def _measure(moments: Moments, names: Sequence[str], solution: Solution) -> np.ndarray:
    found = moments(solution)
    if not hasattr(found, "keys"):
        raise InputError(f"moments must return a dict by name, but returns {found!r:.60}.")
    for name in names:
        if name not in found:
            raise unknown_name("moment", name, found.keys())
        if not np.isfinite(found[name]):
            raise InputError(f"The moment {name} is {found[name]}.")
    return np.array([found[name] for name in names], float)


def _check(economy: Any, parameters: Any, targets: Any, moments: Any, method: str) -> None:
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
