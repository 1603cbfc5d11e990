"""Resume a solve. A checkpoint is an ordinary saved solution that has not converged yet."""

from collections.abc import Callable

import numpy as np

from common.errors import StorageError
from common.reading.model_files import saved_model
from common.running.team import Team
from common.saving import storage
from common.saving.checkpoints import Checkpoints
from common.saving.storage import PathLike
from granular.economies import MODELS, Economy
from granular.engine.game import Game
from granular.engine.iteration import PolicyIteration, Step, hjb_residual
from granular.generator.solving import LinearSolver
from granular.solution import writing
from granular.solution.result import Solution
from granular.solution.writing import KIND, STATIONARY
from granular.states.restriction import Restriction
from granular.states.space import StateSpace


class Resumed:
    """The work saved in a folder, if it is on this very problem."""

    def __init__(
        self, path: PathLike, economy: Economy, restriction: Restriction, team: Team
    ) -> None:
        self.path, self._saved = path, storage.load(path, kind=KIND, team=team)
        facts = self._saved.metadata
        saved_model(path, facts, MODELS, economy, "")
        limits = {"restriction": restriction.to_dict()}
        storage.check_same(path, {"restriction": facts["restriction"]}, limits)
        self.history = [Step(**step) for step in facts["history"]]
        self.seconds: float = facts["seconds"]

    def take_up(
        self, game: Game, solver: LinearSolver, tolerance: float, guess: np.ndarray | None
    ) -> tuple[PolicyIteration, np.ndarray | None]:
        """Return the iteration as it was left, and any estimate of the stationary distribution.

        The first `guess` counts only if the first iteration had not ended.
        """
        arrays, (rows, histograms) = self._saved.arrays, self._own(game.space)
        if self.history:
            guess = arrays["values"][rows]
            if game.has_trades:  # The counterparties' weights are part of the iterate.
                names = self._saved.metadata["policies"]
                game.impose({name: arrays[f"policy.{name}"][rows] for name in names})
        iteration = PolicyIteration(game, solver, tolerance, guess)
        if "unfinished.step" in arrays:
            further = arrays["values"][rows] + arrays["unfinished.step"][rows]
            if hjb_residual(game, further) < iteration.residual:
                iteration.values[:] = further
                iteration.residual = iteration._measure()
        estimates = (np.array(arrays[name][histograms]) for name in STATIONARY if name in arrays)
        return iteration, next(estimates, None)

    def _own(self, space: StateSpace) -> tuple[slice, slice]:
        """Return this process's rows and histograms, however many wrote them."""
        team, arrays = space.team, self._saved.arrays
        (first, total), (first_row, _) = team.span(space.n_histograms), team.span(space.n_rows)
        mine = arrays["histograms"][first : first + space.n_histograms]
        if team.max(
            int(total != len(arrays["histograms"]) or not np.array_equal(mine, space.counts))
        ):
            raise StorageError(f"{self.path} has other states: its restriction or economy differs.")
        return slice(first_row, first_row + space.n_rows), slice(first, first + space.n_histograms)


def find_stationary(solution: Solution, checkpoints: Checkpoints) -> None:
    """Give a solution its stationary distribution, saving the estimate along the way."""

    def watch(estimate: Callable[[], np.ndarray]) -> None:
        checkpoints.within_step(
            lambda path: writing.save(solution, path, unfinished={"stationary": estimate()}),
            "in the search for the stationary distribution",
        )

    known = vars(solution)
    if checkpoints.folder is not None and "_stationary" not in known:
        checkpoints.expect(writing.saved_bytes(solution))
        with solution.space.team.failing_together():
            start = known.get("_stationary_estimate")
            known["_stationary"] = solution.chain.stationary(start, watch)
