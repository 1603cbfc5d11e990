"""Save a solution. The format is described in docs/storage.md."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from common.reading.model_files import model_name
from common.saving import storage
from common.saving.storage import PathLike
from granular.economies import MODELS, Economy
from granular.interface.variables import market

KIND = "granular"
#: The arrays that a stationary distribution is saved as, best first, and where a solution has them.
STATIONARY = {"stationary": "_stationary", "unfinished.stationary": "_stationary_estimate"}


def save(
    solution: Any,
    path: PathLike,
    extras: Callable[[Path], None] | None = None,
    unfinished: Mapping[str, np.ndarray] = {},
) -> None:
    """Write a `Solution`, and whatever `extras` adds to its folder, atomically.

    A checkpoint in the middle of a step also holds that step's `unfinished` arrays.
    """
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
    for name, key in STATIONARY.items():  # It is costly to find again.
        if vars(solution).get(key) is not None:
            arrays[name] = vars(solution)[key]
            break
    arrays |= {f"unfinished.{name}": array for name, array in unfinished.items()}
    team = solution.space.team
    storage.save(path, kind=KIND, metadata=metadata, arrays=arrays, team=team, extras=extras)


def saved_bytes(solution: Any) -> int:
    """Return the size on disk of this solution with its stationary distribution."""
    space, n_states = solution.space, solution.values.shape[1]
    sample = space.team.first(solution.histograms[:1] if space.n_histograms else None)
    n_prices = count_prices(solution.economy, sample, solution.cleared)
    n_policies, n_prices = space.team.max(np.array([len(solution.policies), n_prices]))
    return disk_bytes(
        space.total_rows, space.total_histograms, sample.nbytes, n_states, n_policies, n_prices
    )


def count_prices(economy: Economy, histograms: np.ndarray, cleared: Iterable[str]) -> int:
    """Count the prices that are saved, by trying the economy on some histograms."""
    return len({*market(economy, histograms)[1], *cleared})


def disk_bytes(
    rows: float, histograms: float, histogram_bytes: int, n_states: int, policies: int, prices: int
) -> int:
    """Return the size of a solution with so many policies and prices, and its distribution."""
    numbers = n_states * (rows * (1 + policies) + histograms * (1 + prices))
    return int(8 * numbers + histograms * histogram_bytes)
