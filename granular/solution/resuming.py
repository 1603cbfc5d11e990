"""Resume a solve. A checkpoint is an ordinary saved solution that has not converged yet."""

import numpy as np

from common.errors import StorageError
from common.reading.model_files import saved_model
from common.running.team import Team
from common.saving import storage
from common.saving.storage import PathLike
from granular.economies import MODELS, Economy
from granular.engine.iteration import Step
from granular.interface.economy import Arrays
from granular.solution.writing import KIND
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

    def rows(self, space: StateSpace) -> tuple[np.ndarray, Arrays]:
        """Return this process's slice of the values and policies, however many wrote them."""
        team, arrays = space.team, self._saved.arrays
        (first, total), (first_row, _) = team.span(space.n_histograms), team.span(space.n_rows)
        mine = arrays["histograms"][first : first + space.n_histograms]
        if team.max(
            int(total != len(arrays["histograms"]) or not np.array_equal(mine, space.counts))
        ):
            raise StorageError(f"{self.path} has other states: its restriction or economy differs.")
        rows, names = slice(first_row, first_row + space.n_rows), self._saved.metadata["policies"]
        return arrays["values"][rows], {name: arrays[f"policy.{name}"][rows] for name in names}
