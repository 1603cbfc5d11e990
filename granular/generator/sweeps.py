"""Kernels that apply ``A = D - L - U - O`` and its preconditioner to one part of the histograms.

D is block diagonal, with a block over the aggregate states for each row. L, U and O hold the
rates of the edges to earlier, later and outside histograms. The preconditioner is
``(P - L) inv(P) (P - U)``, where the pivots P differ from D by the diagonal `excess`. The vector
`level` is ``inv(P - L) 1``, and is the same in all rows of a histogram.
"""

from typing import Any

import numpy as np

from common.native.jit import inlined, kernel
from common.native.lanes import load, registers, rows_from, spread, store
from granular.generator.edges import BLOCK, EARLIER, END, LATER, OUTSIDE, Edges, Part, in_blocks

# The shares of the dropped fill, and of the edges that leave a part, that the pivots make up for.
# At 1 the sweeps have the row sums of A, but are close to singular. Chosen by measurement.
FILL_SHARE, OUTSIDE_SHARE = 0.93, 0.75

Width = tuple[int, ...]
u = np.uint64  # An unsigned index spares Numba's test for a negative one.


@inlined
def _anyone(edges: Edges, edge: int, width: Width) -> Any:
    """Return the rate at which any group takes an edge."""
    return load(edges.rate, edge, width) * spread(edges.movers[u(edge)], width)


@inlined
def _total_rate(edges: Edges, h: int, runs: tuple[int, int], width: Width) -> Any:
    total = spread(0.0, width)
    for edge in range(
        edges.first_edge[u(END * h + runs[0])], edges.first_edge[u(END * h + runs[1])]
    ):
        total = total + _anyone(edges, edge, width)
    return total


@inlined
def _add_edges(
    edges: Edges,
    h: int,
    runs: tuple[int, int],
    sign: float,
    x: np.ndarray,
    out: np.ndarray,
    width: Width,
) -> None:
    """Add to the rows of `h` the rates of some runs of its edges, times `x` where they lead."""
    row = edges.first_row[u(h)]
    slots = edges.first_row[u(h + 1)] - row
    first, last = edges.first_edge[u(END * h + runs[0])], edges.first_edge[u(END * h + runs[1])]
    if first == last:
        return
    if slots == 1 and not len(edges.landing):  # The economy's own chain follows no group.
        total = spread(0.0, width)
        for edge in range(first, last):
            total = total + _anyone(edges, edge, width) * load(x, edges.target[u(edge)], width)
        store(out, row, load(out, row, width) + spread(sign, width) * total)
        return
    stride = in_blocks(slots)
    start = edges.first_landing[u(h)] + (first - edges.first_edge[u(END * h)]) * stride
    sums = registers(width)
    for block in range(0, slots, BLOCK):
        # A fixed trip count keeps the sums in registers, and spares a mispredicted branch.
        for s in range(BLOCK):
            store(sums, s, spread(0.0, width))
        landing = start
        for edge in range(first, last):
            there = rows_from(x, edges.first_row[edges.target[u(edge)]], width)
            rate, anyone = load(edges.rate, edge, width), _anyone(edges, edge, width)
            for s in range(BLOCK):
                onlooker = load(there, edges.landing[u(landing + block + s)], width)
                store(sums, s, load(sums, s, width) + anyone * onlooker)
            if block == 0:  # One group in the movers' slot does not look on, but moves.
                own = edges.slot[u(edge)]
                onlooker = load(there, edges.landing[u(landing + own)], width)
                gain = load(there, edges.arrival[u(edge)], width) - onlooker
                store(
                    out, row + own, load(out, row + own, width) + spread(sign, width) * rate * gain
                )
            landing += stride
        for s in range(BLOCK):
            if block + s < slots:
                here = row + block + s
                store(
                    out, here, load(out, here, width) + spread(sign, width) * load(sums, s, width)
                )


@inlined
def _times_block(blocks: np.ndarray, h: int, x: np.ndarray, row: int, width: Width) -> Any:
    """Multiply a row of `x` by block `h`, which is stored by columns."""
    n = len(width)
    result = load(blocks, h * n, width) * spread(x[u(row), 0], width)
    for z in range(1, n):
        result = result + load(blocks, h * n + z, width) * spread(x[u(row), z], width)
    return result


@kernel
def multiply(
    edges: Edges,
    outflow: np.ndarray,
    switching: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    part: Part,
    width: Width,
) -> None:
    """Compute ``out = A x``, where ``D = diag(outflow) - switching.T``."""
    for h in range(part[0], part[1]):
        for row in range(edges.first_row[h], edges.first_row[h + 1]):
            staying = load(outflow, h, width) * load(x, row, width)
            store(out, row, staying - _times_block(switching, 0, x, row, width))
        _add_edges(edges, h, (LATER, END), -1.0, x, out, width)


@kernel
def subtract_deviation(
    edges: Edges, own_rate: np.ndarray, x: np.ndarray, out: np.ndarray, part: Part, width: Width
) -> None:
    """Correct ``out = A x`` for a group that moves at `own_rate`, unlike the others."""
    for h in range(part[0], part[1]):
        for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
            row = edges.first_row[u(h)] + edges.slot[edge]
            after = edges.first_row[edges.target[edge]] + edges.arrival[edge]
            extra = load(own_rate, edge, width) - load(edges.rate, edge, width)
            gain = load(x, after, width) - load(x, row, width)
            store(out, row, load(out, row, width) - extra * gain)


@kernel
def sweep_back(
    edges: Edges,
    inverse: np.ndarray,
    level: np.ndarray,
    v: np.ndarray,
    t: np.ndarray,
    part: Part,
    width: Width,
) -> float:
    """Solve ``(P - U) t = P v``. Return the product of `v` with `level`."""
    product, lanes = spread(0.0, width), np.empty((1, len(width)))
    for h in range(part[1] - 1, part[0] - 1, -1):
        rows = range(edges.first_row[u(h)], edges.first_row[u(h + 1)])
        for row in rows:
            store(t, row, spread(0.0, width))
        _add_edges(edges, h, (LATER, EARLIER), 1.0, t, t, width)
        for row in rows:
            store(t, row, load(v, row, width) + _times_block(inverse, h, t, row, width))
            product = product + load(v, row, width) * load(level, h, width)
    store(lanes, 0, product)
    return lanes.sum()


@kernel
def sweep_forward(
    edges: Edges,
    inverse: np.ndarray,
    excess: np.ndarray,
    level: np.ndarray,
    lift: float,
    v: np.ndarray,
    t: np.ndarray,
    w: np.ndarray,
    primed: bool,
    out: np.ndarray,
    part: Part,
    width: Width,
) -> None:
    """Solve ``(P - L) out = A t + lift``, for the `t` that `sweep_back` made of `v`.

    This is Eisenstat's trick: ``A t = (P - L) t + P (v - t) + (excess - O) t``, so the two
    sweeps together read each edge once, and A is never applied. `w` is scratch; if `primed`, it
    holds a further term of ``A t``.
    """
    for h in range(part[0], part[1]):
        rows = range(edges.first_row[u(h)], edges.first_row[u(h + 1)])
        for row in rows:
            further = load(w, row, width) if primed else spread(0.0, width)
            store(w, row, further + load(excess, h, width) * load(t, row, width))
        _add_edges(edges, h, (EARLIER, OUTSIDE), 1.0, w, w, width)
        _add_edges(edges, h, (OUTSIDE, END), -1.0, t, w, width)
        for row in rows:
            result = load(v, row, width) + _times_block(inverse, h, w, row, width)
            store(out, row, result + spread(lift, width) * load(level, h, width))
            store(w, row, result - load(t, row, width))


@kernel
def solve_lower(edges: Edges, inverse: np.ndarray, x: np.ndarray, part: Part, width: Width) -> None:
    """Overwrite `x` with ``inv(P - L) x``."""
    for h in range(part[0], part[1]):
        _add_edges(edges, h, (EARLIER, OUTSIDE), 1.0, x, x, width)
        for row in range(edges.first_row[h], edges.first_row[h + 1]):
            store(x, row, _times_block(inverse, h, x, row, width))


@kernel
def add_rates(edges: Edges, shift: float, outflow: np.ndarray, part: Part, width: Width) -> None:
    """Set `outflow` to `shift` plus the total rate of each histogram's edges."""
    for h in range(part[0], part[1]):
        store(outflow, h, spread(shift, width) + _total_rate(edges, h, (LATER, END), width))


@kernel
def factorise(
    edges: Edges,
    outflow: np.ndarray,
    switching: np.ndarray,
    inverse: np.ndarray,
    excess: np.ndarray,
    level: np.ndarray,
    onward: np.ndarray,
    part: Part,
    width: Width,
) -> float:
    """Choose the pivots of a modified incomplete factorisation, and invert them.

    Matching the row sums of A makes the preconditioner nearly exact on the smooth errors that
    Gauss-Seidel is slowest to remove. Row sums are the same for every row of a histogram, so one
    pivot serves them all. `onward` is scratch, for ``inv(P) U 1``. Also find `level`, and return
    its sum of squares over the rows.
    """
    n, squares = len(width), 0.0
    for h in range(part[0], part[1]):
        fill, inflow = spread(0.0, width), spread(1.0, width)
        for edge in range(edges.first_edge[END * h + EARLIER], edges.first_edge[END * h + OUTSIDE]):
            rate, target = _anyone(edges, edge, width), edges.target[u(edge)]
            fill = fill + rate * load(onward, target, width)
            inflow = inflow + rate * load(level, target, width)
        outside = _total_rate(edges, h, (OUTSIDE, END), width)
        store(excess, h, fill * spread(FILL_SHARE, width) + outside * spread(OUTSIDE_SHARE, width))
        for i in range(n):
            for j in range(n):
                inverse[u(h), i, j] = -switching[0, i, j]
            inverse[u(h), i, i] += outflow[u(h), i] - excess[u(h), i]
        _invert(inverse, u(h), n)
        store(onward, h, _total_rate(edges, h, (LATER, EARLIER), width))
        store(onward, h, _times_block(inverse, h, onward, h, width))
        store(level, h, inflow)
        store(level, h, _times_block(inverse, h, level, h, width))
        for z in range(n):
            squares += (edges.first_row[h + 1] - edges.first_row[h]) * level[u(h), z] ** 2
    return squares


@inlined
def _invert(blocks: np.ndarray, h: int, n: int) -> None:
    """Invert a block in place by Gauss-Jordan elimination. An M-matrix needs no pivoting."""
    for k in range(n):
        scale = 1.0 / blocks[h, k, k]
        blocks[h, k, k] = 1.0
        for j in range(n):
            blocks[h, k, j] *= scale
        for i in range(n):
            if i != k:
                factor, blocks[h, i, k] = blocks[h, i, k], 0.0
                for j in range(n):
                    blocks[h, i, j] -= factor * blocks[h, k, j]
