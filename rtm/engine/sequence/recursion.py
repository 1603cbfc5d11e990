"""How today's value answers a change in next period's, at the steady state, as markets clear.

This is the backward recursion behind the Jacobians, as a small matrix. News of any aggregate, at
any horizon, moves the value within a space of few dimensions, which Arnoldi's method finds.
"""

from typing import NamedTuple

import numpy as np

from common.numerics.fitting import SPLINE_TERMS, Basis
from rtm.engine.beliefs import make_beliefs
from rtm.engine.first_guess import make_newton
from rtm.engine.nodes import Layout
from rtm.engine.passes import backward_pass
from rtm.engine.steady import SteadyState
from rtm.engine.steps import forward_pass

MOST_DIRECTIONS = 120
STEP = 1e-6  # Of the numerical derivatives, relative.
NOISE = 1e-5  # A direction that adds less than this to those before it adds nothing.


class Recursion(NamedTuple):
    """Changes in next period's value, a row each, and the changes that they cause in today's.

    Both are relative to the sizes of the values. The `directions` are orthonormal.
    """

    directions: np.ndarray
    effects: np.ndarray


def find_recursion(
    layout: Layout, steady: SteadyState, sizes: np.ndarray, slopes: np.ndarray
) -> Recursion | None:
    """Return the recursion, or None if the model has no derivatives at its steady state.

    Parameters
    ----------
    layout : Layout
    steady : SteadyState
    sizes : ndarray
        The size of each entry of the value.
    slopes : ndarray, shape (statistics, size of a value)
        How next period's value moves with each of its statistics.
    """
    period, at = _SteadyPeriod(layout, steady, sizes), layout.at
    # To start from, there is news of each shock, statistic, price and next statistic.
    statistics = period.scale[at.next_statistics - at.prices :]
    moves = np.diag(np.concatenate([np.ptp(layout.shock_values, axis=0), statistics, period.scale]))
    futures = np.zeros((at.end, len(sizes)))
    futures[at.next_statistics :] = statistics[:, None] * slopes / sizes
    try:
        news, excess = period.answers(futures, moves)
        by_excess = np.linalg.solve(excess[at.prices :], news[at.prices :])
        directions = effects = np.empty((0, len(sizes)))
        while len(new := _orthonormal(news, directions)):
            news, excess = period.answers(new)
            news -= excess @ by_excess
            directions, effects = np.vstack([directions, new]), np.vstack([effects, news])
    except (ArithmeticError, np.linalg.LinAlgError):
        return None
    return Recursion(directions, effects) if len(directions) else None


def _orthonormal(candidates: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return what the `candidates` add to the orthonormal rows `known`, if there is room."""
    lengths = np.linalg.norm(candidates, axis=1)
    rest = candidates[lengths > NOISE] / lengths[lengths > NOISE, None]
    for _ in range(2):  # Once leaves too much of the rounding.
        rest -= rest @ known.T @ known
    _, added, rows = np.linalg.svd(rest, full_matrices=False)
    return rows[added > NOISE][: MOST_DIRECTIONS - len(known)]


class _SteadyPeriod:
    """A period at the steady state, run by the passes that the solver has compiled anyway."""

    def __init__(self, layout: Layout, steady: SteadyState, sizes: np.ndarray) -> None:
        self.layout, self.sizes, at = layout, sizes, layout.at
        self.scale = make_newton(layout, steady, 0, 0.0).scale
        count, n_states = at.end + 1, len(layout.chain)  # The last node never moves.
        self.x = layout.row(np.tile(layout.steady_shocks, (count, 1)), steady.aggregates)
        self.nodes = layout.nodes(self.x, steady.value, steady.distribution, np.full(count, -1), 0)
        # Each node's change in next period's value rides on a found statistic of its own.
        table = np.zeros((n_states, SPLINE_TERMS + at.end, len(sizes)))
        table[:, :SPLINE_TERMS] = layout.steady_row(steady)
        constant = Basis(np.empty(0, np.int64), np.empty(0), np.empty(0), 1)
        self.beliefs = make_beliefs(layout, self.nodes, np.zeros(count), constant, table, 0)
        self.beliefs.shocks[:] = np.tile(layout.steady_shocks, n_states)
        self.beliefs.found[:] = np.eye(count, at.end)[:, None]

    def answers(
        self, futures: np.ndarray, moves: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes of the value, and of the excess in each unknown, in some directions.

        A direction is a row of `futures`, which changes next period's value, and one of `moves`,
        which changes the period's shocks and aggregates.
        """
        layout, nodes, at, count = self.layout, self.nodes, self.layout.at, len(futures)
        steps = STEP / (np.abs(futures).max(axis=1, keepdims=True) if moves is None else 1.0)
        nodes.x[:] = self.x
        if moves is not None:
            nodes.x[:count, : at.end] += steps * moves
        self.beliefs.table[:, SPLINE_TERMS : SPLINE_TERMS + count] = steps * futures * self.sizes
        if (
            max(layout.run(backward_pass, nodes, self.beliefs), layout.run(forward_pass, nodes))
            >= 0
        ):
            raise FloatingPointError
        excess = nodes.implied[:, at.prices - at.statistics :] - nodes.x[:, at.prices : at.end]
        value, excess = nodes.value_row / self.sizes, excess / self.scale
        return (value[:count] - value[-1]) / steps, (excess[:count] - excess[-1]) / steps
