"""A Newton step on the fit of the values: all that later sweeps would add to a change in it.

A sweep passes a change in the values back along the path, but only through the states that are
realised. The other states learn of it in the next sweep, and so on, as slowly as value iteration
does. To first order that series can be summed at once. If a refit changes the table by R, then

    X = U R + M X A,   and what is still to come is X A.

A takes a change in next period's value to today's. M takes a change in the table to the fit of its
expectation a period earlier, and U is the part of M that is due to the unrealised states.
"""

from typing import NamedTuple

import numpy as np

from rtm.engine.beliefs import Beliefs
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.regression import Regression
from rtm.engine.sequence.recursion import Recursion, find_recursion
from rtm.engine.steady import SteadyState

DOUBLINGS = 8  # The series is summed over at most two to this power of periods.
MOST_ROWS = 1000  # Of the table, over all states. Beyond that the powers of M cost too much.


class _Series(NamedTuple):
    """It holds for as long as the basis and the found statistics do."""

    unrealised: np.ndarray  # U
    powers: list[tuple[np.ndarray, np.ndarray]]  # M and A, their squares, fourth powers and so on.


class Preconditioner:
    """Adds to the beliefs what later sweeps would make of each change in their fit.

    It changes the way to the equilibrium, and not the equilibrium.

    Attributes
    ----------
    strength : float
        The share of the step that is taken. It becomes zero if the model has no derivatives.
    """

    def __init__(
        self, layout: Layout, steady: SteadyState, sizes: np.ndarray, strength: float
    ) -> None:
        self.layout, self.steady, self.sizes, self.strength = layout, steady, sizes, strength
        self._recursion: Recursion | None = None
        self._series: _Series | None = None

    def forget(self) -> None:
        """Take note that the values are now fitted on something else."""
        self._series = None

    def weaken(self) -> None:
        """Take shorter steps, or none: far from the steady state they can overshoot."""
        self.strength = self.strength / 2 if self.strength > 0.25 else 0.0

    def correct(
        self, regression: Regression, nodes: Nodes, beliefs: Beliefs, before: np.ndarray
    ) -> None:
        """Move the beliefs on, after a refit has changed their table from `before`."""
        change = (beliefs.table - before).reshape(-1, len(self.sizes)) / self.sizes
        if len(change) > MOST_ROWS:
            return
        if self._recursion is None:
            slopes = _slopes_of_fit(regression, beliefs.table)
            self._recursion = find_recursion(self.layout, self.steady, self.sizes, slopes)
        if (recursion := self._recursion) is None:
            self.strength = 0.0
            return
        if self._series is None:
            self._series = _prepare(recursion, regression, nodes, beliefs)
        total = self._series.unrealised @ (change @ recursion.directions.T)
        for over_fit, over_value in self._series.powers:
            total += over_fit @ total @ over_value
        step = (self.strength * total @ recursion.effects * self.sizes).reshape(before.shape)
        beliefs.table[:] += step
        if regression.found.size:  # A residual is the value less the basis's part of the fit.
            beliefs.residual[:] += regression.found_effects(step)


def _prepare(
    recursion: Recursion, regression: Regression, nodes: Nodes, beliefs: Beliefs
) -> _Series:
    realised, unrealised = _expectations(regression, nodes, beliefs)
    powers = [(realised + unrealised, recursion.effects @ recursion.directions.T)]
    while len(powers) < DOUBLINGS and np.prod([np.linalg.norm(x) for x in powers[-1]]) > 0.3:
        over_fit, over_value = powers[-1]
        powers.append((over_fit @ over_fit, over_value @ over_value))
    return _Series(unrealised, powers)


def _slopes_of_fit(regression: Regression, table: np.ndarray) -> np.ndarray:
    """Return how the fitted value moves with each statistic, on average over the states."""
    basis, centre = regression.basis, regression.statistics.mean(axis=0)
    visits = np.bincount(regression.state, regression.importance, len(table))
    mean = np.tensordot(visits / visits.sum(), table[:, : basis.size], 1)
    slopes = np.zeros((len(centre), table.shape[2]))
    for column, span in zip(basis.columns, basis.span, strict=True):
        step = span / 4 * (np.arange(len(centre)) == column)
        low, high = regression.basis_at(np.array([centre - step, centre + step])) @ mean
        slopes[column] = (high - low) / (span / 2)
    return slopes


def _expectations(regression: Regression, nodes: Nodes, beliefs: Beliefs) -> list[np.ndarray]:
    """Fit what each node expects of next period's regressors: if realised, and if not."""
    (n_states, rows, _), at = beliefs.table.shape, nodes.at
    following = nodes.x[:, at.next_statistics : at.end]
    expected = np.empty((len(following), n_states, rows))
    for state in range(n_states):
        shift = beliefs.shift[:, state] if len(beliefs.shift) else 0.0
        terms = np.hstack([regression.basis_at(following + shift), beliefs.found[:, state]])
        expected[:, state] = beliefs.transition[beliefs.state, state, None] * terms
    next_state = np.where(nodes.child >= 0, beliefs.state[nodes.child], -1)
    is_realised = next_state[:, None] == np.arange(n_states)
    nothing = np.zeros((n_states, rows, n_states * rows))
    parts = (expected * chosen[..., None] for chosen in (is_realised, ~is_realised))
    return [
        regression.fit(part.reshape(len(part), -1), nothing).reshape(n_states * rows, -1)
        for part in parts
    ]
