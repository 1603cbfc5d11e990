"""The likelihood of data that show only a part of the state, by a filter over all the states."""

import numpy as np
from scipy.sparse import csr_array

from granular.derivatives.equations import Adjoint
from granular.estimation.gradients import LongRun, by_unknown
from granular.estimation.observations import Observations
from granular.estimation.uniformisation import GRADIENT_ACCURACY, LEAST, Entries, Uniformised
from granular.solution.result import Solution

# The stationary distribution's error is about 1e-14 in every state, however improbable.
TRUSTED = 1e-5
USUAL = 1e-3  # The density of a row, over its largest, that is first allowed for.


class Filter:
    """Carries the probability of each state, given the data so far, from date to date.

    Parameters
    ----------
    solution : Solution
    seen : Observations
    generator : csr_array
        That of the economy's chain.
    keeps : bool
        Whether to keep those probabilities, which `derivatives` needs.

    Attributes
    ----------
    log_likelihood : float
    """

    def __init__(
        self, solution: Solution, seen: Observations, generator: csr_array, *, keeps: bool
    ) -> None:
        self.solution, self.seen, self.chain = solution, seen, Uniformised(generator)
        self._series = {name: solution.series(name).astype(float).ravel() for name in seen.noisy}
        self._long_run, n = LongRun(solution), generator.shape[0]
        self._all = np.arange(n), np.zeros(n, int), np.zeros(n, int)
        self._beliefs = self.chain.room(len(seen) if keeps else 1, (n,))
        self._surprise = np.empty(len(seen))
        start, belief, spare = self._long_run.p, self._long_run.p, np.empty((2, n, 1))
        self.log_likelihood = 0.0
        for row in range(len(seen)):
            density, peak = self._density(row)
            if seen.opens[row]:
                if start @ density < TRUSTED and start is self._long_run.p:
                    start = _refined(start, generator)
                expected = start
            else:
                gap = seen.duration[row - 1]
                n_terms, needed = 0, self.chain.terms(gap, USUAL)
                while needed > n_terms:
                    n_terms, spare[0, :, 0] = needed, belief
                    expected = self.chain.evaluate(self._after(gap), spare, needed, transposed=True)
                    needed = self.chain.terms(gap, min(expected @ density, USUAL))
            self._surprise[row] = chance = expected @ density
            if not chance >= LEAST:
                when = "in the long run" if seen.opens[row] else "after the rows before"
                problem = f"the economy cannot produce {seen.describe(row)} {when}"
                raise seen.fault(row, f"{problem}, with these parameters and this noise.")
            self._beliefs[row * keeps] = belief = expected * density / chance
            self.log_likelihood += np.log(chance) + peak

    def derivatives(self, adjoint: Adjoint) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Go back through the dates. Return the derivatives in the rates and in the variables."""
        seen, edges, n = self.seen, (adjoint.source, adjoint.target), len(self._long_run.p)
        by_edge, by_start, ahead = np.zeros(len(adjoint.source)), np.zeros(n), np.ones(n)
        by_series = {name: np.zeros(n) for name in seen.noisy}
        for row in reversed(range(len(seen))):
            # `ahead` is the likelihood of the later rows from each state, relative to its mean.
            for name, column in seen.noisy.items():
                error = np.nan_to_num(column[row] - self._series[name]) / seen.noise[name] ** 2
                by_series[name] += self._beliefs[row] * ahead * error
            with np.errstate(over="ignore"):  # It has no limit in a state that cannot be reached.
                ahead = np.minimum(ahead * self._density(row)[0] / self._surprise[row], 1 / LEAST)
            if seen.opens[row]:
                by_start, ahead = by_start + ahead, np.ones(n)
                continue
            entries = self._after(gap := seen.duration[row - 1])
            n_terms = self.chain.terms(gap, 1 / ahead.max(), GRADIENT_ACCURACY)
            powers = self.chain.room(n_terms, (n, 1))
            powers[0, :, 0] = ahead
            ahead = self.chain.evaluate(entries, powers, len(powers))
            by_edge += self.chain.differentiate(entries, powers, self._beliefs[row - 1], edges)
        by_edge += self._long_run.by_edge(by_start, adjoint)
        return by_edge, {name: by_unknown(self.solution, name, x) for name, x in by_series.items()}

    def _after(self, gap: float) -> Entries:
        return Entries(*self._all, np.array([gap]))

    def _density(self, row: int) -> tuple[np.ndarray, float]:
        """Return a row's density in each state over its largest, and the log of that largest."""
        logs = np.where(self.seen.agreeing(row), 0.0, -np.inf)
        for name, column in self.seen.noisy.items():
            if not np.isnan(column[row]):
                sd = self.seen.noise[name]
                logs -= ((column[row] - self._series[name]) / sd) ** 2 / 2
                logs -= np.log(sd * np.sqrt(2 * np.pi))
        logs[np.isnan(logs)] = -np.inf  # A state that lacks a variable cannot show it.
        peak = logs.max()
        return (np.exp(logs - peak), peak) if peak > -np.inf else (np.zeros(len(logs)), peak)


def _refined(p: np.ndarray, generator: csr_array) -> np.ndarray:
    """Balance each state's flows in turn, until even tiny probabilities have settled."""
    leaving = -generator.diagonal()
    inflow = csr_array(generator.T).maximum(0)
    for _ in range(20_000):
        balanced = np.divide(inflow @ p, leaving, out=p.copy(), where=leaving > 0)
        if (np.abs(balanced - p) <= 1e-11 * balanced + LEAST).all():
            break
        p = 0.1 * p + 0.9 * balanced  # A whole step could cycle.
    return p / p.sum()
