"""Save a solution. The format is described in docs/storage.md."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from common.reading.model_files import model_name
from common.saving import storage
from common.saving.storage import PathLike
from rtm.models import MODELS

KIND = "rtm"
FACTS = ("burn_in", "tolerance", "failure", "seconds")
ARRAYS = ("states", "values", "distributions")
GROUPS = {"series": "series", "implied": "implied", "policies": "policy", "iterate": "iterate"}


def save(solution: Any, path: PathLike, extras: Callable[[Path], None] | None = None) -> None:
    """Write a `Solution`, and whatever `extras` adds to its folder, atomically."""
    steady = solution.steady
    metadata = {
        "model": model_name(solution.model, MODELS),
        "parameters": solution.model.to_dict(),
        "converged": solution.converged,
        "residual": solution.residual,
        **{name: getattr(solution, name) for name in FACTS},
        "matching": vars(solution.matching),
        "errors": solution.errors and dict(solution.errors),
        "error_limit": solution.error_limit,
        "steady_state": dict(steady.aggregates),
        "steady_residual": steady.residual,
        "history": [step._asdict() for step in solution.history],
    }
    arrays = {name: getattr(solution, name) for name in ARRAYS}
    for group, prefix in GROUPS.items():
        arrays |= {f"{prefix}.{name}": array for name, array in getattr(solution, group).items()}
    # With a first axis of length one, since a representative agent's are plain numbers.
    arrays["steady.value"], arrays["steady.distribution"] = (
        np.array([steady.value]),
        steady.distribution[None],
    )
    arrays["steady.policies"] = np.array(list(steady.policies.values()))
    storage.save(path, kind=KIND, metadata=metadata, arrays=arrays, extras=extras)
