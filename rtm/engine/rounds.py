"""The rounds of ``matching="auto"``: find more statistics until the paths stop moving.

The move from one round to the next is the error that the first had and the second has not. So the
last move, and the rate at which the rounds improve the fit, give the error that is left.
"""

from collections.abc import Mapping

import numpy as np

from rtm.engine.iterate import Iterate

MOST = 24  # Statistics. There are up to three rounds, and each doubles them.
PERIODS_EACH = 18  # With fewer periods for each statistic, the fit would follow noise.
ROUGH = 0.03  # The paths from which the first statistics are found may be off by this much.
QUICK = 0.3  # If a sweep changes the paths by less than this share of the last, little is to come.


def are_constant(paths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Tell which columns move, beside the others, by no more than the solver's errors would."""
    relative = paths.std(axis=0) / sizes
    return relative <= max(1e-4 * relative.max(initial=0), 1e-9)


class Rounds:
    """Watches the paths of an `Iterate`, and gives it more statistics whenever they have settled.

    All moves and errors are root mean squares outside the burn-in, as shares of the path's
    standard deviation.

    Attributes
    ----------
    errors : ndarray
        The estimate for each statistic and price. NaN until a round has been compared.
    wants_more, finished : bool
        Whether the paths have settled and `advance` is due; and whether it never will be again.
    limit : str or None
        Why the target was not reached.
    """

    def __init__(self, iterate: Iterate, target: float, saved: Mapping[str, np.ndarray]) -> None:
        self.iterate, self.target, n = iterate, target, len(iterate.states)
        self.kept = slice(iterate.burn_in, n - iterate.burn_in)
        self.most = max(min(MOST, (n - iterate.burn_in) // PERIODS_EACH), 2)
        self.earlier = np.array(saved["earlier_paths"]) if "earlier_paths" in saved else None
        self.asked, self.last_move, self.gain = saved.get("round", np.array([0, np.inf, 0.5]))
        self.last, self.quiet = iterate.paths().copy(), int(bool(saved))
        self.errors = self.moves = self._settled = np.full(len(iterate.sizes), np.nan)
        self.wants_more = self.finished = False
        self.limit: str | None = None
        # The state, values and moves with which each earlier round ended.
        self._before: list[tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]] = []
        self._calmest, self._change = np.inf, 0.0

    @property
    def may_fall_back(self) -> bool:
        """Whether there is an earlier round to return to."""
        return bool(self._before)

    def saved(self) -> dict[str, np.ndarray]:
        """Return what another process needs to go on with this round."""
        if self.earlier is None:
            return {}
        facts = np.array([self.asked, self.last_move, self.gain])
        return {"earlier_paths": self.earlier, "round": facts}

    def observe(self, guess: np.ndarray, at_its_best: bool) -> None:
        """Take note of a sweep from the paths `guess`, which may be as good as they will get."""
        paths = self.iterate.paths()
        # Damping makes the first measure too small, and slow convergence the second.
        change = max(self._moves(self.last).max(), self._moves(guess).max())
        self.last, is_quick, self._change = paths.copy(), change < QUICK * self._change, change
        left = QUICK * change if is_quick else change
        if self.earlier is None:
            self.wants_more = not self.finished and (left < ROUGH or at_its_best)
            return
        if change < self._calmest or self.finished:
            self._calmest, self.moves = change, self._moves(self.earlier)
            # When the round settled, its move was incomplete. Later it also holds what the round
            # before had left unsettled. The move due to the statistics lies between the two.
            self._settled = self._settled if self.finished else self.moves
            self.errors = (self._settled + self.moves) / 2 * self.gain / (1 - self.gain)
        # The next move will be smaller than this one, and must stand out from what is unsettled.
        is_quiet = left < 0.1 * max(self.target, 0.1 * self.moves.max())
        self.quiet, self.wants_more = self.quiet + 1 if is_quiet else 0, False
        if self.limit is None and self.moves.max() >= self.target:
            self.finished = False  # The paths had further to go than it seemed.
        if not self.finished and (self.quiet >= (1 if is_quick else 2) or at_its_best):
            self._conclude(change)

    def advance(self) -> None:
        """Begin the next round."""
        iterate, misfit = self.iterate, self.iterate.misfit()
        if self.earlier is not None:
            self.last_move = self.moves.max()
        saved = {name: np.array(array) for name, array in iterate.saved().items()}
        values = iterate.nodes.value_row[: len(iterate.states)].copy()
        self._before.append((saved, values, self.moves))
        self.earlier, self.quiet, self.wants_more = iterate.paths().copy(), 0, False
        self.asked = 2 * self.asked or self.most / (4 if self.most >= 12 else 2)
        iterate.find(round(self.asked))
        self.gain, self._calmest = np.clip(iterate.misfit() / (misfit or 1.0), 1 / 3, 0.55), np.inf
        if (spreads := self._spreads() / iterate.sizes).min() < np.inf:
            iterate.clear_within(1e-3 * self.target * spreads.min())

    def fall_back(self) -> None:
        """Return to the round before, whose error is the move that this one has shown."""
        if self._before:
            count = len(self.iterate.found.axes)
            saved, values, moves = self._before.pop()
            self.iterate.restore(saved, values)
            self.errors, self.finished, self.wants_more = self.moves, True, False
            self.earlier, self.moves = None, moves
            self.limit = f"the iteration does not converge with {count} further statistics"

    def _conclude(self, unsettled: float) -> None:
        """Say whether the round that has settled is the last."""
        move, iterate = self.moves.max(), self.iterate
        if iterate.layout.jumps and move < 5 * unsettled:
            self.limit = "discrete choices make the paths jump by about as much; refine the grid"
        elif move < 2 * unsettled:
            self.limit = "the shocks are so small that rounding moves the paths by as much"
        elif self.asked >= self.most and self.most < MOST:
            self.limit = "the path is too short to fit more statistics; use more periods"
        elif self.asked >= MOST or move > 0.7 * self.last_move:
            self.limit = (
                "more statistics no longer help, so the values are far from linear in them; try "
                "more periods, or a statistic of your own in match_on"
            )
        if move < self.target:
            self.limit = None
        self.finished = move < self.target or self.limit is not None
        self.wants_more = not self.finished

    def _spreads(self) -> np.ndarray:
        """Return each path's standard deviation, or infinity for one that is constant."""
        paths = self.iterate.paths()[self.kept]
        return np.where(are_constant(paths, self.iterate.sizes), np.inf, paths.std(axis=0))

    def _moves(self, other: np.ndarray) -> np.ndarray:
        squares = (self.iterate.paths() - other)[self.kept] ** 2
        return np.sqrt(squares.mean(axis=0)) / self._spreads()
