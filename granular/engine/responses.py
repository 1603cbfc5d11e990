"""Best responses in any histograms, with no state space behind them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.native.jit import inlined, kernel
from granular.generator.graph import tabulate
from granular.interface.checks import (
    check_dict,
    check_economy,
    common_shocks,
    describe_bucket,
    shock_map,
    shock_rates,
    single_moves,
    vacant_of,
)
from granular.interface.economy import Arrays, Choice, Economy
from granular.interface.variables import Named, fitted, groups_in
from granular.states.enumeration import Bounds, Interval, bounds_on_means
from granular.states.space import starts

#: How often a market is cleared anew with the counterparties that it gave last.
MOST_CLEARINGS = 6


class Rules:
    """An economy's moves and shocks, as arrays.

    Parameters
    ----------
    economy : Economy
    limits : mapping of str to interval, optional
        Bounds on the means of bucket attributes, beyond the economy's own.

    Attributes
    ----------
    to : ndarray of int, shape (moves, buckets)
        Where each move leads, or -1. The two sides of a trade count as two moves.
    other_side : ndarray of int, shape (moves,)
        For a side of a trade, the other one; else -1.
    controlled : ndarray of int
        The moves whose rates the groups choose.
    exogenous : ndarray, shape (moves, buckets, aggregate states)
        The rates of the other moves.
    shocks : ndarray of int, shape (common shocks, buckets)
    shock_rates : ndarray, shape (common shocks, aggregate states)
    switching : ndarray
        The generator of the aggregate state.
    """

    def __init__(self, economy: Economy, limits: Mapping[str, Interval] | None = None) -> None:
        check_economy(economy)
        table, shocks = tabulate(economy), common_shocks(economy)
        self.economy, self.switching = economy, np.array(economy.state_rates(), float)
        self.vacant = np.array(vacant_of(economy))
        self.n_buckets, self.n_states = len(self.vacant), len(self.switching)
        self.names = [move.name for move in single_moves(economy)]
        self.to = np.array(table.links.to, np.int64)
        self.other_side = np.array(table.links.other, np.int64)
        self.controlled = np.flatnonzero(table.control >= 0)
        self.exogenous = table.rate[: len(self.to)]
        self.chosen = [self.names[move] for move in self.controlled]
        self.trades = np.flatnonzero(self.other_side >= 0)
        self.shocks = np.array([shock_map(x) for x in shocks], np.int64).reshape(-1, self.n_buckets)
        rates = [shock_rates(x, self.n_states) for x in shocks]
        self.shock_rates = np.array(rates, float).reshape(-1, self.n_states)
        intervals = [*economy.bounds().items(), *(limits or {}).items()]
        self.bounds = bounds_on_means(intervals, economy.buckets(), economy.n_groups)

    @np.errstate(all="ignore")
    def natural(self, errors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Express the sizes of errors in a flow payoff in the units of `Economy.welfare_gain`."""
        lower = values - errors / self.economy.discount_rate
        return np.nan_to_num(abs(self.economy.welfare_gain(lower, values)), nan=1.0)


class Response(NamedTuple):
    """A choice, its flow payoff, and each group's rates by move, row and aggregate state."""

    choice: Choice
    payoff: np.ndarray
    rates: np.ndarray


class Pairs(NamedTuple):
    """For one side of a trade: a row, a counterparty's row, and the counterparties in that."""

    row: np.ndarray
    partner: np.ndarray
    partners: np.ndarray

    def total(self, by_pair: np.ndarray, n_rows: int) -> np.ndarray:
        """Add an array by pair and aggregate state over each row's counterparties."""
        columns = [np.bincount(self.row, self.partners * x, n_rows) for x in by_pair.T]
        return np.column_stack(columns)

    def odds(self, intensity: np.ndarray) -> np.ndarray:
        """Return the chance of each counterparty: by `intensity`, or equal if none has any."""
        weights = intensity[self.partner]
        weights = np.where(self.total(weights, len(intensity))[self.row] > 0, weights, 1.0)
        return weights / self.total(weights, len(intensity))[self.row]


class Batch:
    """Some histograms, with a row for each bucket that they occupy.

    Attributes
    ----------
    counts : ndarray, shape (histograms, buckets)
    histogram, bucket : ndarray of int, shape (rows,)
    first_row : ndarray of int, shape (histograms + 1,)
    allowed : ndarray of bool, shape (moves, rows)
    pairs : dict of int to Pairs
        By side of a trade.
    """

    def __init__(self, rules: Rules, counts: np.ndarray) -> None:
        self.rules, self.counts = rules, counts
        self.histogram, self.bucket, self.first_row, self.allowed = _lay_out(
            np.ascontiguousarray(counts, float), rules.to, rules.bounds
        )
        self.shape = (len(self.bucket), rules.n_states)
        with np.errstate(all="ignore"):
            returned = rules.economy.conditions(groups_in(rules.economy, counts))
        self.conditions = Named("condition", check_dict("conditions", returned))
        self.pairs = {side: self._pairs(side) for side in rules.trades.tolist()}
        for side, pairs in self.pairs.items():
            self.allowed[side] = np.bincount(pairs.row, minlength=self.shape[0]) > 0

    def barred(self) -> np.ndarray:
        """Return the gains of groups that may make no controlled move."""
        return np.full((len(self.rules.controlled), *self.shape), -np.inf)

    def respond(
        self, gains: np.ndarray, trade_gains: Mapping[int, np.ndarray] | None = None
    ) -> Response:
        """Return the best response to some gains.

        Parameters
        ----------
        gains : ndarray, shape (controlled moves, rows, aggregate states)
            Minus infinity where a move is barred.
        trade_gains : mapping of int to ndarray, shape (pairs, aggregate states), optional
            The gains of each side of a trade, by counterparty. They replace its `gains`.
        """
        if not trade_gains:
            return self.follow(self._choose(gains))
        rules, weights = self.rules, np.zeros((len(self.rules.to), *self.shape))
        for _ in range(MOST_CLEARINGS):
            for side, by_pair in trade_gains.items():
                pairs, k = self.pairs[side], np.searchsorted(rules.controlled, side)
                odds = pairs.odds(weights[rules.other_side[side]])
                gains[k] = pairs.total(odds * by_pair, self.shape[0])
                gains[k, ~self.allowed[side]] = -np.inf
            response = self.follow(self._choose(gains))
            weights, before = response.rates, weights
            if np.allclose(weights, before, rtol=1e-8, atol=1e-10 * rules.economy.discount_rate):
                break
        return response

    @np.errstate(all="ignore")
    def follow(self, choice: Choice) -> Response:
        """Return the payoff and the rates that go with a choice."""
        rules = self.rules
        payoff, named = rules.economy.flows(self.conditions, Named("policy", choice.policy))
        rates, named = np.empty((len(rules.to), *self.shape)), Named("rate", named)
        for move, name in enumerate(rules.names):
            if name in rules.chosen:
                rates[move] = self._fitted(f"The rate of {name!r}", named[name])
            else:
                rules.exogenous[move].take(self.bucket, axis=0, out=rates[move], mode="clip")
        payoff = self._fitted("The payoff", payoff)
        if rules.vacant.any():
            payoff = np.where(rules.vacant[self.bucket, None], 0.0, payoff)
        if (row := _bar(rates, self.allowed)) >= 0:
            raise Defect(f"a rate is negative or not finite {self.describe(row)}")
        if not np.isfinite(payoff).all():
            row = np.argwhere(~np.isfinite(payoff))[0, 0]
            raise Defect(f"the payoff is not finite {self.describe(row)}")
        return Response(choice, payoff, rates)

    def policies(self, choice: Choice) -> Arrays:
        """Return a choice's policies, each in the shape (rows, aggregate states)."""
        return {k: fitted(f"The policy {k}", x, self.shape) for k, x in choice.policy.items()}

    def describe(self, row: int) -> str:
        """Say where a row is, in a user's terms."""
        own = describe_bucket(self.rules.economy, self.bucket[row])
        return f"in histogram {self.counts[self.histogram[row]].tolist()}, for a group with {own}"

    @np.errstate(all="ignore")
    def _choose(self, gains: np.ndarray) -> Choice:
        named = Named("controlled move", zip(self.rules.chosen, gains, strict=True))
        choice = self.rules.economy.choose(self.conditions, named)
        return choice if isinstance(choice, Choice) else Choice(check_dict("choose", choice))

    def _fitted(self, what: str, array: np.ndarray) -> np.ndarray:
        is_ready = (
            isinstance(array, np.ndarray) and array.shape == self.shape and array.dtype == float
        )
        return array if is_ready else fitted(what, array, self.shape)

    def _pairs(self, side: int) -> Pairs:
        rules, slots = self.rules, np.diff(self.first_row)[self.histogram]
        row = np.repeat(np.arange(self.shape[0]), slots)
        histogram = self.histogram[row]
        partner = self.first_row[histogram] + np.arange(len(row)) - starts(slots)[row]
        ours, theirs = self.bucket[row], self.bucket[partner]
        our_end, their_end = rules.to[side, ours], rules.to[rules.other_side[side], theirs]
        partners = self.counts[histogram, theirs] - (row == partner)
        weights, low, high = rules.bounds
        totals = (self.counts @ weights)[histogram]
        totals += weights[our_end] - weights[ours] + weights[their_end] - weights[theirs]
        kept = (our_end >= 0) & (their_end >= 0) & (partners > 0)
        kept &= ((totals >= low) & (totals <= high)).all(axis=1)
        return Pairs(row[kept], partner[kept], partners[kept].astype(float))


class Defect(InputError):
    """A payoff or a rate that no economy may have, and where it is."""


@inlined
def stays_within(bounds: Bounds, totals: np.ndarray, source: int, to: int) -> bool:
    """Tell whether one group may move, given the totals of the bounded attributes."""
    for j in range(len(totals)):
        after = totals[j] + bounds.weights[to, j] - bounds.weights[source, j]
        if not bounds.low[j] <= after <= bounds.high[j]:
            return False
    return True


@kernel
def _lay_out(counts: np.ndarray, to: np.ndarray, bounds: Bounds) -> tuple[np.ndarray, ...]:
    n_rows = 0
    for count in counts.ravel():
        n_rows += count != 0
    histogram, bucket = np.empty(n_rows, np.int64), np.empty(n_rows, np.int64)
    first_row, allowed = np.zeros(len(counts) + 1, np.int64), np.empty((len(to), n_rows), np.bool_)
    totals, row = np.empty(len(bounds.low)), 0
    for h in range(len(counts)):
        for j in range(len(totals)):
            totals[j] = 0.0
            for b in range(counts.shape[1]):
                totals[j] += counts[h, b] * bounds.weights[b, j]
        for b in range(counts.shape[1]):
            if counts[h, b]:
                histogram[row], bucket[row] = h, b
                for m in range(len(to)):
                    allowed[m, row] = to[m, b] >= 0 and stays_within(bounds, totals, b, to[m, b])
                row += 1
        first_row[h + 1] = row
    return histogram, bucket, first_row, allowed


@kernel
def _bar(rates: np.ndarray, allowed: np.ndarray) -> int:
    """Set the rates of barred moves to zero. Return a row with an unusable rate, or -1."""
    unusable = -1
    for m in range(rates.shape[0]):
        for z in range(rates.shape[2]):
            for row in range(rates.shape[1]):
                if not allowed[m, row]:
                    rates[m, row, z] = 0.0
                elif not 0 <= rates[m, row, z] < np.inf:
                    unusable = row
    return unusable
