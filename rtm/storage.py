"""Save and load solutions. The format is described in docs/storage.md."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from common import matlab, storage
from common.errors import AccuracyWarning
from common.models import model_name, saved_model
from common.outcome import insist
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

    Warns
    -----
    AccuracyWarning
        If the solve had not converged, or `model` has been edited since.
    """
    solution = read(path, model)
    is_own = model_name(solution.model, MODELS) not in MODELS
    if insist(solution, strict=False, stacklevel=3) and is_own:
        _warn_if_edited(path, solution)
    return solution


def read(path: PathLike, model: Model | None) -> Solution:
    """As `load`, without the warnings, for a solve that goes on from here."""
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


def _warn_if_edited(path: PathLike, solution: Solution) -> None:
    """Run a user's model through one saved period, to see that its code is still the same."""
    model, t = solution.model, len(solution.states) // 2
    try:
        now, future, distribution, policy = solution.period(t)
        later = future.shocks[solution.states[t + 1]]
        outputs = model.aggregate(now, distribution, policy)[len(model.prices) :]
        pairs = [
            (model.backward(now, future)[0], solution.values[t]),
            (model.forward(now, later, distribution, policy), solution.distributions[t + 1]),
            (outputs, [solution.series[name][t] for name in model.outputs]),
            (later.item(), [solution.series[name][t + 1] for name in later.dtype.names]),
        ]
        error = max(np.abs(np.subtract(*x) / (np.abs(x[1]) + 1)).max(initial=0) for x in pairs)
    except (ValueError, KeyError, IndexError):  # Its shapes or names have changed.
        error = np.inf
    if not error <= 10 * solution.tolerance:
        warnings.warn(
            f"{type(model).__name__} has changed since {path} was saved: it misses period {t} by "
            f"{error:.1e}. The saved paths stand, but anything new needs a new solve.",
            AccuracyWarning,
            stacklevel=3,
        )


def export(folder: PathLike, file: PathLike) -> None:
    """Write a saved solution to a MATLAB ``.mat`` file; see docs/storage.md for its variables."""
    matlab.export(folder, file, KIND)
