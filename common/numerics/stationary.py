"""The stationary distribution of a small Markov chain."""

import numpy as np
from numpy.typing import ArrayLike

from common.errors import NotUniqueError


def stationary_shares(moves: ArrayLike, what: str = "The chain's states") -> np.ndarray:
    """Return the long-run share of each state, exactly zero where it is transient.

    The method is that of Grassmann, Taksar and Heyman (1985). It never subtracts, so each share
    is accurate to rounding, however rare some moves are.

    Parameters
    ----------
    moves : array_like, shape (n, n)
        A generator or a transition matrix. The diagonal is not read.
    what : str
        What to call the states in a message.

    Raises
    ------
    NotUniqueError
        If the long run depends on the start.
    """
    rates = np.array(moves, float)
    order, leaving = np.arange(len(rates)), np.zeros(len(rates))
    # Take out the last state, and pass the moves into it on to where they lead next.
    for last in range(len(rates) - 1, 0, -1):
        if not rates[last, :last].any():  # It is never left, so it must stay to the end.
            pair, swapped = [0, last], [last, 0]
            order[pair], rates[pair] = order[swapped], rates[swapped]
            rates[:, pair] = rates[:, swapped]
        leaving[last] = rates[last, :last].sum()
        if not leaving[last]:
            raise NotUniqueError(
                f"{what} fall into several closed classes, so there is more than one "
                "stationary distribution."
            )
        sources = np.flatnonzero(rates[:last, last])
        rates[sources, :last] += np.outer(rates[sources, last], rates[last, :last] / leaving[last])
    shares = np.eye(1, len(rates))[0]
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
        shares[:state] *= leaving[state]
        shares /= shares.sum()
    return shares[np.argsort(order)]
