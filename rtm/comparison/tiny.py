"""A true benchmark for any smooth model: at tiny shocks, the first-order solution is exact."""

from typing import Any, cast

import numpy as np
import pandas as pd

from common.errors import InputError
from rtm.engine.nodes import Layout
from rtm.engine.rounds import are_constant
from rtm.engine.steady import SteadyState
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Model
from rtm.interface.variants import with_chain
from rtm.solution.result import Solution
from rtm.solver.transition import Transition, transition

SCALE = 2e-4  # Terms of second order are then about this share of what they were.
HORIZONS = (600, 1200, 2400)  # The first over which the responses die out is taken.
DIED_OUT, TOLERANCE = 3e-5, 1e-11


def with_tiny_shocks(model: Model, scale: float = SCALE) -> Model:
    """Return the model with its shocks `scale` times as far from their means, which are steady."""
    if model.why_not_linear or Layout(model).jumps:
        raise InputError(f"{model.why_not_linear or 'its discrete choices make aggregates jump'}.")
    chain = model.shocks()
    values = {
        name: chain.steady[name] + scale * (x - chain.stationary @ x)
        for name, x in chain.values.items()
    }
    return with_chain(
        model,
        MarkovChain(values, chain.transition, chain.steady),
        tolerance=model.tolerance * min(50 * scale, 1.0),
    )


def first_order_paths(steady: SteadyState, states: np.ndarray) -> pd.DataFrame:
    """Return the statistics, prices and outputs along `states`, to first order in the shocks.

    Each period brings news: the expected path of the shocks from its state, less what was expected
    the period before. The responses to all news add up. This is exact for any chain, while
    `rtm.linearise` takes the nearest autoregression, which Tauchen's chains are not.
    """
    model = cast("Model", steady.model)
    layout, n = Layout(model), len(states)
    now = layout.records(layout.row(layout.shock_values[states[:1]], steady.aggregates))[0]
    start = model.first_distribution(steady.distribution, now)
    for horizon in HORIZONS:
        respond = _Responses(layout, steady, horizon)
        if respond.has_died_out(respond(int(layout.shock_values[:, 0].argmax()))):
            break
    responses = np.array([respond(state) for state in range(len(layout.chain))])
    foreseen = np.einsum("st,thx->shx", layout.chain.transition, responses)
    total = np.zeros((n + horizon, len(respond.names)))
    total[:horizon] = respond(states[0], start)
    for t in range(1, n):
        total[t : t + horizon] += responses[states[t]] - foreseen[states[t - 1]]
    return pd.DataFrame(respond.levels + total[:n], columns=respond.names)


class _Responses:
    """Perfect-foresight paths, less the steady state. Each starts its search from the last."""

    def __init__(self, layout: Layout, steady: SteadyState, horizon: int) -> None:
        self.layout, self.steady = layout, steady
        self.names = [*layout.guessed, *layout.model.outputs]
        self.levels = np.array([steady[name] for name in self.names])
        expected = [layout.shock_values - layout.steady_shocks]
        while len(expected) < horizon:
            expected.append(layout.chain.transition @ expected[-1])
        self._shocks = layout.steady_shocks + np.array(expected)
        self._last: Transition | None = None

    def __call__(self, state: int, distribution: np.ndarray | None = None) -> np.ndarray:
        """Return the response to the shocks that are expected from `state`, a row a period."""
        shocks = dict(zip(self.layout.chain.values, self._shocks[:, state].T, strict=True))
        options: Any = {"distribution": distribution, "steady": self.steady, "like": self._last}
        self._last = transition(
            self.layout.model, shocks, periods=len(self._shocks), tolerance=TOLERANCE, **options
        )
        return self._last.paths[self.names].to_numpy() - self.levels

    def has_died_out(self, response: np.ndarray) -> bool:
        """Tell whether the statistics and prices are at rest in the last tenth of the periods."""
        count = len(self.layout.guessed)
        sizes = np.abs(self.levels[:count])
        away = np.abs(response[:, :count]) / np.where(sizes > 1e-8, sizes, 1.0)
        return away[len(away) * 9 // 10 :].max() < max(DIED_OUT * away.max(), TOLERANCE)


def true_errors(solution: Solution, truth: pd.DataFrame) -> dict[str, float]:
    """Return the RMS error of each statistic and price that varies, as a share of its s.d."""
    names = solution.layout.guessed
    found, true = (x[list(names)].to_numpy()[solution.kept] for x in (solution.paths, truth))
    sizes = np.abs([solution.steady[name] for name in names])
    varies = ~are_constant(true, np.where(sizes > 1e-8, sizes, 1.0))
    errors = np.sqrt(np.mean((found - true) ** 2, axis=0))
    return {x: float(errors[k] / true[:, k].std()) for k, x in enumerate(names) if varies[k]}
