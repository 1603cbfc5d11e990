"""What models share whose agents differ in productivity z, and in one asset on a grid."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rtm.blocks import integrate, lottery, mix
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain, tauchen
from rtm.interface.model import Model, Now


class Heterogeneous(Model):
    """Log z follows Tauchen's chain, and the first policy is next period's asset."""

    if TYPE_CHECKING:  # Each model declares these parameters, with its own calibration.
        rho_z: float
        sigma_z: float
        n_z: int
        width_z: float

    @cached_property
    @abstractmethod
    def grid(self) -> np.ndarray:
        """The levels of the asset."""

    @cached_property
    def z_chain(self) -> MarkovChain:
        return tauchen("z", self.rho_z, self.sigma_z, self.n_z, self.width_z)

    @cached_property
    def z(self) -> np.ndarray:
        return self.z_chain["z"]

    @cached_property
    def z_transition(self) -> np.ndarray:
        return self.z_chain.transition

    def initial_distribution(self) -> np.ndarray:
        return np.outer(self.z_chain.stationary, np.full(len(self.grid), 1 / len(self.grid)))

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        return mix(self.z_transition.T, lottery(distribution, policy[0], self.grid))

    @compiled
    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        return (integrate(distribution, self.grid),)
