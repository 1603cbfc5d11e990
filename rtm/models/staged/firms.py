"""What the economies of staged investment share: Lee's (2020) calibration, and the stages."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.interface.model import Now
from rtm.models.parts.firms import HeterogeneousFirms


class StagedFirms(HeterogeneousFirms):
    """Firms that also differ in the stage of their project. The labour share is `gamma`."""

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
    n_capital: Annotated[int, Field(ge=5)] = 300
    min_capital: Positive = 0.3
    max_capital: Positive = 4.0

    grid_sizes = ("n_capital",)
    plotted_policies = ("capital", "stages")

    @property
    def labor_share(self) -> float:
        return self.gamma

    @cached_property
    def grid(self) -> np.ndarray:
        return np.geomspace(self.min_capital, self.max_capital, self.n_capital)

    def state_labels(self) -> tuple[str, ...]:
        stages, others = range(1, self.n_stages + 1), super().state_labels()
        return tuple(f"stage {stage}, {z}" for stage in stages for z in others)

    def initial_value(self, now: Now) -> np.ndarray:
        return np.broadcast_to(now.p * self.grid, self.policy_shape())

    def initial_distribution(self) -> np.ndarray:
        return np.tile(super().initial_distribution() / self.n_stages, (self.n_stages, 1, 1))

    def _frictionless_price(self, hazard: float) -> float:
        """Return the steady p if firms could not foresee z, and invested at no cost."""
        mean = self.z_chain.stationary @ self.z ** (1 / (1 - self.gamma))
        _, price = self.frictionless(hazard=hazard, z=mean ** (1 - self.gamma))
        return price
