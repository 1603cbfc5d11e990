"""The real business cycle model with a floor on investment, as calibrated by Lee (2025)."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.blocks import expectation
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain, tauchen
from rtm.interface.model import Future, Now, RepresentativeModel
from rtm.models.parts.utility import crra


class RbcIrreversible(RepresentativeModel):
    """A representative agent who must invest at least `phi` times steady-state investment.

    The value is marginal: ``C**-sigma (alpha Y / K + 1 - delta) - (1 - delta) multiplier``,
    since more capital also raises the floor under next period's.

    Parameters
    ----------
    sigma, beta, alpha, delta, phi : float
        Risk aversion, the discount factor, the capital share, depreciation and the floor.
    rho_A, sigma_A, n_A, width_A : float, float, int, float
        Tauchen's chain for log productivity; `sigma_A` is that of the innovation.
    """

    sigma: Positive = 2.0
    beta: Share = 0.96
    alpha: Share = 0.33
    delta: Annotated[float, Field(gt=0, le=1)] = 0.1
    phi: Annotated[float, Field(lt=1)] = 0.975
    rho_A: Persistence = 0.9
    sigma_A: NonNegative = 0.013
    n_A: Count = 7
    width_A: Positive = 3.0

    outputs = ("Y", "C", "I", "multiplier")
    policies = ("capital", "consumption", "multiplier")
    periods = 5501
    burn_in = 500

    def shocks(self) -> MarkovChain:
        return tauchen("A", self.rho_A, self.sigma_A, self.n_A, self.width_A)

    def steady_guess(self) -> Mapping[str, float]:
        return {"K": (self.alpha / (1 / self.beta - 1 + self.delta)) ** (1 / (1 - self.alpha))}

    def slack_constraints(self, steady: Mapping[str, float]) -> tuple[str, ...]:
        return ("the floor under investment",)

    def initial_value(self, now: Now) -> float:
        return (now.K**self.alpha - self.delta * now.K) ** -self.sigma / self.beta

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        output, kept = now.A * now.K**self.alpha, 1 - self.delta
        marginal_utility = worth = self.beta * expectation(future)
        consumption = worth ** (-1 / self.sigma)
        most = output - self.phi * self.delta * now.K_ss
        if consumption > most:
            consumption, marginal_utility = most, most**-self.sigma
        multiplier = marginal_utility - worth
        value = marginal_utility * (self.alpha * output / now.K + kept) - kept * multiplier
        return value, (kept * now.K + output - consumption, consumption, multiplier)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        capital, consumption, multiplier = policy[:3]
        investment = capital - (1 - self.delta) * now.K
        return consumption + investment, consumption, investment, multiplier

    def period_utility(self, now: Now, policy: np.ndarray) -> tuple[np.ndarray, float]:
        _, consumption, _ = policy[:3]
        return crra(consumption, self.sigma), self.beta

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, consumption, multiplier = policy[:3]
        wanted = (self.beta * expectation(future) + multiplier) ** (-1 / self.sigma)
        return np.array([wanted / consumption - 1]), np.ones(1)
