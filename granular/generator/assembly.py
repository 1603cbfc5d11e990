"""Write out an operator as a sparse matrix, for users and for PETSc's own preconditioners."""

from typing import TYPE_CHECKING

import numpy as np

from common.native.jit import kernel
from granular.generator.edges import END, IDLE, Edges
from granular.generator.operator import Operator
from granular.states.space import starts

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def assemble(operator: Operator) -> "csr_array":
    """Return this process's rows of A, with a column for each entry of a padded vector."""
    from scipy.sparse import csr_array

    edges, (n_rows, n_states) = operator.edges, operator.shape
    slots = np.diff(edges.first_row[: len(operator.outflow) + 1])
    lengths = 2 * np.diff(edges.first_edge[::END].astype(int)) + n_states  # At most.
    room = int(starts(lengths * slots)[-1]) * n_states
    first = np.zeros(n_rows * n_states + 1, np.int64)
    columns, entries = np.empty(room, np.int64), np.empty(room)
    _write_rows(edges, operator.outflow, operator.columns, first, columns, entries)
    shape = (n_rows * n_states, int(edges.first_row[-1]) * n_states)
    matrix = csr_array((entries[: first[-1]], columns[: first[-1]], first), shape)
    matrix.sum_duplicates()
    # The two halves of a trade cancel but for rounding, as do the terms of an entry.
    if (edges.patterns["movers"] % 1).any() or len(operator.vacant_rows):
        matrix.data[np.abs(matrix.data) < 1e-15 * np.abs(matrix.data).max()] = 0.0
        matrix.eliminate_zeros()
    return matrix


@kernel
def _write_rows(
    edges: Edges,
    outflow: np.ndarray,
    switching_columns: np.ndarray,
    first: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
) -> None:
    n_states, k = outflow.shape[1], 0
    for h in range(len(outflow)):
        for row in range(edges.first_row[h], edges.first_row[h + 1]):
            slot = row - edges.first_row[h]
            for z in range(n_states):
                for other in range(n_states):
                    entry = (other == z) * outflow[h, z] - switching_columns[other, z]
                    columns[k], entries[k] = row * n_states + other, entry
                    k += entry != 0 or other == z
                for edge in range(edges.first_edge[END * h], edges.first_edge[END * h + IDLE]):
                    pattern = edges.patterns[edges.pattern[edge]]
                    there, rate = edges.first_row[edges.target[edge]], edges.rate[edge, z]
                    onlookers, landing = np.float64(pattern["movers"]), 0
                    if edges.landing.shape[1]:
                        landing = edges.landing[edges.pattern[edge], slot]
                        if slot == pattern["slot"]:
                            after = there + pattern["arrival"] if pattern["followed"] else row
                            columns[k], entries[k] = after * n_states + z, -rate
                            k += rate != 0
                            onlookers -= 1
                    columns[k], entries[k] = (there + landing) * n_states + z, -rate * onlookers
                    k += entries[k] != 0
                first[row * n_states + z + 1] = k
