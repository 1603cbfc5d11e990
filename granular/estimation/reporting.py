"""What the results of both estimators share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from common.results import Frozen

NOT_REPRODUCED = (
    "A solve from scratch at the estimates finds another equilibrium, or none. The fit is that of "
    "this result's solution: pass it to solve as start."
)


def of_search(failure: str | None, failed_trials: Sequence[str]) -> list[str]:
    """Return the cautions about a search itself."""
    found = [f"The estimation did not converge: {failure}."] if failure else []
    if failed_trials:
        found.append(f"{len(failed_trials)} of the trials failed, the first {failed_trials[0]}")
    return found


def with_loose(covariance: np.ndarray, loose: np.ndarray) -> np.ndarray:
    """Give the parameters that are not identified an infinite variance, and no covariances."""
    covariance[loose] = covariance[:, loose] = np.nan
    covariance[loose, loose] = np.inf
    return covariance


def by_name(names: Sequence[str], values: np.ndarray) -> Mapping[str, float]:
    """Return a read-only mapping."""
    return Frozen(dict(zip(names, values.tolist(), strict=True)))


def table(title: str, columns: Mapping[str, Any], width: int) -> list[str]:
    """Lay out some mappings with the same keys side by side, less any that is None."""
    columns = {name: column for name, column in columns.items() if column}
    return [f"{title:{width}}" + "".join(f"{name:>14}" for name in columns)] + [
        f"{row:{width}}" + "".join(f"{column[row]:14.6g}" for column in columns.values())
        for row in next(iter(columns.values()))
    ]
