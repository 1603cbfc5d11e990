"""The growth model of Brock and Mirman (1972), whose solution is ``K' = alpha beta A K**alpha``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.blocks import expectation
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain, tauchen
from rtm.interface.model import Future, Now, RepresentativeModel


class BrockMirman(RepresentativeModel):
    """Log utility and full depreciation: a test with a closed form.

    The value is marginal: ``alpha Y / (K C)``.

    Parameters
    ----------
    alpha, beta : float
        The capital share and the discount factor.
    rho_A, sigma_A, n_A, width_A : float, float, int, float
        Tauchen's chain for log productivity; `sigma_A` is that of the innovation.
    """

    alpha: Share = 0.33
    beta: Share = 0.96
    rho_A: Persistence = 0.9
    sigma_A: NonNegative = 0.013
    n_A: Count = 7
    width_A: Positive = 3.0

    outputs = ("Y", "C", "I")
    policies = ("capital", "consumption")
    periods = 3001
    cells = 24

    def shocks(self) -> MarkovChain:
        return tauchen("A", self.rho_A, self.sigma_A, self.n_A, self.width_A)

    def steady_guess(self) -> Mapping[str, float]:
        return {"K": (self.alpha * self.beta) ** (1 / (1 - self.alpha))}

    def initial_value(self, now: Now) -> float:
        return self.alpha / (now.K * (1 - self.alpha * self.beta))

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        output = now.A * now.K**self.alpha
        consumption = 1 / (self.beta * expectation(future))
        return self.alpha * output / (now.K * consumption), (output - consumption, consumption)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        capital, consumption = policy[:2]
        return capital + consumption, consumption, capital

    def period_utility(self, now: Now, policy: np.ndarray) -> tuple[np.ndarray, float]:
        _, consumption = policy[:2]
        return np.log(consumption), self.beta

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, consumption = policy[:2]
        return np.array([1 / (self.beta * expectation(future) * consumption) - 1]), np.ones(1)
