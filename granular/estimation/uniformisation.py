"""Entries of ``exp(Q t)`` and their derivatives in the rates, by uniformisation.

With q the fastest rate of leaving a state, and ``P = I + Q / q``, ``exp(Q t)`` is the sum of the
powers of P, weighted by the Poisson probabilities of mean ``q t``. No term is negative, so even a
tiny probability comes out accurately, if the sum goes on until its tail is small beside it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.special import gammaln, pdtrc, xlogy

from common.errors import InputError, TooLargeError
from common.native.jit import kernel
from common.running.machine import available_memory

ACCURACY, GRADIENT_ACCURACY = 1e-12, 1e-9
USUAL, LEAST = 1e-8, 1e-280  # The probability that is first allowed for, and the smallest.
MOST_TERMS = 10**6


class Entries(NamedTuple):
    """Some entries of ``exp(Q t) @ columns``, each after its own time."""

    row: np.ndarray
    column: np.ndarray
    gap: np.ndarray  # An index into `gaps`.
    gaps: np.ndarray


class Uniformised:
    """A generator Q, as the stochastic matrix P."""

    def __init__(self, generator: csr_array) -> None:
        self.speed = float(-generator.diagonal().min(initial=0.0)) or 1.0
        matrix = csr_array(eye_array(generator.shape[0]) + generator / self.speed)
        self._ahead, self._back = _arrays(matrix), _arrays(csr_array(matrix.T))

    def terms(self, gap: float, probability: float, accuracy: float = ACCURACY) -> int:
        """Count the terms that give a probability of this size accurately."""
        if (mean := self.speed * gap) > MOST_TERMS:
            raise InputError(
                f"The economy may move {mean:.1e} times within a gap of {gap:g}. Give times in "
                "the unit of its rates, and treat dates that are so far apart as separate markets."
            )
        return _terms(mean, int(np.floor(np.log10(accuracy * max(probability, LEAST)))))

    def room(self, n_terms: int, shape: tuple[int, ...]) -> np.ndarray:
        """Return an array for all the powers of P times some columns."""
        if (size := 8 * n_terms * np.prod(shape)) > 2**28 and 3 * size > available_memory():
            raise TooLargeError(
                f"The gradient needs {size / 1e9:.3g} GB for the longest gap between dates. "
                "Treat dates that are so far apart as separate markets."
            )
        return np.empty((n_terms, *shape))

    def evaluate(
        self, entries: Entries, powers: np.ndarray, n_terms: int, *, transposed: bool = False
    ) -> np.ndarray:
        """Return the entries. `powers` starts with the columns, and keeps the powers that fit."""
        weights = _weights(self.speed, n_terms, tuple(entries.gaps))
        return _evaluate(*(self._back if transposed else self._ahead), entries, weights, powers)

    def differentiate(
        self,
        entries: Entries,
        powers: np.ndarray,
        worth: np.ndarray,
        edges: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """Return the derivative of ``worth @ entries`` in each edge's rate, given all powers."""
        weights = _weights(self.speed, len(powers), tuple(entries.gaps))
        return _differentiate(*self._back, entries, weights, powers, worth, *edges) / self.speed


def _arrays(matrix: csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.clip(0)


@lru_cache(maxsize=64)
def _terms(mean: float, digits: int) -> int:
    k = np.arange(int(mean), int(mean + np.sqrt(-6 * digits * mean)) - 2 * digits)
    return int(k[np.argmax(pdtrc(k, mean) <= 10.0**digits)]) + 2


@lru_cache(maxsize=8)
def _weights(speed: float, n_terms: int, gaps: tuple[float, ...]) -> np.ndarray:
    k, means = np.arange(n_terms)[:, None], speed * np.array(gaps)
    weights = np.exp(xlogy(k, means) - means - gammaln(k + 1))
    return weights / weights.sum(axis=0)


@kernel(reorder_sums=True)
def _multiply(
    first: np.ndarray, columns: np.ndarray, numbers: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        if x.shape[1] == 1:
            total = 0.0
            for k in range(first[row], first[row + 1]):
                total += numbers[k] * x[columns[k], 0]
            out[row, 0] = total
            continue
        for c in range(x.shape[1]):
            out[row, c] = 0.0
        for k in range(first[row], first[row + 1]):
            number, there = numbers[k], columns[k]
            for c in range(x.shape[1]):
                out[row, c] += number * x[there, c]


@kernel
def _evaluate(
    first: np.ndarray,
    columns: np.ndarray,
    numbers: np.ndarray,
    entries: Entries,
    weights: np.ndarray,
    powers: np.ndarray,
) -> np.ndarray:
    totals = np.zeros(len(entries.row))
    for k in range(len(weights)):
        power = powers[k % len(powers)]
        if k:
            _multiply(first, columns, numbers, powers[(k - 1) % len(powers)], power)
        for i in range(len(totals)):
            totals[i] += weights[k, entries.gap[i]] * power[entries.row[i], entries.column[i]]
    return totals


@kernel(reorder_sums=True)
def _differentiate(
    first: np.ndarray,
    columns: np.ndarray,
    numbers: np.ndarray,
    entries: Entries,
    weights: np.ndarray,
    powers: np.ndarray,
    worth: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> np.ndarray:
    """Go back through the powers, with `y` what the objective gains from each entry of one."""
    result, y, later = np.zeros(len(source)), np.zeros(powers[0].shape), np.zeros(powers[0].shape)
    # One column is too narrow to vectorise, so then all the terms are laid side by side.
    narrow = y.shape[1] == 1
    all_y = np.empty((len(y), (len(weights) - 1) * narrow))
    all_x = np.empty_like(all_y)
    for k in range(len(weights) - 1, 0, -1):
        y, later = later, y
        _multiply(first, columns, numbers, later, y)
        for i in range(len(worth)):
            y[entries.row[i], entries.column[i]] += weights[k, entries.gap[i]] * worth[i]
        if not narrow:
            _add_edges(y, powers[k - 1], source, target, result)
        for row in range(len(y) * narrow):
            all_y[row, k - 1], all_x[row, k - 1] = y[row, 0], powers[k - 1, row, 0]
    _add_edges(all_y, all_x, source, target, result)
    return result


@kernel(reorder_sums=True)
def _add_edges(
    y: np.ndarray, x: np.ndarray, source: np.ndarray, target: np.ndarray, result: np.ndarray
) -> None:
    for edge in range(len(source)):
        here, there, total = np.uint64(source[edge]), np.uint64(target[edge]), 0.0
        for c in range(x.shape[1]):
            total += y[here, c] * (x[there, c] - x[here, c])
        result[edge] += total
