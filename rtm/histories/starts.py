"""Where a new history starts: a distribution, and an aggregate state that goes with it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, InputError, callers_level
from common.parameters.declaring import check_count
from rtm.analysis.series import kept_periods
from rtm.engine.causes import cut_off, warn_of_ends
from rtm.engine.nodes import Layout
from rtm.engine.shifted import shifted_steady_state
from rtm.engine.steady import SteadyState, find_steady_state
from rtm.interface.markov import MarkovChain
from rtm.interface.variants import with_chain
from rtm.solution.result import Solution
from rtm.solver.starts import check_distribution, misplaced

Distribution = ArrayLike | SteadyState
CUT_OFF = 0.01  # With this share of its mass at an end of the grid, a start is another economy's.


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
    model, chain = solution.model, solution.layout.chain
    # That economy is another model, since a model may build on the steady values of its shocks.
    steady = shifted_steady_state(solution.layout, solution.steady, levels)
    other = with_chain(
        model, MarkovChain(chain.values, chain.transition, {**chain.steady, **levels})
    )
    steady = replace(find_steady_state(Layout(other), near=steady), model=model)
    masses = model.mass(solution.layout.resting(steady.aggregates), steady.distribution)[None]
    if findings := cut_off(model, masses, f"in the steady state at {dict(levels)}", CUT_OFF):
        raise InputError(f"{findings[0]} Then solve again.")
    warn_of_ends(model, masses, "at the start")
    return steady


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
            stacklevel=callers_level(),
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
