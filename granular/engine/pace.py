"""How boldly policy iteration steps: plainly, with acceleration, or with care and damping."""

import numpy as np

from common.numerics.anderson import Anderson
from common.running.team import Team

# Policy iteration gains a digit or so a step, so solving its systems much better is wasted.
REDUCTION, CAREFUL_REDUCTION = 0.08, 1e-3
PATIENCE, LEAST_WEIGHT = 4, 1 / 16
# It is slow if, after the first rounds, each leaves more than this share of the error.
SLOW, FIRST_ROUNDS, WINDOW = 0.5, 5, 3
# While it is accelerated: the rounds remembered, those allowed without progress, and the solves.
MEMORY, MIXED_PATIENCE, MIXED_REDUCTION = 8, 12, 0.02


class Pace:
    """Watches the distance from equilibrium, and decides how the next round is taken.

    Policy iteration ignores how the rivals respond, so in a game it may creep or oscillate. Then
    Anderson's method combines recent values so that their HJB errors cancel, and the round starts
    from that combination. If that fails, the linear solves get more exact, and then the steps
    shorter; it is tried again once those have made headway.

    Parameters
    ----------
    team : Team
    n_unknowns : int
        Those of all processes. With too little memory left for them, nothing is accelerated.
    accelerates : bool

    Attributes
    ----------
    weight : float
        The weight on a step.
    idle : int
        The rounds since the last progress.
    careful : bool
        Whether the iteration has stalled before.
    exhausted : bool
        Whether it has stalled at the least weight.
    """

    def __init__(self, team: Team, n_unknowns: int, *, accelerates: bool) -> None:
        self.team, self.n_unknowns = team, n_unknowns
        self.weight, self.careful, self.exhausted = 1.0, False, False
        self._mixer: Anderson | None = None
        self._mixed_from: np.ndarray | None = None
        self._mixes_below = np.inf if accelerates else 0.0
        self._best, self.idle = np.inf, 0
        self._record: list[float] = []

    @property
    def reduction(self) -> float:
        """The share of its residual that the next linear solve may leave."""
        return CAREFUL_REDUCTION if self.careful else MIXED_REDUCTION if self._mixer else REDUCTION

    def mix(self, values: np.ndarray, errors: np.ndarray) -> None:
        """While accelerating, replace the values and their errors by the best combination."""
        if self._mixer:
            best = self._mixer.combine(values.flatten(), errors.flatten())
            values[:], errors[:] = (x.reshape(values.shape) for x in best)

    def observe(self, distance: float, values: np.ndarray) -> bool:
        """Learn from a round. Return true if `values` were put back to earlier ones."""
        progress = distance < 0.95 * self._best
        self._best, self.idle = (distance, 0) if progress else (self._best, self.idle + 1)
        self._record.append(self._best)
        if self._mixer:
            if self.idle < MIXED_PATIENCE and np.isfinite(distance):
                return False
            if astray := not distance < 10 * self._mixes_below:
                values[:] = self._mixed_from
            self._mixer = self._mixed_from = None
            self._slow_down()
            return astray
        if self._is_slow() and distance < self._mixes_below and (memory := self._memory()):
            self._mixer, self._mixed_from = Anderson(memory, total=self.team.sum), values.copy()
            self._mixes_below, self.idle = self._best / 10, 0
        elif self.idle >= PATIENCE / self.weight:
            self._slow_down()
        return False

    def _is_slow(self) -> bool:
        record = self._record
        return len(record) >= FIRST_ROUNDS and record[-1] > SLOW**WINDOW * record[-1 - WINDOW]

    def _memory(self) -> int:
        """Remember as many rounds as fit in half of the memory that is free."""
        vectors = self.team.memory() // (2 * 8 * self.n_unknowns)
        memory = min(MEMORY, (vectors - 7) // 2)
        if memory < 1:
            self._mixes_below = 0.0
        return max(memory, 0)

    def _slow_down(self) -> None:
        if not self.careful:
            self.careful = True
        elif self.weight > LEAST_WEIGHT:
            self.weight /= 2
        else:
            self.exhausted = True
        self._best, self.idle, self._record = np.inf, 0, []
