"""Open and export saved solutions. The format is described in docs/storage.md."""

from typing import Any

import numpy as np

from common.reading.model_files import model_name, saved_model
from common.results import Frozen, insist
from common.saving import matlab, storage
from common.saving.storage import PathLike
from rtm.engine.beliefs import Matching
from rtm.engine.iteration import Step
from rtm.engine.steady import SteadyState
from rtm.interface.model import Model
from rtm.models import MODELS
from rtm.solution.edits import warn_if_edited
from rtm.solution.result import Solution
from rtm.solution.writing import ARRAYS, FACTS, GROUPS, KIND


def load(path: PathLike, *, model: Model | None = None) -> Solution:
    """Open a saved solution, with its arrays memory-mapped.

    Parameters
    ----------
    path : path-like
        The folder that `Solution.save` or ``--out`` wrote.
    model : Model, optional
        The model that was solved, if it is a user's own: a saved folder holds no code.

    Raises
    ------
    StorageError
        If the folder is missing, damaged or of a newer format.

    Warns
    -----
    AccuracyWarning
        If the solve had not converged, or `model` has been edited since.
    """
    solution = read(path, model)
    is_own = model_name(solution.model, MODELS) not in MODELS
    if insist(solution, strict=False, stacklevel=3) and is_own:
        warn_if_edited(path, solution)
    return solution


def read(path: PathLike, model: Model | None, *, mapped: bool = True) -> Solution:
    """As `load`, without the warnings, for a solve that goes on from here."""
    saved = storage.load(path, kind=KIND, mapped=mapped)
    facts, arrays = saved.metadata, {name: np.asarray(a) for name, a in saved.arrays.items()}
    model = saved_model(path, facts, MODELS, model, "rtm.load(path, model=...)")
    groups = {
        group: {k.partition(".")[2]: a for k, a in arrays.items() if k.startswith(f"{prefix}.")}
        for group, prefix in GROUPS.items()
    }
    steady = SteadyState(
        model,
        facts["steady_state"],
        arrays["steady.value"][0],
        dict(zip(groups["policies"], arrays["steady.policies"], strict=True)),
        arrays["steady.distribution"][0],
        facts["steady_residual"],
    )
    how = facts["matching"]
    plain: dict[str, Any] = {name: facts[name] for name in FACTS} | groups
    plain |= {name: arrays[name] for name in ARRAYS}
    return Solution(
        model=model,
        steady=steady,
        matching=Matching(how["method"], tuple(how["on"]), how["cells"]),
        history=tuple(Step(**step) for step in facts["history"]),
        errors=facts.get("errors") and Frozen(facts["errors"]),
        error_limit=facts.get("error_limit"),
        **plain,
    )


def export(folder: PathLike, file: PathLike) -> None:
    """Write a saved solution to a MATLAB ``.mat`` file; see docs/storage.md for its variables."""
    matlab.export(folder, file, KIND)
