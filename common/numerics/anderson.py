"""Anderson's (1965) acceleration of a fixed-point iteration."""

from collections.abc import Callable
from typing import Any

import numpy as np


class Anderson:
    """Proposes the combination of recent iterates whose steps cancel best.

    Parameters
    ----------
    memory : int
        How many earlier steps to use. With 0 this is plain damped iteration.
    total : callable, optional
        Adds a number or an array over the processes, if each holds a slice of the iterates.
    """

    def __init__(self, memory: int, total: Callable[[Any], Any] = lambda own: own) -> None:
        self.memory, self._total = memory, total
        self.reset()

    def reset(self) -> None:
        """Forget the earlier steps, as when the map has changed."""
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._seen = 0

    @property
    def is_fresh(self) -> bool:
        """Whether the last proposal was a plain step."""
        return not self._seen

    def propose(self, plain: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the next iterate.

        Parameters
        ----------
        plain : ndarray
            The next iterate without acceleration, damped or not.
        step : ndarray
            What the map changed, scaled as it should be weighed. It may leave out parts.
        """
        mix = self._weigh(plain, step)
        return plain if mix is None else _less(plain, mix / self._sizes[: len(mix)], self._moves)

    def combine(self, point: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the combination of recent points with the least error, and that error.

        The error is exact for a linear map. Use this in place of `propose` if a step is only a
        rough solution for the error: taken from the combination, its roughness is not magnified.
        """
        if (mix := self._weigh(point, error)) is None:
            return point, error
        best = _less(point, mix / self._sizes[: len(mix)], self._moves)
        return best, _less(error, mix, self._changes)

    def _weigh(self, plain: np.ndarray, step: np.ndarray) -> np.ndarray | None:
        """Remember an iterate, and return the weights on the changes that cancel its step."""
        last, self._last = self._last, (plain, step)
        if not self.memory or last is None:
            return None
        if not self._seen:
            self._moves, self._changes = (np.empty((self.memory, len(x))) for x in (plain, step))
            self._gram, self._sizes = np.empty((self.memory, self.memory)), np.empty(self.memory)
        change = step - last[1]
        if not (size := np.sqrt(self._total(change @ change))):
            return None
        slot, self._seen = self._seen % self.memory, self._seen + 1
        n = min(self._seen, self.memory)
        np.subtract(plain, last[0], out=self._moves[slot])
        self._changes[slot], self._sizes[slot] = change / size, size
        products = self._total(self._changes[:n] @ self._changes[slot])
        self._gram[slot, :n] = self._gram[:n, slot] = products
        overlaps = self._total(self._changes[:n] @ step)
        return np.linalg.solve(self._gram[:n, :n] + 1e-10 * np.eye(n), overlaps)


def _less(vector: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    result = weights @ rows[: len(weights)]
    return np.subtract(vector, result, out=result)  # The iterates can be large.
