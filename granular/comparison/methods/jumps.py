"""Where each jump of a granular economy leads, and paths of jumps with fixed random numbers."""

import numpy as np

from common.native.jit import inlined, kernel
from granular.comparison.policies import States
from granular.interface.checks import single_moves
from granular.interface.economy import Arrays, Choice, Groups
from granular.interface.variables import market


class Jumps:
    """The moves open at each unknown. Unknowns are numbered ``row * n_states + state``.

    Attributes
    ----------
    row : ndarray, shape (histograms, buckets)
        The row of a group in that bucket; -1 where it is empty.
    after : ndarray, shape (moves, rows)
        A group's row after its own move; -1 where that is barred.
    switching : ndarray
        The rates between different aggregate states.
    """

    def __init__(self, states: States) -> None:
        economy, space = states.economy, states.space
        self.states, self.moves, self.n_states = states, single_moves(economy), states.shape[1]
        self.n_buckets = space.tree.n_buckets
        self.switching = np.maximum(economy.state_rates(), 0.0)
        self.row = np.full(states.histograms.shape, -1)
        self.row[states.histogram, states.bucket] = np.arange(states.shape[0])
        self.after = np.full((len(self.moves), states.shape[0]), -1)
        for move, after in zip(self.moves, self.after, strict=True):
            for bucket in np.flatnonzero(move.to >= 0):
                rows, to = self.row[self.row[:, bucket] >= 0, bucket], move.to[bucket]
                counts = states.histograms[states.histogram[rows]]
                counts[:, bucket] -= 1
                counts[:, to] += 1
                found = space.find(space.tree.rank(counts))
                after[rows] = np.where(found >= 0, self.row[found, to], -1)
        aggregates, prices = market(economy, states.histograms)
        own = {"bucket": states.bucket, "histogram": states.histogram}
        groups = Groups(economy.buckets(), aggregates | prices, own, self.n_states)
        self._conditions = {name: x.ravel() for name, x in economy.conditions(groups).items()}

    def own(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the unknown that each own move leads to, or -1; shape (moves, unknowns)."""
        row, state = np.divmod(unknowns, self.n_states)
        after = self.after[:, row]
        return np.where(after >= 0, after * self.n_states + state, -1)

    def respond(
        self, unknowns: np.ndarray, gains: np.ndarray
    ) -> tuple[Choice, np.ndarray, np.ndarray]:
        """Return the choice, payoff and rates that answer `gains`, of shape (moves, unknowns)."""
        economy, (row, state) = self.states.economy, np.divmod(unknowns, self.n_states)
        conditions = {name: x[unknowns] for name, x in self._conditions.items()}
        allowed = self.after[:, row] >= 0
        named: Arrays = {
            move.name: np.where(allowed[m], gains[m], -np.inf)
            for m, move in enumerate(self.moves)
            if move.rate is None
        }
        chosen = economy.choose(conditions, named)
        choice = chosen if isinstance(chosen, Choice) else Choice(chosen)
        payoff, controlled = economy.flows(conditions, choice.policy)
        bucket = self.states.bucket[row]
        rates = [
            controlled[m.name] if m.rate is None else m.rates(self.n_states)[bucket, state]
            for m in self.moves
        ]
        return choice, payoff, np.where(allowed, rates, 0.0)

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
