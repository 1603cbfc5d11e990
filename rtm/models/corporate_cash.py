"""Lee (2022): firms hoard cash because raising equity is costly."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from common.parameters.declaring import (
    Count,
    Matrix,
    NonNegative,
    Persistence,
    Positive,
    Share,
    Vector,
)
from common.parameters.matrices import check_probabilities
from rtm.blocks import (
    expectation,
    implied_marginal_utility,
    integrate,
    interpolate,
    mix,
    power_grid,
)
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Now
from rtm.models.parts.midpoints import interpolate_rows, midpoints
from rtm.models.parts.productivity import ProductivityRisk
from rtm.models.parts.targets import best_target


class CorporateCash(ProductivityRisk):
    """Firms that use labour only and save in cash against a quadratic cost of equity; quarterly.

    The household has utility ``log C - eta N``, so ``p = 1 / C`` and ``w = eta / p``. The value is
    marginal: ``p (1 - mu min(dividend, 0))``. The statistic is aggregate cash, CA.

    Parameters
    ----------
    gamma : float
        Output is ``A z n**gamma``.
    beta, eta : float
        The discount factor, and the disutility of work.
    r_ca : float
        The return on cash, below ``1 / beta - 1``.
    mu, xi : float
        A negative dividend d costs ``mu d**2 / 2``, and operating costs `xi`.
    rho_z, sigma_z, n_z, width_z : float, float, int, float
        Tauchen's chain for log productivity; `sigma_z` is that of the innovation.
    productivity, transition : sequence of float, square matrix
        The chain of TFP.
    n_cash, max_cash, grid_power : int, float, float
        The cash grid; see `rtm.blocks.power_grid`.
    """

    gamma: Share = 0.85
    beta: Share = 0.99
    eta: Positive = 3.9
    r_ca: Annotated[float, Field(gt=-1)] = 0.0081
    mu: Positive = 0.4
    xi: NonNegative = 0.15
    rho_z: Persistence = 0.9
    sigma_z: NonNegative = 0.05
    n_z: Count = 9
    width_z: Positive = 2.0
    productivity: Vector = (0.99, 1.01)
    transition: Matrix = ((0.875, 0.125), (0.125, 0.875))
    n_cash: Annotated[int, Field(ge=5)] = 112
    max_cash: Positive = 4.0
    grid_power: Positive = 2.0

    grid_sizes = ("n_cash",)
    statistics = ("CA",)
    prices = ("p",)
    outputs = ("Y", "C", "N", "w", "D")
    policies = ("cash", "dividend", "target")
    asset_name = "cash"
    periods = 1200

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(0, self.max_cash, self.n_cash, self.grid_power)

    @cached_property
    def size(self) -> np.ndarray:
        """Each firm's output, up to a factor that is common to all."""
        return self.z ** (1 / (1 - self.gamma))

    def shocks(self) -> MarkovChain:
        return MarkovChain({"A": self.productivity}, self.transition)

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        # Without operating costs, p is `free`. They raise it, until output is at least 2 xi.
        level, power = self.shocks().steady["A"], self.gamma / (1 - self.gamma)
        mean_size = level ** (1 + power) * self.z_chain.stationary @ self.size
        free = (self.eta / self.gamma) ** self.gamma / mean_size ** (1 - self.gamma)
        covering = self.eta / self.gamma * (2 * self.xi / mean_size) ** (1 / power)
        return {"p": (0.9 * free, 1.05 * max(2 ** (1 - self.gamma) * free, covering))}

    def initial_value(self, now: Now) -> np.ndarray:
        return np.full((self.n_z, self.n_cash), now.p)

    def initial_distribution(self) -> np.ndarray:
        return np.outer(self.z_chain.stationary, np.eye(self.n_cash)[0])

    @compiled
    def output(self, now: Now) -> np.ndarray:
        """Return the output of a firm with each z."""
        return self.size * (now.A * (self.gamma * now.p / self.eta) ** self.gamma) ** (
            1 / (1 - self.gamma)
        )

    @compiled
    def worth_of_saving(self, now: Now, future: Future) -> np.ndarray:
        """Return the value of saving one more unit, in goods, at each point of the grid."""
        return mix(self.z_transition * (self.beta * (1 + self.r_ca) / now.p), expectation(future))

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        worth, output, grid = self.worth_of_saving(now, future), self.output(now), self.grid
        value, cash = np.empty(worth.shape), np.empty(worth.shape)
        dividend, target, needed = np.empty(worth.shape), np.empty(worth.shape), np.empty(len(grid))
        # A firm that pays dividends saves up to where a unit is worth exactly one.
        for z, enough in enumerate(best_target(worth, grid, 1.0)):
            # Below that, it raises equity until the marginal cost of doing so equals that worth.
            profit = (1 - self.gamma) * output[z] - self.xi
            for j in range(len(grid)):
                needed[j] = (1 - worth[z, j]) / self.mu + grid[j] / (1 + self.r_ca) - profit
            chosen = interpolate(grid, needed, grid)
            for j in range(len(grid)):
                target[z, j] = enough
                cash[z, j] = 0.0 if grid[j] <= needed[0] else min(chosen[j], enough)
                dividend[z, j] = profit + grid[j] - cash[z, j] / (1 + self.r_ca)
                value[z, j] = now.p * (1 - self.mu * min(dividend[z, j], 0.0))
        return value, (cash, dividend, target)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        _, dividend, _ = policy[:3]
        output = 0.0
        for z, produced in enumerate(self.output(now)):
            output += produced * distribution[z].sum()
        dividends, wage = integrate(distribution, dividend), self.eta / now.p
        consumption = dividends + self.gamma * output  # The cost of equity uses up no goods.
        price = implied_marginal_utility(now.p, consumption)
        return price, output, consumption, self.gamma * output / wage, wage, dividends

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        cash, dividend, _ = midpoints(policy[:3])
        worth = interpolate_rows(cash, self.grid, self.worth_of_saving(now, future))
        errors = worth / (1 - self.mu * np.minimum(dividend, 0)) - 1
        errors = np.where(cash > 0, errors, np.maximum(errors, 0))
        return errors, midpoints(distribution)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.beta * (1 + self.r_ca) >= 1:
            raise ValueError("r_ca must be below 1 / beta - 1, or firms would hoard without limit.")
        size = len(check_probabilities("transition", self.transition))
        if size != len(self.productivity) or min(self.productivity) <= 0:
            raise ValueError(f"productivity needs {size} positive values, one a row of transition.")
        return self
