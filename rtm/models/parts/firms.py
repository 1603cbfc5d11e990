"""What the models of firms with capital share: Khan and Thomas's (2008) household and plants."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.blocks import power_grid
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain, tauchen
from rtm.interface.model import Model, Now
from rtm.models.parts.productivity import ProductivityRisk


class Firms(Model):
    """Output is ``A z k**alpha n**nu``, and utility ``log C - eta N``, so ``w = eta / p``."""

    alpha: Share = 0.256
    nu: Share = 0.64
    delta: Share = 0.069
    beta: Share = 0.977
    eta: Positive = 2.4
    rho_A: Persistence = 0.859
    sigma_A: NonNegative = 0.014
    n_A: Count = 5
    width_A: Positive = 2.0

    prices: ClassVar[tuple[str, ...]] = ("p",)

    def shocks(self) -> MarkovChain:
        return tauchen("A", self.rho_A, self.sigma_A, self.n_A, self.width_A)

    def frictionless(self, growth: float = 1.0) -> tuple[float, float]:
        """Return the steady K and p of one firm without frictions, under gross trend `growth`."""
        capital_share = self.alpha / (growth / self.beta - 1 + self.delta)
        consumption_share = 1 - (growth - 1 + self.delta) * capital_share
        hours = self.nu / (self.eta * consumption_share)
        output = (capital_share**self.alpha * hours**self.nu) ** (1 / (1 - self.alpha))
        return capital_share * output, 1 / (consumption_share * output)

    @compiled
    def common_factor(self, now: Now) -> float:
        """Return a firm's output for each unit of its size, ``(z k**alpha)**(1 / (1 - nu))``."""
        return (now.A * (self.nu * now.p / self.eta) ** self.nu) ** (1 / (1 - self.nu))

    @model_validator(mode="after")
    def _check_returns(self) -> Self:
        if self.alpha + self.nu >= 1:
            raise ValueError("alpha + nu must be below 1, or firms have no best size.")
        return self


class HeterogeneousFirms(Firms, ProductivityRisk):
    """Firms that differ in productivity z, and in capital on a grid."""

    rho_z: Persistence = 0.859
    sigma_z: NonNegative = 0.022
    n_z: Count = 11
    width_z: Positive = 3.0
    n_capital: Annotated[int, Field(ge=5)] = 50
    min_capital: Positive = 1e-5
    max_capital: Positive = 15.0
    grid_power: Positive = 5.0

    bottom_is_constraint: ClassVar[bool] = False

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(self.min_capital, self.max_capital, self.n_capital, self.grid_power)

    @cached_property
    def size(self) -> np.ndarray:
        """Each firm's output, up to a factor that is common to all."""
        return self._size_at(self.grid)

    def _size_at(self, capital: np.ndarray) -> np.ndarray:
        return np.outer(self.z, capital**self.alpha) ** (1 / (1 - self.nu))

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.min_capital >= self.max_capital:
            raise ValueError("min_capital must be below max_capital.")
        return self
