"""The problem of a group that takes prices as given, shared by the approximation methods."""

from collections.abc import Sequence

import numpy as np

from common.errors import ConvergenceError, InputError
from common.running.team import ALONE
from granular.comparison.policies import States
from granular.economies.capital import CapitalEconomy
from granular.generator.edges import EARLIER, END, LATER, OUTSIDE, Edges
from granular.generator.krylov import Bicgstab
from granular.generator.operator import Operator
from granular.interface.economy import Arrays, Choice, Groups
from granular.interface.variables import market

MOST_ITERATIONS = 200


def capital_economy(states: States, method: str) -> CapitalEconomy:
    """Return the economy of `states`, unless `method` cannot work on it."""
    if not isinstance(states, States) or not isinstance(states.economy, CapitalEconomy):
        raise InputError(f"{method} needs the States of a CapitalEconomy, not {states!r:.80}.")
    states.space.require_whole(method)
    return states.economy


def shares_with(economy: CapitalEconomy, capital: np.ndarray, jobless: np.ndarray) -> np.ndarray:
    """Return shares of the buckets with a given Kbar and unemployment, which is all prices see."""
    levels = economy.capital_levels
    top = (capital - levels[0]) / (np.ptp(levels) or 1.0)
    by_level = np.zeros((len(top), len(levels)))
    by_level[:, 0] += 1 - top
    by_level[:, -1] += top
    return np.hstack([jobless[:, None] * by_level, (1 - jobless[:, None]) * by_level])


def conditions_at(economy: CapitalEconomy, shares: np.ndarray) -> Arrays:
    """Return the conditions in each bucket of each distribution, as (rows, aggregate states)."""
    aggregates, prices = market(economy, shares * economy.n_groups)
    node, bucket = np.divmod(np.arange(shares.size), shares.shape[1])
    own, n_states = {"bucket": bucket, "histogram": node}, len(economy.productivity)
    return economy.conditions(Groups(economy.buckets(), aggregates | prices, own, n_states))


class PriceTaker:
    """A group's HJB equation on rows (node, own bucket) and aggregate states.

    Parameters
    ----------
    economy : CapitalEconomy
    jumps : sequence of ndarray of int, shape (rows,)
        Where each exogenous jump leads; to the row itself where it cannot happen.
    switching : ndarray
        The generator of the aggregate state.

    Attributes
    ----------
    values : ndarray, shape (rows, aggregate states)
        The last solution, from which the next starts.
    targets : ndarray of int, shape (moves, rows)
        Where the controlled moves, and then the jumps, lead.
    """

    def __init__(
        self, economy: CapitalEconomy, jumps: Sequence[np.ndarray], switching: np.ndarray
    ) -> None:
        self.economy, n = economy, len(jumps[0])
        row, self._own = np.arange(n), {}
        for move in economy.moves():
            if move.rate is None:
                step = np.where(move.to < 0, 0, move.to - np.arange(len(move.to)))
                self._own[move.name] = row + np.resize(step, n)
        self.targets = to = np.array([*self._own.values(), *jumps])
        self.values = np.zeros((n, len(switching)))
        self._is_fresh = True

        # The exact solver's sweeps serve here too, with each row as a histogram of one slot.
        run = (END * row + np.select([to > row, to < row], [LATER, EARLIER], OUTSIDE)).ravel()
        moving = np.flatnonzero(to != row)
        self._order = moving[np.argsort(run[moving], kind="stable")]
        first_edge = np.searchsorted(run[self._order], np.arange(END * n + 1))
        first, zero = np.arange(n + 1), np.zeros(len(moving), np.uint8)
        target = to.ravel()[self._order].astype(np.uint32)
        rate = np.zeros((len(moving), len(switching)))
        edges = Edges(first, first_edge, first, target, zero + 1, zero, zero, zero[:0], rate)
        self._operator = Operator(edges, [(0, n)], switching, lambda _: None, ALONE)
        self._solver = Bicgstab(self._operator)

    def respond(
        self, conditions: Arrays, values: np.ndarray | None
    ) -> tuple[Choice, np.ndarray, list[np.ndarray]]:
        """Return the best choice, its payoff and its moves' rates; given None, for no move."""
        gains = {name: np.full(self.values.shape, -np.inf) for name in self._own}
        if values is not None:
            for name, to in self._own.items():
                allowed = (to != np.arange(len(to)))[:, None]
                np.subtract(values[to], values, out=gains[name], where=allowed)
        choice = self.economy.choose(conditions, gains)
        payoff, rates = self.economy.flows(conditions, choice.policy)
        return choice, payoff, [rates[name] for name in self._own]

    def solve(
        self, conditions: Arrays, jump_rates: Sequence[np.ndarray], tolerance: float = 1e-12
    ) -> Arrays:
        """Return the optimal policy, by policy iteration.

        `tolerance` bounds the equation's error as a share of consumption, so that it means the
        same at every level of capital and risk aversion.
        """
        A, error, trouble = self._operator, np.empty(self.values.shape), None
        for _ in range(MOST_ITERATIONS):
            fresh, self._is_fresh = self._is_fresh, False
            choice, payoff, own = self.respond(conditions, None if fresh else self.values)
            rates = np.concatenate([np.broadcast_to(x, A.shape) for x in (*own, *jump_rates)])
            np.take(rates, self._order, axis=0, out=A.edges.rate)
            A.balance(self.economy.discount_rate)
            A.multiply(self.values, error)
            error -= payoff
            scale = choice.policy["consumption"] ** (1 - self.economy.risk_aversion)
            rounding = 1e-14 * (A.outflow * abs(self.values) + abs(payoff))
            residual = float(((abs(error) - rounding) / scale).max())
            faults = [cause for cause, at in choice.faults.items() if at.any()]
            if not np.isfinite(residual):
                faults = ["the values are not finite"]
                break
            if residual <= tolerance and not fresh:
                if faults:
                    break
                return choice.policy
            # Far from the solution, a loose solve could leave values that fall with capital.
            step, _, trouble = self._solver.solve(error, 1e-3 if residual < 1e-1 else 1e-8)
            self.values -= step
        cause = "; ".join(faults) or trouble or f"{MOST_ITERATIONS} iterations were too few"
        raise ConvergenceError(
            f"A price taker's problem did not converge (residual {residual:.1e}): {cause}.",
            residual=residual,
        )
