"""Save an expansion. The format is described in docs/storage.md."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from common.reading.model_files import model_name
from common.saving import storage
from common.saving.storage import PathLike
from granular.economies import MODELS

KIND = "granular-expansion"
RESULTS = (
    *("moments", "standard_errors", "hjb_error", "degree_change", "small_regret", "small_groups"),
    *("settled", "warnings", "options", "n_unknowns", "seconds"),
)


def facts_of(expansion: Any) -> dict[str, Any]:
    """Return what the manifest records of an `Expansion`, and ``--json`` prints."""
    results = {name: getattr(expansion, name) for name in RESULTS}
    results |= {name: dict(results[name]) for name in ("moments", "standard_errors", "options")}
    economy = expansion.economy
    return {"model": model_name(economy, MODELS), "parameters": economy.to_dict(), **results}


def save(expansion: Any, path: PathLike, extras: Callable[[Path], None] | None = None) -> None:
    """Write an `Expansion`, and whatever `extras` adds to its folder, atomically."""
    values, paths, team = expansion._values, expansion._paths, expansion._simulator.team
    arrays = {f"basis.{name}": array for name, array in values.basis._asdict().items()}
    arrays |= {
        "coefficients": values.coefficients,
        "histograms": paths.counts,
        "states": paths.state,
    }
    ours = {name: array[:0] if team.rank else array for name, array in arrays.items()}
    storage.check_kind(path, KIND, team)
    storage.save(
        path, kind=KIND, metadata=facts_of(expansion), arrays=ours, team=team, extras=extras
    )
