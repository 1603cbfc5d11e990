"""Open a saved folder, whether it holds an exact solution or an expansion."""

import warnings
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, StorageError
from common.reading.model_files import saved_model
from common.results import Frozen
from common.running.machine import available_cores
from common.running.mpi import team_of
from common.running.team import ALONE, Team
from common.saving import storage
from common.saving.storage import PathLike
from granular.economies import MODELS
from granular.engine.responses import Rules
from granular.expansion.basis import Basis, Values
from granular.expansion.checking import hjb_error
from granular.expansion.paths import Paths, Simulator
from granular.expansion.result import Expansion
from granular.expansion.writing import KIND, RESULTS
from granular.interface.economy import Economy
from granular.solution.loading import load_solution
from granular.solution.result import Solution


def load(
    path: PathLike, *, economy: Economy | None = None, comm: Any = None
) -> Solution | Expansion:
    """Open a saved `Solution`, with its arrays memory-mapped, or a saved `Expansion`.

    Parameters
    ----------
    path : path-like
        The folder that ``save`` or ``--out`` wrote.
    economy : Economy, optional
        The economy that was solved, if it is a user's own: a saved folder holds no code.
    comm : mpi4py communicator, optional
        Ranks that each open a slice, and analyse the solution together.

    Raises
    ------
    StorageError
        If the folder is missing, damaged or of a newer format, or `economy` is not what was solved.

    Warns
    -----
    AccuracyWarning
        If the solve had not converged, or the expansion came with a warning.
    """
    team = ALONE if comm is None else team_of(comm)
    if holds_expansion(path, team):
        return _load_expansion(path, economy, team)
    return load_solution(path, economy=economy, comm=comm)


def holds_expansion(path: PathLike, team: Team = ALONE) -> bool:
    """Tell whether a folder holds an expansion."""
    return team.first(storage.kind_of(path)) == KIND


def _load_expansion(path: PathLike, economy: Economy | None, team: Team) -> Expansion:
    saved = storage.load(path, kind=KIND, team=team)
    facts, arrays = saved.metadata, {name: np.array(a) for name, a in saved.arrays.items()}
    economy = saved_model(path, facts, MODELS, economy, "granular.load(path, economy=...)")
    rules = Rules(economy)
    changed = f"{type(economy).__name__} has changed since {path} was saved: expand it again."
    if arrays["coefficients"].shape[:2] != (rules.n_buckets, rules.n_states):
        raise StorageError(f"{changed} It has other buckets or aggregate states.")
    basis = Basis(*(arrays[f"basis.{name}"] for name in Basis._fields))
    values, paths = (
        Values(rules, basis, arrays["coefficients"]),
        Paths(arrays["histograms"], arrays["states"]),
    )
    if (
        facts["model"] not in MODELS
        and (error := hjb_error(values, paths, team)) > 1.01 * facts["hjb_error"] + 1e-10
    ):
        raise StorageError(
            f"{changed} Its HJB error is now {error:.1e}, not {facts['hjb_error']:.1e}."
        )
    results: dict[str, Any] = {
        name: Frozen(x) if isinstance(x := facts[name], dict) else x for name in RESULTS
    }
    results["warnings"] = tuple(facts["warnings"])
    for message in results["warnings"]:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    simulator = Simulator(rules, team, available_cores() if team.size == 1 else 1)
    return Expansion(economy, **results, _values=values, _paths=paths, _simulator=simulator)
