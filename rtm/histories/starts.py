"""Where a new history starts: a distribution, and an aggregate state that goes with it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters.declaring import check_count, unknown_name
from rtm.analysis.series import kept_periods
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState, find_steady_state
from rtm.interface.model import RepresentativeModel
from rtm.solution.result import Solution
from rtm.solver.starts import check_distribution, misplaced

Distribution = ArrayLike | SteadyState


def starting_point(
    solution: Solution, period: int | None, distribution: Distribution | None, state: int | None
) -> tuple[np.ndarray, int]:
    """Return the first distribution and state, from the arguments of `transition_function`."""
    state = None if state is None else check_index("state", state, len(solution.layout.chain))
    if distribution is not None:
        if period is not None:
            raise InputError("period and distribution both say where to start. Give only one.")
        return _given(solution, distribution, state)
    if period is None:
        state = _central_states(solution.layout)[0] if state is None else state
        period = _typical_period(solution, state)
    period = check_index("period", period, len(solution.states))
    if state is None or state == solution.states[period]:
        return np.array(solution.distributions[period]), int(solution.states[period])
    if period == 0:
        return _given(solution, solution.steady, state)
    # A distribution may depend on its period's shocks, as employment does.
    now, future, before, policy = solution.period(period - 1)
    return np.array(solution.model.forward(now, future.shocks[state], before, policy)), state


def check_index(name: str, value: int, count: int) -> int:
    """Return `value` as an int, if it is one of `count` things counted from zero."""
    if (value := check_count(name, value, minimum=0)) >= count:
        raise InputError(f"{name} must be from 0 to {count - 1}, not {value}.")
    return value


def steady_state_at(solution: Solution, levels: Mapping[str, float]) -> SteadyState:
    """Return the steady state of the economy whose shocks rest at other levels."""
    for name, level in levels.items():
        if name not in solution.layout.chain.values:
            raise unknown_name("shock", name, solution.layout.chain.values)
        if not (isinstance(level, int | float | np.number) and np.isfinite(level)):
            raise InputError(f"The level of {name} must be a finite number, not {level!r}.")
    if isinstance(solution.model, RepresentativeModel):
        return _walk_to(solution, levels)
    layout = _Shifted(solution.model, levels)
    # The model's brackets are for its own steady state, and may not hold this one.
    for stretch in (0.0, 0.1, 0.3, 0.6):
        try:
            return find_steady_state(layout, stretch)
        except InputError as error:
            cause = error
    raise InputError(f"No steady state was found at {dict(levels)}. {cause}")


@np.errstate(all="ignore")  # A stride that is too long may meet NaN.
def _walk_to(solution: Solution, levels: Mapping[str, float]) -> SteadyState:
    """Move the shocks by steps, since after a leap a constraint may bind and mislead Newton."""
    steady, resting, done, stride = solution.steady, solution.layout.chain.steady, 0.0, 1.0
    while done < 1:
        share = min(done + stride, 1.0)
        between = {name: share * x + (1 - share) * resting[name] for name, x in levels.items()}
        try:
            steady = find_steady_state(_Shifted(solution.model, between), near=steady)
            done, stride = share, 1.2 * stride
        except (ConvergenceError, InputError) as error:
            if (stride := stride / 2) < 1e-4:
                raise InputError(f"No steady state was found at {dict(levels)}. {error}") from None
    return steady


@dataclass(frozen=True)
class _Shifted(Layout):
    levels: Mapping[str, float]

    @cached_property
    def steady_shocks(self) -> np.ndarray:
        return np.array(list({**self.chain.steady, **self.levels}.values()), float)


def _given(solution: Solution, start: Distribution, state: int | None) -> tuple[np.ndarray, int]:
    layout, model, order = solution.layout, solution.model, _central_states(solution.layout)
    distribution = check_distribution(layout, solution.steady, start)
    nows = layout.records(layout.row(layout.shock_values, solution.steady.aggregates))
    if isinstance(start, SteadyState):
        state = order[0] if state is None else state
        return np.array(model.first_distribution(distribution, nows[state])), state
    suited = [s for s in order if not misplaced(model, distribution, nows[s])]
    state = (suited or order)[0] if state is None else state
    if state not in suited:
        warnings.warn(
            f"The distribution may not suit aggregate state {state}: the model's "
            "first_distribution would change it. It is used as given.",
            AccuracyWarning,
            stacklevel=4,
        )
    return distribution, state


def _central_states(layout: Layout) -> list[int]:
    """Return the states, those nearest the steady shocks first."""
    spread = np.ptp(layout.shock_values, axis=0)
    away = (layout.shock_values - layout.steady_shocks) / np.where(spread > 0, spread, 1.0)
    return np.argsort((away**2).sum(axis=1).round(4), kind="stable").tolist()


def _typical_period(solution: Solution, state: int) -> int:
    """Return the kept period in this state whose statistic is the median there."""
    periods = kept_periods(solution)
    if (inside := solution.states[periods] == state).any():
        periods = periods[inside]
    if not solution.matching.on:
        return int(periods[len(periods) // 2])
    order = np.argsort(solution.series[solution.matching.on[0]][periods], kind="stable")
    return int(periods[order[len(order) // 2]])
