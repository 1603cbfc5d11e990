"""The periods of a path in the repeated transition method, and the values that they borrow."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from common.errors import ConvergenceError
from common.numerics.anderson import Anderson
from common.numerics.fitting import SPLINE_TERMS, basis_for, predict
from granular.comparison.methods.designs import Design, Transitions
from granular.comparison.methods.jumps import Jumps
from granular.comparison.methods.needs import cells_of, others_mean
from granular.comparison.policies import States
from granular.engine.responses import Response
from granular.interface.checks import exogenous_counts_of, statistics_of

PIECES = 4  # Of the spline.
ANCHORS = 6  # For each own bucket and exogenous count.
SMOOTHING, RIDGE = 0.01, 0.1  # Penalties, in visits.
MOST_STEPS = 60
#: An iteration has stalled when this many steps have not halved its gap.
PATIENCE = 15


class Borrowed(NamedTuple):
    """A fit, and what it misses at the unknowns whose own values are borrowed."""

    table: np.ndarray
    unknowns: np.ndarray
    residual: np.ndarray


class Matching:
    """The fit of values within each cell: an own bucket, exogenous counts and an aggregate state.

    Its statistics describe the *other* groups. Given the own bucket that is the same information,
    and a group's own move then compares two cells at one point.
    """

    def __init__(self, states: States, names: Sequence[str] | None, *, whole: bool) -> None:
        economy, counts, self.states, self.whole = states.economy, states.histograms, states, whole
        attributes = list(statistics_of(economy, names).values())
        first = attributes[0]
        self.statistics = np.column_stack([others_mean(states, x) for x in attributes])
        if first.min() > 0:
            self.statistics[:, 0] = np.log(np.maximum(self.statistics[:, 0], first.min()))
        if whole:
            rest = counts[states.histogram]
            rest[np.arange(len(rest)), states.bucket] -= 1
            self.statistics = np.hstack([self.statistics, rest])
        self.basis = basis_for(self.statistics, np.arange(self.statistics.shape[1]), PIECES)
        self.cell = cells_of(states)
        one_by_one = np.eye(self.basis.size)[None]
        self.terms = predict(self.basis, self.statistics, np.zeros_like(self.cell), one_by_one)
        self.shape = (int(self.cell.max()) + 1, states.shape[1], self.basis.size)
        total, counted = counts @ first, [counts @ x for x in exogenous_counts_of(economy).values()]
        self.start = int(np.lexsort([abs(total - np.median(total)), *counted])[0])

    def anchors(self) -> np.ndarray:
        """Mark histograms that span each cell's range of the first statistic."""
        marked, x = np.zeros(len(self.states.histograms), bool), self.statistics[:, 0]
        order = np.lexsort([x, self.cell])
        for rows in np.split(order, np.flatnonzero(np.diff(self.cell[order])) + 1):
            at = np.searchsorted(x[rows], np.linspace(x[rows[0]], x[rows[-1]], ANCHORS))
            marked[self.states.histogram[rows[at]]] = True
        return marked

    def design(self, unknowns: np.ndarray) -> Design:
        """Return the terms of the fit at some unknowns."""
        n_cells, n_states, _ = self.shape
        row, state = np.divmod(unknowns, n_states)
        return Design(self.terms[row], self.cell[row] * n_states + state, n_cells * n_states)

    def penalty(self) -> sparse.csr_array:
        """Return what keeps the fit straight, and on one statistic, where periods are few."""
        terms, n = np.eye(self.basis.size), PIECES + SPLINE_TERMS - 1
        bend, tilt = np.diff(terms[:n], 3, axis=0), np.diff(terms[:n], axis=0)
        lines = terms[n:] / np.maximum(self.basis.span[1:, None], 1)
        block = SMOOTHING * bend.T @ bend + 1e-6 * tilt.T @ tilt + RIDGE * lines.T @ lines
        return sparse.kron(sparse.eye_array(self.shape[0] * self.shape[1]), block, format="csr")

    def everywhere(self, table: np.ndarray) -> np.ndarray:
        """Return the fit at every unknown."""
        return self.design(np.arange(len(self.cell) * self.shape[1])).fit(table)


class Periods:
    """The HJB equations of a path's periods and the anchors; those in one state are merged."""

    def __init__(self, chain: Jumps, match: Matching, weight: np.ndarray) -> None:
        states, n_states = chain.states, chain.n_states
        self.chain, self.match = chain, match
        self.unknowns = unknowns = np.flatnonzero((weight > 0)[states.histogram])
        n, (row, z) = len(unknowns), np.divmod(unknowns, n_states)
        self.batch, in_batch = chain.among(weight.sum(axis=1) > 0)
        self.places = np.searchsorted(in_batch, unknowns)
        h, bucket, own = states.histogram[row], states.bucket[row], chain.own(unknowns)

        # Every possible jump: whose equation it is in, how many can make it, its rate, its end.
        m, i = np.nonzero(own >= 0)
        jumps = [(i, np.ones(len(i)), m * n + i, own[m, i])]
        others = states.histograms[h] - (bucket[:, None] == np.arange(chain.n_buckets))
        i, c = np.nonzero(others)
        mover = np.searchsorted(unknowns, chain.row[h[i], c] * n_states + z[i])
        m, k = np.nonzero(own[:, mover] >= 0)
        i, c, mover = i[k], c[k], mover[k]
        end = chain.row[states.histogram[own[m, mover] // n_states], bucket[i]] * n_states + z[i]
        jumps.append((i, others[i, c], m * n + mover, end))
        i, to = np.nonzero(chain.switching[z])
        jumps.append((i, np.ones(len(i)), own.size + z[i] * n_states + to, row[i] * n_states + to))
        source, movers, rate, end = map(np.concatenate, zip(*jumps, strict=True))

        # From here on, unknowns are numbered among those within one jump.
        near = np.zeros(states.shape[0] * n_states, bool)
        near[end] = near[unknowns] = True
        number = np.cumsum(near) - 1
        self.here, self.own = number[unknowns], number[own].clip(min=0)
        self.near, self.fitted = match.design(np.flatnonzero(near)), match.design(unknowns)
        self.weight = weight[h, z] * states.histograms[h, bucket]
        self.jumps = Transitions(self.fitted, self.near, source, number[end])
        self.movers, self.rate = movers[self.jumps.order], rate[self.jumps.order]
        # As in `_gains`, an own move to a histogram with no period keeps the residual.
        is_own = self.jumps.order < len(jumps[0][0])
        self.unmatched = np.flatnonzero(is_own & ~np.isin(self.jumps.end, self.here))
        staying = Transitions(self.fitted, self.fitted, np.arange(n), np.arange(n))
        self.gram = staying.products(self.weight, np.ones(n)) + match.penalty()

    def solve(
        self, start: Borrowed | None, tolerance: float, steps: int | None = None
    ) -> tuple[Borrowed, float]:
        """Iterate on the periods' policies; return the values and the gap that was reached."""
        n, kept = self.gram.shape[0], self.unknowns if self.match.whole else self.unknowns[:0]
        x, anderson = np.zeros(n + len(kept)), Anderson(5)
        if start is None:
            x = self._evaluate(*self._answer(np.full(self.own.shape, -np.inf))[1:], x, 1e-6)
        else:
            _, ours, theirs = np.intersect1d(kept, start.unknowns, return_indices=True)
            x[:n], x[n + ours] = start.table, start.residual[theirs]
        gaps, answer = [np.inf], self._respond(x)
        for step in range(steps or MOST_STEPS):
            before, payoff, rates = answer
            new = self._evaluate(payoff, rates, x, 1e-3)
            after = (answer := self._respond(new))[0]
            positive = min(before.min(), after.min()) > 0
            change = (
                np.log(after / before) if positive else (after - before) / (abs(before).max() or 1)
            )
            gaps.append(gap := float(np.abs(change).max()))
            if not np.isfinite(gap):
                raise ConvergenceError("The borrowed values are not finite.", residual=gap)
            if gap <= tolerance or min(gaps) > min(gaps[:-PATIENCE], default=np.inf) / 2:
                break
            # Plain steps are Newton's, nearly. They can cycle where a choice has a kink.
            x = new if step < 6 else anderson.propose((x + new) / 2, change)
            answer = answer if x is new else self._respond(x)
        return Borrowed(x[:n], kept, x[n:]), gap

    def _answer(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the first policy, the payoff and the rates that answer the periods' gains."""
        batch, moves, at = self.batch, self.chain.rules.controlled, self.places
        padded = batch.barred()  # A histogram need not have periods in every aggregate state.
        padded.reshape(len(moves), padded[:1].size)[:, at] = gains[moves]
        padded[~batch.allowed[moves]] = -np.inf
        choice, payoff, rates = batch.respond(padded)
        first = next(iter(batch.policies(choice).values()))
        return first.ravel()[at], payoff.ravel()[at], rates.reshape(len(rates), -1)[:, at]

    def _respond(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        fit = self.near.fit(x[: self.gram.shape[0]])
        residual = np.full(len(fit), np.nan)
        if self.match.whole:
            residual[self.here] = x[self.gram.shape[0] :]
        return self._answer(_gains(fit, residual, self.here, self.own))

    def _evaluate(
        self, payoff: np.ndarray, rates: np.ndarray, x: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """Find the fit, and the residuals, that the periods' values reproduce under a policy."""
        rate = self.movers * np.append(rates, self.chain.switching)[self.rate]
        n, discount = len(payoff), self.chain.states.economy.discount_rate
        total = discount + np.bincount(self.jumps.source, rate, n)
        flow, odds = payoff / total, rate / total[self.jumps.source]
        # A period's value is `flow` plus `odds` times the borrowed values. Discounting is slight
        # from one jump to the next, so sweeps would take thousands: solve for the fit at once.
        factors = splu((self.gram - self.jumps.products(self.weight, odds)).tocsc())

        def fit(values: np.ndarray) -> np.ndarray:
            return factors.solve(self.fitted.totals(self.weight * values))

        if not self.match.whole:
            return fit(flow)
        ahead = self.jumps.matrix(odds)
        kept = np.bincount(self.jumps.source[self.unmatched], odds[self.unmatched], n)
        seen = ahead[:, self.here] + sparse.diags_array(kept, dtype=float)

        def missed(values: np.ndarray) -> np.ndarray:
            borrowed = self.near.fit(fit(values))
            return values + ahead @ borrowed - borrowed[self.here]

        residual = x[-n:]
        residual = residual + _solve(
            lambda e: e - missed(seen @ e), missed(flow + seen @ residual) - residual, accuracy
        )
        return np.concatenate([fit(flow + seen @ residual), residual])


def _solve(apply: Callable[[np.ndarray], np.ndarray], b: np.ndarray, accuracy: float) -> np.ndarray:
    operator = LinearOperator((len(b), len(b)), apply, dtype=float)
    x, failed = gmres(operator, b, rtol=accuracy, atol=1e-13, restart=40, maxiter=25)
    if failed:
        left = float(np.abs(apply(x) - b).max())
        raise ConvergenceError(
            f"The periods' values could not be solved for: GMRES stalled at {left:.1e}.",
            residual=left,
        )
    return x


def _gains(fit: np.ndarray, residual: np.ndarray, here: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return what own moves add to value. A residual is NaN where no period has that histogram.

    Residuals count only if both ends have one: alone, one would pass for part of the gain.
    """
    extra = residual[own] - residual[here]
    return fit[own] - fit[here] + np.where(np.isnan(extra), 0.0, extra)


def respond_everywhere(chain: Jumps, match: Matching, values: Borrowed) -> Response:
    """Return the best response at every unknown, by matching."""
    fit = match.everywhere(values.table)
    residual, here = np.full(len(fit), np.nan), np.arange(len(fit))
    residual[values.unknowns] = values.residual
    gains = _gains(fit, residual, here, chain.own(here)[chain.rules.controlled])
    return chain.respond(gains.reshape(-1, *chain.states.shape))
