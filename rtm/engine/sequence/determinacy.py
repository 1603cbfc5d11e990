"""Whether a linear model has one bounded solution, by Onatski's (2006) winding number.

Far from period 0 a Jacobian depends only on the lag k between its row and column. The determinant
of the sum of ``J[k] z**k`` circles the origin as z goes round the unit circle: never, if there is
one solution; clockwise, once for each stable root too many; and the other way for each too few.
"""

from collections.abc import Callable, Sequence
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


def determinacy(jacobians: np.ndarray, names: Sequence[str]) -> Determinacy:
    """Judge the system in which the implied aggregates equal the guessed ones.

    The `jacobians` are in elasticities, by implied and by guessed aggregate.
    """
    if reason := _why_singular(jacobians[..., :40, :40], names):
        return Determinacy(0, True, reason)
    news = jacobians.copy()
    news[..., 1:, 1:] -= jacobians[..., :-1, :-1]
    found = _judge(news, _late_fade)
    return found if found.sure else _judge(news, _gradual_fade)


def _late_fade(dates: np.ndarray) -> np.ndarray:
    """Weights on dates from 0 to 1. Cutting a sum off abruptly would put ripples on it."""
    return np.sin(np.pi / 2 * np.minimum(4 * (1 - dates), 1)) ** 2


def _gradual_fade(dates: np.ndarray) -> np.ndarray:
    """These blur more, but leave no ripples even where the terms do not shrink."""
    return np.exp(-9 * dates**2)


def _judge(news: np.ndarray, fade: Callable[..., np.ndarray]) -> Determinacy:
    periods = news.shape[-1]
    lengths = [periods * share // 4 for share in (2, 3, 4)]
    symbols = [_symbol(news, fade(np.arange(length) / length)) for length in lengths]
    short, middle, full = (np.linalg.det(symbol) for symbol in symbols)
    turns = np.angle(full[1:] * full[:-1].conj())
    beyond = full + 2 * (full - middle)  # Where much longer horizons may lead.
    sure = np.abs(turns).max() < 2 and np.abs(np.angle([middle, beyond] * full.conj())).max() < 1.3
    # A root crosses one where the sum of all lags changes sign. So if that is still shrinking,
    # it must be doing so ever more slowly, and stop short of zero.
    total, before, last = full[0].real, (middle - short)[0].real, (full - middle)[0].real
    if last * total < -1e-6 * total**2:
        sure &= abs(last) < abs(before) and last**2 / (abs(before) - abs(last)) < abs(total) / 2
    return Determinacy(-round(turns.sum() / np.pi), bool(sure))


def _symbol(news: np.ndarray, fade: np.ndarray) -> np.ndarray:
    """Return the sum of ``J[k] z**k``, less the identity, on the upper half of the circle."""
    periods, points = len(fade), 16 * news.shape[-1]
    dates = np.arange(periods)
    lags, weights = ((dates - dates[:, None]) % points).ravel(), np.outer(fade, fade)
    sums = [
        [np.bincount(lags, (weights * pair[:periods, :periods]).ravel(), points) for pair in row]
        for row in news
    ]
    return np.moveaxis(np.fft.rfft(sums), -1, 0) - np.eye(len(news))


def _why_singular(jacobians: np.ndarray, names: Sequence[str]) -> str:
    """Look for an equation that is redundant in most periods. A few may be so at the ends."""
    periods = jacobians.shape[-1]
    gaps = jacobians.swapaxes(1, 2).reshape(len(names) * periods, -1) - np.eye(len(names) * periods)
    left, sizes, right = np.linalg.svd(gaps)
    null = sizes < 1e-6 * max(np.median(sizes), 1)
    if null.sum() < max(periods / 2, 5):
        return ""
    redundant, free = (
        [
            x
            for x, part in zip(names, np.split(vectors, len(names)), strict=True)
            if part.max() > 1e-3
        ]
        for vectors in (np.abs(left[:, null]), np.abs(right[null].T))
    )
    cause = (
        f"the equation for {redundant[0]} holds whatever is guessed"
        if len(redundant) == 1
        else f"the equations for {' and '.join(redundant)} say the same thing, as by Walras's law"
    )
    return f"{cause}, so nothing determines {' and '.join(free)}"
