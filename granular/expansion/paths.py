"""Many copies of an economy, moved through time together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from common.running.team import Team
from granular.engine.responses import Batch, Response, Rules
from granular.expansion import jumping
from granular.expansion.equations import ROWS_PER_THREAD, each

Policy = Callable[[Batch], Response]
#: With this many copies, the economy's code has work enough without drafts of several jumps.
MANY_COPIES = 256


class Paths(NamedTuple):
    """The histogram and the aggregate state of some copies of an economy, by copy and date."""

    counts: np.ndarray
    state: np.ndarray

    def at(self, dates: int | slice) -> "Paths":
        """Return the paths at one date, or at some."""
        return Paths(self.counts[:, dates], self.state[:, dates])


def persistence(series: np.ndarray) -> float:
    """Return the share of a variable's variance that lies between copies, not along them."""
    varies = np.ptp(series) > 1e-9 * abs(series).max()
    return float(series.mean(axis=1).var() / series.var()) if varies else 0.0


class Simulator:
    """Moves copies of an economy. Paths do not depend on the ranks or threads that share them."""

    def __init__(self, rules: Rules, team: Team, threads: int) -> None:
        self.rules, self.team, self.threads = rules, team, threads
        rates = np.hstack([np.maximum(rules.switching, 0.0), rules.shock_rates.T])
        # Twice the fastest rate, or twin copies in two states could swap them for ever.
        clock = 2 * float(rates.sum(axis=1).max())
        self._laws = jumping.Laws(
            rules.to, rules.other_side, rules.bounds, rules.shocks, rates, clock
        )

    def run(
        self,
        policy: Policy,
        start: Paths,
        dates: np.ndarray,
        rng: np.random.Generator,
        *,
        exact: bool,
        twins: bool = False,
        tell: Callable[[float], None] = lambda _: None,
    ) -> Paths:
        """Return the copies at some increasing dates, on every member of the team.

        Parameters
        ----------
        policy : callable
        start : Paths
            The copies at time zero.
        dates : ndarray
        rng : Generator
        exact : bool
            If false, rates are kept for a while, until about a quarter of the groups have moved.
        twins : bool
            Whether the second half of the copies gets the random numbers of the first.
        tell : callable
            Is told now and then what share of the work is done.
        """
        rules, team, n = self.rules, self.team, len(start.state)
        twin = np.arange(n) % (n // 2 if twins else n)
        with np.errstate(divide="ignore"):
            next_shock = rng.exponential(size=n)[twin] / self._laws.shock_clock
        economies = jumping.Economies(
            np.array(start.counts, np.int64, order="C"),
            np.array(start.state, np.int64),
            np.zeros(n),
            next_shock,
            rng.integers(2**64, size=(n, 2), dtype=np.uint64)[twin],
            np.zeros((n, rules.n_states, *rules.to.T.shape)),
        )
        shape = (n, len(dates))
        counts, state = np.zeros((*shape, rules.n_buckets), np.int64), np.zeros(shape, np.int64)
        record = jumping.Record(np.array(dates, float), counts, state, np.zeros(n, np.int64))
        spells = self._spells(n, exact)

        def work(active: np.ndarray) -> None:
            while len(active):
                self._advance(policy, economies, active, spells, exact and spells > 1, record)
                tell(float(economies.time[active].mean() / (dates[-1] or 1.0)))
                active = active[record.filled[active] < len(dates)]

        ours = np.arange(team.rank, n, team.size)
        slots = min(rules.n_buckets, rules.economy.n_groups)
        rows = len(ours) * (spells * slots if exact else slots + spells // 4)
        threads = max(1, min(self.threads, rows // ROWS_PER_THREAD))
        each(work, np.array_split(ours, threads), threads)
        return Paths(team.sum(counts), team.sum(state))

    def _spells(self, copies: int, exact: bool) -> int:
        """Choose the length of a draft."""
        n_groups = self.rules.economy.n_groups
        if len(self.rules.trades) or (exact and copies >= MANY_COPIES):
            return 1
        # Rates stray by about sqrt(jumps) / n_groups, so a draft stands for n_groups ** (2 / 3).
        if exact:
            return max(1, int(0.5 * n_groups ** (2 / 3)))
        return max(n_groups // 4, 2 if n_groups > 3 else 1)

    def _advance(
        self,
        policy: Policy,
        economies: jumping.Economies,
        active: np.ndarray,
        spells: int,
        checked: bool,
        record: jumping.Record,
    ) -> None:
        laws, trades = self._laws, _no_trades(len(active), self.rules.n_states)
        seen = jumping.Seen(active[:0].copy(), active[:0].copy(), np.empty((0, 0, 0)))
        if not checked:
            batch = Batch(self.rules, economies.counts[active])
            rates = policy(batch).rates
            jumping.remember(
                laws, economies, active, jumping.Seen(batch.first_row, batch.bucket, rates)
            )
            trades = _trades(batch, rates) if batch.pairs else trades
        drafted = jumping.draft(laws, economies, active, trades, spells, record.dates[-1])
        if checked:
            batch = Batch(self.rules, jumping.visited(laws, economies, active, drafted))
            seen = jumping.Seen(batch.first_row, batch.bucket, policy(batch).rates)
        jumping.follow(laws, economies, active, drafted, seen, record)


def _no_trades(copies: int, n_states: int) -> jumping.Trades:
    first = np.zeros(copies + 1, np.int64)
    return jumping.Trades(first, np.empty((0, 3), np.int64), np.empty((0, n_states)))


def _trades(batch: Batch, rates: np.ndarray) -> jumping.Trades:
    """List each trade once, from its first side, by histogram."""
    found = []
    for side, (row, partner, partners) in batch.pairs.items():
        if side < (other := batch.rules.other_side[side]):
            histogram, source = batch.histogram[row], batch.bucket[row]
            pairs = batch.counts[histogram, source] * partners
            jumps = np.column_stack([source, np.full(len(row), side), batch.bucket[partner]])
            found.append(
                (histogram, jumps, pairs[:, None] * rates[side, row] * rates[other, partner])
            )
    histogram, jumps, rate = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(histogram, kind="stable")
    first = np.searchsorted(histogram[order], np.arange(len(batch.counts) + 1))
    return jumping.Trades(first, jumps[order], rate[order])
