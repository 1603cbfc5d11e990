"""A linear law for the shocks of a Markov chain."""

import warnings
from typing import NamedTuple

import numpy as np

from common.errors import AccuracyWarning, InputError, callers_level
from rtm.interface.markov import MarkovChain

_NEGLIGIBLE = 1e-10  # Of a variance, as a share of the shock's own.


class ShockLaw(NamedTuple):
    """``z(t) = persistence z(t-1) + loading u(t)``, in deviations from the steady values.

    Attributes
    ----------
    innovations : tuple of str
        The independent u, each named after the first shock that it moves. A shock that follows
        from those before it has none.
    persistence, loading : ndarray
    span : ndarray
        The projection on the directions in which the shocks move.
    sd : ndarray
        Each shock's standard deviation, or one if it is constant.
    """

    innovations: tuple[str, ...]
    persistence: np.ndarray
    loading: np.ndarray
    span: np.ndarray
    sd: np.ndarray


def warn_if_off_centre(chain: MarkovChain) -> None:
    """Warn, for a method that centres the shocks on their steady values, if those are no means."""
    for name, values in chain.values.items():
        mean, steady = chain.stationary @ values, chain.steady[name]
        sd = np.sqrt(chain.stationary @ (values - mean) ** 2)
        if abs(mean - steady) > sd / 4 + 1e-9 * abs(mean):
            warnings.warn(
                f"The steady value of {name} is {steady:.4g}, but its mean is {mean:.4g}. This "
                "method takes one for the other, so its levels are those of another economy.",
                AccuracyWarning,
                stacklevel=callers_level(),
            )


def shock_law(chain: MarkovChain) -> ShockLaw:
    """Regress the shocks on their lags, which keeps their variances and first autocovariances."""
    names, weights = list(chain.values), chain.stationary
    values = np.column_stack(list(chain.values.values()))
    centred = values - weights @ values
    sd = np.sqrt(weights @ centred**2)
    varies = sd > 1e-14 * np.abs(values).max(axis=0)
    sd = np.where(varies, sd, 1.0)
    z = centred * varies / sd
    variance = z.T * weights @ z
    inverse = np.linalg.pinv(variance, _NEGLIGIBLE, hermitian=True)
    persistence = (chain.transition @ z).T * weights @ z @ inverse
    left, columns = variance - persistence @ variance @ persistence.T, {}
    for k, name in enumerate(names):  # Cholesky's method, skipping what is already explained.
        if left[k, k] > _NEGLIGIBLE:
            column = columns[name] = left[:, k] / np.sqrt(left[k, k])
            left = left - np.outer(column, column)
    if not columns:
        raise InputError(f"No shock ({', '.join(names)}) is random, so nothing would respond.")
    units, loading = sd[:, None] / sd, sd[:, None] * np.column_stack(list(columns.values()))
    return ShockLaw(tuple(columns), units * persistence, loading, units * (variance @ inverse), sd)
