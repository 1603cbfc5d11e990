"""The scale of each statistic and price, even of one that is zero in the steady state."""

import numpy as np

from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState
from rtm.engine.steps import forward_pass


def aggregate_sizes(layout: Layout, steady: SteadyState, unknown: float) -> np.ndarray:
    """Return the size of each guessed aggregate, or `unknown` where nothing says what it is.

    That is its steady value, unless it is a sum whose terms cancel, as bonds in zero net supply
    do, or a price that is nothing beside its bracket.
    """
    count, trials, rng = len(layout.model.statistics), 4, np.random.default_rng(0)
    levels = np.array([steady[name] for name in layout.guessed])
    x = layout.row(np.tile(layout.steady_shocks, (trials, 1)), steady.aggregates)
    nodes = layout.nodes(x, steady.value, steady.distribution, np.full(trials, -1), 0)
    nodes.policy[:] = list(steady.policies.values())
    nodes.distribution_row[:] *= 1 + 1e-3 * rng.uniform(-1, 1, nodes.distribution_row.shape)
    terms = np.zeros(len(levels))
    if layout.run(forward_pass, nodes) < 0:
        terms[:count] = 1e3 * np.abs(nodes.implied[:, :count] - levels[:count]).max(axis=0)
    brackets = layout.model.brackets()
    terms[count:] = [np.ptp(brackets.get(name, 0)) / 100 for name in layout.model.prices]
    sizes = np.where(np.abs(levels) < 1e-4 * terms, terms, np.abs(levels))
    return np.where(sizes > 1e-10, sizes, unknown)
