"""Gini coefficients, Lorenz curves, quantiles and top shares of discrete distributions."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, InputError, callers_level

if TYPE_CHECKING:
    import pandas as pd

ROUNDING = 1e-12  # In cumulative mass.
# A total this small beside the gross positions is a net supply of zero, to a solver's tolerance.
LEAST_TOTAL = 1e-5


class Inequality:
    """The inequality of one variable, in one cross-section of agents or in each of many.

    Every measure is exact for the discrete distribution: where a share of the population ends
    within a mass of agents, that mass is split. A measure is a number for one cross-section, and
    along a path an array with the period first. The Gini coefficient, the Lorenz curve and the top
    shares divide by the total, so they are NaN, with a warning, where that is not positive.

    Parameters
    ----------
    values, masses : array_like, shape (..., points)
        They are broadcast together. Values may be negative, tied and in any order, and the masses
        need not sum to one.
    name : str
    index : pandas.Index, optional
        Labels for the rows of `table`.
    average : callable, optional
        Takes a measure in all cross-sections to what is reported, such as its expectation.

    Examples
    --------
    >>> half_own_nothing = Inequality([0, 10], [0.5, 0.5])
    >>> half_own_nothing.gini, half_own_nothing.lorenz(0.75), half_own_nothing.quantile(0.75)
    (0.5, 0.5, 10.0)
    """

    def __init__(
        self,
        values: ArrayLike,
        masses: ArrayLike,
        *,
        name: str = "value",
        index: "pd.Index | None" = None,
        average: Callable[[np.ndarray], Any] = np.asarray,
    ) -> None:
        self._name, self._index, self._average = name, index, average
        x, mass = _checked(name, values, masses)
        order = np.argsort(x, axis=-1)
        self._values, self._masses = (np.take_along_axis(a, order, axis=-1) for a in (x, mass))
        self._below = np.cumsum(self._masses, axis=-1) - self._masses  # The mass that precedes.

    @property
    def mean(self) -> Any:
        """The mean of the variable."""
        return self._report((self._values * self._masses).sum(axis=-1))

    @property
    def gini(self) -> Any:
        """Half the mean absolute difference between two agents, over the mean.

        It can exceed one if some values are negative.
        """
        ranks = 2 * self._below + self._masses - 1
        return self._report_share((self._relative * self._masses * ranks).sum(axis=-1))

    def lorenz(self, share: ArrayLike) -> Any:
        """Return the part of the total that the poorest `share` of agents hold.

        With several shares, they make the last axis of the result.
        """

        def held(p: float) -> Any:
            counted = np.clip(p - self._below, 0, self._masses)
            return self._report_share((self._relative * counted).sum(axis=-1))

        return _at_each(held, share)

    def top_share(self, share: ArrayLike) -> Any:
        """Return the part of the total that the richest `share` of agents hold; 0.01 is 1%."""
        return 1 - self.lorenz(1 - _shares(share))

    def quantile(self, share: ArrayLike) -> Any:
        """Return the least value that at least `share` of the agents do not exceed.

        So on a grid it is a point of the grid.
        """

        def level(p: float) -> Any:
            reached = (self._below + self._masses >= p - ROUNDING) & (self._masses > 0)
            first = reached.argmax(axis=-1)[..., None]
            return self._report(np.take_along_axis(self._values, first, axis=-1)[..., 0])

        return _at_each(level, share)

    def table(
        self, *, quantiles: Sequence[float] = (0.1, 0.5, 0.9), top: Sequence[float] = (0.1, 0.01)
    ) -> "pd.DataFrame":
        """Return the ``mean``, ``gini``, quantiles such as ``p50`` and shares such as ``top_1``."""
        import pandas as pd

        columns = {"mean": self.mean, "gini": self.gini}
        columns |= {f"p{100 * q:g}": self.quantile(q) for q in _shares(quantiles).ravel()}
        columns |= {f"top_{100 * q:g}": self.top_share(q) for q in _shares(top).ravel()}
        alone = [self._name] if np.ndim(columns["mean"]) == 0 else None
        rows = alone if self._index is None else self._index
        return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, rows)

    def __repr__(self) -> str:
        return f"Inequality of {self._name}:\n{self.table().round(4)}"

    @cached_property
    def _relative(self) -> np.ndarray:
        """Each value over the mean. Agents who all hold nothing are equal."""
        mean = (self._values * self._masses).sum(axis=-1, keepdims=True)
        gross = (np.abs(self._values) * self._masses).sum(axis=-1, keepdims=True)
        relative = self._values / np.where(mean > LEAST_TOTAL * gross, mean, np.nan)
        return np.where(gross == 0, 1.0, relative)

    def _report(self, measure: np.ndarray) -> Any:
        found = np.asarray(self._average(measure))
        return found if found.ndim else float(found)

    def _report_share(self, measure: np.ndarray) -> Any:
        if np.isnan(found := self._report(measure)).any() and "_warned" not in vars(self):
            vars(self)["_warned"] = True
            warnings.warn(
                f"The total of {self._name} is not always positive. Where it is not, the Gini "
                "coefficient, the Lorenz curve and the top shares are NaN; quantiles still serve.",
                AccuracyWarning,
                stacklevel=callers_level(),
            )
        return found


def _checked(name: str, values: ArrayLike, masses: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return values and masses of one shape, with the masses of each cross-section summing to 1."""
    try:
        x, mass = np.broadcast_arrays(np.asarray(values, float), np.asarray(masses, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} needs numbers, and a mass for each of them.") from None
    total = mass.sum(axis=-1, keepdims=True) if mass.ndim else np.zeros(1)
    # An accelerated solver can leave masses a hair below zero.
    if not (((total > 0) & (total < np.inf)).all() and (mass >= -1e-6 * total).all()):
        raise InputError(f"The masses of {name} must be finite, not negative, and not all zero.")
    mass = np.maximum(mass, 0.0)
    if not np.isfinite(x[mass > 0]).all():
        raise InputError(f"{name} is NaN or infinite for some agents.")
    return np.where(mass > 0, x, 0.0), mass / mass.sum(axis=-1, keepdims=True)


def _shares(given: ArrayLike) -> np.ndarray:
    try:
        shares = np.asarray(given, float)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if shares.ndim > 1 or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"Shares of the population run from 0 to 1 (0.1 is 10%), not {given!r}.")
    return shares


def _at_each(measure: Callable[[float], Any], given: ArrayLike) -> Any:
    shares = _shares(given)
    if not shares.ndim:
        return measure(float(shares))
    return np.moveaxis(np.array([measure(share) for share in shares]), 0, -1)
