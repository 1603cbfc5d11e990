"""Open and export saved solutions. The format is described in docs/storage.md."""

import warnings
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, StorageError
from common.reading.model_files import saved_model
from common.results import insist
from common.saving import matlab, storage
from common.saving.storage import PathLike
from granular.economies import MODELS
from granular.engine.iteration import Step, hjb_residual
from granular.engine.spaces import ranking_of, sizes_of
from granular.generator.choosing import choose_backend
from granular.interface.economy import Economy
from granular.solution.result import Solution
from granular.solution.writing import KIND, STATIONARY
from granular.states.restriction import Restriction
from granular.states.space import StateSpace

# The most unknowns a process for which `load` spends the memory to check a user's economy.
MOST_CHECKED = 10**7


def load_solution(path: PathLike, *, economy: Economy | None = None, comm: Any = None) -> Solution:
    """Open a saved solution, with its arrays memory-mapped; see `granular.load`."""
    backend = choose_backend("auto", comm, None)
    team = backend.team
    saved = storage.load(path, kind=KIND, team=team)
    facts, arrays = saved.metadata, {name: np.asarray(a) for name, a in saved.arrays.items()}
    economy = saved_model(path, facts, MODELS, economy, "granular.load(path, economy=...)")
    if sizes_of(economy) != (arrays["histograms"].shape[1], arrays["values"].shape[1]):
        raise StorageError(f"{_changed(path, economy)} It has other buckets or aggregate states.")
    restriction = Restriction.from_dict(facts["restriction"])

    share = slice(*(len(arrays["histograms"]) * r // team.size for r in (team.rank, team.rank + 1)))
    tree, counts = ranking_of(economy), arrays["histograms"][share]
    space = StateSpace(tree, tree.rank(counts), team, counts)
    first = team.span(space.n_rows)[0]
    rows = slice(first, first + space.n_rows)
    solution = Solution(
        economy=economy,
        restriction=restriction,
        space=space,
        values=arrays["values"][rows],
        policies={name: arrays[f"policy.{name}"][rows] for name in facts["policies"]},
        cleared={name: arrays[f"price.{name}"][share] for name in facts["cleared"]},
        history=tuple(Step(**step) for step in facts["history"]),
        tolerance=facts["tolerance"],
        failure=facts["failure"],
        notes=facts["notes"],
        seconds=facts["seconds"],
        backend=backend,
        known={key: arrays[name][share] for name, key in STATIONARY.items() if name in arrays},
    )
    if facts["model"] not in MODELS:
        _check_equations(path, solution)
    insist(solution, strict=False, stacklevel=4)
    return solution


def _check_equations(path: PathLike, solution: Solution) -> None:
    """Refuse a user's economy whose code has changed, so that the values no longer solve it."""
    if solution.n_unknowns > MOST_CHECKED * solution.space.team.size:
        warnings.warn(
            f"{path} is too large to check against the code of {type(solution.economy).__name__}, "
            "so an edit to it would go unnoticed. Solving with resume=True does check it.",
            AccuracyWarning,
            stacklevel=4,
        )
        return
    residual = hjb_residual(solution._lay_out(), solution.values)
    if not residual <= 10 * max(solution.residual, solution.tolerance):
        raise StorageError(
            f"{_changed(path, solution.economy)} Its values now leave an HJB error of "
            f"{residual:.1e}, not {solution.residual:.1e}."
        )


def _changed(path: PathLike, economy: Economy) -> str:
    return f"{type(economy).__name__} has changed since {path} was saved: solve it again."


def export(folder: PathLike, file: PathLike) -> None:
    """Write a saved solution to a MATLAB ``.mat`` file; see docs/storage.md for its variables."""
    matlab.export(folder, file, KIND, _labels)


def _labels(saved: storage.Saved) -> dict[str, np.ndarray]:
    """Say whose each row is, counting from one. A user's own buckets are not in the folder."""
    histogram, bucket = np.nonzero(saved.arrays["histograms"])
    built_in = MODELS.get(saved.metadata["model"])
    buckets = built_in(**saved.metadata["parameters"]).buckets() if built_in else {}
    rows = {"rows.histogram": histogram + 1, "rows.bucket": bucket + 1}
    return rows | {f"buckets.{name}": values for name, values in buckets.items()}
