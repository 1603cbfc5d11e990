"""Run a solved economy through new histories of shocks, under the beliefs of its solved path."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from common.errors import InputError
from rtm.engine import branches
from rtm.engine.beliefs import make_beliefs
from rtm.engine.clearing import Newton, clearing_pass
from rtm.engine.first_guess import make_newton
from rtm.engine.found import Found
from rtm.engine.nodes import Nodes
from rtm.engine.steps import branch_pass
from rtm.histories.guides import Advice, Guide, SolvedPath, trusted
from rtm.solution.result import Solution

CHUNK_BYTES = 2**26
MOST_PASSES = 8


class Histories(NamedTuple):
    """What happened in each path and period; those are the first two axes of each array."""

    names: list[str]
    series: np.ndarray  # The last axis follows `names`.
    beyond: np.ndarray  # How far outside the solved range, in widths of that range.
    excess: np.ndarray  # The largest relative gap left in a price or next statistic.


def follow(
    solution: Solution, distribution: np.ndarray, states: np.ndarray, guide: Guide | None = None
) -> Histories:
    """Follow each row of `states` from one distribution. By default the solved path guides them."""
    layout = solution.layout
    names = [*layout.chain.values, *layout.guessed, *solution.model.outputs]
    series, excess = np.empty((*states.shape, len(names))), np.empty(states.shape)
    with threadpool_limits(1):
        economy = _Economy(solution, guide or SolvedPath(solution), len(states))
        for first in range(0, len(states), economy.chunk):
            rows = slice(first, first + economy.chunk)
            economy.run(distribution, states[rows], series[rows], excess[rows])
    seen = economy.guide.extent
    position = (series[..., layout.at.statistics : layout.at.prices] - seen.low) / seen.span
    beyond = np.abs(position[..., solution.basis.columns] - 0.5).max(axis=-1, initial=0) - 0.5
    return Histories(names, series, np.where(beyond > 1e-3, beyond, 0.0), excess)


class _Economy:
    """A solution's beliefs, ready to clear the markets of up to `chunk` new periods at once."""

    def __init__(self, solution: Solution, guide: Guide, paths: int) -> None:
        self.solution, self.layout, self.guide = solution, solution.layout, guide
        self.found, size = Found.read(self.layout, solution.iterate), guide.table.shape[2]
        policy_size = sum(policy[0].size for policy in solution.policies.values())
        node_size = 2 * size + policy_size + solution.distributions[0].size
        node_size += 140 * len(self.layout.chain) + 2 * len(self.layout.fields)
        self.chunk = min(max(CHUNK_BYTES // (16 * node_size), 1), paths)
        # The pass writes its own nodes' residuals in the first rows, so the solved ones follow.
        self.residual = np.vstack([np.zeros((self.chunk, size)), guide.residuals])
        self.by_shock: bool | None = None  # Whether the period's shock moves the distribution.
        # An error in a found statistic is harmless if it moves the values less than the fit errs.
        slopes = guide.table[:, guide.basis.size :]
        missed = np.std(solution.value_rows - solution.fitted_values()) if self.found else 0.0
        least = missed + solution.tolerance * np.abs(solution.value_rows[0]).mean()
        self.effects = np.sqrt(np.mean(slopes**2, axis=(0, 2))) / least

    def run(
        self, distribution: np.ndarray, states: np.ndarray, series: np.ndarray, excess: np.ndarray
    ) -> None:
        """Fill `series` and `excess`. Paths share a node for as long as their shocks agree."""
        layout, solution, at = self.layout, self.solution, self.layout.at
        newton = make_newton(layout, solution.steady, 1, solution.tolerance / 10)
        newton, node, before = newton._replace(reduction=0.0), np.zeros(len(states), int), None
        # The statistics that follow each node of the period before, in each state.
        statistics = np.tile(
            np.array(solution.model.measure(distribution), float), (1, len(layout.chain), 1)
        )
        found = self.found.of(
            distribution.reshape(1, 1, -1), statistics, np.arange(len(layout.chain))
        )
        for t in range(states.shape[1]):
            keys, node = np.unique(node * len(layout.chain) + states[:, t], return_inverse=True)
            parent, state = np.divmod(keys, len(layout.chain))
            advice = self.guide.advise(t, state, statistics[parent, state], found[parent, state])
            roots = np.full(len(state), -1)
            nodes = layout.nodes(advice.x, solution.steady.value, distribution, roots, 0)
            nodes.implied[:, : at.prices - at.statistics] = statistics[parent, state]
            if before is not None:
                layout.run(branch_pass, before, parent, nodes.shocks, nodes.distribution_row)
            newton = newton._replace(inverse=newton.inverse[parent])
            statistics, found = self._clear(t, nodes, state, advice, newton)
            gaps = nodes.implied[:, at.prices - at.statistics :] - nodes.x[:, at.prices : at.end]
            excess[:, t] = np.abs(gaps / newton.scale).max(axis=1)[node]
            series[:, t] = np.column_stack(list(layout.columns(nodes, len(state)).values()))[node]
            before = nodes

    def _clear(
        self, horizon: int, nodes: Nodes, state: np.ndarray, advice: Advice, newton: Newton
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve some periods. Return the statistics and found statistics of what may follow."""
        layout, at, n_states = self.layout, self.layout.at, len(self.layout.chain)
        shift = np.zeros((len(state), n_states, at.prices - at.statistics))
        beliefs = make_beliefs(
            layout, nodes, state, self.guide.basis, self.guide.table, 0
        )._replace(
            residual=self.residual,
            neighbour=advice.neighbour + self.chunk,
            neighbour_weight=advice.neighbour_weight,
            found=np.array(trusted(self.solution, advice.found), order="C"),
            shift=shift[: None if "shifts" in self.solution.iterate else 0].copy(),
        )
        found = advice.found
        for _ in range(MOST_PASSES):
            # Not onward, which would overwrite the guesses and so hide a failure to clear.
            if (fault := layout.run(clearing_pass, nodes, beliefs, newton, False)) >= 0:
                error = layout.not_finite(nodes, fault, f"{horizon} periods from the start")
                raise InputError(f"{error} That may be too far outside the solved range.")
            if self.by_shock is None:
                moved = branches.shocks_move(layout, nodes, np.arange(shift.shape[2]))
                self.by_shock = moved[0] if self.found else moved[1]
            if not (self.found or self.by_shock):
                break
            shift, found = branches.next_statistics(
                layout, nodes, self.found, by_shock=self.by_shock
            )
            believed = trusted(self.solution, found - advice.origin)
            # Each period is judged alone, so that it does not matter which others are with it.
            moves = ((believed - beliefs.found) * self.effects).sum(axis=2)
            is_off = np.abs(moves).mean(axis=1) > 1
            if len(beliefs.shift):
                is_off |= np.abs(shift - beliefs.shift).max(axis=(1, 2)) > self.solution.tolerance
                beliefs.shift[is_off] = shift[is_off]
            beliefs.found[is_off] = believed[is_off]
            if not is_off.any():
                break
        own = nodes.implied[:, None, at.next_statistics - at.statistics :]
        return own + np.broadcast_to(shift, (len(state), n_states, shift.shape[2])), found
