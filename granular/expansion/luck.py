"""Take the luck of the aggregate shocks out of simulated means.

Moving averages of past aggregate states have known means and variances. What they explain of a
sample mean is therefore luck, and with many groups that is most of its error.
"""

import numpy as np
from scipy.linalg import expm

from common.numerics.stationary import stationary_shares

#: How fast each moving average forgets, in multiples of one over the horizon.
FORGETTING = np.array([2.0, 6.0, 20.0, np.inf])


class Luck:
    """Control variates for the last `n_dates` of some paths of the aggregate state.

    Parameters
    ----------
    switching : ndarray
        The generator of the aggregate state, which is stationary at every date.
    state : ndarray of int, shape (paths, dates)
    spacing, horizon : float
        The time between dates, and that in which the economy forgets a shock.
    n_dates : int
    """

    def __init__(
        self, switching: np.ndarray, state: np.ndarray, spacing: float, horizon: float, n_dates: int
    ) -> None:
        shares, decay = stationary_shares(switching), np.exp(-FORGETTING * spacing / horizon)
        # Few paths cannot fit many slopes, so they get those of the likeliest states only.
        used = np.argsort(-shares)[: min(len(shares) - 1, len(state) // (2 * len(decay)))]
        news = np.kron((np.eye(len(shares)) - shares)[:, used], 1 - decay)
        decay, step = np.tile(decay, len(used)), expm(switching * spacing)
        averages, variances = news[state], np.zeros((state.shape[1], len(decay), len(decay)))
        by_state = np.zeros(news.shape)  # The mean of the averages times being in each state.
        for date in range(state.shape[1]):
            carried = step.T @ by_state * decay
            variances[date] = news.T * shares @ news + carried.T @ news + news.T @ carried
            by_state = carried + shares[:, None] * news
            if date:
                averages[:, date] += decay * averages[:, date - 1]
                variances[date] += np.outer(decay, decay) * variances[date - 1]
        self._averages, self._variances = averages[:, -n_dates:], variances[-n_dates:]
        self._x = np.concatenate([self._averages, np.ones((len(state), n_dates, 1))], axis=2)
        squares = self._x.transpose(0, 2, 1) @ self._x
        self._inverse = np.linalg.pinv(squares.sum(axis=0) - squares, rcond=1e-10, hermitian=True)

    def without(self, series: np.ndarray) -> np.ndarray:
        """Return a series by path and date that has the same mean, less the luck in it."""
        return series - (self._averages @ self._slopes(series))[..., 0]

    def squares_without(self, deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Do the same for weighted squares, which also hold the luck in the shocks' variance."""
        slopes = self._slopes(np.sqrt(weights) * deviations)
        expected = np.einsum("pi,dij,pj->pd", slopes[..., 0], self._variances, slopes[..., 0])
        explained = (self._averages @ slopes)[..., 0] ** 2
        return self.without(weights * deviations**2 - explained + expected)

    def _slopes(self, series: np.ndarray) -> np.ndarray:
        # Each path's slopes come from the other paths, which keeps its mean unbiased.
        products = self._x.transpose(0, 2, 1) @ series[..., None]
        return (self._inverse @ (products.sum(axis=0) - products))[:, :-1]
