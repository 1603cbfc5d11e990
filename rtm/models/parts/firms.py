"""What the models of firms with capital share: Khan and Thomas's (2008) household and plants."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain, tauchen
from rtm.interface.model import Model, Now
from rtm.models.parts.productivity import ProductivityRisk


class Firms(Model):
    """Output is ``A z k**alpha n**labor_share``, and utility ``log C - eta N``: ``w = eta / p``."""

    alpha: Share = 0.256
    delta: Share = 0.069
    beta: Share = 0.977
    eta: Positive = 2.4

    prices = ("p",)

    @property
    @abstractmethod
    def labor_share(self) -> float:
        """The parameter that each paper names in its own way."""

    def frictionless(
        self, growth: float = 1.0, hazard: float = 0.0, z: float = 1.0
    ) -> tuple[float, float]:
        """Return the steady K and p of one firm without frictions.

        `growth` is the gross trend, and `hazard` the chance that the firm's owners lose it.
        """
        capital_share = self.alpha / (growth / (self.beta * (1 - hazard)) - 1 + self.delta)
        consumption_share = 1 - (growth - 1 + self.delta) * capital_share
        hours = self.labor_share / (self.eta * consumption_share)
        output = (z * capital_share**self.alpha * hours**self.labor_share) ** (1 / (1 - self.alpha))
        return capital_share * output, 1 / (consumption_share * output)

    @compiled
    def common_factor(self, now: Now) -> float:
        """Return a firm's output for each unit of its `size`, once it has chosen its labour."""
        share = self.labor_share
        return (now.A * (share * now.p / self.eta) ** share) ** (1 / (1 - share))

    @model_validator(mode="after")
    def _check_returns(self) -> Self:
        if self.alpha + self.labor_share >= 1:
            raise ValueError(
                f"alpha and the labour share, {self.alpha:g} and {self.labor_share:g}, must sum to "
                "less than 1, or firms have no best size."
            )
        return self


class Plants(Firms):
    """Khan and Thomas's labour share and aggregate productivity."""

    nu: Share = 0.64
    rho_A: Persistence = 0.859
    sigma_A: NonNegative = 0.014
    n_A: Count = 5
    width_A: Positive = 2.0

    @property
    def labor_share(self) -> float:
        return self.nu

    def shocks(self) -> MarkovChain:
        return tauchen("A", self.rho_A, self.sigma_A, self.n_A, self.width_A)


class HeterogeneousFirms(Firms, ProductivityRisk):
    """Firms that differ in productivity z, and in capital on a grid."""

    asset_name = "capital"

    rho_z: Persistence = 0.859
    sigma_z: NonNegative = 0.022
    n_z: Count = 11
    width_z: Positive = 3.0
    n_capital: Annotated[int, Field(ge=5)] = 50
    min_capital: Positive = 1e-5
    max_capital: Positive = 15.0

    grid_sizes = ("n_capital",)
    bottom_is_constraint = False

    @cached_property
    def size(self) -> np.ndarray:
        """Each firm's output, up to a factor that is common to all."""
        return self._size_at(self.grid)

    def _size_at(self, capital: np.ndarray) -> np.ndarray:
        return np.outer(self.z, capital**self.alpha) ** (1 / (1 - self.labor_share))

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.min_capital >= self.max_capital:
            raise ValueError("min_capital must be below max_capital.")
        return self
