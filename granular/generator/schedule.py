"""Who sweeps which histograms, and in which order.

Each thread of each process has a *part* of the histograms. A sweep cannot use what another thread
is computing at the same time, and every edge that it drops for that reason weakens it. So threads
work in pairs, from the two ends of their parts towards each other, and leave the histograms
between them to a second *stage*. That drops no edge between the two (van der Vorst 1987).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from common.native.jit import inlined
from common.running.machine import in_parallel
from common.running.team import ALONE, Team
from granular.generator.edges import EARLIER, LATER, OUTSIDE, Part
from granular.states.halo import Halo, Sharing

#: A range of histograms that one thread sweeps without waiting, and 1 if upwards or -1 if not.
Piece = tuple[int, int, int]
# The largest share of a pair's histograms in the second stage, where one thread of it waits.
MOST_BETWEEN = 0.15


@dataclass(frozen=True)
class Schedule:
    """How one process shares out its histograms.

    Attributes
    ----------
    parts : list of (int, int)
        The range of histograms of each thread, for work in any order.
    stages : list of list of Piece
        The order of a sweep.
    team : Team
    halo : Halo or None
    """

    parts: list[Part]
    stages: list[list[Piece]]
    team: Team = ALONE
    halo: Halo | None = None

    @classmethod
    def of(cls, work: np.ndarray, threads: int = 1, team: Team = ALONE) -> "Schedule":
        """Give each thread a part to sweep, given the work before each histogram and in all."""
        parts = split(work, threads)
        return cls(parts, [[(*part, 1) for part in parts]], team)

    def in_pairs(self, stride: Callable[[int], int]) -> "Schedule":
        """Pair the threads, given how far ahead the edges near a histogram lead."""
        ends: list[Piece] = [(*self.parts[-1], 1)] if len(self.parts) % 2 else []
        between: list[Piece] = []
        for (low, cut), (_, high) in zip(self.parts[::2], self.parts[1::2], strict=False):
            half = min(stride(cut) + 1, int(MOST_BETWEEN * (high - low))) // 2
            start, stop = max(low, cut - half), min(high, cut + half)
            ends += [(low, start, 1), (stop, high, -1)]
            between.append((start, stop, 1))
        return replace(self, stages=[ends, between] if between else [ends])

    def with_halo(self, halo: Halo) -> "Schedule":
        """Return the same schedule with these ghosts."""
        return replace(self, halo=halo)

    def stage_of(self) -> np.ndarray:
        """Return the stage of each histogram owned."""
        stage = np.empty(self.parts[-1][1], np.uint8)
        for k, pieces in enumerate(self.stages):
            for low, high, _ in pieces:
                stage[low:high] = k
        return stage

    def sharing(self, first: np.ndarray) -> Sharing:
        """Return what updates the ghosts in arrays whose histogram h starts at ``first[h]``."""
        return self.halo.sharing(first) if self.halo and self.team.size > 1 else _share_nothing

    def each_part(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Call ``work(*args, part)`` on all parts at once."""
        return in_parallel(lambda part: work(*args, part), self.parts)

    def sweep(self, work: Callable[..., float], *args: Any, back: bool = False) -> float:
        """Call ``work(*args, piece)`` on all pieces, stage by stage, and add up the results."""
        stages = self.stages[::-1] if back else self.stages
        return sum(sum(in_parallel(lambda x: work(*args, x), pieces)) for pieces in stages)


def _share_nothing(_: np.ndarray) -> None:
    """Stand in on one process. Unlike a lambda, it lets a solution be pickled."""


def split(work: np.ndarray, n_parts: int) -> list[Part]:
    """Cut a range into parts of equal work, given the work done before each item and in all."""
    cuts = np.searchsorted(work, np.linspace(0, work[-1], n_parts + 1).astype(work.dtype)).tolist()
    cuts[-1] = len(work) - 1
    return [(cuts[k], cuts[k + 1]) for k in range(n_parts)]


@inlined
def run_of(source: int, target: int, stage_of: np.ndarray, piece: Piece) -> int:
    """Tell to which run an edge belongs, given the piece of its source."""
    if piece[0] <= target < piece[1] and target != source:
        return LATER if (target > source) == (piece[2] > 0) else EARLIER
    if target < len(stage_of) and stage_of[target] != stage_of[source]:
        return LATER if stage_of[target] > stage_of[source] else EARLIER
    return OUTSIDE
