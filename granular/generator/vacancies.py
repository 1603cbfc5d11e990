"""Vacant buckets. A group that has left stays away, and whoever enters is somebody else.

So the group that is followed never takes an edge out of a vacant bucket. The vacant rows then
depend on each other alone, and without a payoff their value is zero.
"""

from typing import NamedTuple

import numpy as np

from common.native.jit import kernel
from granular.generator.edges import END, Edges


class Entries(NamedTuple):
    """The edges out of vacant buckets, with the mover's rows before and after."""

    edge: np.ndarray
    row: np.ndarray
    after: np.ndarray


def find_entries(edges: Edges, vacant_rows: np.ndarray, common: np.ndarray) -> Entries:
    """List the edges out of some rows, other than the edges `common`, which have no mover."""
    first_edge = edges.first_edge[::END]
    vacant = np.zeros(edges.first_row[len(first_edge) - 1], bool)
    vacant[vacant_rows] = True
    row = np.repeat(edges.first_row[: len(first_edge) - 1], np.diff(first_edge))
    row += edges.slot
    entering = vacant[row]
    entering[common] = False
    edge = np.flatnonzero(entering)
    return Entries(edge, row[edge], edges.first_row[edges.target[edge]] + edges.arrival[edge])


@kernel
def cancel_entries(entries: Entries, rate: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Take the entrant's own move out of ``out = A x``."""
    for k in range(len(entries.edge)):
        edge, row, after = entries.edge[k], entries.row[k], entries.after[k]
        for z in range(x.shape[1]):
            out[row, z] += rate[edge, z] * (x[after, z] - x[row, z])
