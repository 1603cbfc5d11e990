"""What the periods of a new history take from periods that are already solved."""

from typing import NamedTuple, Protocol

import numpy as np

from common.numerics import fitting
from common.numerics.fitting import Basis
from rtm.engine.found import whole_fit
from rtm.solution.result import Solution

NEIGHBOURS = 2
# Beyond this many times its range on the solved path, a found statistic has no further effect.
TRUSTED = 2.0


class Advice(NamedTuple):
    """First guesses for some new periods, and what their beliefs add to the fit."""

    x: np.ndarray
    neighbour: np.ndarray  # Rows of the guide's residuals, as in `Beliefs`.
    neighbour_weight: np.ndarray
    found: np.ndarray  # A guess at next period's found statistics, less the `origin`.
    origin: np.ndarray  # The found statistics that the residuals already allow for.


class Guide(Protocol):
    """Solved periods, and the beliefs that they support."""

    basis: Basis
    table: np.ndarray
    residuals: np.ndarray
    extent: Basis  # The range of each statistic over which the beliefs were solved.

    def advise(
        self, horizon: int, state: np.ndarray, statistics: np.ndarray, found: np.ndarray
    ) -> Advice:
        """Return the advice for periods in these states, with these statistics."""


def trusted(solution: Solution, found: np.ndarray) -> np.ndarray:
    """Clip found statistics. Their slopes were fitted on a narrow range, and fail far off."""
    if not found.size:
        return found
    most = TRUSTED * np.abs(solution.iterate["found_next"]).max(axis=(0, 1))
    return np.clip(found, -most, most)


class SolvedPath:
    """The guide that a solution is by itself: each new period follows the nearest in its state."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.basis = solution, solution.basis
        saved, states, layout = solution.iterate, solution.states, solution.layout
        n, at, self.table = len(states), layout.at, whole_fit(saved)
        self.guesses, found = saved["guesses"][:n], solution.found_statistics
        statistics = self.guesses[:, at.statistics : at.prices]
        self.extent = _extent(statistics, self.basis)
        self.periods = [np.flatnonzero(states == s) for s in range(len(layout.chain))]

        # What each solved period added to the fit: first the next period's residual, in the state
        # that it realised, and then whatever its matching borrowed for the other states.
        realised = np.append(states[1:], -1)[:, None, None] == np.arange(len(self.periods))[:, None]
        self.neighbour = realised * np.arange(1, n + 1)[:, None, None]
        self.weight = realised.astype(float)
        if "lenders" in saved:
            self.residuals = saved["residuals"]
            self.neighbour = np.concatenate([self.neighbour, saved["lenders"][:n]], axis=2)
            self.weight = np.concatenate([self.weight, saved["loans"][:n] * ~realised], axis=2)
        else:
            self.residuals = solution.value_rows - solution.fitted_values()

        # The found statistics follow a law that is nearly linear, which makes a good first guess.
        self.known, visits = self._known(statistics, found), np.eye(len(self.periods))[states]
        self.following = saved.get("found_next", np.empty((n, len(self.periods), 0)))[:n]
        design = np.column_stack([self.known, visits])
        law = np.linalg.lstsq(design, self.following.mean(axis=1), rcond=1e-6)[0]
        self.law = law[: self.known.shape[1]]

    def advise(
        self, horizon: int, state: np.ndarray, statistics: np.ndarray, found: np.ndarray
    ) -> Advice:
        layout, at = self.solution.layout, self.solution.layout.at
        known = self._known(statistics, trusted(self.solution, found))
        near, weight = np.zeros((len(state), NEIGHBOURS), int), np.zeros((len(state), NEIGHBOURS))
        x = layout.row(layout.shock_values[state], self.solution.steady.aggregates)
        x[:, at.prices : at.end] = self.solution.iterate["rule"][state]  # If it is never visited.
        coordinates = slice(statistics.shape[1] + 3)
        for s in np.unique(state):
            if len(periods := self.periods[s]):
                here = state == s
                places = self.known[periods, coordinates], known[here, coordinates]
                index, weight[here] = fitting.nearest(*places, NEIGHBOURS)
                near[here] = periods[index]
                solved = self.guesses[near[here], at.statistics : at.end]
                x[here, at.statistics : at.end] = np.einsum("nk,nkx->nx", weight[here], solved)
        following = np.einsum("nk,nksf->nsf", weight, self.following[near])
        away = known - np.einsum("nk,nkx->nx", weight, self.known[near])
        following += np.einsum("nx,xf->nf", away, self.law)[:, None]
        neighbour, weights = (
            np.ascontiguousarray(a.swapaxes(1, 2).reshape(len(state), len(layout.chain), -1))
            for a in (self.neighbour[near], self.weight[near] * weight[..., None, None])
        )
        x = moved_to(self.solution, x, statistics)
        return Advice(x, neighbour, weights, following, np.zeros(following.shape[1:]))

    def carried_over(self, statistics: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Predict the change in next period's found statistics, from changes in this period's."""
        return np.einsum(
            "nx,xf->nf", self._known(statistics, trusted(self.solution, found)), self.law
        )

    def _known(self, statistics: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Return coordinates in which the found statistics count less than the model's."""
        return np.column_stack([statistics / self.extent.span, np.zeros(len(found)), found / 50])


def moved_to(solution: Solution, x: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """Give rows of `Nodes.x` other statistics, and move the unknowns as they usually would."""
    at, first = solution.layout.at, solution.basis.columns[:1]
    change = (statistics[:, first] - x[:, at.statistics + first]).sum(axis=1)
    x[:, at.prices : at.end] += np.outer(change, solution.iterate["rule"][-1])
    x[:, at.statistics : at.prices] = statistics
    return x


def _extent(statistics: np.ndarray, basis: Basis) -> Basis:
    extent = fitting.basis_for(statistics, np.arange(statistics.shape[1]), 1)
    # A constant statistic has a wide basis, and what moves it on the path is only error.
    constant = basis.span > 10 * extent.span[basis.columns]
    extent.low[basis.columns[constant]] = basis.low[constant]
    extent.span[basis.columns[constant]] = basis.span[constant]
    return extent
