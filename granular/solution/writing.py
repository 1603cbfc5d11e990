"""Save a solution. The format is described in docs/storage.md."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from common.reading.model_files import model_name
from common.saving import storage
from common.saving.storage import PathLike
from granular.economies import MODELS

KIND = "granular"


def save(solution: Any, path: PathLike, extras: Callable[[Path], None] | None = None) -> None:
    """Write a `Solution`, and whatever `extras` adds to its folder, atomically."""
    metadata = {
        "model": model_name(solution.economy, MODELS),
        "parameters": solution.economy.to_dict(),
        "restriction": solution.restriction.to_dict(),
        "converged": solution.converged,
        "residual": solution.residual,
        "tolerance": solution.tolerance,
        "failure": solution.failure,
        "seconds": solution.seconds,
        "notes": dict(solution.notes),
        "policies": list(solution.policies),
        "cleared": list(solution.cleared),
        "history": [step._asdict() for step in solution.history],
    }
    arrays = {"histograms": solution.histograms, "values": solution.values}
    arrays |= {f"policy.{name}": array for name, array in solution.policies.items()}
    arrays |= {f"price.{name}": array for name, array in solution.prices.items()}
    if "_stationary" in vars(solution):  # It is costly to find again.
        arrays["stationary"] = solution._stationary
    team = solution.space.team
    storage.save(path, kind=KIND, metadata=metadata, arrays=arrays, team=team, extras=extras)
