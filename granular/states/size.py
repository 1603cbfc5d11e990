"""Refuse an economy that cannot fit in memory, before anything is allocated."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from common.errors import TooLargeError

_ENOUGH_HITS = 50


@dataclass(frozen=True)
class Budget:
    """What an economy needs and what the machine has.

    Attributes
    ----------
    n_groups, n_buckets, n_states : int
    moves : float
        The mean number of moves from a bucket.
    trades : int
        The number of sides of trades, each of which has an edge for every counterparty.
    memory : float
        The bytes available to all processes together.
    most_unknowns : int or None
        The most that the back end's indices can number.
    """

    n_groups: int
    n_buckets: int
    n_states: int
    moves: float
    trades: int
    memory: float
    most_unknowns: int | None

    @property
    def bytes_per_row(self) -> float:
        """The peak of a solve and its stationary distribution, fitted to measured runs."""
        slots = self.n_groups * self.n_buckets / (self.n_groups + self.n_buckets - 1)
        edges = (self.moves + 0.6 * self.trades * slots) * (28 + slots + 24 * self.n_states)
        histograms = (4 * self.n_buckets + 80 + 8 * self.n_states * (self.n_states + 8)) / slots
        return edges + histograms + 125 * self.n_states

    @property
    def most_rows(self) -> int:
        """The number of rows that fit."""
        fit = int(self.memory / self.bytes_per_row)
        return min(fit, self.most_unknowns // self.n_states) if self.most_unknowns else fit

    def check_rows(self, rows: int) -> None:
        """Raise if a count, which may have stopped early, has found too many rows."""
        if rows > self.most_rows:
            raise self._refusal("more than", rows)

    def check_sample(self, allowed: Callable[[np.ndarray], np.ndarray]) -> None:
        """Raise if a seeded sample of histograms shows that too many of them are `allowed`."""
        n, buckets = self.n_groups, self.n_buckets
        # A row is a bucket and a histogram of the other groups.
        log_rows = math.lgamma(n + buckets - 1) - math.lgamma(n) - math.lgamma(buckets)
        rows = buckets * math.exp(min(log_rows, 600))
        if rows <= self.most_rows:
            return
        rng = np.random.default_rng(0)
        counts = random_histograms(rng, min(n - 1, 2**62), buckets, 20_000)
        draws = len(counts)
        counts[np.arange(draws), rng.integers(buckets, size=draws)] += 1
        hits = np.count_nonzero(allowed(counts))
        if hits >= _ENOUGH_HITS and rows * hits / draws > self.most_rows:
            raise self._refusal("about" if log_rows < 600 else "more than", rows * hits / draws)

    def _refusal(self, how: str, rows: float) -> TooLargeError:
        """Explain that `how` ("about", "more than") so many rows do not fit."""
        unknowns = rows * self.n_states
        indices = ""
        if self.most_unknowns and unknowns > self.most_unknowns:
            indices = (
                f" This PETSc's indices reach only {self.most_unknowns:,}: rebuild it with "
                "--with-64-bit-indices (see mpi_scripts/install_petsc.sh)."
            )
        return TooLargeError(
            f"With n_groups={self.n_groups:,} and {self.n_buckets:,} buckets, this economy has "
            f"{how} {_figure(unknowns)} unknowns and needs {how} "
            f"{_figure(rows * self.bytes_per_row / 1e9)} GB of memory; "
            f"{_figure(self.memory / 1e9)} GB is available.{indices} Use fewer groups or grid "
            "points, restrict the states (max_unemployed, --restrict, granular ladder), or use "
            "more machines under mpiexec."
        )


def random_histograms(
    rng: np.random.Generator, n_groups: int, n_buckets: int, most: int, evenness: float = 1.0
) -> np.ndarray:
    """Draw up to `most` histograms; uniformly if `evenness` is 1, more lopsided ones below it."""
    draws = max(_ENOUGH_HITS, min(most, 10**6 // n_buckets))
    return rng.multinomial(n_groups, rng.dirichlet(np.full(n_buckets, evenness), draws))


def _figure(number: float) -> str:
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e15 else f"{rounded:.3g}"
