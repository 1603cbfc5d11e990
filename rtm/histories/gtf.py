"""The generalized transition function (Lee 2025): new histories from a solved path."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from common.errors import (
    AccuracyWarning,
    ConvergenceError,
    InputError,
    TooLargeError,
    callers_level,
)
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from common.running.team import ALONE
from rtm.analysis.legends import aggregate_label
from rtm.analysis.series import require_solution
from rtm.engine.steady import SteadyState
from rtm.histories.extending import Extension
from rtm.histories.fans import Fan
from rtm.histories.following import Histories, follow
from rtm.histories.starts import Distribution, check_index, starting_point, steady_state_at
from rtm.solution.result import Solution
from rtm.solver.paths import check_states
from rtm.solver.transition import transition

if TYPE_CHECKING:
    import pandas as pd

FAR = 0.5  # Outside the solved range by this share of its width, beliefs are largely a guess.


@within_memory()
def simulate(
    solution: Solution,
    shocks: ArrayLike | None = None,
    *,
    periods: int | None = None,
    seed: int = 0,
    period: int | None = None,
    distribution: Distribution | None = None,
) -> pd.DataFrame:
    """Run a solved economy along one path of shocks, with no new solve.

    Parameters
    ----------
    solution : Solution
    shocks : array_like of int, optional
        The aggregate states, counted from zero, the starting period's first. By default they are
        drawn.
    periods : int, optional
        The length of the path; by default, that of `shocks`, or else of the solved path.
    seed : int
        For drawing the path, as in `solve`.
    period, distribution : optional
        Where to start; see `transition_function`. By default, where `solve` would.

    Returns
    -------
    DataFrame
        Like `Solution.paths`. Its ``attrs`` has the three checks that a `Fan` has.
    """
    import pandas as pd

    chain = _checked(solution).layout.chain
    periods = None if periods is None else check_count("periods", periods)
    period = 0 if period is None and distribution is None else period
    if shocks is None:
        start, state = starting_point(solution, period, distribution, None)
        _check_size(solution, periods := periods or len(solution.states))
        states = chain.simulate(periods, seed=seed, start=state)
    else:
        states = check_states(shocks, chain.transition)[:periods]
        if len(states) < (periods or 1):
            raise InputError(f"The shock path has {len(states)} periods, not {periods or 1}.")
        start, _ = starting_point(solution, period, distribution, states[0])
    found = follow(solution, start, states[None])
    table = pd.DataFrame(found.series[0], columns=found.names).rename_axis("period")
    table.insert(0, "state", states)
    table.attrs.update(_vouch_for(solution, found))
    return table


@within_memory()
def transition_function(
    solution: Solution,
    *,
    horizon: int = 40,
    paths: int = 1000,
    seed: int = 0,
    period: int | None = None,
    distribution: Distribution | None = None,
    state: int | None = None,
) -> Fan:
    """Draw many futures from one starting point, and return their mean and bands.

    Parameters
    ----------
    solution : Solution
    horizon : int
        The periods after the starting one, which is horizon 0.
    paths, seed : int
        The number of futures, and the seed for drawing them.
    period : int, optional
        Start from this solved period. By default, from the kept period with the median statistic
        among those in `state`.
    distribution : array_like or SteadyState, optional
        Start from this instead, shaped like ``solution.distributions[0]``.
    state : int, optional
        The aggregate state at horizon 0. By default that of `period`, or else the nearest to the
        steady shocks.
    """
    start, state = starting_point(_checked(solution), period, distribution, state)
    found = follow(solution, start, _draw(solution, [state], horizon, paths, seed))
    return _fan(f"Transition from {aggregate_label(solution, state)}", solution, found)


@within_memory()
def impulse_response(
    solution: Solution,
    to_state: int,
    *,
    horizon: int = 40,
    paths: int = 1000,
    seed: int = 0,
    period: int | None = None,
    distribution: Distribution | None = None,
    state: int | None = None,
    relative: bool = False,
) -> Fan:
    """Return the generalized response to entering an aggregate state at horizon 1.

    Each path that is forced there is compared with one that is not, on the same random numbers.

    Parameters
    ----------
    solution : Solution
    to_state : int
        The aggregate state at horizon 1. At horizon 0 the response is zero.
    horizon, paths, seed, period, distribution, state
        As for `transition_function`.
    relative : bool
        Divide by the size of the unforced paths' mean at each horizon, so that 0.01 is 1%. Where
        that mean is zero, the result is NaN.

    Examples
    --------
    >>> solution = rtm.solve(rtm.models.KrusellSmith(), periods=600)
    >>> recession = rtm.impulse_response(solution, 0, state=1, relative=True)
    >>> print(f"Output moves by {recession.mean['Y'][1]:.0%} on impact.")
    Output moves by -5% on impact.
    """
    chain = _checked(solution).layout.chain
    to_state = check_index("to_state", to_state, len(chain))
    start, state = starting_point(solution, period, distribution, state)
    if chain.transition[state, to_state] == 0:
        raise InputError(f"State {to_state} cannot follow state {state}: its probability is zero.")
    both = [_draw(solution, first, horizon, paths, seed) for first in ([state, to_state], [state])]
    found = follow(solution, start, np.vstack(both))
    forced, free = np.split(found.series, 2)
    size = np.abs(free.mean(axis=0)) if relative else np.ones(())
    found = found._replace(series=(forced - free) / np.where(size > 0, size, np.nan))
    kind = "Relative response" if relative else "Response"
    before, after = (aggregate_label(solution, x) for x in (state, to_state))
    return _fan(f"{kind} to a move from {before} to {after}", solution, found)


@within_memory()
def growth_path(
    solution: Solution,
    start: Distribution | Mapping[str, float],
    *,
    horizon: int = 100,
    paths: int = 1000,
    seed: int = 0,
    state: int | None = None,
) -> Fan:
    """Return the stochastic path from a distant start, with the perfect-foresight path beside it.

    The solution is first extended with anchors along the way from the start, so that beliefs are
    solved there too, and not extrapolated.

    Parameters
    ----------
    solution : Solution
    start : array_like, SteadyState or mapping of str to float
        A distribution, or levels of the shocks, such as ``{"A": 0.95}``, whose steady state is the
        start. From horizon 0 on, the shocks follow the solved model's chain.
    horizon, paths, seed, state
        As for `transition_function`.

    Returns
    -------
    Fan
        In its `foresight`, the shocks are at their steady values throughout. If that path cannot
        be solved it is None, with a warning.
    """
    _checked(solution)
    if start is None:
        raise InputError("start must be a distribution, a steady state or levels of the shocks.")
    origin = steady_state_at(solution, start) if isinstance(start, Mapping) else start
    first, state = starting_point(solution, None, origin, state)
    drawn, guide = _draw(solution, [state], horizon, paths, seed), None
    try:
        with threadpool_limits(1):
            guide = Extension(solution, first, state, horizon)
    except ConvergenceError as error:
        message = f"{error} So beliefs are extrapolated from the solved path."
        warnings.warn(message, AccuracyWarning, stacklevel=callers_level())
    found = follow(solution, first, drawn, guide)
    fan = _fan(f"Growth path, with {aggregate_label(solution, state)} at first", solution, found)
    try:
        certain = transition(
            solution.model,
            periods=max(len(fan.mean) + 100, 200),
            distribution=origin if isinstance(origin, SteadyState) else first,
            steady=solution.steady,
        )
    except (ConvergenceError, InputError) as error:
        warnings.warn(f"The perfect-foresight path is left out. {error}", AccuracyWarning, 2)
        return fan
    return replace(fan, foresight=certain.paths[: len(fan.mean)].rename_axis("horizon"))


def _checked(solution: Solution) -> Solution:
    require_solution(solution)
    if not solution.converged:
        message = f"These paths rest on beliefs that are no equilibrium. {solution.verdict}"
        warnings.warn(message, AccuracyWarning, stacklevel=callers_level())
    return solution


def _check_size(solution: Solution, periods: int) -> None:
    if (needed := 48.0 * periods * (len(solution.series) + 3)) > (free := ALONE.memory()):
        raise TooLargeError(
            f"{periods:,} periods in all need about {needed / 1e9:,.1f} GB of memory; "
            f"{free / 1e9:.1f} GB is available. Use fewer or shorter paths."
        )


def _draw(solution: Solution, first: list[int], horizon: int, paths: int, seed: int) -> np.ndarray:
    """Draw paths that open with the states `first`. Those do not shift the random numbers."""
    horizon, paths = check_count("horizon", horizon), check_count("paths", paths)
    _check_size(solution, (horizon + 1) * paths)
    draws = np.random.default_rng(check_count("seed", seed, minimum=0)).random((horizon, paths, 1))
    thresholds = np.cumsum(solution.layout.chain.transition, axis=1)[:, :-1]
    states = np.empty((paths, horizon + 1), np.int64)
    states[:, : len(first)] = first
    for t in range(len(first), horizon + 1):
        states[:, t] = (draws[t - 1] >= thresholds[states[:, t - 1]]).sum(axis=1)
    return states


def _fan(title: str, solution: Solution, found: Histories) -> Fan:
    import pandas as pd

    mean, lower, upper = (
        pd.DataFrame(part, columns=found.names).rename_axis("horizon")
        for part in (found.series.mean(axis=0), *np.quantile(found.series, [0.025, 0.975], axis=0))
    )
    share, worst, excess = _vouch_for(solution, found).values()
    return Fan(title, mean, lower, upper, share, worst, excess)


def _vouch_for(solution: Solution, found: Histories) -> dict[str, float]:
    """Return the checks of some paths, and warn of those that they fail."""
    share, worst = float((found.beyond > 0).mean()), float(found.beyond.max())
    if worst > FAR:
        warnings.warn(
            f"{share:.1%} of the periods are outside the solved range of "
            f"{', '.join(solution.matching.on)}, by up to {worst:.2g} times its width. Beliefs "
            "there are extrapolated along a straight line; growth_path solves them.",
            AccuracyWarning,
            stacklevel=callers_level(),
        )
    if (excess := float(found.excess.max())) > solution.tolerance:
        warnings.warn(
            f"Markets did not clear in {(found.excess > solution.tolerance).sum():,} of "
            f"{found.excess.size:,} periods: the largest relative gap is {excess:.1e}, and the "
            f"tolerance {solution.tolerance:g}.",
            AccuracyWarning,
            stacklevel=callers_level(),
        )
    return {"beyond_share": share, "beyond_worst": worst, "excess_demand": excess}
