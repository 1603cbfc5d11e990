"""Linear simulation from perfect-foresight responses (Boppart, Krusell and Mitman 2018)."""

import warnings

import numpy as np
import pandas as pd

from common.comparison.contest import Attempt
from rtm.engine.first_guess import first_guess
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState, find_steady_state
from rtm.interface.model import Model
from rtm.linear.shocks import warn_if_off_centre
from rtm.solver.starts import UNSUITED
from rtm.solver.transition import transition

MINOR = 1e-3  # News this small, beside the main kind, is dropped.


def foresight(model: Model, states: np.ndarray, burn_in: int) -> Attempt:
    """Add up the responses to each period's news. The result is a table of paths.

    News is the revision of the shocks' expected path. An AR(1) has one kind; a chain has a few,
    its principal components, and each gets a transition of one standard deviation. Responses add
    in logs for an aggregate that stays positive in them, and otherwise in levels.
    """
    layout = Layout(model)
    chain, steady = layout.chain, find_steady_state(layout)
    warn_if_off_centre(chain)
    horizon, odds = _horizon(layout, steady, states), chain.transition
    levels, resting = layout.shock_values, layout.steady_shocks
    with np.errstate(all="ignore"):  # A shock is in logs if the steady state is their mean.
        shifts = np.log(levels / resting), levels / resting - 1
        logs = np.abs(chain.stationary @ shifts[0]) < np.abs(chain.stationary @ shifts[1])
    shocks = np.where(logs, shifts[0], levels)
    expected = [shocks - chain.stationary @ shocks]
    for _ in range(horizon - 1):
        expected.append(odds @ expected[-1])
    units = np.where(np.ptp(shocks, axis=0) > 0, np.ptp(shocks, axis=0), 1.0)
    outlook = (np.stack(expected, axis=1) / units).reshape(len(chain), -1)

    surprises = np.eye(len(chain))[states] - np.vstack([chain.stationary, odds[states[:-1]]])
    _, sizes, kinds = np.linalg.svd(surprises @ outlook / len(states) ** 0.5, full_matrices=False)
    names = [*layout.guessed, *model.outputs]
    responses, news = [], []
    for size, kind in zip(sizes[sizes > MINOR * sizes[0]], kinds, strict=False):
        kind = kind * np.copysign(1.0, kind[0])  # At a kink the sign matters: take a rise.
        moved = size * kind.reshape(horizon, -1) * units
        moved = np.where(logs, resting * np.exp(moved * logs), resting + moved)
        surprise = dict(zip(chain.values, moved.T, strict=True))
        with warnings.catch_warnings():  # That is part of this method's error, which is scored.
            warnings.filterwarnings("ignore", UNSUITED)
            found = transition(model, surprise, periods=horizon, steady=steady)
        responses.append(found.paths[names].to_numpy())
        news.append(surprises @ outlook @ kind / size)

    paths = {"state": states}
    for k, name in enumerate(names):
        rest, logged = steady[name], min([steady[name], *(x[:, k].min() for x in responses)]) > 1e-8
        total = np.zeros(len(states))
        for weights, response in zip(news, responses, strict=True):
            change = np.log(response[:, k] / rest) if logged else response[:, k] - rest
            total += np.convolve(weights, change)[: len(states)]
        paths[name] = rest * np.exp(total) if logged else rest + total
    return Attempt(pd.DataFrame(paths), unknowns=len(responses) * horizon * len(layout.guessed))


def _horizon(layout: Layout, steady: SteadyState, states: np.ndarray) -> int:
    """Return the periods in which the slower of the shocks and the statistic dies out."""
    own = first_guess(layout, steady, np.zeros(1, int), states).rule[-1, len(layout.model.prices)]
    roots = np.sort(np.abs(np.linalg.eigvals(layout.chain.transition)))[:-1]
    slowest = np.clip(roots.max(initial=abs(own)), 0.8, 0.977)  # From 41 to 395 periods.
    return int(np.log(1e-4) / np.log(slowest))
