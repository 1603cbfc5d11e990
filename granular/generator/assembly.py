"""Write out an operator as a sparse matrix, for users and for PETSc's own preconditioners."""

from typing import TYPE_CHECKING

import numpy as np

from common.native.jit import kernel
from granular.generator.edges import END, Edges, in_blocks
from granular.generator.operator import Operator
from granular.states.space import starts

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def assemble(operator: Operator) -> "csr_array":
    """Return this process's rows of A, with a column for each entry of a padded vector."""
    from scipy.sparse import csr_array

    edges, (n_rows, n_states) = operator.edges, operator.shape
    slots = np.diff(edges.first_row[: len(operator.outflow) + 1])
    lengths = 2 * np.diff(edges.first_edge[::END]) + n_states  # At most.
    room = int(starts(lengths * slots)[-1]) * n_states
    first = np.zeros(n_rows * n_states + 1, np.int64)
    columns, entries = np.empty(room, np.int64), np.empty(room)
    _write_rows(edges, operator.outflow, operator.columns[0], first, columns, entries)
    shape = (n_rows * n_states, int(edges.first_row[-1]) * n_states)
    matrix = csr_array((entries[: first[-1]], columns[: first[-1]], first), shape)
    matrix.sum_duplicates()
    if (entering := operator.entries) is not None:
        row, after = (
            (x[:, None] * n_states + np.arange(n_states)).ravel()
            for x in (entering.row, entering.after)
        )
        rate = edges.rate[entering.edge].ravel()
        matrix += csr_array((rate, (row, after)), shape) - csr_array((rate, (row, row)), shape)
    if entering or (edges.movers % 1).any():  # These cancel, as a trade's halves do, to rounding.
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
        slots, first_edge = edges.first_row[h + 1] - edges.first_row[h], edges.first_edge[END * h]
        for slot in range(slots):
            row = edges.first_row[h] + slot
            for z in range(n_states):
                for other in range(n_states):
                    entry = (other == z) * outflow[h, z] - switching_columns[other, z]
                    columns[k], entries[k] = row * n_states + other, entry
                    k += entry != 0 or other == z
                for edge in range(first_edge, edges.first_edge[END * h + END]):
                    there, rate = edges.first_row[edges.target[edge]], edges.rate[edge, z]
                    onlookers, landing = float(edges.movers[edge]), 0
                    if len(edges.landing):
                        at = edges.first_landing[h] + (edge - first_edge) * in_blocks(slots)
                        landing = edges.landing[at + slot]
                        if slot == edges.slot[edge]:
                            columns[k], entries[k] = (
                                (there + edges.arrival[edge]) * n_states + z,
                                -rate,
                            )
                            k += rate != 0
                            onlookers -= 1
                    columns[k], entries[k] = (there + landing) * n_states + z, -rate * onlookers
                    k += entries[k] != 0
                first[row * n_states + z + 1] = k
