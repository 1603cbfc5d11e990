"""Fisher's g-test for a hidden period."""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError


class FisherTest(NamedTuple):
    """The result of `fisher_test`.

    Attributes
    ----------
    period : float
        That of the periodogram's peak, in observations.
    g : float
        The peak's share of the periodogram.
    p_value : float
        The probability of a larger share under Gaussian white noise.
    """

    period: float
    g: float
    p_value: float


def fisher_test(series: ArrayLike) -> FisherTest:
    """Test white noise against a sinusoid plus white noise.

    The frequencies are ``j / N`` for ``0 < j < N / 2``, so a period of exactly 2 is not seen.

    Parameters
    ----------
    series : array_like
        At least five finite numbers.

    Raises
    ------
    InputError
        If the series is unusable, or does not vary at those frequencies.
    """
    try:
        x = np.asarray(series, float)
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.ndim != 1 or len(x) < 5 or not np.isfinite(x).all():
        raise InputError("series must be a list of at least 5 finite numbers.")
    x, q = x / (np.abs(x).max() or 1.0), (len(x) - 1) // 2
    power = np.abs(np.fft.rfft(x - x.mean())[1 : q + 1]) ** 2 / len(x)
    if power.mean() < 1e-28:
        raise InputError("series is constant or only alternates, so it has no period to test.")
    g = float(power.max() / power.sum())
    # The terms alternate and dwarf their sum, so they are added as integers.
    top, bottom = g.as_integer_ratio()
    total = sum(
        (-1) ** (j - 1) * comb(q, j) * (bottom - j * top) ** (q - 1)
        for j in range(1, bottom // top + 1)
    )
    return FisherTest(len(x) / (int(power.argmax()) + 1), g, total / bottom ** (q - 1))
