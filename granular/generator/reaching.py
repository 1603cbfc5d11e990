"""Which states of a chain can reach which."""

import numpy as np

from common.native.jit import kernel
from granular.generator.edges import END, Edges
from granular.generator.operator import Operator

u = np.uint64


def anchor_of(A: Operator) -> np.ndarray | None:
    """Mark one state that all states can reach; None if there are several closed classes."""
    team = A.team
    label = team.span(A.outflow.size)[0] + np.arange(A.outflow.size).reshape(A.shape)
    # Of the highest labels that the states can reach, the lowest is a recurrent state's.
    highest = highest_reached(A, label)
    lowest = -team.max(-highest.min(initial=np.inf))
    if team.max(highest.max(initial=0.0)) > lowest and team.max(
        int((highest_reached(A, label == lowest) == 0).any())
    ):
        return None
    return label == lowest


def highest_reached(A: Operator, label: np.ndarray) -> np.ndarray:
    """Return for each state the highest label among the states that it can reach."""
    padded, top = A.padded(), float(A.team.max(label.max(initial=0)))
    padded[: len(label)] = label
    while True:
        A.fill_ghosts(padded)
        if not A.team.max(int(_pass_labels(A.edges, A.columns, padded, top))):
            return padded[: len(label)]


@kernel(allocates=False)
def _pass_labels(edges: Edges, columns: np.ndarray, label: np.ndarray, top: float) -> bool:
    changed, n = False, len(edges.first_edge) // END
    for visit in range(2 * n):  # Down and up again.
        h = n - 1 - visit if visit < n else visit - n
        for z in range(len(columns)):
            highest = label[h, z]
            if highest == top:
                continue
            for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
                if edges.rate[edge, z] > 0 and label[edges.target[edge], z] > highest:
                    highest = label[edges.target[edge], z]
            for other in range(len(columns)):
                if columns[other, z] > 0 and label[h, other] > highest:
                    highest = label[h, other]
            changed |= highest > label[h, z]
            label[h, z] = highest
    return changed
