"""A choice among a few actions, each with an extreme-value shock to its payoff."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError

_TINY = np.finfo(float).tiny
_ROUNDING = 1e-12


class Logit:
    """A decision between some actions and staying put, which gains and pays nothing.

    A group takes action j with a probability proportional to ``exp(gain_j + lump_sum_j)``. If it
    decides at the rate lambda, move j has the rate ``lambda * probability_j``, and the decisions
    add ``lambda * payoff(probabilities)`` to its flow payoff.

    Parameters
    ----------
    **lump_sums : array_like
        What each action pays at once, by its name. A cost is negative.

    Examples
    --------
    >>> decision = Logit(enter=-1.0, advertise=0.0)
    >>> chosen = decision.probabilities({"enter": 1.0, "advertise": -np.inf})
    >>> float(chosen["enter"]), float(chosen["advertise"])
    (0.5, 0.0)
    >>> round(float(decision.payoff(chosen)), 4)  # log 2, less half the cost of entry
    0.1931
    """

    def __init__(self, **lump_sums: ArrayLike) -> None:
        if not lump_sums:
            raise InputError("Logit needs each action's lump sum by name, as in Logit(enter=-2).")
        self._lump_sums = {name: np.asarray(x, float) for name, x in lump_sums.items()}
        for name, lump_sum in self._lump_sums.items():
            if not np.isfinite(lump_sum).all():
                raise InputError(
                    f"The lump sum of {name!r} must be finite. To bar an action, give it a gain "
                    "of minus infinity."
                )

    def probabilities(self, gains: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
        """Return the probability of each action.

        Parameters
        ----------
        gains : mapping of str to array_like
            The change in value from each action: minus infinity where it is barred, and zero
            for one that moves the group nowhere.
        """
        worth = {name: x + _entry("gain", gains, name) for name, x in self._lump_sums.items()}
        best = reduce(np.maximum, worth.values(), np.zeros(()))
        odds = {name: np.exp(x - best) for name, x in worth.items()}
        total = sum(odds.values(), np.exp(-best))
        return {name: x / total for name, x in odds.items()}

    def payoff(self, probabilities: Mapping[str, ArrayLike]) -> np.ndarray:
        """Return the expected lump sum and shock of one decision, with shocks of mean zero.

        It holds for any probabilities, optimal or not, and is NaN if they are impossible.
        """
        total, staying = np.zeros(()), np.ones(())
        for name, lump_sum in self._lump_sums.items():
            p = _entry("probability", probabilities, name)
            total, staying = total + p * (lump_sum - _log(p)), staying - p
        return total - staying * _log(staying)


def _entry(what: str, given: Mapping[str, ArrayLike], name: str) -> np.ndarray:
    if name not in given:
        raise InputError(f"Logit needs the {what} of {name!r}, but got those of {list(given)}.")
    return np.asarray(given[name], float)


def _log(p: np.ndarray) -> np.ndarray:
    """Stay finite at zero, so that ``p log p`` is zero there."""
    return np.log(np.where(p < -_ROUNDING, np.nan, np.maximum(p, _TINY)))
