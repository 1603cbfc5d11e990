"""Ask an economy for its aggregates, prices and variables by bucket, and check their shapes."""

from typing import Any

import numpy as np

from common.errors import InputError
from common.parameters.declaring import unknown_name
from granular.interface.checks import check_dict, check_names
from granular.interface.economy import Arrays, Economy, Groups
from granular.states.histograms import Histograms


class Named(dict[str, np.ndarray]):
    """Arrays for an economy's own code, which answer a wrong name with the right ones."""

    def __init__(self, kind: str, arrays: Any) -> None:
        super().__init__(arrays)
        self.kind = kind

    def __missing__(self, name: str) -> np.ndarray:
        raise unknown_name(self.kind, name, self)


def market(economy: Economy, counts: np.ndarray) -> tuple[Arrays, Arrays]:
    """Return the aggregates and the prices of some histograms, as (histograms, states) views."""
    buckets, shape = economy.buckets(), (len(counts), len(economy.state_rates()))
    if shape[0] == shape[1] > 1:  # In a square, an array along the wrong axis would fit.
        longer = market(economy, np.concatenate([counts, counts[:1]]))
        aggregates, prices = ({name: a[:-1] for name, a in arrays.items()} for arrays in longer)
        return aggregates, prices

    def checked(kind: str, returned: Any, taken: Arrays) -> Arrays:
        arrays = check_dict(f"{kind}s", returned)
        check_names(kind, arrays, taken)
        return {name: fitted(f"The {kind} {name}", a, shape) for name, a in arrays.items()}

    histograms = Histograms(counts, buckets, economy.n_groups)
    aggregates = checked("aggregate", economy.aggregates(histograms), buckets)
    prices = economy.prices(Named("aggregate", aggregates))
    return aggregates, checked("price", prices, {**buckets, **aggregates})


def bucket_variables(economy: Economy, counts: np.ndarray) -> Arrays:
    """Return the variables by bucket of some histograms, as (histograms, buckets, states) views."""
    buckets, shape = economy.buckets(), (*counts.shape, len(economy.state_rates()))
    returned = economy.bucket_variables(Histograms(counts, buckets, economy.n_groups))
    variables = {k: np.asarray(a) for k, a in check_dict("bucket_variables", returned).items()}
    check_names("bucket variable", variables, buckets)
    for name, array in variables.items():
        if array.dtype.kind not in "biuf" or array.shape not in (shape[:2], shape):
            raise InputError(
                f"The bucket variable {name} must be real numbers of the shape {shape[:2]}, by "
                f"histogram and bucket, or {shape}, by aggregate state too. It is {array.dtype} "
                f"of the shape {array.shape}."
            )
    return {name: np.broadcast_to(np.atleast_3d(a), shape) for name, a in variables.items()}


def groups_in(economy: Economy, counts: np.ndarray) -> Groups:
    """Return the groups of some histograms, with a row for each occupied bucket."""
    aggregates, prices = market(economy, counts)
    by_bucket = bucket_variables(economy, counts)
    check_names("bucket variable", by_bucket, aggregates | prices)
    histogram, bucket = np.divmod(np.flatnonzero(counts), counts.shape[1])
    own = {"histogram": histogram, "bucket": bucket, "groups": counts[histogram, bucket]}
    n_states = len(economy.state_rates())
    return Groups(economy.buckets(), aggregates | prices, own, n_states, by_bucket)


def fitted(what: str, array: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast what an economy returned. A flat array is by row, never by aggregate state."""
    if (array := np.asarray(array)).dtype.kind not in "biuf":
        raise InputError(f"{what} must be real numbers, not {array.tolist()!r:.60}.")
    try:
        if array.ndim != 1 or len(array) in (1, shape[0]):
            return np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape)
    except ValueError:
        pass
    raise InputError(
        f"{what} has the shape {array.shape}, but needs {shape}: a row for each group or "
        "histogram, and a column for each aggregate state. Either may have length one, so "
        "write [values] for values by aggregate state."
    )
