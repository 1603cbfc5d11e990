"""Agents whose log productivity follows Tauchen's chain."""

from typing import TYPE_CHECKING

from rtm.heterogeneous import Heterogeneous
from rtm.interface.markov import MarkovChain, tauchen


class ProductivityRisk(Heterogeneous):
    """Log z is an AR(1) with persistence `rho_z` and innovations of size `sigma_z`."""

    if TYPE_CHECKING:  # Each model declares these parameters, with its own calibration.
        rho_z: float
        sigma_z: float
        n_z: int
        width_z: float

    def individual_shocks(self) -> MarkovChain:
        return tauchen("z", self.rho_z, self.sigma_z, self.n_z, self.width_z)
