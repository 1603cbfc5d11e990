"""An `Iterate` as one vector, so that earlier ones can be kept and combined."""

import numpy as np

from rtm.engine.beliefs import optional_arrays
from rtm.engine.iterate import Iterate


def pack(iterate: Iterate) -> np.ndarray:
    """Return all that a sweep starts from."""
    return np.concatenate(list(_parts(iterate).values()), axis=None)


def unpack(iterate: Iterate, point: np.ndarray) -> np.ndarray:
    """Undo `pack`, and return the vector."""
    pieces = _split(iterate, point)
    for name, part in _parts(iterate).items():
        part[:] = pieces[name]
    return point


def paths_in(iterate: Iterate, point: np.ndarray) -> np.ndarray:
    """Return the statistics and prices in a vector, a row a period."""
    return _split(iterate, point)["guesses"][: len(iterate.states), : len(iterate.sizes)]


def weigh(iterate: Iterate, image: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the relative changes that steer the acceleration, and the largest in a belief."""
    new, old = _split(iterate, image), _split(iterate, point)
    paths = (new["guesses"] - old["guesses"])[:, : len(iterate.sizes)] / iterate.sizes
    table = (new["table"] - old["table"]) / iterate.value_sizes
    largest = np.abs(table).max()
    if iterate.neighbours:
        changes = np.abs(new["residuals"] - old["residuals"]).max(axis=0)
        largest = max(largest, (changes / iterate.value_sizes).max())
    return np.concatenate([x / np.sqrt(x.size) for x in (paths, table)], None), float(largest)


def _parts(iterate: Iterate) -> dict[str, np.ndarray]:
    nodes, at, optional = iterate.nodes, iterate.layout.at, optional_arrays(iterate.beliefs)
    return {
        "guesses": nodes.x[:, at.statistics : at.end],
        "table": iterate.beliefs.table,
        "distributions": nodes.distribution_row,
    } | {x: optional[x] for x in ("residuals", "found_next", "shifts") if x in optional}


def _split(iterate: Iterate, point: np.ndarray) -> dict[str, np.ndarray]:
    pieces, first = {}, 0
    for name, part in _parts(iterate).items():
        pieces[name] = point[first : first + part.size].reshape(part.shape)
        first += part.size
    return pieces
