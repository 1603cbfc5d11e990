"""Who sweeps which histograms, and when.

Each thread of each process has a *part* of the histograms. A sweep cannot use what another thread
is computing at the same time, and every edge that it drops for that reason weakens it. So parts
are cut into *stages*, between which all wait for each other and share their results. Only the
edges that join two parts within one stage are then dropped.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from common.native.jit import inlined
from common.running.machine import in_parallel
from common.running.team import ALONE, Team
from granular.generator.edges import EARLIER, LATER, OUTSIDE, Part
from granular.states.halo import Halo, Sharing

# For two parts, and for more. Further stages save few products, and each costs a wait.
FEW_STAGES, MOST_STAGES = 2, 4


@dataclass(frozen=True)
class Schedule:
    """The parts of one process, in stages.

    Attributes
    ----------
    parts : list of (int, int)
        The range of histograms of each thread.
    stages : list of list of (int, int)
        For each stage, the piece of each part.
    halo : Halo or None
    """

    parts: list[Part]
    stages: list[list[Part]]
    team: Team = ALONE
    halo: Halo | None = None

    @classmethod
    def of(cls, work: np.ndarray, threads: int = 1, team: Team = ALONE) -> "Schedule":
        """Share out the histograms, given the work done before each and in all."""
        n_parts = team.sum(threads)
        n = 1 if n_parts == 1 else FEW_STAGES if n_parts == 2 else MOST_STAGES
        pieces = split(work, threads * n)
        parts = [(pieces[k][0], pieces[k + n - 1][1]) for k in range(0, len(pieces), n)]
        return cls(parts, [pieces[stage::n] for stage in range(n)], team)

    def with_halo(self, halo: Halo) -> "Schedule":
        """Return the same schedule with these ghosts."""
        return replace(self, halo=halo)

    def stage_of(self) -> np.ndarray:
        """Return the stage of each histogram and ghost."""
        stage = np.empty(self.parts[-1][1] + (len(self.halo.keys) if self.halo else 0), np.uint8)
        for k, pieces in enumerate(self.stages):
            for low, high in pieces:
                stage[low:high] = k
        if self.halo:
            self.halo.fill_histograms(stage)
        return stage

    def sharing(self, first: np.ndarray) -> Sharing:
        """Return what updates the ghosts in arrays whose histogram h starts at ``first[h]``."""
        return self.halo.sharing(first) if self.halo and self.team.size > 1 else _keep

    def sharing_by_stage(self, first: np.ndarray) -> list[Sharing]:
        """Return the same for the ghosts of each stage."""
        if not self.halo or self.team.size == 1:
            return [_keep] * len(self.stages)
        stage = self.stage_of()
        return [self.halo.sharing(first, stage == k) for k in range(len(self.stages))]

    def each_part(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Call ``work(*args, part)`` on all parts at once."""
        return _each(work, args, self.parts)

    def each_piece(self, stage: int, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Call ``work(*args, piece)`` on all pieces of a stage at once."""
        return _each(work, args, self.stages[stage])


def split(work: np.ndarray, n_parts: int) -> list[Part]:
    """Cut a range into parts of equal work, given the work done before each item and in all."""
    cuts = np.searchsorted(work, np.linspace(0, work[-1], n_parts + 1).astype(work.dtype)).tolist()
    cuts[-1] = len(work) - 1
    return [(cuts[k], cuts[k + 1]) for k in range(n_parts)]


@inlined
def run_of(source: int, target: int, stage_of: np.ndarray, part: Part) -> int:
    """Tell to which run an edge belongs, given the part of its source."""
    if stage_of[target] != stage_of[source]:
        return LATER if stage_of[target] > stage_of[source] else EARLIER
    if source < target < part[1]:
        return LATER
    return EARLIER if part[0] <= target < source else OUTSIDE


def _each(work: Callable[..., Any], args: tuple[Any, ...], parts: Sequence[Part]) -> list[Any]:
    return in_parallel(lambda part: work(*args, part), parts)


def _keep(array: np.ndarray) -> None:
    """A process alone has no ghosts."""
