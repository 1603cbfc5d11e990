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

SCALE = 1e-3  # Terms of second order are then about this share of what they were.
HORIZON = 600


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
        tolerance=model.tolerance / 20,
    )


def first_order_paths(steady: SteadyState, states: np.ndarray) -> pd.DataFrame:
    """Return the statistics, prices and outputs along `states`, to first order in the shocks.

    Each period brings news: the expected path of the shocks from its state, less what was expected
    the period before. The responses to all news add up. This is exact for any chain, while
    `rtm.linearise` takes the nearest autoregression, which Tauchen's chains are not.
    """
    model = cast("Model", steady.model)
    layout = Layout(model)
    names, chain, n = [*layout.guessed, *model.outputs], layout.chain, len(states)
    levels = np.array([steady[name] for name in names])
    expected = [layout.shock_values - layout.steady_shocks]
    while len(expected) < HORIZON:
        expected.append(chain.transition @ expected[-1])
    last: Transition | None = None

    def response(state: int, distribution: np.ndarray | None = None) -> np.ndarray:
        nonlocal last
        paths = layout.steady_shocks + np.array(expected)[:, state]
        shocks = dict(zip(chain.values, paths.T, strict=True))
        options: Any = {"distribution": distribution, "steady": steady, "like": last}
        last = transition(model, shocks, periods=HORIZON, tolerance=1e-11, **options)
        return last.paths[names].to_numpy() - levels

    responses = np.array([response(state) for state in range(len(chain))])
    foreseen = np.einsum("st,thx->shx", chain.transition, responses)
    now = layout.records(layout.row(layout.shock_values[states[:1]], steady.aggregates))[0]
    total = np.zeros((n + HORIZON, len(names)))
    total[:HORIZON] = response(states[0], model.first_distribution(steady.distribution, now))
    for t in range(1, n):
        total[t : t + HORIZON] += responses[states[t]] - foreseen[states[t - 1]]
    return pd.DataFrame(levels + total[:n], columns=names)


def true_errors(solution: Solution, truth: pd.DataFrame) -> dict[str, float]:
    """Return the RMS error of each statistic and price that varies, as a share of its s.d."""
    names = solution.layout.guessed
    found, true = (x[list(names)].to_numpy()[solution.kept] for x in (solution.paths, truth))
    sizes = np.abs([solution.steady[name] for name in names])
    varies = ~are_constant(true, np.where(sizes > 1e-8, sizes, 1.0))
    errors = np.sqrt(np.mean((found - true) ** 2, axis=0))
    return {x: float(errors[k] / true[:, k].std()) for k, x in enumerate(names) if varies[k]}
