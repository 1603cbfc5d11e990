"""What the edges do to the slots of a histogram. Millions of edges share a few thousand patterns.

While the edges are laid out, each gets a *code*, a number whose digits fix its pattern. The
patterns are then worked out once for each distinct code.
"""

from typing import NamedTuple

import numpy as np

from common.native.jit import inlined
from common.native.lanes import BLOCK
from granular.generator.edges import IDLE, PATTERN
from granular.states.neighbours import Links

u = np.uint64


class MoveTable(NamedTuple):
    """An economy's moves, with the two sides of each trade. Common shocks may follow them."""

    links: Links
    control: np.ndarray  # (moves,): the index among the controlled moves, or -1
    rate: np.ndarray  # (moves and shocks, buckets, aggregate states): zero if controlled
    vacant: np.ndarray  # (buckets,)


class Digits(NamedTuple):
    """How many values the digits of a code take."""

    moves: int
    slots: int
    groups: int


@inlined
def code_of(
    table: MoveTable,
    digits: Digits,
    below: np.ndarray,
    counts: np.ndarray,
    h: int,
    attempt: tuple[int, int, int],
) -> int:
    """Encode an attempt, but for the last digit, its run.

    `below` counts the occupied buckets before each one. For a common shock, the partner numbers
    its landing.
    """
    (move, source, partner), to = attempt, table.links.to
    if move >= len(to):
        return partner * 2 * digits.moves + move
    end = to[u(move), u(source)]
    their_end = to[table.links.other[u(move)], u(partner)] if partner >= 0 else end
    sides = digits.slots * digits.groups * 3 * digits.slots
    code = below[len(below) - 1] * sides + _side(digits, below, counts, h, source, end, their_end)
    code *= sides
    if partner >= 0:
        code += _side(digits, below, counts, h, partner, their_end, end)
    return (code * 2 + table.vacant[u(source)]) * digits.moves + move


@inlined
def _side(
    digits: Digits, below: np.ndarray, counts: np.ndarray, h: int, start: int, end: int, other: int
) -> int:
    """Encode a mover's slot, the groups there, and the *place* where it ends.

    That is 3 s + 2 in slot s, and 3 s or 3 s + 1 in a bucket that opens just before it, since a
    trade may open an `other` there.
    """
    place = 3 * below[u(end)] + (2 if counts[u(h), u(end)] else 1 if end > other else 0)
    return (below[u(start)] * digits.groups + counts[u(h), u(start)]) * 3 * digits.slots + place


def decode(
    codes: np.ndarray, table: MoveTable, digits: Digits, shock_landings: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns of some codes, and their landings."""
    patterns = np.zeros(len(codes), PATTERN)
    landing = np.zeros((len(codes), -(-(digits.slots - 1) // BLOCK) * BLOCK), np.uint8)
    rest, kind = np.divmod(codes, 2 * digits.moves * IDLE)
    vacant, move, patterns["run"] = np.unravel_index(kind, (2, digits.moves, IDLE))
    patterns["followed"] = vacant == 0
    single = move < len(table.control)
    patterns[single], landing[single, : digits.slots - 1] = _of_moves(
        patterns[single], move[single], rest[single], table, digits
    )
    for shock, landings in enumerate(shock_landings, len(table.control)):
        # All look on. The first slot stands in for a mover, and lands as the others do.
        at = move == shock
        lands = landings[rest[at]]
        landing[at, : lands.shape[1]] = np.maximum(lands, 0)
        patterns["slots"][at], patterns["arrival"][at] = (lands >= 0).sum(axis=1), lands[:, 0]
        patterns["movers"][at], patterns["control"][at], patterns["other"][at] = 1, -1, -1
    return patterns, landing


def _of_moves(
    patterns: np.ndarray, move: np.ndarray, rest: np.ndarray, table: MoveTable, digits: Digits
) -> tuple[np.ndarray, np.ndarray]:
    """Replay each move on a histogram over the places."""
    side = digits.slots, digits.groups, 3 * digits.slots
    slots, slot, movers, place, partner, theirs, their_place = np.unravel_index(
        rest, (digits.slots, *side, *side)
    )
    each, trades, other = np.arange(len(rest)), theirs > 0, table.links.other[move]
    occupied = np.arange(digits.slots - 1) < slots[:, None]
    after = np.zeros((len(rest), digits.slots, 3), np.int32)
    after[:, :-1, 2] = occupied
    after[each[trades], partner[trades], 2] = theirs[trades]
    after[each, slot, 2] = movers
    after[each, slot, 2] -= 1
    after[each, partner, 2] -= trades
    after[each, *np.divmod(place, 3)] += 1
    after[each, *np.divmod(their_place, 3)] += trades
    new_slot = np.cumsum(after.reshape(-1, 3 * digits.slots) > 0, axis=1) - 1

    patterns["slots"], patterns["slot"], patterns["arrival"] = slots, slot, new_slot[each, place]
    patterns["movers"] = np.where(trades, movers / 2, movers)
    patterns["control"] = table.control[move]
    patterns["other"] = np.where(trades, table.control[other], -1)
    patterns["partner"], patterns["partners"] = partner, trades * (theirs - (partner == slot))
    # Nobody looks on from a bucket that has emptied, but a product adds and subtracts the value
    # where it lands. That of the group that left it is of the right size, and so rounds least.
    landing, emptied = new_slot[:, 2:-1:3] * occupied, occupied & (after[:, :-1, 2] == 0)
    leaver = np.full(landing.shape, digits.slots)
    leaver[each[trades], partner[trades]] = new_slot[each, their_place][trades]
    leaver[each, slot] = np.minimum(leaver[each, slot], new_slot[each, place])
    return patterns, np.where(emptied, leaver, landing)
