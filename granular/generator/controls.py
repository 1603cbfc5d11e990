"""Between the rows that an economy sees and the edges: gains one way, rates the other."""

from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from granular.generator.edges import END, Edges, Part

u = np.uint64


class Controls(NamedTuple):
    """Which edges the groups control."""

    kind: np.ndarray  # (edges,): the index among the controlled moves, or -1.
    other: np.ndarray  # (controlled moves,): the other side, for a side of a trade; else -1.
    partner: np.ndarray  # (edges,): the counterparties' slot. Empty in an economy without trades.
    partners: np.ndarray  # (edges,): how many counterparties there are in it.


@kernel
def read_gains(
    edges: Edges, controls: Controls, values: np.ndarray, batch: Part, gains: np.ndarray
) -> None:
    """Write what each controlled move, trades apart, adds to the value of the group making it."""
    first = edges.first_row[batch[0]]
    for h in range(batch[0], batch[1]):
        for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
            kind = controls.kind[edge]
            if kind >= 0 and controls.other[u(kind)] < 0:
                row = edges.first_row[u(h)] + edges.slot[edge]
                for z in range(values.shape[1]):
                    gains[u(kind), u(row - first), z] = _gain(edges, edge, row, values, z)


@kernel
def read_trade_gains(
    edges: Edges,
    controls: Controls,
    values: np.ndarray,
    intensity: np.ndarray,
    batch: Part,
    gains: np.ndarray,
) -> None:
    """Write the gain from each side of each trade, averaged over the counterparties.

    They are weighed by their `intensity` on the other side, or equally if none has any.
    """
    first, sums = edges.first_row[batch[0]], np.zeros((*gains.shape, 4))
    for h in range(batch[0], batch[1]):
        for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
            kind = controls.kind[edge]
            if kind >= 0 and controls.other[u(kind)] >= 0:
                row = edges.first_row[u(h)] + edges.slot[edge]
                theirs = intensity[
                    controls.other[u(kind)], edges.first_row[u(h)] - first + controls.partner[edge]
                ]
                for z in range(values.shape[1]):
                    gain, count = _gain(edges, edge, row, values, z), controls.partners[edge]
                    total = sums[u(kind), u(row - first), z]
                    total[0] += count * theirs[z] * gain
                    total[1] += count * theirs[z]
                    total[2] += count * gain
                    total[3] += count
    for kind, row, z in np.ndindex(gains.shape):
        weighted, weight, plain, count = sums[kind, row, z]
        if count:
            gains[kind, row, z] = weighted / weight if weight > 0 else plain / count


@kernel
def write_rates(
    edges: Edges, controls: Controls, rates: np.ndarray, discount: float, batch: Part
) -> tuple[float, int]:
    """Copy the controlled rates to their edges.

    Returns the largest relative change, and the flat index of a rate that is unusable, or -1.
    """
    first, change, unusable = edges.first_row[batch[0]], 0.0, -1
    for h in range(batch[0], batch[1]):
        for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
            kind = controls.kind[edge]
            if kind < 0:
                continue
            here, other = edges.first_row[u(h)] - first, controls.other[u(kind)]
            row = here + edges.slot[edge]
            for z in range(rates.shape[2]):
                rate = rates[u(kind), u(row), z]
                if not 0 <= rate < np.inf:
                    unusable = (kind * rates.shape[1] + row) * rates.shape[2] + z
                if other >= 0:
                    rate *= controls.partners[edge] * rates[other, here + controls.partner[edge], z]
                if abs(rate - edges.rate[edge, z]) > change * (discount + rate):
                    change = abs(rate - edges.rate[edge, z]) / (discount + rate)
                edges.rate[edge, z] = rate
    return change, unusable


@kernel
def weigh_counterparties(
    first_row: np.ndarray, batch: Part, intensity: np.ndarray, hold: bool, weights: np.ndarray
) -> None:
    """Copy intensities to `weights`; but if `hold`, not those of a side that has emptied."""
    for h in range(batch[0], batch[1]):
        low, high = first_row[h] - first_row[batch[0]], first_row[h + 1] - first_row[batch[0]]
        for kind, z in np.ndindex(len(intensity), intensity.shape[2]):
            if not hold or intensity[kind, low:high, z].sum() > 0:
                for row in range(low, high):
                    weights[kind, row, z] = intensity[kind, row, z]


@inlined
def _gain(edges: Edges, edge: int, row: int, values: np.ndarray, z: int) -> float:
    after = edges.first_row[edges.target[edge]] + edges.arrival[edge]
    return values[u(after), z] - values[u(row), z]
