"""The layout of a sparse generator: one edge for each move out of each histogram.

A move changes the histogram in the same way for every group that looks on, so its rate is stored
once, not once a row. All else that it does is its *pattern*, which many edges share: an onlooker
in *slot* s (its row within the histogram) lands in slot ``landing[s]`` of the target, and the
group that moves lands in slot ``arrival``.

A histogram's edges come in four runs. The Gauss-Seidel sweeps reach the targets of the first
later, those of the second earlier, and those of the third at the same time, in another thread or
process. The fourth may hold edges whose rate is zero, which nothing then needs to read.
"""

from typing import NamedTuple

import numpy as np

LATER, EARLIER, OUTSIDE, IDLE, END = range(5)
Part = tuple[int, int]

PATTERN = np.dtype(
    [
        ("movers", np.float32),  # How many groups may make the move, each at the edge's rate.
        ("slot", np.uint8),  # Of those groups.
        ("arrival", np.uint8),
        ("followed", np.bool_),  # False from a vacant bucket: whoever enters is somebody else.
        ("run", np.uint8),  # Unless the edge is idle.
        ("control", np.int8),  # The index among the controlled moves, or -1.
        ("other", np.int8),  # That of the other side, for a side of a trade; or -1.
        ("partner", np.uint8),  # The slot of the counterparties.
        ("slots", np.uint8),  # How many the histogram has.
        ("partners", np.float32),  # How many counterparties there are in their slot.
    ]
)


class Edges(NamedTuple):
    """The edges out of the histograms owned."""

    first_row: np.ndarray  # (histograms and ghosts + 1,)
    first_edge: np.ndarray  # (4 histograms + 1,): run k of histogram h starts at entry 4 h + k
    target: np.ndarray  # (edges,): the histogram after the move
    pattern: np.ndarray  # (edges,): a row of the two tables below
    rate: np.ndarray  # (edges, aggregate states)
    patterns: np.ndarray  # (patterns,) of `PATTERN`
    landing: np.ndarray  # (patterns, whole blocks of slots); no columns if no group is followed

    def of_chain(self, n_histograms: int) -> "Edges":
        """Follow no group, and so give each of so many histograms and ghosts a single row."""
        landing = np.empty((len(self.patterns), 0), np.uint8)
        return self._replace(first_row=np.arange(n_histograms + 1), landing=landing)


def chain_edges(first_edge: np.ndarray, target: np.ndarray, rate: np.ndarray) -> Edges:
    """Lay out any Markov chain, as if each state were a histogram with one row."""
    alike, one = np.zeros(len(target), np.uint16), np.zeros(1, PATTERN)
    one["movers"], target = 1, target.astype(np.uint32, copy=False)
    edges = Edges(first_edge, compact(first_edge), target, alike, rate, one, one)
    return edges.of_chain(len(first_edge) // END)


def compact(offsets: np.ndarray) -> np.ndarray:
    """Store rising offsets in 32 bits, if they fit."""
    return offsets.astype(offset_type(offsets[-1]), copy=False)


def offset_type(largest: int) -> type:
    """Return the type in which offsets up to `largest` are stored."""
    return np.uint32 if largest < 2**32 else np.int64
