"""A group's value as a polynomial in the other groups' histogram, and its best response."""

import math
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from granular.engine.responses import Batch, Response, Rules

u = np.uint64


class Basis(NamedTuple):
    """The features of a histogram: one, its coordinates, and products of the leading ones.

    The coordinates are ``counts @ step - centre``. Each product is an earlier feature, its
    `parent`, times a coordinate, its `factor`; both count among all the features.
    """

    step: np.ndarray  # (buckets, coordinates)
    centre: np.ndarray
    parent: np.ndarray
    factor: np.ndarray

    @property
    def n_features(self) -> int:
        """The number of features."""
        return 1 + len(self.centre) + len(self.parent)

    def coordinates(self, counts: np.ndarray) -> np.ndarray:
        """Return the coordinates of some histograms."""
        return counts.astype(float) @ self.step - self.centre

    def features(self, counts: np.ndarray) -> np.ndarray:
        """Return the features of some histograms; shape (histograms, features)."""
        return _features(self, self.coordinates(counts))

    def shifts(self, to: np.ndarray) -> np.ndarray:
        """Return how a move changes the coordinates, by the bucket that it leaves."""
        return self.step[to] - self.step


def n_products(leading: int, degree: int) -> int:
    """Count the products of two to `degree` of some coordinates."""
    return math.comb(leading + degree, degree) - 1 - leading if degree > 1 else 0


def polynomial(step: np.ndarray, mean: np.ndarray, leading: int, degree: int) -> Basis:
    """Return the basis of some degree in the `leading` coordinates, and linear in the rest."""
    step = np.ascontiguousarray(step if degree else step[:, :0])
    place: dict[tuple[int, ...], int] = {(j,): 1 + j for j in range(step.shape[1])}
    parent, factor = [], []
    for order in range(2, degree + 1):
        for powers in combinations_with_replacement(range(min(leading, step.shape[1])), order):
            place[powers] = 1 + len(place)
            parent.append(place[powers[:-1]])
            factor.append(1 + powers[-1])
    return Basis(step, mean @ step, np.array(parent, u), np.array(factor, u))


class Values:
    """The value ``features(others) @ coefficients[own bucket, aggregate state]``."""

    def __init__(self, rules: Rules, basis: Basis, coefficients: np.ndarray) -> None:
        self.rules, self.basis = rules, basis
        self.coefficients = np.ascontiguousarray(coefficients)

    def at(self, counts: np.ndarray, histogram: np.ndarray, bucket: np.ndarray) -> np.ndarray:
        """Return the values of groups, given each one's row of `counts` and own bucket."""
        x = self.basis.coordinates(counts)
        return self._values(x, histogram, -self.basis.step, bucket, bucket)

    def respond(self, batch: Batch) -> Response:
        """Return the groups' best response to these values."""
        rules, basis, bucket = self.rules, self.basis, batch.bucket
        x, allowed = basis.coordinates(batch.counts), batch.allowed[rules.controlled]
        gains = _contract(
            basis, x, batch.histogram, -basis.step, bucket, self._gains, bucket, allowed
        )
        if not batch.pairs:
            return batch.respond(gains)
        before, trade_gains = self.at(batch.counts, batch.histogram, bucket), {}
        for side, (row, partner, _) in batch.pairs.items():
            # One's own trade moves the counterparty too, and so changes the features.
            shifts = basis.shifts(rules.to[rules.other_side[side]]) - basis.step[:, None]
            pair = bucket[row] * rules.n_buckets + bucket[partner]
            table, after = np.concatenate(shifts), rules.to[side, bucket[row]]
            trade_gains[side] = self._values(x, batch.histogram[row], table, pair, after)
            trade_gains[side] -= before[row]
        return batch.respond(gains, trade_gains)

    @cached_property
    def _gains(self) -> np.ndarray:
        """The coefficients of each controlled move's gain, by the bucket that it leaves."""
        after = self.coefficients[self.rules.to[self.rules.controlled].T]
        return np.ascontiguousarray(after - self.coefficients[:, None])

    def _values(
        self,
        x: np.ndarray,
        point: np.ndarray,
        shifts: np.ndarray,
        shift: np.ndarray,
        own: np.ndarray,
    ) -> np.ndarray:
        table, wanted = self.coefficients[:, None].copy(), np.ones((1, len(own)), bool)
        point, shift, own = (np.ascontiguousarray(a, np.int64) for a in (point, shift, own))
        return _contract(self.basis, x, point, shifts, shift, table, own, wanted)[0]


def respond(values: Values | None, batch: Batch) -> Response:
    """Return the best response to some values; given None, that to every move barred."""
    return batch.respond(batch.barred()) if values is None else values.respond(batch)


@inlined
def _fill(
    basis: Basis, x: np.ndarray, point: int, shifts: np.ndarray, shift: int, features: np.ndarray
) -> None:
    n = u(x.shape[1])
    for k in range(n):
        features[u(1) + k] = x[u(point), k] + shifts[u(shift), k]
    for q in range(u(len(basis.parent))):
        features[u(1) + n + q] = features[basis.parent[q]] * features[basis.factor[q]]


@kernel
def _features(basis: Basis, x: np.ndarray) -> np.ndarray:
    features = np.ones((len(x), 1 + x.shape[1] + len(basis.parent)))
    none = np.zeros((1, x.shape[1]))
    for point in range(len(x)):
        _fill(basis, x, point, none, 0, features[point])
    return features


@kernel(reorder_sums=True)
def _contract(
    basis: Basis,
    x: np.ndarray,
    point: np.ndarray,
    shifts: np.ndarray,
    shift: np.ndarray,
    table: np.ndarray,
    entry: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """Multiply the features at ``x[point] + shifts[shift]`` by ``table[entry, kind, state]``.

    The result is by kind, item and state, and minus infinity where it is not `wanted`.
    """
    _, n_kinds, n_states, size = table.shape
    result, features = np.empty((n_kinds, len(point), n_states)), np.ones(size)
    for i in range(u(len(point))):
        _fill(basis, x, point[i], shifts, shift[i], features)
        for kind in range(u(n_kinds)):
            for z in range(u(n_states)):
                total = -np.inf
                if wanted[kind, i]:
                    total = 0.0
                    for p in range(u(size)):
                        total += features[p] * table[u(entry[i]), kind, z, p]
                result[kind, i, z] = total
    return result


@kernel
def add_drift(
    basis: Basis,
    features: np.ndarray,
    point: np.ndarray,
    shifts: np.ndarray,
    shift: np.ndarray,
    movers: np.ndarray,
    rate: np.ndarray,
    drift: np.ndarray,
) -> None:
    """Add the expected change in `features` from some jumps to ``drift[state, point]``.

    Jump i leaves ``point[i]`` by ``shifts[shift[i]]``, at the rate ``movers[i] * rate[i]``.
    """
    n_states, _, size = drift.shape
    after, x = np.ones(size), features[:, 1 : 1 + len(basis.centre)].copy()
    for i in range(u(len(point))):
        total, here = 0.0, u(point[i])
        for z in range(u(n_states)):
            total += movers[i] * rate[i, z]
        if total > 0:
            _fill(basis, x, point[i], shifts, shift[i], after)
            for z in range(u(n_states)):
                weight = movers[i] * rate[i, z]
                for p in range(u(size)):
                    drift[z, here, p] += weight * (after[p] - features[here, p])
