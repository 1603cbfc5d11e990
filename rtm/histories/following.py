"""Run a solved economy through new histories of shocks, under the beliefs of its solved path."""

from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.numerics import fitting
from rtm.engine.beliefs import make_beliefs
from rtm.engine.clearing import clearing_pass
from rtm.engine.first_guess import make_newton
from rtm.engine.steps import branch_pass
from rtm.solution.result import Solution

NEIGHBOURS = 2
CHUNK_BYTES = 2**26


class Histories(NamedTuple):
    """What happened in each path and period; those are the first two axes of each array."""

    names: list[str]
    series: np.ndarray  # The last axis follows `names`.
    beyond: np.ndarray  # How far outside the solved range, in widths of that range.
    excess: np.ndarray  # The largest relative gap left in a price or next statistic.


def follow(solution: Solution, distribution: np.ndarray, states: np.ndarray) -> Histories:
    """Follow each row of `states` from one distribution."""
    layout, model, economy = solution.layout, solution.model, _Economy(solution, len(states))
    names = [*layout.chain.values, *layout.guessed, *model.outputs]
    series, excess = np.empty((*states.shape, len(names))), np.empty(states.shape)
    for first in range(0, len(states), economy.chunk):
        rows = slice(first, first + economy.chunk)
        economy.run(distribution, states[rows], series[rows], excess[rows])
    seen = economy.extent
    position = (series[..., layout.at.statistics : layout.at.prices] - seen.low) / seen.span
    beyond = np.abs(position[..., solution.basis.columns] - 0.5).max(axis=-1) - 0.5
    return Histories(names, series, np.where(beyond > 1e-3, beyond, 0.0), excess)


class _Economy:
    """A solution's beliefs, ready to clear the markets of up to `chunk` new periods at once."""

    def __init__(self, solution: Solution, paths: int) -> None:
        self.solution, self.layout = solution, solution.layout
        saved, states, at = solution.iterate, solution.states, solution.layout.at
        n, size = len(states), solution.value_rows.shape[1]
        self.guesses, self.table = saved["guesses"][:n], np.array(saved["fit"])
        statistics = np.array(self.guesses[:, at.statistics : at.prices], order="C")
        self.extent = fitting.basis_for(statistics, np.arange(at.prices - at.statistics), 1)
        self.places = statistics / self.extent.span
        self.periods = [np.flatnonzero(states == s) for s in range(len(self.layout.chain))]

        # What each solved period added to the fit: first the next period's residual, in the state
        # that it realised, and then whatever its matching borrowed for the other states.
        realised = np.append(states[1:], -1)[:, None, None] == np.arange(len(self.periods))[:, None]
        self.neighbour = realised * np.arange(1, n + 1)[:, None, None]
        self.neighbour_weight = realised.astype(float)
        if "lenders" in saved:
            residuals = saved["residuals"]
            self.neighbour = np.concatenate([self.neighbour, saved["lenders"][:n]], axis=2)
            self.neighbour_weight = np.concatenate(
                [self.neighbour_weight, saved["loans"][:n] * ~realised], axis=2
            )
        else:
            fitted = fitting.predict(solution.basis, statistics, np.array(states), self.table)
            residuals = solution.value_rows - fitted

        policy_size = sum(policy[0].size for policy in solution.policies.values())
        node_size = 2 * size + policy_size + solution.distributions[0].size
        node_size += 2 * NEIGHBOURS * self.neighbour_weight[0].size + 2 * self.guesses.shape[1]
        self.chunk = min(max(CHUNK_BYTES // (16 * node_size), 1), paths)
        # The pass writes its own nodes' residuals in the first rows, so the solved ones follow.
        self.residual = np.vstack([np.zeros((self.chunk, size)), residuals])
        self.neighbour += self.chunk

    def run(
        self, distribution: np.ndarray, states: np.ndarray, series: np.ndarray, excess: np.ndarray
    ) -> None:
        """Fill `series` and `excess`. Paths share a node for as long as their shocks agree."""
        layout, solution, at = self.layout, self.solution, self.layout.at
        newton = make_newton(layout, solution.steady, 1, solution.tolerance / 10)
        newton, node, before = newton._replace(reduction=0.0), np.zeros(len(states), int), None
        following = np.array([solution.model.measure(distribution)], float)
        for t in range(states.shape[1]):
            keys, node = np.unique(node * len(layout.chain) + states[:, t], return_inverse=True)
            parent, state = np.divmod(keys, len(layout.chain))
            x, neighbour, neighbour_weight = self._match(state, following[parent])
            nodes = layout.nodes(x, solution.steady.value, distribution, np.full(len(x), -1), 0)
            nodes.implied[:, : at.prices - at.statistics] = following[parent]
            if before is not None:
                layout.run(branch_pass, before, parent, nodes.shocks, nodes.distribution_row)
            beliefs = make_beliefs(layout, nodes, state, solution.basis, self.table, 0)
            beliefs = beliefs._replace(
                residual=self.residual, neighbour=neighbour, neighbour_weight=neighbour_weight
            )
            newton = newton._replace(inverse=newton.inverse[parent])
            # Not onward, which would overwrite the guesses and so hide a failure to clear.
            if (fault := layout.run(clearing_pass, nodes, beliefs, newton, False)) >= 0:
                error = layout.not_finite(nodes, fault, f"{t} periods from the start")
                raise InputError(f"{error} That may be too far outside the solved range.")
            gaps = nodes.implied[:, at.prices - at.statistics :] - nodes.x[:, at.prices : at.end]
            excess[:, t] = np.abs(gaps / newton.scale).max(axis=1)[node]
            series[:, t] = np.column_stack(list(layout.columns(nodes, len(x)).values()))[node]
            before, following = nodes, nodes.implied[:, at.next_statistics - at.statistics :]

    def _match(self, state: np.ndarray, statistics: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return guesses, neighbours and their weights, from the nearest periods in each state."""
        layout, at, rule = self.layout, self.layout.at, self.solution.iterate["rule"]
        near, weight = np.zeros((len(state), NEIGHBOURS), int), np.zeros((len(state), NEIGHBOURS))
        x = layout.row(layout.shock_values[state], self.solution.steady.aggregates)
        x[:, at.prices : at.end] = rule[state]  # For a state that the path never visits.
        for s in np.unique(state):
            if len(periods := self.periods[s]):
                here = state == s
                points = statistics[here] / self.extent.span
                index, weight[here] = fitting.nearest(self.places[periods], points, NEIGHBOURS)
                near[here] = periods[index]
                solved = self.guesses[near[here], at.statistics : at.end]
                x[here, at.statistics : at.end] = np.einsum("nk,nkx->nx", weight[here], solved)
        column = self.solution.basis.columns[0]
        x[:, at.prices : at.end] += np.outer(
            statistics[:, column] - x[:, at.statistics + column], rule[-1]
        )
        x[:, at.statistics : at.prices] = statistics
        weights = self.neighbour[near], self.neighbour_weight[near] * weight[..., None, None]
        shape = len(state), len(layout.chain), -1
        return x, *(np.ascontiguousarray(a.swapaxes(1, 2).reshape(shape)) for a in weights)
