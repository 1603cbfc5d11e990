"""Lifetime utility at each point of a distribution, and changes in it as shares of consumption.

A model's value may be marginal, so utility is summed here from its `period_utility`, under the
same law of motion as moves its distribution.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from common.errors import InputError
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.sequence.news import REST, Neighbourhood
from rtm.engine.sequence.probing import Probes
from rtm.engine.steady import SteadyState
from rtm.solver.foresight import ForesightPath

WIDEST = 5.0  # The largest change in log consumption that is tried.


def consumption_equivalents(before: SteadyState, path: ForesightPath) -> np.ndarray:
    """Return the rise in consumption at `before` that is as good as `path`, at each point."""
    model: Any = before.model
    new = path.layout.model
    _check(model)
    _check(new)
    welfare = _at_rest(path.layout, path.steady)(0.0)
    for t in reversed(range(len(path.guess))):
        utility, discount = _utility(path.layout, path.nodes, t)
        welfare = utility + discount * (_expectation(path.layout, path.nodes, t) @ welfare)
    old_grid, grid = model.asset_grid(), new.asset_grid()
    if old_grid is not None and grid is not None:
        rows = welfare.reshape(-1, len(grid))
        welfare = np.concatenate([np.interp(old_grid, grid, row) for row in rows])
    return np.expm1(_invert(_at_rest(Layout(model), before), welfare)).reshape(model.policy_shape())


def _check(model: Any) -> None:
    name = type(model).__name__
    if not callable(getattr(model, "period_utility", None)) or "consumption" not in model.policies:
        raise InputError(
            f"Welfare needs {name} to have a policy named consumption, and a method "
            "period_utility(now, policy) that returns the utility at each point and the discount "
            "factor."
        )
    if model.policy_shape() not in ((), model.initial_distribution().shape):
        raise InputError(f"Welfare needs {name}'s distribution to have the shape of its policies.")


def _utility(layout: Layout, nodes: Nodes, t: int, rise: float = 0.0) -> tuple[np.ndarray, Any]:
    """Return each point's utility with log consumption raised by `rise`, and its discount."""
    model: Any = layout.model
    policy, shape = nodes.policy[t].copy(), model.policy_shape()
    policy[model.policies.index("consumption")] *= np.exp(rise)
    with np.errstate(all="ignore"):
        found = model.period_utility(nodes.now[t], policy)
    try:
        pair = found if isinstance(found, tuple) else ()
        utility, discount = (np.broadcast_to(x, shape).astype(float) for x in pair)
    except (TypeError, ValueError):
        raise InputError(
            f"period_utility must return two things: utility, in the shape {shape}, and the "
            "discount factor."
        ) from None
    if shape and (starved := np.isneginf(utility) & (nodes.distribution[t] < 1e-9)).any():
        # Nobody chooses to starve, but the grid's lottery may land there: take the next point up.
        utility = np.where(starved, np.roll(utility, -1, axis=-1), utility)
    if not rise and not np.isfinite(utility).all():
        raise InputError("period_utility returned NaN or infinity, so there is no welfare.")
    return utility.ravel(), discount.ravel()


def _expectation(layout: Layout, nodes: Nodes, t: int) -> Any:
    from scipy.sparse import eye_array

    return Probes(layout, nodes, t).expectation() if layout.model.policy_shape() else eye_array(1)


def _at_rest(layout: Layout, steady: SteadyState) -> Callable[[float], np.ndarray]:
    """Return lifetime utility in a steady state, as a function of a rise in log consumption."""
    from scipy.sparse import diags_array, eye_array
    from scipy.sparse.linalg import splu

    nodes = Neighbourhood(layout, steady).nodes
    _, discount = _utility(layout, nodes, REST)
    ahead = diags_array(discount) @ _expectation(layout, nodes, REST)
    factors = splu((eye_array(len(discount)) - ahead).tocsc())
    if not (0 < (lifetime := factors.solve(np.ones(len(discount)))).min() <= lifetime.max() < 1e9):
        raise InputError("Lifetime utility is infinite: the discount factor must be below one.")
    return lambda rise: factors.solve(_utility(layout, nodes, REST, rise)[0])


def _invert(welfare: Callable[[float], np.ndarray], wanted: np.ndarray) -> np.ndarray:
    """Return, for each point, the rise at which its welfare is that wanted."""
    ends = []
    for sign in (-1, 1):
        rise = sign * 1e-3
        while not (sign * (welfare(rise) - wanted) >= 0).all():
            if abs(rise := 1.5 * rise) > WIDEST:
                raise InputError(
                    "For some agents no change in consumption is worth as much as the reform. "
                    "Check that period_utility rises with the policy named consumption."
                )
        ends.append(rise)
    # Welfare is smooth in the rise, so a polynomial through a few levels serves all the points.
    middle, half, nodes = np.mean(ends), np.ptp(ends) / 2, chebyshev.chebpts1(32)
    terms = chebyshev.chebfit(nodes, [welfare(middle + half * x) - wanted for x in nodes], 31)
    found = np.zeros(len(wanted))
    for step in 0.5 ** np.arange(1, 50):
        found -= step * np.sign(chebyshev.chebval(found, terms, tensor=False))
    return middle + half * found
