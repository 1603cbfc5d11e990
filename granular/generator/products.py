"""Kernels that apply a generator, in double precision, to one part of the histograms.

Their lanes are the aggregate states, which share the graph of moves.
"""

import numpy as np

from common.native.jit import kernel
from common.native.lanes import BLOCK, Like, entry, load, registers, rows_from, spread, store
from granular.generator.edges import END, IDLE, Edges, Part

u = np.uint64  # An unsigned index spares Numba's test for a negative one.
_SLOTS = (0,) * BLOCK


@kernel(allocates=False)
def add_rates(edges: Edges, shift: float, outflow: np.ndarray, states: Like, part: Part) -> None:
    """Set `outflow` to `shift` plus the total rate of each histogram's edges."""
    for h in range(part[0], part[1]):
        rates = spread(shift, states)
        for edge in range(edges.first_edge[u(END * h)], edges.first_edge[u(END * h + IDLE)]):
            movers = edges.patterns[edges.pattern[u(edge)]]["movers"]
            rates = rates + load(edges.rate, edge, states) * spread(movers, states)
        store(outflow, h, rates)


@kernel(allocates=False)
def multiply(
    edges: Edges,
    outflow: np.ndarray,
    columns: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    states: Like,
    part: Part,
) -> None:
    """Compute ``out = A x``, given the columns of the aggregate state's generator."""
    sums, width = registers(_SLOTS, states), edges.landing.shape[1]
    for h in range(part[0], part[1]):
        first, last = edges.first_row[u(h)], edges.first_row[u(h + 1)]
        for row in range(first, last):
            result = load(outflow, h, states) * load(x, row, states)
            for z in range(len(states)):
                result = result - load(columns, z, states) * entry(x, row * len(states) + z, states)
            store(out, row, result)
        moves = range(edges.first_edge[u(END * h)], edges.first_edge[u(END * h + IDLE)])
        if not width:  # The economy's own chain follows no group.
            result = load(out, h, states)
            for edge in moves:
                movers = spread(edges.patterns[edges.pattern[u(edge)]]["movers"], states)
                there = load(x, edges.target[u(edge)], states)
                result = result - load(edges.rate, edge, states) * movers * there
            store(out, h, result)
            continue
        for block in range(0, last - first, BLOCK):
            # A fixed trip count keeps the sums in registers, and spares a mispredicted branch.
            for s in range(BLOCK):
                store(sums, s, spread(0.0, states))
            for edge in moves:
                which, rate = edges.pattern[u(edge)], load(edges.rate, edge, states)
                pattern = edges.patterns[which]
                rows = rows_from(x, edges.first_row[edges.target[u(edge)]], states)
                anyone = rate * spread(pattern["movers"], states)
                for s in range(BLOCK):
                    onlooker = load(rows, edges.landing[which, u(block + s)], states)
                    store(sums, s, load(sums, s, states) + anyone * onlooker)
                if block == 0:  # One group in the movers' slot does not look on, but moves.
                    own = first + pattern["slot"]
                    mover = load(rows, pattern["arrival"], states)
                    mover = mover if pattern["followed"] else load(x, own, states)
                    gain = mover - load(rows, edges.landing[which, pattern["slot"]], states)
                    store(out, own, load(out, own, states) - rate * gain)
            for s in range(BLOCK):
                here = first + block + s
                if here < last:
                    store(out, here, load(out, here, states) - load(sums, s, states))


@kernel(allocates=False)
def subtract_deviation(
    edges: Edges,
    own_rate: np.ndarray,
    first: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    states: Like,
    lanes: Like,
    part: Part,
) -> None:
    """Correct ``out = A x`` for a group that moves at `own_rate`, unlike the others.

    The vectors have the shape (blocks, aggregate states, lanes), and `first` is each histogram's
    first block. With one lane, blocks are rows.
    """
    n = u(len(lanes))
    for h in range(part[0], part[1]):
        for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
            pattern = edges.patterns[edges.pattern[edge]]
            if pattern["control"] >= 0 and pattern["followed"]:
                slot, arrival = u(pattern["slot"]), u(pattern["arrival"])
                here, there = (
                    u(first[u(h)]) + slot // n,
                    u(first[edges.target[edge]]) + arrival // n,
                )
                for z in range(len(states)):
                    gain = x[there, z, arrival % n] - x[here, z, slot % n]
                    out[here, z, slot % n] -= (own_rate[edge, z] - edges.rate[edge, z]) * gain
