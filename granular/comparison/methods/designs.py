"""Least squares with a separate fit in each of many cells, and jumps from cell to cell."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from common.native.jit import kernel


class Design(NamedTuple):
    """The terms of some points, and the cell of each. A flat *table* holds all cells' fits."""

    terms: np.ndarray  # (points, terms)
    cell: np.ndarray
    n_cells: int

    def fit(self, table: np.ndarray) -> np.ndarray:
        """Return the fit at each point."""
        return _fit(self.terms, self.cell, table.reshape(self.n_cells, -1))

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sums of the terms in each cell, as a flat table."""
        return _totals(self.terms, self.cell, weights, self.n_cells).ravel()


class Transitions:
    """Jumps from the points `source` of one design to the points `end` of another.

    Attributes
    ----------
    order : ndarray of int
        The order in which the jumps are kept, and in which their odds must be given.
    """

    def __init__(self, before: Design, after: Design, source: np.ndarray, end: np.ndarray) -> None:
        n = before.n_cells
        self.order = np.argsort(source * n + after.cell[end], kind="stable")
        self.before, self.after = before, after
        self.source, self.end = source[self.order], end[self.order]
        # The jumps from one point into one cell form a run, which adds to one block of products.
        self._runs = np.flatnonzero(np.diff(self.source * n + after.cell[self.end], prepend=-1))
        cells = before.cell[self.source[self._runs]] * n + after.cell[self.end[self._runs]]
        self._blocks = np.unique(cells)
        self._block = np.searchsorted(self._blocks, cells)

    def matrix(self, odds: np.ndarray) -> sparse.csr_array:
        """Return the odds by source and end."""
        n = len(self.before.cell)
        first = np.searchsorted(self.source, np.arange(n + 1))
        matrix = sparse.csr_array((odds, self.end, first), (n, len(self.after.cell)), copy=True)
        matrix.eliminate_zeros()
        return matrix

    def products(self, weights: np.ndarray, odds: np.ndarray) -> sparse.bsr_array:
        """Add over the sources: weight, times terms, times the expected terms after a jump."""
        n, size = self.before.n_cells, self.before.terms.shape[1]
        blocks = np.zeros((len(self._blocks), size, size))
        runs = np.append(self._runs, len(odds))
        jumps = self.source, self.end, odds, runs, self._block
        _add_products(self.before.terms, weights, self.after.terms, *jumps, blocks)
        row, column = np.divmod(self._blocks, n)
        first = np.searchsorted(row, np.arange(n + 1))
        return sparse.bsr_array((blocks, column, first), (n * size, n * size))


@kernel(reorder_sums=True)
def _fit(terms: np.ndarray, cell: np.ndarray, table: np.ndarray) -> np.ndarray:
    fit = np.empty(len(cell))
    for i in range(len(cell)):
        total, ours, coefficients = 0.0, terms[i], table[cell[i]]
        for k in range(len(ours)):
            total += ours[k] * coefficients[k]
        fit[i] = total
    return fit


@kernel
def _totals(terms: np.ndarray, cell: np.ndarray, weights: np.ndarray, n_cells: int) -> np.ndarray:
    totals = np.zeros((n_cells, terms.shape[1]))
    for i in range(len(cell)):
        ours, total = terms[i], totals[cell[i]]
        for k in range(len(ours)):
            total[k] += weights[i] * ours[k]
    return totals


@kernel
def _add_products(
    before: np.ndarray,
    weights: np.ndarray,
    after: np.ndarray,
    source: np.ndarray,
    end: np.ndarray,
    odds: np.ndarray,
    runs: np.ndarray,
    block: np.ndarray,
    blocks: np.ndarray,
) -> None:
    size = before.shape[1]
    expected = np.empty(size)
    for run in range(len(block)):
        i, total = source[runs[run]], blocks[block[run]]
        expected[:] = 0.0
        for jump in range(runs[run], runs[run + 1]):
            if odds[jump] != 0:
                terms = after[end[jump]]
                for k in range(size):
                    expected[k] += odds[jump] * terms[k]
        for j in range(size):
            weight = weights[i] * before[i, j]
            if weight != 0:
                for k in range(size):
                    total[j, k] += weight * expected[k]
