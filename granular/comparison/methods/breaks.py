"""Tell whether an iteration that does not settle is caught where an economy's prices jump."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from granular.interface.economy import Economy
from granular.interface.variables import market

#: A segment is cut into this many pieces, so many times over.
PIECES, CUTS = 32, 6


def jump_among(economy: Economy, iterates: Sequence[np.ndarray]) -> str | None:
    """Name the prices, or else the aggregates, that jump between two successive `iterates`.

    Each iterate holds some fractional histograms, one in each row.
    """
    for before, after in pairwise(iterates):
        for start, end in zip(before, after, strict=True):
            if names := _jumping(economy, start, end):
                return " and ".join(names)
    return None


def _jumping(economy: Economy, start: np.ndarray, end: np.ndarray) -> list[str]:
    """Follow the largest change into ever smaller pieces, where only a jump keeps its size."""
    for _ in range(CUTS):
        counts = np.linspace(start, end, PIECES + 1)
        aggregates, prices = market(economy, counts)
        changes = {
            name: abs(np.diff(x, axis=0)).max(axis=1) / (abs(x).max() or 1.0)
            for name, x in (aggregates | prices).items()
        }
        piece = int(np.argmax(sum(changes.values(), np.zeros(PIECES))))
        start, end = counts[piece : piece + 2]
    names = [name for name, change in changes.items() if change[piece] > 1e-4]
    return [name for name in names if name in prices] or names
