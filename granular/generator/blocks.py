"""The layout of the vectors inside a linear solve.

A histogram's slots are padded to whole *blocks* of eight lanes, and a vector has the shape
(blocks, aggregate states, lanes). One instruction then takes all onlookers to where they land.
A chain that follows no group has one lane, and so keeps the layout of its rows.
"""

from typing import NamedTuple

import numpy as np

from common.native.jit import kernel
from common.native.lanes import BLOCK, Like
from granular.generator.edges import END, Edges, Part, compact
from granular.states.space import starts

# The rows of a recipe: the lane in which each lane's group lands if it looks on, how many movers
# it looks on, whether it moves itself, and the lane in which it then arrives.
LANDING, ONLOOKERS, MOVER, ARRIVAL, RECIPE_ROWS = range(5)
u = np.uint64


class Form(NamedTuple):
    """The sizes that the sweeps are compiled for, each as the length of a tuple."""

    states: Like
    lanes: Like  # Zeros in the precision of the vectors.
    blocks: Like  # The most that a histogram can have.


class Blocks(NamedTuple):
    """Where the slots are in a vector, and the patterns in the form that the lanes need.

    A *recipe* says what one block of an edge's source takes from one block of its target.
    """

    first: np.ndarray  # (histograms and ghosts + 1,): the first block of each
    reach: np.ndarray  # (histograms,): the most blocks that a target has. Empty if always one.
    live: np.ndarray  # (blocks,): a bit for each lane with an equation, neither padding nor vacant
    bits: np.ndarray  # (256, lanes): each byte spelled out
    recipe_of: np.ndarray  # (source's block, target's block, pattern), flat: a row of `recipes`
    recipes: np.ndarray  # (rows, lanes)
    whole: np.ndarray  # The same memory, flat, for the rows that hold whole numbers.


def lay_out_blocks(edges: Edges, vacant_rows: np.ndarray) -> Blocks:
    """Pad the slots of some edges."""
    slots, n_blocks = np.diff(edges.first_row), edges.landing.shape[1] // BLOCK
    lanes, reach = BLOCK if n_blocks else 1, np.empty(0, np.uint8)
    widths = (-(-slots // lanes)).astype(np.uint8)
    first = starts(widths)
    if n_blocks > 1:
        reached = np.append(widths[edges.target], np.uint8(1))
        reach = np.maximum.reduceat(reached, edges.first_edge[:-1:END].astype(np.int64))

    live = np.full(first[-1], 2**lanes - 1, np.uint8)
    live[first[1:] - 1] >>= (-slots % lanes).astype(np.uint8)
    histogram = np.searchsorted(edges.first_row, vacant_rows, side="right") - 1
    block, lane = np.divmod(vacant_rows - edges.first_row[histogram], lanes)
    np.bitwise_xor.at(live, first[histogram] + block, (1 << lane).astype(np.uint8))
    bits = aligned((2**lanes, lanes), np.float32)
    bits[:] = np.arange(2**lanes)[:, None] >> np.arange(lanes) & 1

    if n_blocks:
        recipe_of, recipes = _recipes(edges.patterns, edges.landing)
    else:
        recipe_of = np.arange(len(edges.patterns))
        recipes = np.repeat(edges.patterns["movers"], RECIPE_ROWS)[:, None]
    recipe_of = (RECIPE_ROWS * recipe_of).astype(np.uint32)
    whole = recipes.view(np.int32).ravel()
    return Blocks(compact(first), reach, live, bits, recipe_of, recipes, whole)


def _recipes(patterns: np.ndarray, landing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut the patterns into recipes. Most are alike, and the distinct ones stay in cache."""
    n = landing.shape[1] // BLOCK
    mine, theirs, pattern = np.indices((n, n, len(patterns))).reshape(3, -1)
    lands = landing.reshape(-1, n, BLOCK)[pattern, mine]
    looks = lands // BLOCK == theirs[:, None].astype(np.uint8)
    lands = np.where(looks, lands % BLOCK, BLOCK)  # One beyond the block stands for elsewhere.
    slot, arrival = (patterns[name][pattern].astype(int) for name in ("slot", "arrival"))
    slot = np.where(slot // BLOCK == mine, slot % BLOCK, BLOCK)
    arrival = np.where(arrival // BLOCK == theirs, arrival % BLOCK, BLOCK)
    halves = (2 * patterns["movers"][pattern]).astype(int)

    label = lands @ (BLOCK + 1) ** np.arange(BLOCK)
    label = (label * (BLOCK + 1) ** 2 + slot * (BLOCK + 1) + arrival) * 2**16 + halves
    _, kept, recipe_of = np.unique(label, return_index=True, return_inverse=True)
    moves = np.arange(BLOCK) == slot[kept, None]
    recipes = aligned((len(kept), RECIPE_ROWS, BLOCK), np.float32)
    recipes[:, ONLOOKERS] = (halves[kept, None] / 2 - moves) * looks[kept]
    recipes[:, MOVER] = moves & (arrival[kept, None] < BLOCK)
    recipes.view(np.int32)[:, LANDING] = lands[kept] % BLOCK
    recipes.view(np.int32)[:, ARRIVAL] = arrival[kept, None] % BLOCK
    return recipe_of, recipes.reshape(-1, BLOCK)


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Return zeros that start on a cache line, so that no block straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


@kernel(allocates=False)
def copy_rows(
    first_row: np.ndarray,
    blocks: Blocks,
    rows: np.ndarray,
    vector: np.ndarray,
    back: bool,
    scale: float,
    constant: float,
    part: Part,
) -> None:
    """Copy ``scale * x + constant`` from the rows to the live lanes of a vector, or `back`."""
    for h in range(part[0], part[1]):
        first, start = u(first_row[u(h)]), u(blocks.first[u(h)])
        for z in range(rows.shape[1]):
            for slot in range(u(first_row[u(h + 1)]) - first):
                block, lane = start + slot // u(BLOCK), slot % u(BLOCK)
                live = blocks.live[block] >> lane & 1
                if back:
                    rows[first + slot, z] = scale * vector[block, z, lane] + constant if live else 0
                else:
                    vector[block, z, lane] = scale * rows[first + slot, z] if live else 0
