"""What the economies of staged investment share: Lee's (2020) technology and household."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.interface.model import Now
from rtm.models.parts.productivity import ProductivityRisk


class StagedFirms(ProductivityRisk):
    """Output is ``A z k**alpha l**gamma``, and utility ``log C - eta L``, so ``w = eta / p``."""

    alpha: Share = 0.3
    gamma: Share = 0.6
    delta: Share = 0.09
    beta: Share = 0.96
    eta: Positive = 1.02
    n_stages: Count = 4
    smooth: bool = True
    rho_z: Persistence = 0.55
    sigma_z: NonNegative = 0.18
    n_z: Count = 7
    width_z: Positive = 3.0
    n_capital: Annotated[int, Field(ge=5)] = 300
    min_capital: Positive = 0.3
    max_capital: Positive = 4.0

    prices: ClassVar[tuple[str, ...]] = ("p",)
    bottom_is_constraint: ClassVar[bool] = False

    @cached_property
    def grid(self) -> np.ndarray:
        return np.geomspace(self.min_capital, self.max_capital, self.n_capital)

    @cached_property
    def size(self) -> np.ndarray:
        """Each firm's output, up to a factor that is common to all."""
        return np.outer(self.z, self.grid**self.alpha) ** (1 / (1 - self.gamma))

    def initial_value(self, now: Now) -> np.ndarray:
        return np.broadcast_to(now.p * self.grid, self.policy_shape())

    def initial_distribution(self) -> np.ndarray:
        return np.tile(super().initial_distribution() / self.n_stages, (self.n_stages, 1, 1))

    def _frictionless_price(self, hazard: float) -> float:
        """Return the steady p if firms could not foresee z, and invested at no cost."""
        capital_share = self.alpha / (1 / (self.beta * (1 - hazard)) - 1 + self.delta)
        consumption_share = 1 - self.delta * capital_share
        hours = self.gamma / (self.eta * consumption_share)
        mean = self.z_chain.stationary @ self.z ** (1 / (1 - self.gamma))
        output = mean ** (1 - self.gamma) * capital_share**self.alpha * hours**self.gamma
        return 1 / (consumption_share * output ** (1 / (1 - self.alpha)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.alpha + self.gamma >= 1:
            raise ValueError("alpha + gamma must be below 1, or firms have no best size.")
        if self.min_capital >= self.max_capital:
            raise ValueError("min_capital must be below max_capital.")
        return self
