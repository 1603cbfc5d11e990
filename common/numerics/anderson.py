"""Anderson's (1965) acceleration of a fixed-point iteration."""

import numpy as np


class Anderson:
    """Proposes the combination of recent iterates whose steps cancel best.

    Parameters
    ----------
    memory : int
        How many earlier steps to use. With 0 this is plain damped iteration.
    """

    def __init__(self, memory: int) -> None:
        self.memory = memory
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
        last, self._last = self._last, (plain, step)
        if not self.memory or last is None:
            return plain
        if not self._seen:
            self._moves, self._changes = (np.empty((self.memory, len(x))) for x in (plain, step))
            self._gram, self._sizes = np.empty((self.memory, self.memory)), np.empty(self.memory)
        change = step - last[1]
        if not (size := np.sqrt(change @ change)):
            return plain
        slot, self._seen = self._seen % self.memory, self._seen + 1
        n = min(self._seen, self.memory)
        np.subtract(plain, last[0], out=self._moves[slot])
        self._changes[slot], self._sizes[slot] = change / size, size
        self._gram[slot, :n] = self._gram[:n, slot] = self._changes[:n] @ self._changes[slot]
        mix = np.linalg.solve(self._gram[:n, :n] + 1e-10 * np.eye(n), self._changes[:n] @ step)
        result = (mix / self._sizes[:n]) @ self._moves[:n]
        return np.subtract(plain, result, out=result)  # The iterates can be large.
