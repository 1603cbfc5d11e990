"""Kernels of the preconditioner of ``A = D - L - U - O``, for one piece of the histograms.

D is block diagonal, with a block over the aggregate states for each row. L, U and O hold the
rates of the edges to earlier, later and outside histograms. The preconditioner is
``(P - L) inv(P) (P - U)``, where the pivots P differ from D by the diagonal `excess`. The vector
`level` is ``inv(P - L) 1``, and is the same in all rows of a histogram.
"""

from typing import Any, NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from common.native.lanes import (
    Like,
    entry,
    load,
    prefetch,
    registers,
    shuffled,
    spread,
    store,
    total,
)
from granular.generator.blocks import ARRIVAL, LANDING, MOVER, ONLOOKERS, Blocks, Form
from granular.generator.edges import EARLIER, END, IDLE, LATER, OUTSIDE, Edges
from granular.generator.schedule import Piece

# The shares of the dropped fill, and of the outside edges, that the pivots make up for.
# At 1 the sweeps have the row sums of A, but are close to singular. Chosen by measurement.
FILL_SHARE, OUTSIDE_SHARE = 0.95, 0.75
# A sweep skips half of the edges, which hides its course from the processor. So it asks for the
# edges that it will need so many histograms later.
AHEAD = 12
ENTER, BACK, FORWARD, PRIMED = range(4)

u = np.uint64  # An unsigned index spares Numba's test for a negative one.


class Pivots(NamedTuple):
    """The factorisation. Each array has a row for each histogram and aggregate state."""

    inverse: np.ndarray  # Of P, by columns.
    excess: np.ndarray
    level: np.ndarray


@kernel(allocates=False)
def substitute(
    edges: Edges,
    blocks: Blocks,
    pivots: Pivots,
    form: Form,
    sweep: int,
    lift: float,
    v: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
    piece: Piece,
) -> float:
    """Solve one of these triangular systems for `y`.

    ENTER: ``(P - L) y = t``.
    BACK: ``(P - U) y = P v``. Return the product of `v` with `level`.
    FORWARD: ``(P - L) (y + t) = A t + lift``, for the `t` that BACK made of `v`. This is
    Eisenstat's trick: ``A t = (P - L) t + P (v - t) + (excess - O) t``, so the two sweeps together
    read each edge once, and A is never applied.
    PRIMED: the same, where `y` holds a further term of ``A t``.
    """
    n, lanes, wide = len(form.states), form.lanes, len(form.blocks) > 1
    sums, zero, product = registers(form.states, lanes), spread(0.0, lanes), 0.0
    downwards, run = (sweep == BACK) == (piece[2] > 0), LATER if sweep == BACK else EARLIER
    for visit in range(piece[0], piece[1]):
        h = piece[0] + piece[1] - 1 - visit if downwards else visit
        soon = h - AHEAD if downwards else h + AHEAD
        if piece[0] <= soon < piece[1]:
            coming = np.int64(edges.first_edge[u(END * soon + run)])
            prefetch(edges.pattern, coming)
            for line in range(2):
                prefetch(edges.target, coming + 12 * line)
            for line in range(n + 2):
                prefetch(edges.rate, coming * n + 8 * line)
        first = np.int64(blocks.first[u(h)]) if wide else h
        for block in range(first, np.int64(blocks.first[u(h + 1)]) if wide else h + 1):
            for z in range(n):
                store(sums, z, load(t, block * n + z, lanes) if sweep == ENTER else zero)
            if sweep >= FORWARD:
                if edges.first_edge[u(END * h + OUTSIDE)] < edges.first_edge[u(END * h + IDLE)]:
                    _add_run(edges, blocks, form, END * h + OUTSIDE, block - first, t, sums)
                for z in range(n):
                    term = entry(pivots.excess, h * n + z, lanes) * load(t, block * n + z, lanes)
                    term = term + load(y, block * n + z, lanes) if sweep == PRIMED else term
                    store(sums, z, term + spread(lift, lanes) - load(sums, z, lanes))
            _add_run(edges, blocks, form, END * h + run, block - first, y, sums)
            live, weighted = load(blocks.bits, blocks.live[u(block)], lanes), zero
            for z in range(n):
                result = zero if sweep == ENTER else load(v, block * n + z, lanes)
                if sweep == BACK:
                    weighted = weighted + result * entry(pivots.level, h * n + z, lanes)
                elif sweep != ENTER:
                    result = result - load(t, block * n + z, lanes)
                for other in range(n):
                    pivot = entry(pivots.inverse, (h * n + other) * n + z, lanes)
                    result = result + pivot * load(sums, other, lanes)
                store(y, block * n + z, result * live)
            if sweep == BACK:
                product += total(weighted)
    return product


@inlined
def _add_run(
    edges: Edges, blocks: Blocks, form: Form, run: int, block: int, x: np.ndarray, sums: Any
) -> None:
    """Add to `sums` the rates of a run of edges, times `x` where they lead one block's slots."""
    n, lanes, wide = len(form.states), form.lanes, len(form.blocks) > 1
    for theirs in range(np.int64(blocks.reach[u(run // END)]) if wide else 1):
        known = (block * len(form.blocks) + theirs) * len(edges.patterns) if wide else 0
        for edge in range(edges.first_edge[u(run)], edges.first_edge[u(run + 1)]):
            recipe = np.int64(blocks.recipe_of[u(known + np.int64(edges.pattern[u(edge)]))])
            target = np.int64(edges.target[u(edge)])
            if wide:  # A target without such a block has an empty recipe for it.
                target = np.int64(blocks.first[u(target)]) + theirs
            onlookers = load(blocks.recipes, recipe + ONLOOKERS, lanes)
            for z in range(n):
                there = target * n + z
                if len(lanes) == 1:
                    reached = onlookers * load(x, there, lanes)
                else:
                    landed = shuffled(x, there, blocks.whole, recipe + LANDING, lanes)
                    arrival = blocks.whole[u((recipe + ARRIVAL) * len(lanes))]
                    arrived = entry(x, there * len(lanes) + arrival, lanes)
                    reached = (
                        onlookers * landed + load(blocks.recipes, recipe + MOVER, lanes) * arrived
                    )
                rate = entry(edges.rate, np.int64(edge) * n + z, lanes)
                store(sums, z, load(sums, z, lanes) + rate * reached)


@kernel(allocates=False)
def factorise(
    edges: Edges,
    outflow: np.ndarray,
    columns: np.ndarray,
    pivots: Pivots,
    onward: np.ndarray,
    states: Like,
    piece: Piece,
) -> float:
    """Choose the pivots of a modified incomplete factorisation, and invert them.

    Matching the row sums of A makes the preconditioner nearly exact on the smooth errors that
    Gauss-Seidel is slowest to remove. Row sums are the same for every row of a histogram, so one
    pivot serves them all. `onward` is for ``inv(P) U 1``. Also find `level`, and return its sum
    of squares over the rows.
    """
    n, (inverse, excess, level), squares = len(states), pivots, 0.0
    for visit in range(piece[0], piece[1]):
        h = visit if piece[2] > 0 else piece[0] + piece[1] - 1 - visit
        later = dropped = spread(0.0, states)
        inflow = spread(1.0, states)
        for run in range(IDLE):
            for edge in range(
                edges.first_edge[u(END * h + run)], edges.first_edge[u(END * h + run + 1)]
            ):
                movers = edges.patterns[edges.pattern[u(edge)]]["movers"]
                rate = load(edges.rate, edge, states) * spread(movers, states)
                if run == EARLIER:
                    fill = load(onward, edges.target[u(edge)], states) * spread(FILL_SHARE, states)
                    dropped = dropped + rate * fill
                    inflow = inflow + rate * load(level, edges.target[u(edge)], states)
                elif run == OUTSIDE:
                    dropped = dropped + rate * spread(OUTSIDE_SHARE, states)
                else:
                    later = later + rate
        store(excess, h, dropped)
        at = u(h)
        for i in range(n):
            store(inverse, h * n + i, spread(0.0, states) - load(columns, i, states))
            inverse[at, i, i] += outflow[at, i] - excess[at, i]
        for k in range(n):  # Gauss-Jordan elimination. An M-matrix needs no pivoting.
            scale, inverse[at, k, k] = 1.0 / inverse[at, k, k], 1.0
            row = load(inverse, h * n + k, states) * spread(scale, states)
            for i in range(n):
                factor, inverse[at, i, k] = spread(inverse[at, i, k], states), 0.0
                store(inverse, h * n + i, load(inverse, h * n + i, states) - factor * row)
            store(inverse, h * n + k, row)
        store(onward, h, later)
        store(level, h, inflow)
        later = inflow = spread(0.0, states)
        for z in range(n):
            column = load(inverse, h * n + z, states)
            later = later + column * entry(onward, h * n + z, states)
            inflow = inflow + column * entry(level, h * n + z, states)
        store(onward, h, later)
        store(level, h, inflow)
        for z in range(n):
            squares += (
                (edges.first_row[at + u(1)] - edges.first_row[at]) * level[at, z] * level[at, z]
            )
    return squares
