"""Whether a linear model has one bounded solution, by Onatski's (2006) winding number.

Far from period 0 a Jacobian depends only on the lag k between its row and column. The determinant
of the sum of ``J[k] z**k`` circles the origin as z goes round the unit circle: never, if there is
one solution; clockwise, once for each stable root too many; and the other way for each too few.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Determinacy(NamedTuple):
    """A verdict.

    Attributes
    ----------
    excess : int
        Stable roots beyond those that a unique solution has.
    sure : bool
        Whether shorter horizons give nearly the same determinant, so that longer ones will too.
    singular : str
        If the equations do not determine the variables at all, the reason.
    """

    excess: int
    sure: bool
    singular: str = ""


def determinacy(news: np.ndarray, names: Sequence[str]) -> Determinacy:
    """Judge the system in which the implied aggregates equal the guessed ones.

    `news` holds the fake-news matrices, in elasticities, by implied and by guessed aggregate.
    """
    periods = news.shape[-1]
    symbols = [_symbol(news, periods * share // 4) for share in (2, 3, 4)]
    left, sizes, right = np.linalg.svd(symbols[-1][:: periods // 2 + 1])
    if (sizes[:, -1] < 1e-8 * np.maximum(sizes[:, 0], 1)).all():
        return Determinacy(0, True, _why_singular(left[1, :, -1], right[1, -1], names))
    short, middle, full = (np.linalg.det(symbol) for symbol in symbols)
    turns = np.angle(full[1:] * full[:-1].conj())
    sure = np.abs(turns).max() < 2 and np.abs(np.angle(full * middle.conj())).max() < 1
    # A root crosses one where the sum of all lags changes sign. So if that is still shrinking,
    # it must be doing so ever more slowly, and stop short of zero.
    total, before, last = full[0].real, (middle - short)[0].real, (full - middle)[0].real
    if last * total < -1e-6 * total**2:
        sure &= abs(last) < abs(before) and last**2 / (abs(before) - abs(last)) < abs(total) / 2
    return Determinacy(-round(turns.sum() / np.pi), bool(sure))


def _symbol(news: np.ndarray, periods: int) -> np.ndarray:
    """Return the sum of ``J[k] z**k``, less the identity, on the upper half of the circle."""
    dates, points = np.arange(periods), 16 * news.shape[-1]
    # Cutting the sums off abruptly would put ripples on them.
    fade = np.sin(np.pi / 2 * np.minimum(4 * (1 - dates / periods), 1)) ** 2
    lags, weights = ((dates - dates[:, None]) % points).ravel(), np.outer(fade, fade)
    sums = [
        [np.bincount(lags, (weights * pair[:periods, :periods]).ravel(), points) for pair in row]
        for row in news
    ]
    return np.moveaxis(np.fft.rfft(sums), -1, 0) - np.eye(len(news))


def _why_singular(equations: np.ndarray, unknowns: np.ndarray, names: Sequence[str]) -> str:
    redundant, free = (
        [name for name, weight in zip(names, np.abs(vector), strict=True) if weight > 1e-4]
        for vector in (equations, unknowns)
    )
    cause = (
        f"the equation for {redundant[0]} holds whatever is guessed, as by Walras's law"
        if len(redundant) == 1
        else f"the equations for {' and '.join(redundant)} say the same thing"
    )
    return f"{cause}, so nothing determines {' and '.join(free)}"
