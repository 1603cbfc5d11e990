"""Recover a sparse matrix from its products with few vectors, or *probes*.

The cells of a distribution are split into ever shorter runs. Runs whose mass goes to different
places share a probe. So the number of probes grows with the logarithm of the number of cells, and
with the most cells that feed any one.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from common.native.jit import kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Batch = Callable[[np.ndarray], np.ndarray]  # Takes a row for each probe, and returns one.
PARTS = 4  # The parts into which each round splits a run of cells.
BATCH = 2**17  # The numbers in a batch of probes, which should stay in the processor's cache.


def sparse_slopes(slopes: Batch, size: np.ndarray) -> "csr_array":
    """Return the matrix whose row j says where a unit of mass at cell j goes.

    `slopes` multiplies probes by that matrix, and `size` is about the mass to put at each cell.
    """
    from scipy.sparse import csr_array

    n = len(size)
    weight = size * np.random.default_rng(0).uniform(1, 2, n)
    length, starts, reached = PARTS, np.array([0, n]), np.arange(n)
    while length < n:
        length *= PARTS
    groups = max(BATCH // (PARTS * n), 4)
    probes = np.zeros((groups * PARTS, n))
    while length > 1:
        runs, ends = _share_probes(starts, reached, n)
        found = np.zeros((PARTS, len(reached)))
        for first in range(0, len(ends) - 1, groups):
            batch = ends[first : first + groups + 1]
            _fill(probes, runs, batch, length, weight, 1.0)
            products = slopes(probes[: PARTS * (len(batch) - 1)])
            _collect(products, runs, batch, starts, reached, found)
            _fill(probes, runs, batch, length, weight, 0.0)
        starts, reached, entries = _split(starts, reached, found)
        length //= PARTS
    starts = starts[: n + 1]
    entries /= np.repeat(weight, np.diff(starts))
    return csr_array((entries, reached.astype(np.int32), starts.astype(np.int32)), (n, n))


# Below, run r of the cells sends mass to the cells ``reached[starts[r] : starts[r + 1]]``.


@kernel
def _share_probes(starts: np.ndarray, reached: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Order the runs in groups that reach no cell twice. Return them, and the groups' ends."""
    waiting, taken_by = np.arange(len(starts) - 1), np.full(n, -1)
    runs, ends = np.empty(len(waiting), np.int64), np.zeros(len(waiting) + 1, np.int64)
    left, placed, group = len(waiting), 0, 0
    while left:
        count, left = left, 0
        for k in range(count):
            run, free = waiting[k], True
            for entry in range(starts[run], starts[run + 1]):
                if taken_by[reached[entry]] == group:
                    free = False
                    break
            if free:
                for entry in range(starts[run], starts[run + 1]):
                    taken_by[reached[entry]] = group
                runs[placed], placed = run, placed + 1
            else:
                waiting[left], left = run, left + 1
        group += 1
        ends[group] = placed
    return runs, ends[: group + 1]


@kernel
def _fill(
    probes: np.ndarray,
    runs: np.ndarray,
    ends: np.ndarray,
    length: int,
    weight: np.ndarray,
    factor: float,
) -> None:
    """Give each group a probe for each part of its runs."""
    for group in range(len(ends) - 1):
        for run in runs[ends[group] : ends[group + 1]]:
            for part in range(PARTS):
                first = run * length + part * length // PARTS
                for cell in range(first, min(first + length // PARTS, len(weight))):
                    probes[PARTS * group + part, cell] = factor * weight[cell]


@kernel
def _collect(
    slopes: np.ndarray,
    runs: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    reached: np.ndarray,
    found: np.ndarray,
) -> None:
    """Note what each part of each run sends to each cell that the run reaches."""
    for group in range(len(ends) - 1):
        for run in runs[ends[group] : ends[group + 1]]:
            for part in range(PARTS):
                for entry in range(starts[run], starts[run + 1]):
                    found[part, entry] = slopes[PARTS * group + part, reached[entry]]


@kernel
def _split(
    starts: np.ndarray, reached: np.ndarray, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make each part a run. Return their starts, the cells that they reach, and with what."""
    count = 0
    for entry in found.ravel():
        count += entry != 0
    firsts = np.zeros(PARTS * (len(starts) - 1) + 1, np.int64)
    cells, entries, count = np.empty(count, np.int64), np.empty(count), 0
    for run in range(len(starts) - 1):
        for part in range(PARTS):
            for k in range(starts[run], starts[run + 1]):
                if found[part, k] != 0:
                    cells[count], entries[count], count = reached[k], found[part, k], count + 1
            firsts[PARTS * run + part + 1] = count
    return firsts, cells, entries
