"""Save and load solutions. The format is described in docs/storage.md."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from common import storage
from common.errors import StorageError
from granular.economies import MODELS
from granular.economies.base import Economy
from granular.solution import Solution
from granular.solver.backend import choose_backend
from granular.solver.iteration import Step
from granular.solver.spaces import ranking_of
from granular.states.restriction import Restriction
from granular.states.space import StateSpace

KIND = "granular"
PathLike = str | os.PathLike[str]


def model_name(economy: Economy) -> str:
    """Return the name of a built-in economy, or the class name of a user's own."""
    names = {model: name for name, model in MODELS.items()}
    return names.get(type(economy), f"user:{type(economy).__name__}")


def save(solution: Solution, path: PathLike, extras: Callable[[Path], None] | None = None) -> None:
    """Write a solution, and whatever `extras` adds to its folder, atomically."""
    metadata = {
        "model": model_name(solution.economy),
        "parameters": solution.economy.to_dict(),
        "restriction": solution.restriction.to_dict(),
        "converged": solution.converged,
        "residual": solution.residual,
        "tolerance": solution.tolerance,
        "failure": solution.failure,
        "seconds": solution.seconds,
        "notes": dict(solution.notes),
        "policies": list(solution.policies),
        "history": [step._asdict() for step in solution.history],
    }
    arrays = {"histograms": solution.histograms, "values": solution.values}
    arrays |= {f"policy.{name}": array for name, array in solution.policies.items()}
    arrays |= {f"price.{name}": array for name, array in solution.prices.items()}
    if "_stationary" in vars(solution):  # It is costly to find again.
        arrays["stationary"] = solution._stationary
    team = solution.space.team
    storage.save(path, kind=KIND, metadata=metadata, arrays=arrays, team=team, extras=extras)


def load(path: PathLike, *, economy: Economy | None = None, comm: Any = None) -> Solution:
    """Open a saved solution, with its arrays memory-mapped.

    Parameters
    ----------
    path : path-like
        The folder that `Solution.save` or ``--out`` wrote.
    economy : Economy, optional
        The economy that was solved, if it is a user's own: a saved folder holds no code.
    comm : mpi4py communicator, optional
        Ranks that each open a slice, and analyse the solution together.

    Raises
    ------
    StorageError
        If the folder is missing, damaged or of a newer format.
    """
    backend = choose_backend("auto", comm, None)
    team = backend.team
    saved = storage.load(path, kind=KIND, team=team)
    facts, arrays = saved.metadata, {name: np.asarray(a) for name, a in saved.arrays.items()}
    if economy is None:
        if facts["model"] not in MODELS:
            raise StorageError(
                f"{path} holds a user's economy, {facts['model'].removeprefix('user:')}. "
                "Pass that economy, as in granular.load(path, economy=...)."
            )
        economy = MODELS[facts["model"]](**facts["parameters"])
    restriction = Restriction.from_dict(facts["restriction"])
    check_same(path, facts, economy, restriction)

    share = slice(*(len(arrays["histograms"]) * r // team.size for r in (team.rank, team.rank + 1)))
    tree, counts = ranking_of(economy), arrays["histograms"][share]
    space = StateSpace(tree, tree.rank(counts), team, counts)
    first = team.span(space.n_rows)[0]
    rows = slice(first, first + space.n_rows)
    return Solution(
        economy=economy,
        restriction=restriction,
        space=space,
        values=arrays["values"][rows],
        policies={name: arrays[f"policy.{name}"][rows] for name in facts["policies"]},
        history=tuple(Step(**step) for step in facts["history"]),
        tolerance=facts["tolerance"],
        failure=facts["failure"],
        notes=facts["notes"],
        seconds=facts["seconds"],
        backend=backend,
        known={"_stationary": arrays["stationary"][share]} if "stationary" in arrays else None,
    )


def check_same(
    path: PathLike, facts: dict[str, Any], economy: Economy, restriction: Restriction
) -> None:
    """Refuse a saved folder that is about another problem."""
    if facts["model"] != model_name(economy):
        raise StorageError(f"{path} is for {facts['model']}, not {model_name(economy)}.")
    storage.check_same(path, facts["parameters"], economy.to_dict())
    storage.check_same(
        path, {"restriction": facts["restriction"]}, {"restriction": restriction.to_dict()}
    )
