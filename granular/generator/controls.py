"""Between the rows that an economy sees and the edges: gains one way, rates the other."""

import numpy as np

from common.native.jit import inlined, kernel
from common.native.lanes import Like, load, store
from granular.generator.edges import END, IDLE, Edges, Part

u = np.uint64


@kernel(allocates=False)
def read_gains(
    edges: Edges, values: np.ndarray, states: Like, batch: Part, gains: np.ndarray
) -> None:
    """Write what each controlled move, trades apart, adds to the value of the group making it."""
    for h in range(batch[0], batch[1]):
        first = edges.first_row[u(h)]
        for edge in range(u(edges.first_edge[u(END * h)]), u(edges.first_edge[u(END * h + END)])):
            pattern = edges.patterns[edges.pattern[edge]]
            if pattern["control"] >= 0 and pattern["other"] < 0:
                row = first + pattern["slot"]
                after = edges.first_row[edges.target[edge]] + pattern["arrival"]
                at = (
                    np.int64(pattern["control"]) * gains.shape[1]
                    + row
                    - edges.first_row[u(batch[0])]
                )
                store(gains, at, load(values, after, states) - load(values, row, states))


@kernel(allocates=False)
def read_trade_gains(
    edges: Edges,
    values: np.ndarray,
    intensity: np.ndarray,
    states: Like,
    batch: Part,
    sums: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Write the gain from each side of each trade, averaged over the counterparties.

    They are weighed by their `intensity` on the other side, or equally if none has any. `sums`
    is zeros for scratch, of the shape (controlled moves, slots, 4).
    """
    first = u(edges.first_row[batch[0]])
    for h in range(batch[0], batch[1]):
        here, slots = u(edges.first_row[h]), u(edges.first_row[h + 1] - edges.first_row[h])
        for z in range(len(states)):
            for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
                pattern = edges.patterns[edges.pattern[edge]]
                if pattern["other"] >= 0:
                    after = u(edges.first_row[edges.target[edge]]) + pattern["arrival"]
                    kind, slot, count = u(pattern["control"]), pattern["slot"], pattern["partners"]
                    gain = values[after, z] - values[here + slot, z]
                    theirs = intensity[u(pattern["other"]), here - first + pattern["partner"], z]
                    sums[kind, slot, 0] += count * theirs * gain
                    sums[kind, slot, 1] += count * theirs
                    sums[kind, slot, 2] += count * gain
                    sums[kind, slot, 3] += count
            for side in range(len(gains)):
                for s in range(slots):
                    weighted, weight = sums[side, s, 0], sums[side, s, 1]
                    plain, partners = sums[side, s, 2], sums[side, s, 3]
                    if partners:
                        mean = weighted / weight if weight > 0 else plain / partners
                        gains[side, here - first + s, z] = mean
                    for k in range(4):
                        sums[side, s, k] = 0.0


@kernel(allocates=False)
def write_rates(
    edges: Edges, rates: np.ndarray, discount: float, states: Like, batch: Part
) -> tuple[float, int]:
    """Copy the controlled rates to their edges.

    Returns the largest relative change, and the flat index of a rate that is unusable, or -1.
    """
    first, change, unusable = np.int64(edges.first_row[batch[0]]), 0.0, -1
    for h in range(batch[0], batch[1]):
        here = np.int64(edges.first_row[u(h)]) - first
        for edge in range(u(edges.first_edge[u(END * h)]), u(edges.first_edge[u(END * h + END)])):
            pattern = edges.patterns[edges.pattern[edge]]
            if pattern["control"] < 0:
                continue
            kind, row, other = u(pattern["control"]), u(here + pattern["slot"]), pattern["other"]
            for z in range(len(states)):
                rate = rates[kind, row, z]
                if not 0 <= rate < np.inf:
                    unusable = (np.int64(kind) * rates.shape[1] + np.int64(row)) * len(states) + z
                if other >= 0:
                    rate *= pattern["partners"] * rates[u(other), u(here + pattern["partner"]), z]
                if abs(rate - edges.rate[edge, z]) > change * (discount + rate):
                    change = abs(rate - edges.rate[edge, z]) / (discount + rate)
                edges.rate[edge, z] = rate
    return change, unusable


@kernel(allocates=False)
def set_idle_aside(edges: Edges, states: Like, batch: Part) -> None:
    """Move each edge to its run, or to the idle one if its rate is zero, as most trades' are."""
    first_edge = edges.first_edge
    for h in range(batch[0], batch[1]):
        first_idle, misplaced = u(first_edge[u(END * h + IDLE)]), False
        for any_edge in range(u(first_edge[u(END * h)]), u(first_edge[u(END * h + END)])):
            misplaced |= _is_busy(edges, any_edge, states) != (any_edge < first_idle)
        for run in range(END if misplaced else 0):
            edge = u(first_edge[u(END * h + run)])
            while edge < first_edge[u(END * h + run + 1)]:
                busy = _is_busy(edges, edge, states)
                home = np.int64(edges.patterns[edges.pattern[edge]]["run"]) if busy else IDLE
                # It crosses one border at a time, by changing places with the edge beside it.
                at, now = edge, run
                while now != home:
                    step = 1 if home > now else -1
                    border = END * h + now + (step > 0)
                    beside = u(np.int64(first_edge[border]) - (step > 0))
                    first_edge[border] = np.int64(first_edge[border]) - step
                    _swap(edges, at, beside)
                    at, now = beside, now + step
                edge += u(home <= run)


@inlined
def _is_busy(edges: Edges, edge: int | np.uint64, states: Like) -> bool:
    busy = False
    for z in range(len(states)):
        busy |= edges.rate[edge, z] != 0
    return busy


@inlined
def _swap(edges: Edges, a: int, b: int) -> None:
    edges.target[a], edges.target[b] = edges.target[b], edges.target[a]
    edges.pattern[a], edges.pattern[b] = edges.pattern[b], edges.pattern[a]
    for z in range(edges.rate.shape[1]):
        edges.rate[a, z], edges.rate[b, z] = edges.rate[b, z], edges.rate[a, z]
