"""Where each of a group's own moves leads among the states of an economy."""

import numpy as np

from granular.comparison.policies import States
from granular.engine.responses import Batch, Pairs, Response, Rules


class OwnMoves:
    """The economy's states as one batch, in which a move out of them is barred.

    Attributes
    ----------
    row : ndarray, shape (histograms, buckets)
        The row of a group in that bucket; -1 where it is empty.
    after : ndarray, shape (moves, rows)
        A group's row after its own move; -1 where that is barred, and for a side of a trade.
    after_trade : dict of int to ndarray, shape (pairs,)
        The same for each side of a trade, by counterparty.
    """

    def __init__(self, states: States) -> None:
        states.space.require_whole("Following a group's own moves")
        self.states, self.rules = states, Rules(states.economy)
        self.batch = batch = Batch(self.rules, states.histograms)
        self.row = np.full(states.histograms.shape, -1)
        self.row[states.histogram, states.bucket] = np.arange(states.shape[0])
        self.after, self.after_trade = np.full(batch.allowed.shape, -1), {}
        for move, allowed in enumerate(batch.allowed):
            if move in batch.pairs:
                pairs = batch.pairs[move]
                after = self._arrive(move, pairs.row, pairs.partner)
                batch.pairs[move] = pairs = Pairs(*(x[after >= 0] for x in pairs))
                self.after_trade[move] = after[after >= 0]
                allowed[:] = np.bincount(pairs.row, minlength=len(allowed)) > 0
            else:
                self.after[move, allowed] = self._arrive(move, np.flatnonzero(allowed))
                allowed[:] = self.after[move] >= 0

    def gains(self, values: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Return what each controlled move adds to some values, and each trade by counterparty."""
        after = self.after[self.rules.controlled]
        by_pair = {
            side: values[rows] - values[self.batch.pairs[side].row]
            for side, rows in self.after_trade.items()
        }
        return np.where(after[..., None] >= 0, values[after] - values, -np.inf), by_pair

    def respond(self, gains: np.ndarray) -> Response:
        """Return the best response to the gains of the controlled moves, where they are open."""
        allowed = self.batch.allowed[self.rules.controlled, :, None]
        return self.batch.respond(np.where(allowed, gains, -np.inf))

    def _arrive(
        self, move: int, rows: np.ndarray, partners: np.ndarray | None = None
    ) -> np.ndarray:
        states, rules, each = self.states, self.rules, np.arange(len(rows))
        counts = states.histograms[states.histogram[rows]]
        for side, movers in ((move, rows), (rules.other_side[move], partners)):
            if movers is not None:
                counts[each, states.bucket[movers]] -= 1
                counts[each, rules.to[side, states.bucket[movers]]] += 1
        found = states.space.find(states.space.tree.rank(counts))
        return np.where(found >= 0, self.row[found, rules.to[move, states.bucket[rows]]], -1)
