"""Where the iteration starts: a solution that is linear in one statistic."""

from typing import NamedTuple

import numpy as np

from common.matching import SPLINE_TERMS, Basis, basis_for
from rtm.solver.beliefs import make_beliefs
from rtm.solver.clearing import Newton, clearing_pass
from rtm.solver.nodes import Layout
from rtm.solver.steady import SteadyState


class FirstGuess(NamedTuple):
    """Values, prices and next statistics, by aggregate state."""

    basis: Basis
    table: np.ndarray
    rule: np.ndarray  # The unknowns in each state at the steady statistics; last, their slopes.


def make_newton(layout: Layout, steady: SteadyState, n_nodes: int, floor: float) -> Newton:
    """Set up the correction of each node's prices and next statistics."""
    model = layout.model
    sizes = np.abs([steady[name] for name in (*model.prices, *model.statistics)])
    n, reach = len(sizes), np.repeat([0.03, 0.5], [len(model.prices), len(model.statistics)])
    scale, inverse = np.where(sizes > 1e-8, sizes, 1.0), np.zeros((n_nodes, n, n))
    return Newton(
        inverse, scale, reach, np.zeros(n), np.zeros(n), model.difference_step, 0.05, floor
    )


def first_guess(layout: Layout, steady: SteadyState, column: int) -> FirstGuess:
    """Solve the model at two distributions near the steady state, by time iteration.

    This costs next to nothing, and starts the first path near the final one. If it meets NaN
    it returns the steady state: the first path will meet the same, and can name the period.
    """
    n_states, at, columns = len(layout.chain), layout.at, np.array([column])
    resting = layout.row(np.tile(layout.steady_shocks, (2, 1)), steady.aggregates)
    basis = basis_for(resting[:, at[0] : at[1]], columns, 1)
    flat = np.tile(np.ravel(steady.value), (n_states, SPLINE_TERMS, 1))
    rule = np.tile(resting[0, at[1] : at[3]], (n_states + 1, 1))
    rule[-1] = np.arange(at[1], at[3]) >= at[2]
    fallback, ends = FirstGuess(basis, flat, rule), []

    # The two distributions follow a period in which the future seems worth a bit more, or less.
    for factor in (0.99, 1.01):
        pair = layout.nodes(resting, steady.value, steady.distribution, np.array([-1, 0]), 2)
        beliefs = make_beliefs(layout, pair, np.zeros(2), basis, factor * flat, 0)
        beliefs.shocks[:] = pair.shock_records[0]
        if (
            layout.run(clearing_pass, pair, beliefs, make_newton(layout, steady, 2, 1e-9), True)
            >= 0
        ):
            return fallback
        ends.append((pair.implied[1, column], pair.distribution[1]))
    (low, first), (high, second) = sorted(ends, key=lambda end: end[0])
    if high - low < basis.span[0] / 100:
        return fallback

    basis, states = Basis(columns, np.array([low]), np.array([high - low]), 1), np.arange(n_states)
    x = layout.row(np.tile(layout.shock_values, (2, 1)), steady.aggregates)
    nodes = layout.nodes(x, steady.value, steady.distribution, np.full(len(x), -1), 0)
    nodes.distribution[:n_states], nodes.distribution[n_states:] = first, second
    beliefs = make_beliefs(layout, nodes, np.tile(states, 2), basis, flat, 0)
    newton = make_newton(layout, steady, len(x), 1e-10)._replace(reduction=1e-3)
    # The B-splines' coefficients of a line are its values at these points of the range.
    along = np.array([-0.5, 0.5, 1.5])[:, None]
    for _ in range(400):
        if layout.run(clearing_pass, nodes, beliefs, newton, True) >= 0:
            return fallback
        at_low, at_high = nodes.value_row.reshape(2, n_states, 1, -1)
        line = at_low + along * (at_high - at_low)
        change, beliefs.table[:] = np.abs(line - beliefs.table).max(), line
        if change < 1e-3 * np.abs(at_high - at_low).max():
            break
    at_low, at_high = nodes.x[:, at[1] : at[3]].reshape(2, n_states, -1)
    slopes = (at_high - at_low) / (high - low)
    levels = at_low + slopes * (resting[0, at[0] + column] - low)
    return FirstGuess(basis, beliefs.table, np.vstack([levels, slopes.mean(axis=0)]))
