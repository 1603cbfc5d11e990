"""Where each jump of a granular economy leads, and paths of jumps with fixed random numbers."""

import numpy as np

from common.native.jit import inlined, kernel
from granular.comparison.moves import OwnMoves
from granular.comparison.policies import States
from granular.engine.responses import Batch


class Jumps(OwnMoves):
    """The moves open at each unknown. Unknowns are numbered ``row * n_states + state``.

    Attributes
    ----------
    switching : ndarray
        The rates between different aggregate states.
    """

    def __init__(self, states: States) -> None:
        super().__init__(states)
        self.n_buckets, self.n_states = self.rules.n_buckets, self.rules.n_states
        self.switching = np.maximum(self.rules.switching, 0.0)

    def own(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the unknown that each own move leads to, or -1; shape (moves, unknowns)."""
        row, state = np.divmod(unknowns, self.n_states)
        after = self.after[:, row]
        return np.where(after >= 0, after * self.n_states + state, -1)

    def among(self, histograms: np.ndarray) -> tuple[Batch, np.ndarray]:
        """Return the batch of the histograms marked, and the unknowns in it."""
        rows = np.flatnonzero(histograms[self.states.histogram])
        batch = Batch(self.rules, self.states.histograms[histograms])
        batch.allowed[:] = self.batch.allowed[:, rows]
        return batch, (rows[:, None] * self.n_states + np.arange(self.n_states)).ravel()

    def visits(self, rates: np.ndarray, start: int, jumps: int, seed: int) -> np.ndarray:
        """Count a path's periods in each (histogram, aggregate state), from histogram `start`.

        `rates` has the shape (moves, unknowns). The path ends early if it all but stops jumping.
        """
        states = self.states
        groups = np.repeat(np.arange(self.n_buckets), states.histograms[start])
        key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        layout = self.row, self.after, states.histogram, states.bucket
        window = 0.1 / states.economy.discount_rate
        return _walk(layout, rates, self.switching, groups, start, jumps, window, key)


@inlined
def _exponential(key: np.uint64, window: int, draw: int) -> float:
    """Return a draw that depends on its arguments alone, by SplitMix64."""
    x = key + np.uint64((window << 32) + draw) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return -np.log((((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52)


@kernel
def _walk(
    layout: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rates: np.ndarray,
    switching: np.ndarray,
    groups: np.ndarray,
    h: int,
    jumps: int,
    window: float,
    key: np.uint64,
) -> np.ndarray:
    """Give each group's every move its own exponential clock, wound anew in each window of time.

    That is exact, as clocks have no memory, and paths under similar policies meet again soon
    after they part. With one draw for each jump, the first difference would change all the rest.
    """
    row, after, histogram, bucket = layout
    n_moves, n_states, z = len(after), len(switching), 0
    own = len(groups) * n_moves
    n = own + n_states
    visits = np.zeros((len(row), n_states))
    visits[h, z] = 1
    clock, speed, draw = np.empty(n), np.empty(n), np.empty(n, np.int64)
    for w in range(10 * jumps):
        for c in range(n):
            clock[c], draw[c] = _exponential(key, w, c), c
        left = window
        while True:
            for g in range(len(groups)):
                for m in range(n_moves):
                    speed[g * n_moves + m] = rates[m, row[h, groups[g]] * n_states + z]
            speed[own:] = switching[z]
            first, wait = -1, left
            for c in range(n):
                if speed[c] > 0 and clock[c] < wait * speed[c]:
                    first, wait = c, clock[c] / speed[c]
            if first < 0:
                break
            for c in range(n):
                clock[c] -= wait * speed[c]
            left -= wait
            draw[first] += n
            clock[first] = _exponential(key, w, draw[first])
            if first < own:
                g, m = divmod(first, n_moves)
                arrival = after[m, row[h, groups[g]]]
                h, groups[g] = histogram[arrival], bucket[arrival]
            else:
                z = first - own
            visits[h, z] += 1
            jumps -= 1
            if not jumps:
                return visits
    return visits
