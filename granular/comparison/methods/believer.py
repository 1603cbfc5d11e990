"""Krusell and Smith's agent, who believes that a few moments follow a law without noise."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from granular.comparison.methods.price_taker import PriceTaker, every_bucket, gains_in, tilted
from granular.comparison.moves import OwnMoves
from granular.comparison.policies import States
from granular.engine.responses import Rules
from granular.interface.checks import exogenous_counts_of, statistics_of
from granular.interface.economy import Arrays

#: The policy is nearly linear in the variance, so few points do.
VARIANCE_POINTS = 7


class Moments:
    """The histograms' moments, and their division into panels by the first exogenous count."""

    def __init__(self, states: States, moments: int) -> None:
        economy, shares = states.economy, states.histograms / states.economy.n_groups
        self.attribute = next(iter(statistics_of(economy).values()))
        self.in_logs, mean = self.attribute.min() > 0, shares @ self.attribute
        variance = (shares * (self.attribute - mean[:, None]) ** 2).sum(axis=1)
        first = np.log(mean) if self.in_logs else mean
        #: The regressors: a constant, and the moments.
        self.x = np.column_stack([np.ones(len(mean)), first, variance][: moments + 1])
        self.team = states.space.team
        self.low, high = self._ends(self.x[:, 1:])
        span = high - self.low
        self.span = np.where(span > 1e-12, span, 0.0)
        self.units = np.array([1.0, self.span[-1] or 1.0][:moments])
        #: Whether each bucket is counted, and the counts that occur.
        self.counted = next(iter(exogenous_counts_of(economy).values()), 0 * self.attribute).astype(
            int
        )
        count = states.histograms @ self.counted
        least, most = (int(end[0]) for end in self._ends(count[:, None].astype(float)))
        self.counts, self.panel = np.arange(least, most + 1), count - least
        self.members = [np.flatnonzero(count == u) for u in self.counts]

    def _ends(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest of each column, over all ranks."""
        low, high = (self.team.max(y.max(axis=0, initial=-np.inf)) for y in (-x, x))
        return -low, high


class Believer:
    """A group's problem on (moments, exogenous count, own bucket) and the aggregate state."""

    def __init__(self, states: States, rules: Rules, moments: Moments, points: int) -> None:
        self.states, self.rules, self.moments = states, rules, moments
        sizes = np.where(moments.span > 0, [points, VARIANCE_POINTS][: len(moments.span)], 1)
        self._steps = np.where(moments.span > 0, moments.span / np.maximum(sizes - 1, 1), 1.0)
        shape = (*sizes, len(moments.counts), rules.n_buckets)
        *nodes, self._panel, self._bucket = index = np.indices(shape).reshape(len(shape), -1)
        grid = moments.low + np.transpose(nodes) * self._steps
        self._x, bucket = np.column_stack([np.ones(len(grid)), grid]), self._bucket

        def shifted(axis: int, by: int | np.ndarray, to: np.ndarray = bucket) -> np.ndarray:
            """The row after a step along an axis, to a bucket; off the grid, the row itself."""
            after = np.vstack([index[:-1], to])
            after[axis] += by
            inside = ((after >= 0) & (after < np.array(shape)[:, None])).all(axis=0)
            return np.ravel_multi_index(tuple(np.where(inside, after, index)), shape)

        # Its own exogenous moves, and the common shocks as if they were its own.
        exogenous = np.setdiff1d(np.arange(len(rules.to)), rules.controlled)
        ends = [*rules.to[exogenous], *rules.shocks]
        jumps = [
            shifted(-2, (moments.counted[to] - moments.counted)[bucket], to[bucket]) for to in ends
        ]
        rates = [*rules.exogenous[exogenous][:, bucket], *rules.shock_rates]
        self._own_rates = [rate * ~rules.vacant[bucket, None] for rate in rates]
        jumps += [shifted(axis, sign) for axis in (-2, *range(len(sizes))) for sign in (1, -1)]
        self.problem = PriceTaker(rules, jumps)
        self._interpolation = self._interpolate(shape)
        self._shares = np.full(rules.n_buckets, 1 / rules.n_buckets)
        self.imagine(self._shares)

    def imagine(self, shares: np.ndarray) -> None:
        """Picture each node as the mean `shares` of the buckets, tilted to its moment and count."""
        rules, moments, n = self.rules, self.moments, self.rules.economy.n_groups
        self._shares = shares = 0.3 * self._shares + 0.7 * shares + 1e-12
        counted, count = moments.counted, moments.counts[self._panel]
        within = shares / np.bincount(counted, shares)[counted]
        share = count[:: rules.n_buckets, None] / n
        first = self._x[:: rules.n_buckets, 1]
        mean = np.exp(first) if moments.in_logs else first
        pictured = tilted(
            within * np.where(counted, share, 1 - share), counted, moments.attribute, mean
        )
        self._batch = every_bucket(rules, n * pictured)
        # The rates at which the other groups raise and lower the count.
        switches = (rules.to >= 0) & (counted[rules.to] != counted)
        leaving = within[:, None] * (rules.exogenous * switches[..., None]).sum(axis=0)
        others = np.maximum(count - counted[self._bucket], 0)[:, None]
        self._count_rates = [
            (n - 1 - others).clip(min=0) * leaving[counted == 0].sum(axis=0),
            others * leaving[counted == 1].sum(axis=0),
        ]

    def policy(self, law: np.ndarray, tolerance: float) -> Arrays:
        """Solve the problem under a law, with upwind drifts; return the policy in each state."""
        drifts = np.einsum("rzkj,rj->krz", law[self._panel], self._x) / self._steps[:, None, None]
        upwind = [np.maximum(sign * drift, 0.0) for drift in drifts for sign in (1, -1)]
        rates = self._own_rates + self._count_rates + upwind
        choice = self.problem.solve(self._batch, rates, min(tolerance, 1e-5)).choice
        if controls := self.rules.economy.controls:
            policies = self._batch.policies(choice)
            return {name: self._interpolation @ policies[name] for name in controls}
        gains = np.nan_to_num(gains_in(self._batch, self.problem.values), neginf=0.0)
        there = np.reshape([self._interpolation @ gain for gain in gains], (-1, *self.states.shape))
        return self._moves.batch.policies(self._moves.respond(there).choice)

    @cached_property
    def _moves(self) -> OwnMoves:
        return OwnMoves(self.states)

    def _interpolate(self, shape: tuple[int, ...]) -> csr_array:
        """Return the matrix that interpolates linearly from the grid to the true rows."""
        states, moments = self.states, self.moments
        position, last = (moments.x[:, 1:] - moments.low) / self._steps, np.array(shape[:-2]) - 1
        below = np.minimum(position.astype(int), last)
        corners = np.array(list(np.ndindex((2,) * len(last))))[:, None]
        weights = np.where(corners, position - below, 1 - (position - below)).prod(axis=2).T
        nodes = np.minimum(below + corners, last).T
        first = np.ravel_multi_index((*nodes, moments.panel[:, None], 0), shape)
        columns = first[states.histogram] + states.bucket[:, None]
        starts = np.arange(0, columns.size + 1, len(corners))
        entries = (weights[states.histogram].ravel(), columns.ravel(), starts)
        return csr_array(entries, shape=(states.shape[0], np.prod(shape)))
