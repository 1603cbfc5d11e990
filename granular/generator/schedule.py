"""Who sweeps which histograms, and in which order.

Each thread of each process has a *part* of the histograms. A sweep cannot use what another thread
is computing at the same time, and every edge that it drops for that reason weakens it. So a part
is swept in several *stages*, after each of which the results are shared, and only edges within one
stage are dropped. Neighbouring parts are swept in opposite directions, which keeps the order near
their border close to that of a single thread (after van der Vorst 1987).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from common.native.jit import inlined
from common.running.machine import in_parallel
from common.running.team import ALONE, Team
from granular.generator.edges import EARLIER, LATER, OUTSIDE, Part
from granular.states.halo import Halo, Sharing

#: A range of histograms that one thread sweeps without waiting, and 1 if upwards or -1 if not.
Piece = tuple[int, int, int]
# More stages save no further products. With fewer rows in one, threads would mostly wait.
MOST_STAGES, ROWS_PER_STAGE = 6, 20_000
# The share of a part swept before each stage, if there are two parts. They meet only at the end.
OF_TWO = (0.0, 0.85, 0.95, 1.0)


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
        parts, (before, total) = split(work, threads), team.span(threads)
        n_stages = MOST_STAGES if team.size > 1 else int(work[-1]) // (threads * ROWS_PER_STAGE)
        n_stages = min(max(n_stages, 1), MOST_STAGES) if total > 1 else 1
        done = np.array(OF_TWO) if total == 2 and n_stages > 1 else np.linspace(0, 1, n_stages + 1)
        orders = []
        for number, (low, high) in enumerate(parts, before):
            step = -1 if number % 2 else 1
            cuts = _cut(work[low : high + 1] - work[low], done if step > 0 else 1 - done[::-1])
            orders.append([(low + start, low + stop, step) for start, stop in cuts[::step]])
        return cls(parts, [list(pieces) for pieces in zip(*orders, strict=True)], team)

    def with_halo(self, halo: Halo) -> "Schedule":
        """Return the same schedule with these ghosts."""
        return replace(self, halo=halo)

    def stage_of(self) -> np.ndarray:
        """Return the stage of each histogram owned, and then of each ghost."""
        stage = np.empty(self.parts[-1][1] + (len(self.halo.keys) if self.halo else 0), np.uint8)
        for k, pieces in enumerate(self.stages):
            for low, high, _ in pieces:
                stage[low:high] = k
        if self.halo and self.team.size > 1:
            self.halo.fill_histograms(stage)
        return stage

    def sharing(self, first: np.ndarray) -> Sharing:
        """Return what updates the ghosts in arrays whose histogram h starts at ``first[h]``."""
        return self.halo.sharing(first) if self.halo and self.team.size > 1 else _share_nothing

    def sharing_by_stage(self, first: np.ndarray) -> list[Sharing]:
        """Return what updates only the ghosts of one stage, for each stage."""
        if not self.halo or self.team.size == 1:
            return [_share_nothing] * len(self.stages)
        stage = self.stage_of()
        return [self.halo.sharing(first, stage == k) for k in range(len(self.stages))]

    def each_part(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Call ``work(*args, part)`` on all parts at once."""
        return in_parallel(lambda part: work(*args, part), self.parts)

    def sweep(
        self,
        work: Callable[[Piece], float],
        share: Callable[[int], None],
        *,
        back: bool = False,
    ) -> float:
        """Work on all pieces, call `share` after each stage, and add up the results."""
        total = 0.0
        for stage in range(len(self.stages))[:: -1 if back else 1]:
            total += sum(in_parallel(work, self.stages[stage]))
            share(stage)
        return total


def _share_nothing(_: np.ndarray) -> None:
    """Stand in on one process. Unlike a lambda, it lets a solution be pickled."""


def split(work: np.ndarray, n_parts: int) -> list[Part]:
    """Cut a range into parts of equal work, given the work done before each item and in all."""
    return _cut(work, np.linspace(0, 1, n_parts + 1))


def _cut(work: np.ndarray, shares: np.ndarray) -> list[Part]:
    cuts = np.searchsorted(work, (shares * work[-1]).astype(work.dtype)).tolist()
    cuts[-1] = len(work) - 1
    return list(pairwise(cuts))


@inlined
def run_of(source: int, target: int, stage_of: np.ndarray, piece: Piece) -> int:
    """Tell to which run an edge belongs, given the piece of its source."""
    if piece[0] <= target < piece[1] and target != source:
        return LATER if (target > source) == (piece[2] > 0) else EARLIER
    if stage_of[target] != stage_of[source]:
        return LATER if stage_of[target] > stage_of[source] else EARLIER
    return OUTSIDE
