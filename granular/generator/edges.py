"""The layout of a sparse generator: one edge for each move out of each histogram.

A move changes the histogram in the same way for every group that looks on, so its rate is stored
once, not once a row. An onlooker in *slot* s (its row within the histogram) lands in slot
``landing[s]`` of the target. The group that moves lands in slot ``arrival``.

A histogram's edges come in three runs, for the Gauss-Seidel sweeps: those to later histograms
of its *part* (the range that one thread sweeps), those to earlier ones, and all others.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from common.native.jit import inlined
from common.native.lanes import BLOCK

LATER, EARLIER, OUTSIDE, END = 0, 1, 2, 3
Part = tuple[int, int]


class Edges(NamedTuple):
    """The edges out of the histograms owned."""

    first_row: np.ndarray  # (histograms and ghosts + 1,)
    first_edge: np.ndarray  # (3 histograms + 1,): run k of histogram h starts at entry 3 h + k
    first_landing: np.ndarray  # (histograms + 1,)
    target: np.ndarray  # (edges,): the histogram after the move
    movers: np.ndarray  # (edges,): how many groups may make it, each at `rate`
    slot: np.ndarray  # (edges,): the slot of those groups
    arrival: np.ndarray  # (edges,)
    landing: np.ndarray  # for each edge, an entry a slot, padded with zeros to whole blocks
    rate: np.ndarray  # (edges, aggregate states)


def split(work: np.ndarray, n_parts: int) -> list[Part]:
    """Cut a range into parts of equal work, given the work done before each item and in all."""
    cuts = np.searchsorted(work, np.linspace(0, work[-1], n_parts + 1)).tolist()
    cuts[-1] = len(work) - 1
    return [(cuts[k], cuts[k + 1]) for k in range(n_parts)]


@register_jitable
def in_blocks(slots: Any) -> Any:
    """Round a number of slots, or an array of them, up to whole blocks."""
    return (slots + (BLOCK - 1)) // BLOCK * BLOCK


@inlined
def run_of(source: int, target: int, part: Part) -> int:
    """Tell to which run an edge belongs."""
    if source < target < part[1]:
        return LATER
    return EARLIER if part[0] <= target < source else OUTSIDE
