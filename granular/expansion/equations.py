"""The HJB equation on a sample, and the coefficients that leave its error orthogonal."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import LinAlgError, solve_banded
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from common.errors import ConvergenceError
from common.running.machine import in_parallel
from common.running.team import Team
from granular.engine.responses import Batch, Response, Rules
from granular.expansion.basis import Basis, Values, add_drift, respond

T = TypeVar("T")
#: A combination of features whose variance in the sample is below this is left out.
NEGLIGIBLE = 1e-11
#: On batches smaller than this, threads lose more in waiting for Python than they gain.
ROWS_PER_THREAD = 6000


class Jump(NamedTuple):
    """A way to another bucket: its rate by aggregate state and sample, and the features after."""

    bucket: int
    rate: np.ndarray
    features: np.ndarray  # By sample, or by aggregate state and sample.


class Terms(NamedTuple):
    """One bucket's equation under a policy, apart from changes of the aggregate state.

    It is ``staying @ coefficients[bucket] = payoff + the jumps' rates times their values``.
    """

    payoff: np.ndarray  # (aggregate states, samples)
    staying: np.ndarray  # (aggregate states, samples, features)
    jumps: list[Jump]


class Panel:
    """A group in one bucket, among the others of each sample."""

    def __init__(self, rules: Rules, bucket: int, others: np.ndarray, weights: np.ndarray) -> None:
        self.rules, self.bucket, self.others, self.weights = rules, bucket, others, weights
        self.batch = batch = Batch(rules, others + (np.arange(rules.n_buckets) == bucket))
        self.own = np.flatnonzero(batch.bucket == bucket)
        self._rivals = others[batch.histogram, batch.bucket].astype(float)

    def terms(self, basis: Basis, features: np.ndarray, response: Response) -> Terms:
        """Return the equation, given the samples' features and everybody's rates."""
        rules, batch, rates, jumps = self.rules, self.batch, response.rates, []
        drift = np.zeros((rules.n_states, *features.shape))
        for move, to in enumerate(rules.to):
            if move in batch.pairs:
                jumps += self._trade(move, basis, features, rates, drift)
                continue
            shifts, leaving = basis.shifts(to), (batch.bucket, self._rivals, rates[move])
            add_drift(basis, features, batch.histogram, shifts, *leaving, drift)
            if to[self.bucket] >= 0:
                jumps.append(Jump(to[self.bucket], rates[move, self.own].T, features))
        for to, rate in zip(rules.shocks, rules.shock_rates, strict=True):
            moved = np.eye(rules.n_buckets)[to]
            allowed = rules.bounds.hold(batch.counts @ moved)
            after = basis.features(self.others @ moved)
            jumps.append(Jump(to[self.bucket], rate[:, None] * allowed, after))
        outflow = np.zeros(drift.shape[:2]) + rules.economy.discount_rate
        outflow += sum(jump.rate for jump in jumps)
        staying = np.subtract(outflow[..., None] * features, drift, out=drift)
        return Terms(response.payoff[self.own].T, staying, jumps)

    def errors(self, terms: Terms, features: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return ``payoff + G V - discount_rate V``, by aggregate state and sample."""
        ours = coefficients[self.bucket]
        errors = terms.payoff - (terms.staying @ ours[..., None])[..., 0]
        for jump in terms.jumps:
            errors += jump.rate * (jump.features @ coefficients[jump.bucket, ..., None])[..., 0]
        return errors + self.rules.switching @ ours @ features.T

    def _trade(
        self, side: int, basis: Basis, features: np.ndarray, rates: np.ndarray, drift: np.ndarray
    ) -> list[Jump]:
        """Add the rivals' trades with each other to `drift`, and return the group's own."""
        rules, batch, other = self.rules, self.batch, self.rules.other_side[side]
        row, partner, _ = batch.pairs[side]
        sample, ours, theirs = batch.histogram[row], batch.bucket[row], batch.bucket[partner]
        rate, shifts = rates[side, row] * rates[other, partner], basis.shifts(rules.to[other])
        if side < other:
            both = np.concatenate(basis.shifts(rules.to[side])[:, None] + shifts)
            pairs = self._rivals[row] * (self._rivals[partner] - (row == partner))
            add_drift(
                basis, features, sample, both, ours * len(shifts) + theirs, pairs, rate, drift
            )
        if (to := rules.to[side, self.bucket]) < 0:
            return []
        partners, change = self._rivals[partner] * (ours == self.bucket), np.zeros(drift.shape)
        add_drift(basis, features, sample, shifts, theirs, partners, rate, change)
        total = np.array([np.bincount(sample, partners * x, len(features)) for x in rate.T])
        return [Jump(to, total, features + change / np.where(total > 0, total, 1)[..., None])]


class Step(NamedTuple):
    """The coefficients that solve the equations under a policy, and how good the last were.

    `error` is the root mean square of their HJB error, and `gap` that of the part which other
    coefficients could remove. `size` is that of the payoff.
    """

    coefficients: np.ndarray
    error: float
    gap: float
    size: float


class Galerkin:
    """The equations of all buckets in one basis. Each member of the team has its own samples."""

    def __init__(self, panels: Sequence[Panel], basis: Basis, team: Team, threads: int) -> None:
        self.panels, self.basis, self.team = panels, basis, team
        self.threads = threads if max(x.batch.shape[0] for x in panels) >= ROWS_PER_THREAD else 1
        self.rules = panels[0].rules
        self._features = {x.bucket: basis.features(x.others) for x in panels}
        self._weighted = {x.bucket: self._features[x.bucket].T * x.weights for x in panels}
        self._gram = np.zeros((self.rules.n_buckets, basis.n_features, basis.n_features))
        for bucket, features in self._features.items():
            self._gram[bucket] = self._weighted[bucket] @ features
        # Each bucket's unknowns are combinations of features that are orthonormal in its sample.
        gram = team.sum(self._gram)
        variance, vectors = np.linalg.eigh(gram)
        self._kept = variance > NEGLIGIBLE * np.maximum(variance[:, -1:], 1.0)
        self._scaling = vectors * (self._kept / np.sqrt(np.maximum(variance, NEGLIGIBLE)))[:, None]

    @property
    def n_unknowns(self) -> int:
        """The number of coefficients that the sample tells apart."""
        return int(self._kept.sum()) * self.rules.n_states

    def step(self, values: Values | None) -> Step:
        """Solve the equations under the best response to some values, of any basis."""
        ours = values.coefficients if values and values.basis is self.basis else None
        blocks: dict[tuple[int, int], np.ndarray] = {}
        shape = (self.rules.n_buckets, self.rules.n_states, self.basis.n_features)
        right, missed, squares = np.zeros(shape), np.zeros(shape), np.zeros((shape[0], 2))

        def work(panel: Panel) -> None:
            own = panel.bucket
            features, weighted = self._features[own], self._weighted[own]
            terms = panel.terms(self.basis, features, respond(values, panel.batch))
            blocks.update({(own, to): x for to, x in self._project(panel, terms).items()})
            errors = terms.payoff if ours is None else panel.errors(terms, features, ours)
            right[own], missed[own] = terms.payoff @ weighted.T, errors @ weighted.T
            squares[own] = [(x**2 @ panel.weights).mean() for x in (errors, terms.payoff)]

        each(work, self.panels, self.threads)
        keys = sorted(blocks)
        summed = self.team.sum(np.array([blocks[key] for key in keys]))
        right, missed = (self.team.sum(x) @ self._scaling for x in (right, missed))
        error, size = np.sqrt(self.team.sum(squares).sum(axis=0) / len(self.panels))
        gap = np.sqrt((missed**2).sum() / (len(self.panels) * shape[1]))
        solved = self._solve(dict(zip(keys, summed, strict=True)), right)
        return Step(solved @ self._scaling.transpose(0, 2, 1), error, gap, size)

    def _project(self, panel: Panel, terms: Terms) -> dict[int, np.ndarray]:
        """Multiply an equation by its features. The blocks are by the bucket that they lead to."""
        features, weighted = self._features[panel.bucket], self._weighted[panel.bucket]
        blocks: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(()))
        blocks[panel.bucket] = weighted @ terms.staying
        for to, rate, after in terms.jumps:
            if after is features and rate.size and (rate == rate[:, :1]).all():
                blocks[to] = blocks[to] - rate[:, :1, None] * self._gram[panel.bucket]
            else:
                blocks[to] = blocks[to] - weighted @ (rate[..., None] * after)
        return blocks

    def _solve(self, blocks: dict[tuple[int, int], np.ndarray], right: np.ndarray) -> np.ndarray:
        """Solve the system, which is banded since a group's own moves are few."""
        n_buckets, n_states, size = right.shape
        entries = {(i * n_states, i * n_states): np.zeros((size, size)) for i in range(n_buckets)}
        for (i, j), block in blocks.items():
            if not self.rules.vacant[j]:
                for z, scaled in enumerate(self._scaling[i].T @ block @ self._scaling[j]):
                    entries[i * n_states + z, j * n_states + z] = scaled
        for i, z, other in np.ndindex(n_buckets, n_states, n_states):
            diagonal = np.where(self._kept[i], -self.rules.switching[z, other], z == other)
            if z == other or self.rules.switching[z, other]:
                key = i * n_states + z, i * n_states + other
                entries[key] = entries.get(key, 0.0) + np.diag(diagonal)
        try:
            solved = _solve_blocks(entries, right.reshape(-1, size))
        except LinAlgError:
            solved = np.array(np.nan)
        if not np.isfinite(solved).all():
            raise ConvergenceError(
                "The expansion's equations are singular: the sample does not pin down its "
                "coefficients. Raise samples, or lower degree or directions."
            )
        return solved.reshape(right.shape)


def each(work: Callable[[T], object], items: Sequence[T], threads: int) -> None:
    """Do some work on every item, in threads."""
    parts = [items[k::threads] for k in range(min(threads, len(items)))]
    in_parallel(lambda part: [work(item) for item in part], parts)


def _solve_blocks(blocks: dict[tuple[int, int], np.ndarray], right: np.ndarray) -> np.ndarray:
    (n, size), (rows, columns) = right.shape, np.transpose(list(blocks))
    order = reverse_cuthill_mckee(csr_array((np.ones(len(rows)), (rows, columns)), (n, n)))
    place = np.argsort(order)
    width = (int(abs(place[rows] - place[columns]).max()) + 1) * size - 1
    band, (i, j) = np.zeros((n * size, 2 * width + 1)).T, np.indices((size, size))
    for (row, column), block in blocks.items():
        band[width + (place[row] - place[column]) * size + i - j, place[column] * size + j] = block
    solved = solve_banded((width, width), band, right[order].ravel(), check_finite=False)
    return solved.reshape(right.shape)[place]
