"""Estimate parameters by maximising the exact likelihood."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError
from common.parameters.declaring import check_count
from common.running.progress import Progress
from granular.derivatives.responses import NotDifferentiable
from granular.estimation.likelihoods import measure
from granular.estimation.maximising import Climb
from granular.estimation.observations import Observations
from granular.estimation.parameters import Free, Wanted
from granular.estimation.reporting import NOT_REPRODUCED, by_name, of_search, table, with_loose
from granular.estimation.tables import Data
from granular.estimation.trials import Trials
from granular.interface.checks import require_economy
from granular.interface.economy import Economy
from granular.solution.result import Solution


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodEstimate:
    """The result of `maximum_likelihood`. It prints as a table.

    Attributes
    ----------
    parameters, standard_errors : mapping of str to float
        A standard error is infinite if the parameter is not identified, and NaN if a bound holds
        it or the search failed.
    covariance : ndarray, shape (parameters, parameters)
        The inverse of minus the Hessian of the log likelihood.
    log_likelihood : float
    observations : int
    solution : Solution
        The equilibrium at the estimates; its ``economy`` has them.
    unidentified, on_bounds : tuple of str
        The parameters that the data do not pin down, and those that sit on a bound.
    reproduced : bool
        Whether `solve`, with no start, finds `solution` too. A game may have other equilibria.
    solves : int
    failed_trials : tuple of str
        The trials whose solve failed, each with its cause.
    failure : str or None
        Why the search did not converge.
    """

    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float]
    covariance: np.ndarray
    log_likelihood: float
    observations: int
    solution: Solution
    unidentified: tuple[str, ...]
    on_bounds: tuple[str, ...]
    reproduced: bool
    solves: int
    failed_trials: tuple[str, ...]
    failure: str | None

    def __post_init__(self) -> None:
        self.covariance.flags.writeable = False

    @property
    def converged(self) -> bool:
        """Whether the search found a local maximum."""
        return self.failure is None

    @property
    def cautions(self) -> list[str]:
        """What needs attention, as `maximum_likelihood` warns of it."""
        found = of_search(self.failure, self.failed_trials)
        if self.unidentified:
            found.append(
                f"The data do not identify {', '.join(self.unidentified)}: other values fit as "
                "well. Fix a parameter."
            )
        if self.on_bounds:
            found.append(
                f"On a bound: {', '.join(self.on_bounds)}. Standard errors do not hold there, and "
                "those of the others take it as known."
            )
        return found + [NOT_REPRODUCED] * (not self.reproduced)

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.parameters]))
        columns = {"estimate": self.parameters, "s.e.": self.standard_errors}
        summary = (
            f"The log likelihood of {self.observations:,} observations is "
            f"{self.log_likelihood:.4f}, after {self.solves} solves."
        )
        return "\n".join([*table("parameter", columns, width), "", summary, *self.cautions])


def maximum_likelihood(
    economy: Economy,
    parameters: Wanted,
    data: Data,
    *,
    kind: str = "snapshots",
    noise: Mapping[str, float] | None = None,
    max_solves: int = 2000,
    strict: bool = True,
    progress: bool | None = None,
    **solve_options: Any,
) -> LikelihoodEstimate:
    """Find the parameters under which some data are most likely, with their standard errors.

    Parameters
    ----------
    economy : Economy
        Its values start the search, which is local, and fix the other parameters.
    parameters : sequence of str, or mapping of str to (low, high)
        Names such as ``"entry"`` or ``"productivity[0]"``. None leaves a side open.
    data, kind, noise
        As for `likelihood`.
    max_solves : int
        The search is stopped once it has used this many.
    strict : bool
        If false, a search that fails is returned with ``converged`` false, and a warning.
    progress : bool, optional
        Whether to report on standard error. By default, only long searches do.
    **solve_options
        For `solve`. Here `tolerance` is 1e-10 by default. In a game with several equilibria,
        the search follows the one that `start` leads to.

    Raises
    ------
    InputError
        If the data are faulty, or impossible at the start. The message names the row.
    ConvergenceError
        If the search fails. Its ``solution`` is the `LikelihoodEstimate` at the best trial.

    Warns
    -----
    AccuracyWarning
        If solves failed, parameters are not identified, an estimate sits on a bound, or the
        equilibrium is not reproduced.

    Examples
    --------
    >>> import granular
    >>> truth = granular.solve(granular.EntryGame(entry=-2.0))
    >>> data = granular.snapshots(truth, range(1000), seed=1)
    >>> fit = granular.maximum_likelihood(granular.EntryGame(entry=-1.0), ["entry"], data)
    >>> abs(fit.parameters["entry"] + 2) < 3 * fit.standard_errors["entry"]
    True
    """
    require_economy(economy)
    free, max_solves = Free(economy, parameters), check_count("max_solves", max_solves)
    measured = _Measure(data, kind, noise, free)
    with Progress("Estimating", progress) as reporter:
        trials = Trials(free, measured, solve_options)
        climb = Climb(trials, len(measured.seen), max_solves)
        climb.watch = lambda x: reporter.update(f"{trials.solves} solves, log likelihood {x:.4f}")
        failure = climb.run()
    x, shape = climb.best, None if failure else climb.curvature
    covariance, loose = np.full((len(x), len(x)), np.nan), np.zeros(len(x), bool)
    if shape:
        covariance, loose = shape.covariance.copy(), shape.loose
        covariance[shape.held] = covariance[:, shape.held] = np.nan
    covariance, names = with_loose(covariance, loose), np.array(free.names)
    result = LikelihoodEstimate(
        parameters=by_name(free.names, x),
        standard_errors=by_name(free.names, np.sqrt(np.diag(covariance))),
        covariance=covariance,
        log_likelihood=climb.height(x),
        observations=len(measured.seen),
        solution=trials.solution_at(x),
        unidentified=tuple(names[loose].tolist()),
        on_bounds=tuple(names[trials.on_bounds(x)].tolist()),
        reproduced=trials.last_is_reproduced(),
        solves=trials.solves,
        failed_trials=tuple(trials.failures if failure else trials.unsolved),
        failure=failure,
    )
    if strict and failure:
        raise ConvergenceError(" ".join(result.cautions), solution=result)
    for caution in result.cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return result


class _Measure:
    """The log likelihood at each trial, and its gradient wherever the adjoint method applies."""

    seen: Observations

    def __init__(
        self, data: Data, kind: str, noise: Mapping[str, float] | None, free: Free
    ) -> None:
        self._given, self._exact_in = (data, kind, noise), free.names

    def __call__(self, solution: Solution) -> np.ndarray:
        if not hasattr(self, "seen"):  # The first solution says which columns there may be.
            self.seen = Observations(*self._given, solution)
            try:
                return measure(solution, self.seen, self._exact_in)
            except NotDifferentiable:
                self._exact_in = []
        return measure(solution, self.seen, self._exact_in)
