"""Households with log utility, who save in a bond against the risk in their skill."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from common.parameters.declaring import Persistence, Positive
from rtm.blocks import power_grid, rouwenhorst
from rtm.heterogeneous import Heterogeneous
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Now
from rtm.models.parts.midpoints import interpolate_rows, midpoints


class Bondholders(Heterogeneous):
    """They cannot borrow. Skill z has mean one, and the value is the marginal one of a bond."""

    rho_z: Persistence = 0.95  # Rouwenhorst's chain for log skill.
    sigma_z: Positive = 0.16
    n_z: Annotated[int, Field(ge=2)] = 7
    n_assets: Annotated[int, Field(ge=5)] = 100
    max_assets: Positive = 100.0
    grid_power: Positive = 3.0

    grid_sizes = ("n_assets",)
    policies = ("bonds", "consumption")
    asset_name = "bonds"

    @abstractmethod
    def continuation(self, now: Now, future: Future) -> np.ndarray:
        """Return the discounted expected marginal value of each holding on the grid."""

    @abstractmethod
    def bond_yield(self, now: Now) -> float:
        """Return the bonds that a unit of consumption buys."""

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(0, self.max_assets, self.n_assets, self.grid_power)

    @cached_property
    def z(self) -> np.ndarray:
        return self.z_chain["z"] / (self.z_chain.stationary @ self.z_chain["z"])

    def individual_shocks(self) -> MarkovChain:
        return rouwenhorst("z", self.rho_z, self.sigma_z, self.n_z)

    def initial_value(self, now: Now) -> np.ndarray:
        return 1 / (self.z[:, None] + 0.1 * self.grid)

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        bonds, consumption = midpoints(policy[:2])
        implied = 1 / (self.bond_yield(now) * self.continuation(now, future))
        errors = interpolate_rows(bonds, self.grid, implied) / consumption - 1
        return np.where(bonds > 0, errors, np.minimum(errors, 0)), midpoints(distribution)
