"""Where the iteration starts: a solution that is linear in the statistics."""

from typing import NamedTuple

import numpy as np

from common.errors import ConvergenceError
from common.numerics.fitting import SPLINE_TERMS, Basis, basis_for, fit, predict
from rtm.engine.beliefs import make_beliefs
from rtm.engine.clearing import Newton, clearing_pass
from rtm.engine.nodes import Layout
from rtm.engine.passes import backward_pass
from rtm.engine.steady import SteadyState
from rtm.interface.model import Model, RepresentativeModel

# The B-spline coefficients of a line on one cell are its values at these points of the range.
ALONG = np.array([-0.5, 0.5, 1.5])[:, None]
NUDGE = 0.01  # How much more or less the future seems worth, to reach two other distributions.


class FirstGuess(NamedTuple):
    """Values, prices and next statistics, by aggregate state."""

    basis: Basis
    table: np.ndarray
    rule: np.ndarray  # The unknowns in each state at the steady statistics; last, their slopes.


def value_sizes(layout: Layout, steady: SteadyState) -> np.ndarray:
    """Return what to measure a change in each value against: its own size, or a typical one."""
    values = np.abs(layout.steady_row(steady))
    return np.maximum(values, np.median(values) or values.max() or 1.0)


def advice_on_divergence(model: Model) -> str:
    """Say what may have made an iteration run away, and what to try."""
    if model.prices and (model.expects or isinstance(model, RepresentativeModel)):
        return (
            "With shocks this large or persistent there may be no equilibrium near the steady "
            "state, as when a lower bound on interest sets off a spiral: try smaller shocks to see "
            "where it begins. Or there may be many, which rtm.linearise would call indeterminate"
        )
    return "Try a fixed damping such as 0.9, a wider grid, or smaller shocks to see where it begins"


def make_newton(layout: Layout, steady: SteadyState, n_nodes: int, floor: float) -> Newton:
    """Set up the correction of each node's prices and next statistics."""
    model = layout.model
    sizes = np.abs([steady[name] for name in (*model.prices, *model.statistics)])
    n, reach = len(sizes), np.repeat([0.03, 0.5], [len(model.prices), len(model.statistics)])
    scale, inverse = np.where(sizes > 1e-8, sizes, 1.0), np.zeros((n_nodes, n, n))
    return Newton(
        inverse=inverse,
        scale=scale,
        reach=reach,
        slope=np.zeros(n),
        gaps=np.zeros(n),
        difference=model.difference_step,
        reduction=0.05,
        floor=floor,
        response=np.zeros((0, 0, 0), np.float32),
    )


def first_guess(
    layout: Layout, steady: SteadyState, columns: np.ndarray, path: np.ndarray, nudge: float = NUDGE
) -> FirstGuess:
    """Solve the model at two distributions near the steady state, by time iteration.

    This costs next to nothing, and starts the first path near the final one.
    """
    n_states, at = len(layout.chain), layout.at
    resting = layout.row(np.tile(layout.steady_shocks, (2, 1)), steady.aggregates)
    basis, table = _direct_effects(layout, steady, columns)
    rule = np.tile(resting[0, at.prices : at.end], (n_states + 1, 1))
    rule[-1] = np.isin(np.arange(at.prices, at.end), at.next_statistics + columns[:1])
    if not len(columns):
        return FirstGuess(basis, table, rule)

    # The two distributions follow a period in which the future seems worth a bit more, or less.
    ends, cleared = [], []
    for factor in (1 - nudge, 1 + nudge):
        pair = layout.nodes(resting, steady.value, steady.distribution, np.array([-1, 0]), 2)
        beliefs = make_beliefs(layout, pair, np.zeros(2), basis, factor * table, 0)
        beliefs.shocks[:] = np.tile(layout.steady_shocks, n_states)
        newton = make_newton(layout, steady, 2, 1e-9)
        if layout.run(clearing_pass, pair, beliefs, newton, True) < 0:
            ends.append((pair.implied[1, columns[0]], pair.distribution[1].copy()))
            # A statistic that markets hold constant moves with what is left of their excess.
            layout.run(
                clearing_pass, pair, beliefs, newton._replace(reduction=0.0, floor=1e-12), True
            )
            cleared.append(pair.implied[1, columns[0]])
    if len(ends) < 2 or abs(cleared[1] - cleared[0]) < basis.span[0] * nudge / 10:
        # The statistic may be constant. On a wide basis, errors in it cannot pass for a slope.
        table[:, :SPLINE_TERMS] += 999 * (table[:, :SPLINE_TERMS] - table[:, 1:2])
        basis.low[0], basis.span[0] = basis.low[0] - 499.5 * basis.span[0], 1000 * basis.span[0]
        return FirstGuess(basis, table, rule)
    (low, first), (high, second) = sorted(ends, key=lambda end: end[0])

    states, slope = np.tile(np.arange(n_states), 2), (table[:, 2:3] - table[:, 1:2]) / basis.span[0]
    centre, basis.low[0], basis.span[0] = basis.low[0] + basis.span[0] / 2, low, high - low
    table[:, :SPLINE_TERMS] = table[:, 1:2] + slope * (low + ALONG * (high - low) - centre)
    x = layout.row(layout.shock_values[states], steady.aggregates)
    nodes = layout.nodes(x, steady.value, steady.distribution, np.full(len(x), -1), 0)
    nodes.distribution[:n_states], nodes.distribution[n_states:] = first, second
    beliefs = make_beliefs(layout, nodes, states, basis, table, 0)
    newton = make_newton(layout, steady, len(x), 1e-10)._replace(reduction=1e-3)
    sizes = value_sizes(layout, steady)
    for count in range(400):
        if (fault := layout.run(clearing_pass, nodes, beliefs, newton, True)) >= 0:
            state = states[fault]
            first_visit = f", first met in period {np.argmax(path == state)}" * int(state in path)
            error = layout.not_finite(nodes, fault, f"in aggregate state {state}{first_visit}")
            if count:  # The model was fine where the iteration began.
                advice = advice_on_divergence(layout.model)
                raise ConvergenceError(f"The first guess diverged, until {error} {advice}.")
            raise error
        expected = predict(
            basis, nodes.x[:, at.statistics : at.prices].copy(), states, beliefs.table
        )
        at_low, at_high = (nodes.value_row - expected).reshape(2, n_states, 1, -1)
        beliefs.table[:, :SPLINE_TERMS] += at_low + ALONG * (at_high - at_low)
        spread = np.abs((expected[n_states:] - expected[:n_states]) / sizes).max()
        if max(np.abs(at_low / sizes).max(), np.abs(at_high / sizes).max()) < 1e-3 * spread:
            break
    at_low, at_high = nodes.x[:, at.prices : at.end].reshape(2, n_states, -1)
    slopes = (at_high - at_low) / (high - low)
    levels = at_low + slopes * (centre - low)
    # Under tiny shocks, the error of a line between distant ends would swamp their effects.
    moves = np.ptp(levels[:, len(layout.model.prices) + columns[0]]) / (high - low)
    if nudge == NUDGE and 1e-7 < moves < 0.01 and not layout.jumps:
        return first_guess(layout, steady, columns, path, max(10 * moves * NUDGE, 1e-6))
    return FirstGuess(basis, beliefs.table, np.vstack([levels, slopes.mean(axis=0)]))


def with_constant_elasticity(basis: Basis, table: np.ndarray) -> tuple[Basis, np.ndarray]:
    """Bend the lines of a first guess into powers, which stay positive under large shocks."""
    if not len(basis.columns) or (centre := basis.low[0] + basis.span[0] / 2) <= 1e-8:
        return basis, table
    wide = Basis(basis.columns, basis.low.copy(), basis.span.copy(), 60)
    wide.low[0], wide.span[0] = centre / 5, 6 * centre
    points = np.zeros((240, basis.columns.max() + 1))
    points[:, basis.columns] = basis.low + basis.span / 2
    points[:, basis.columns[0]] = wide.low[0] + wide.span[0] * np.linspace(0, 1, len(points))
    level, ratio = table[:, 1:2], points[:, basis.columns[:1]] / centre
    rise = (table[:, 2:3] - level) * centre / basis.span[0]
    elasticity = np.clip(rise / np.where(level > 0, level, 1.0), -20, 20)
    values = np.where(level > 0, level * ratio**elasticity, level + rise * (ratio - 1))
    group = np.repeat(np.arange(len(table)), len(points))
    prior = np.zeros((len(table), wide.size, table.shape[2]))
    prior[:, wide.cells + SPLINE_TERMS - 1 :] = table[:, SPLINE_TERMS:]
    data = np.tile(points, (len(table), 1)), group, np.ones(len(group)), np.concatenate(values)
    return wide, fit(wide, *data, prior)


def _direct_effects(
    layout: Layout, steady: SteadyState, columns: np.ndarray
) -> tuple[Basis, np.ndarray]:
    """Fit the steady value, and how each statistic moves it at given prices and future."""
    at, n = layout.at, len(columns)
    x = layout.row(np.tile(layout.steady_shocks, (n + 1, 1)), steady.aggregates)
    basis = basis_for(x[:, at.statistics : at.prices], columns, 1)
    is_zero = basis.span < 2e-11  # Then its steady value says nothing of its size.
    basis.low[is_zero], basis.span[is_zero] = -5e-4, 1e-3
    x[np.arange(1, n + 1), at.statistics + columns] += basis.span
    nodes = layout.nodes(x, steady.value, steady.distribution, np.full(n + 1, -1), 0)
    table = np.zeros((len(layout.chain), basis.size, nodes.value_row.shape[1]))
    table[:, :SPLINE_TERMS] = layout.steady_row(steady)
    beliefs = make_beliefs(layout, nodes, np.zeros(n + 1), basis, table, 0)
    beliefs.shocks[:] = np.tile(layout.steady_shocks, len(layout.chain))
    if n and layout.run(backward_pass, nodes, beliefs) < 0:
        effects = nodes.value_row[1:] - nodes.value_row[0]
        table[:, :SPLINE_TERMS] += (ALONG - 0.5) * effects[0]
        table[:, SPLINE_TERMS:] = effects[1:]
    return basis, table
