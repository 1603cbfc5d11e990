"""Refuse an economy that cannot fit in memory, before anything is allocated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from common.errors import TooLargeError
from common.running.machine import resident_memory
from common.running.team import Team

_ENOUGH_HITS = 50
#: What a process holds whatever the economy: Python, the libraries and the compiled kernels.
PROCESS_BYTES = 200 * 10**6


def free_memory(team: Team) -> int:
    """Return the bytes that all members have for the economy, once all libraries are loaded."""
    to_load = team.max(max(0, PROCESS_BYTES - resident_memory()))
    return max(0, team.memory() - team.size * to_load)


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
    ghosts : float
        The ghost rows for each row owned, on the rank with the most.
    """

    n_groups: int
    n_buckets: int
    n_states: int
    moves: float
    trades: int
    memory: float
    most_unknowns: int | None
    ghosts: float = 0.0

    @property
    def bytes_per_row(self) -> float:
        """The peak of a solve and its stationary distribution, fitted to measured runs."""
        n, slots = (
            self.n_states,
            self.n_groups * self.n_buckets / (self.n_groups + self.n_buckets - 1),
        )
        edges = self.moves + 0.6 * self.trades * slots
        histogram = (2 * self.n_buckets + 56 + 8 * n * (n + 4)) / slots
        vector = 4 * n * max(8, slots + 3) / slots if slots > 7 else 32 * n / slots
        # PETSc keeps its own vectors, in double precision. Trades need the last policy.
        on_ranks = self.most_unknowns is not None or self.ghosts > 0
        solver = (3 * vector + 64 * n if on_ranks else 7 * vector) + 64 * n * bool(self.trades)
        laying_out = edges * (34 + 8 * n)
        solving = edges * (6 + 8 * n) + 38 * n + solver
        distribution = edges * (10 + 16 * n) + 44 * n + (32 + 112 * n) / slots
        return histogram + max(laying_out, solving, distribution)

    @property
    def bytes_per_ghost_row(self) -> float:
        """What a row of another rank adds to that peak."""
        return 36.0 * self.n_states

    def needed(self, rows: float) -> float:
        """Return the bytes that so many rows need, if every rank has as much as the fullest."""
        return rows * (self.bytes_per_row + self.ghosts * self.bytes_per_ghost_row)

    def peak_of_a_rank(self, rows: float, ranks: int) -> int:
        """Return the most that one process holds."""
        return int(PROCESS_BYTES + self.needed(rows) / ranks)

    def for_listing(self) -> "Budget":
        """Return a budget for the keys alone, which take a small part of a solve's memory."""
        return replace(self, memory=self.memory * self.needed(1) / 8)

    @property
    def unrestricted_rows(self) -> float:
        """The number of rows without any bounds: each is a bucket and a histogram of the rest."""
        n, buckets = self.n_groups, self.n_buckets
        log_rows = math.lgamma(n + buckets - 1) - math.lgamma(n) - math.lgamma(buckets)
        return buckets * math.exp(min(log_rows, 600))

    @property
    def most_rows(self) -> int:
        """The number of rows that fit."""
        fit = int(self.memory / self.needed(1))
        return min(fit, self.most_unknowns // self.n_states) if self.most_unknowns else fit

    def check_rows(self, rows: int) -> None:
        """Raise if a count, which may have stopped early, has found too many rows."""
        if rows > self.most_rows:
            raise self._refusal("more than", rows)

    def check_sample(self, allowed: Callable[[np.ndarray], np.ndarray]) -> None:
        """Raise if a seeded sample of histograms shows that too many of them are `allowed`."""
        n, buckets, rows = self.n_groups, self.n_buckets, self.unrestricted_rows
        if rows <= self.most_rows:
            return
        rng = np.random.default_rng(0)
        counts = random_histograms(rng, min(n - 1, 2**62), buckets, 20_000)
        draws = len(counts)
        counts[np.arange(draws), rng.integers(buckets, size=draws)] += 1
        hits = np.count_nonzero(allowed(counts))
        if hits >= _ENOUGH_HITS and rows * hits / draws > self.most_rows:
            raise self._refusal("about" if rows < 1e260 else "more than", rows * hits / draws)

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
            f"{_figure(self.needed(rows) / 1e9)} GB of memory; "
            f"{_figure(self.memory / 1e9)} GB is available.{indices} Use fewer groups or grid "
            "points, restrict the states (max_unemployed, --restrict, granular ladder), or use "
            "more machines under mpiexec; granular size says what they need. Or solve it "
            "approximately, with a measured error, by granular expand (granular.expand)."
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
