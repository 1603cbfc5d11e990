"""Save and load solutions. The format is described in docs/storage.md."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from common import matlab, storage
from common.models import model_name, saved_model
from rtm.model import Model
from rtm.models import MODELS
from rtm.solution import Solution
from rtm.solver.beliefs import Matching
from rtm.solver.iteration import Step
from rtm.solver.steady import SteadyState

KIND = "rtm"
PathLike = str | os.PathLike[str]
_FACTS = ("burn_in", "tolerance", "failure", "seconds")
_ARRAYS = ("states", "values", "distributions")
_GROUPS = {"series": "series", "implied": "implied", "policies": "policy", "iterate": "iterate"}


def save(solution: Solution, path: PathLike, extras: Callable[[Path], None] | None = None) -> None:
    """Write a solution, and whatever `extras` adds to its folder, atomically."""
    steady = solution.steady
    metadata = {
        "model": model_name(solution.model, MODELS),
        "parameters": solution.model.to_dict(),
        "converged": solution.converged,
        "residual": solution.residual,
        **{name: getattr(solution, name) for name in _FACTS},
        "matching": vars(solution.matching),
        "steady_state": dict(steady.aggregates),
        "steady_residual": steady.residual,
        "history": [step._asdict() for step in solution.history],
    }
    arrays = {name: getattr(solution, name) for name in _ARRAYS}
    for group, prefix in _GROUPS.items():
        arrays |= {f"{prefix}.{name}": array for name, array in getattr(solution, group).items()}
    # With a first axis of length one, since a representative agent's are plain numbers.
    arrays["steady.value"], arrays["steady.distribution"] = (
        np.array([steady.value]),
        steady.distribution[None],
    )
    arrays["steady.policies"] = np.array(list(steady.policies.values()))
    storage.save(path, kind=KIND, metadata=metadata, arrays=arrays, extras=extras)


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
    """
    saved = storage.load(path, kind=KIND)
    facts, arrays = saved.metadata, {name: np.asarray(a) for name, a in saved.arrays.items()}
    model = saved_model(path, facts, MODELS, model, "rtm.load(path, model=...)")
    groups = {
        group: {k.partition(".")[2]: a for k, a in arrays.items() if k.startswith(f"{prefix}.")}
        for group, prefix in _GROUPS.items()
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
    plain: dict[str, Any] = {name: facts[name] for name in _FACTS} | groups
    plain |= {name: arrays[name] for name in _ARRAYS}
    return Solution(
        model=model,
        steady=steady,
        matching=Matching(how["method"], tuple(how["on"]), how["cells"]),
        history=tuple(Step(**step) for step in facts["history"]),
        **plain,
    )


def export(folder: PathLike, file: PathLike) -> None:
    """Write a saved solution to a MATLAB ``.mat`` file; see docs/storage.md for its variables."""
    matlab.export(folder, file, KIND)
