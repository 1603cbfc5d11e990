"""Lee's repeated transition method, on the jump chain of the capital economy."""

import warnings
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.numerics.anderson import Anderson
from common.numerics.fitting import SPLINE_TERMS, basis_for, predict
from common.parameters.declaring import check_count, check_positive, unknown_name
from granular.comparison.methods.jumps import Jumps
from granular.comparison.policies import Approximation, States
from granular.economies.capital import CapitalEconomy

UNBOUNDED = "value does not rise with own capital, so a group would sell without limit"
MATCHINGS = ("capital", "histogram")
PIECES = 4  # Of the spline.
ANCHORS = 6  # For each own bucket and number unemployed.
ANCHOR_WEIGHT = 0.1  # In visits, as are the two penalties.
SMOOTHING = 0.01
RIDGE = 0.1
MOST_STEPS = 60
BATCH = 2**15


def repeated_transitions(
    states: States,
    *,
    jumps: int = 20_000,
    matching: Literal["capital", "histogram"] = "capital",
    seed: int = 0,
    rounds: int = 15,
    tolerance: float = 1e-6,
    path_tolerance: float = 0.02,
) -> Approximation:
    """Solve along a simulated path, borrowing the value after each jump from similar periods.

    Each round solves the periods of a path, and simulates it anew with the same random numbers.

    Parameters
    ----------
    states : States
        Those of a `CapitalEconomy`.
    jumps : int
        The length of the path.
    matching : {"capital", "histogram"}
        Among periods with the same own bucket, Z and number unemployed, "capital" fits values on
        Kbar. "histogram" fits them on the groups in every bucket too, and where a period has the
        very same histogram takes its value.
    seed : int
    rounds : int
        The most paths to solve.
    tolerance : float
        The largest gap accepted.
    path_tolerance : float
        The share of its periods that the path may still change in the last round.

    Returns
    -------
    Approximation
        It claims its ``gap``, the largest relative change in any period's consumption from
        solving once more, and ``path change``, the share of periods that its policy would move
        to other states.

    Raises
    ------
    ConvergenceError
        If the values on the path, or the path itself, do not settle.
    """
    if not isinstance(states.economy, CapitalEconomy):
        raise InputError(
            f"This method needs a CapitalEconomy, not {type(states.economy).__name__}."
        )
    if matching not in MATCHINGS:
        raise unknown_name("matching", matching, MATCHINGS)
    states.space.require_whole("repeated_transitions")
    jumps, rounds = check_count("jumps", jumps), check_count("rounds", rounds)
    seed, tolerance = check_count("seed", seed, minimum=0), check_positive("tolerance", tolerance)
    path_tolerance = check_positive("path_tolerance", path_tolerance)

    chain, match = Jumps(states), _Matching(states, whole=matching == "histogram")
    anchors = match.anchors()
    visits, values = np.zeros((len(anchors), states.shape[1])), None
    changes: list[float] = []
    for _ in range(rounds + 1):  # The first has the anchors alone, and gives the first path.
        periods = _Periods(chain, match, visits + ANCHOR_WEIGHT * anchors[:, None])
        values, gap = periods.solve(values, tolerance if changes else 1e-2)
        consumption, rates, unbounded = _policy(chain, match, values)
        before, visits = visits, chain.visits(rates, match.start, jumps, seed)
        changes.append(float(1 - np.minimum(before, visits).sum() / visits.sum()))
        if len(changes) > 1 and changes[-1] <= path_tolerance:
            break
    else:
        raise ConvergenceError(
            f"The path did not settle in {rounds} rounds: {changes[-1]:.1%} of its periods still "
            f"changed, with a gap of {gap:.1e}. Raise jumps, rounds or path_tolerance.",
            residual=changes[-1],
        )
    if not gap <= tolerance:
        raise ConvergenceError(
            f"The values on the path did not converge in {MOST_STEPS} steps (gap {gap:.1e}): the "
            "borrowed values and the choices keep moving each other.",
            residual=gap,
        )
    if (unbounded & (visits[states.histogram] > 0)).any():
        raise ConvergenceError(f"On the path, the borrowed {UNBOUNDED}.", residual=gap)
    if unbounded.any():
        warnings.warn(
            f"At {unbounded.sum():,} unknowns off the path, the borrowed {UNBOUNDED}. "
            "A large sale stands in.",
            AccuracyWarning,
            stacklevel=2,
        )
    details = {
        "path_changes": changes[1:],
        "jumps": int(visits.sum()) - 1,
        "states_visited": int(np.count_nonzero(before)),
        "anchors": int(anchors.sum()) * states.shape[1],
        "unbounded": int(unbounded.sum()),
    }
    claim = {"gap": gap, "path change": changes[-1]}
    return Approximation(consumption, claim, len(periods.unknowns), details)


class _Values(NamedTuple):
    """A fit, and what it misses at the unknowns whose own values are borrowed."""

    table: np.ndarray
    unknowns: np.ndarray
    residual: np.ndarray


class _Matching:
    """The fit of values within each cell: an own bucket, a number unemployed and Z.

    Its statistics describe the *other* groups. Given the own bucket that is the same information,
    and a group's own move then compares two cells at one point.
    """

    def __init__(self, states: States, *, whole: bool) -> None:
        economy, counts = states.economy, states.histograms
        buckets, self.states, self.whole = economy.buckets(), states, whole
        capital = buckets["capital"]
        total, unemployed = counts @ capital, counts @ buckets["unemployed"]
        others = (total[states.histogram] - capital[states.bucket]) / max(economy.n_groups - 1, 1)
        self.statistics = np.log(np.maximum(others, capital.min()))[:, None]
        if whole:
            rest = counts[states.histogram]
            rest[np.arange(len(rest)), states.bucket] -= 1
            self.statistics = np.hstack([self.statistics, rest])
        self.basis = basis_for(self.statistics, np.arange(self.statistics.shape[1]), PIECES)
        cell = unemployed[states.histogram] * len(capital) + states.bucket
        self.cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
        self.shape = (int(self.cell.max()) + 1, states.shape[1], self.basis.size)
        self.start = int(np.lexsort([abs(total - np.median(total)), unemployed])[0])

    def anchors(self) -> np.ndarray:
        """Mark histograms that span each cell's range of Kbar, whether or not a path gets there."""
        marked, x = np.zeros(len(self.states.histograms), bool), self.statistics[:, 0]
        order = np.lexsort([x, self.cell])
        for rows in np.split(order, np.flatnonzero(np.diff(self.cell[order])) + 1):
            at = np.searchsorted(x[rows], np.linspace(x[rows[0]], x[rows[-1]], ANCHORS))
            marked[self.states.histogram[rows[at]]] = True
        return marked

    def design(self, unknowns: np.ndarray) -> sparse.csr_array:
        """Return the matrix that takes a flat table to the fit at some unknowns."""
        _, n_states, size = self.shape
        row, state = np.divmod(unknowns, n_states)
        terms = predict(self.basis, self.statistics[row], np.zeros_like(row), np.eye(size)[None])
        i, k = np.nonzero(terms)
        column = (self.cell[row] * n_states + state)[i] * size + k
        return sparse.csr_array((terms[i, k], (i, column)), (len(row), np.prod(self.shape)))

    def penalty(self) -> sparse.csr_array:
        """Return what keeps the fit straight, and on Kbar alone, where a cell has few periods."""
        terms, n = np.eye(self.basis.size), PIECES + SPLINE_TERMS - 1
        bend, tilt = np.diff(terms[:n], 3, axis=0), np.diff(terms[:n], axis=0)
        lines = terms[n:] / np.maximum(self.basis.span[1:, None], 1)
        block = SMOOTHING * bend.T @ bend + 1e-6 * tilt.T @ tilt + RIDGE * lines.T @ lines
        return sparse.kron(sparse.eye_array(self.shape[0] * self.shape[1]), block, format="csr")

    def everywhere(self, table: np.ndarray) -> np.ndarray:
        """Return the fit at every unknown."""
        by_state = np.ascontiguousarray(table.reshape(self.shape).transpose(0, 2, 1))
        return predict(self.basis, self.statistics, self.cell, by_state).ravel()


class _Periods:
    """The HJB equations of a path's periods and the anchors; those in one state are merged."""

    def __init__(self, chain: Jumps, match: _Matching, weight: np.ndarray) -> None:
        states, n_states = chain.states, chain.n_states
        self.chain, self.match = chain, match
        self.unknowns = unknowns = np.flatnonzero((weight > 0)[states.histogram])
        n, (row, z) = len(unknowns), np.divmod(unknowns, n_states)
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
        self.source, self.movers, self.rate, end = map(np.concatenate, zip(*jumps, strict=True))

        # From here on, unknowns are numbered among those within one jump.
        near = np.zeros(states.shape[0] * n_states, bool)
        near[end] = near[unknowns] = True
        number = np.cumsum(near) - 1
        self.end, self.here, self.own = number[end], number[unknowns], number[own].clip(min=0)
        self.design = match.design(np.flatnonzero(near))
        self.fitted = self.design[self.here]
        self.weighted = (self.fitted.T * (weight[h, z] * states.histograms[h, bucket])).tocsr()
        self.gram = self.weighted @ self.fitted + match.penalty()

    def solve(self, start: _Values | None, tolerance: float) -> tuple[_Values, float]:
        """Iterate on the periods' policies; return the values and the gap that was reached."""
        n, kept = self.gram.shape[0], self.unknowns if self.match.whole else self.unknowns[:0]
        x, anderson = np.zeros(n + len(kept)), Anderson(5)
        if start is None:
            x = self._evaluate(*self._idle(), x, 1e-6)
        else:
            _, ours, theirs = np.intersect1d(kept, start.unknowns, return_indices=True)
            x[:n], x[n + ours] = start.table, start.residual[theirs]
        gap = 1.0
        for step in range(MOST_STEPS):
            before, payoff, rates = self._respond(x)
            new = self._evaluate(payoff, rates, x, 1e-3)
            change = np.log(self._respond(new)[0] / before)
            if not np.isfinite(gap := float(np.abs(change).max())):
                raise ConvergenceError("The borrowed values are not finite.", residual=gap)
            if gap <= tolerance:
                break
            # Plain steps are Newton's, nearly. They can cycle where a choice has a kink.
            x = new if step < 6 else anderson.propose((x + new) / 2, change)
        return _Values(x[:n], kept, x[n:]), gap

    def _idle(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the payoff and the rates of groups that consume their income."""
        # No rise in value is worth buying, and no loss of it worth selling.
        return self.chain.respond(self.unknowns, np.full(self.own.shape, -np.inf))[1:]

    def _respond(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        fit, residual = self.design @ x[: self.gram.shape[0]], np.full(self.design.shape[0], np.nan)
        if self.match.whole:
            residual[self.here] = x[self.gram.shape[0] :]
        gains = _gains(fit, residual, self.here, self.own)
        choice, payoff, rates = self.chain.respond(self.unknowns, gains)
        return choice.policy["consumption"], payoff, rates

    def _evaluate(
        self, payoff: np.ndarray, rates: np.ndarray, x: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """Find the fit, and the residuals, that the periods' values reproduce under a policy."""
        rate = self.movers * np.append(rates, self.chain.switching)[self.rate]
        n, discount = len(payoff), self.chain.states.economy.discount_rate
        total = discount + np.bincount(self.source, rate, n)
        odds = sparse.csr_array(
            (rate / total[self.source], (self.source, self.end)), (n, self.design.shape[0])
        )
        # A period's value is `flow` plus `odds` times the borrowed values. Discounting is slight
        # from one jump to the next, so sweeps would take thousands: solve for the fit at once.
        flow, borrowed = payoff / total, odds @ self.design
        factors = splu((self.gram - self.weighted @ borrowed).tocsc())

        def fit(values: np.ndarray) -> np.ndarray:
            return factors.solve(self.weighted @ values)

        if not self.match.whole:
            return fit(flow)
        seen, drift = odds[:, self.here], borrowed - self.fitted

        def missed(values: np.ndarray) -> np.ndarray:
            return values + drift @ fit(values)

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


def _policy(
    chain: Jumps, match: _Matching, values: _Values
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return consumption, the rates and where sales are unbounded, by matching at every unknown."""
    fit, shape = match.everywhere(values.table), chain.states.shape
    residual, rates = np.full(len(fit), np.nan), np.empty((len(chain.moves), len(fit)))
    consumption, unbounded = np.empty(len(fit)), np.empty(len(fit), bool)
    residual[values.unknowns] = values.residual
    for first in range(0, len(fit), BATCH):
        part = slice(first, min(first + BATCH, len(fit)))
        here = np.arange(part.start, part.stop)
        choice, _, rates[:, part] = chain.respond(
            here, _gains(fit, residual, here, chain.own(here))
        )
        consumption[part], unbounded[part] = choice.policy["consumption"], choice.faults[UNBOUNDED]
    return consumption.reshape(shape), rates, unbounded.reshape(shape)
