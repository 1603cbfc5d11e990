"""Krusell and Smith (1998): households save against unemployment, whose risk moves with TFP."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from common.parameters.declaring import Matrix, NonNegative, Positive, Share
from rtm.blocks import endogenous_grid, integrate, power_grid
from rtm.interface.compiling import compiled
from rtm.interface.model import Future, Now
from rtm.models.parts.jobs import JobRisk
from rtm.models.parts.midpoints import interpolate_rows, midpoints
from rtm.models.parts.utility import crra

# The least income, as a share of the wage. It keeps the marginal utility of the penniless finite.
CRUMB = 1e-10


class Savers(JobRisk):
    """The economy, less its `labor` and `income`, which differ by calibration."""

    alpha: Share = 0.36
    beta: Share = 0.99
    delta: Annotated[float, Field(ge=0, le=1)] = 0.025
    sigma: Positive = 1.0
    n_assets: Annotated[int, Field(ge=5)] = 100
    max_assets: Positive = 1000.0
    grid_power: Positive = 7.0

    grid_sizes = ("n_assets",)
    outputs = ("Y", "C", "I", "r", "w")
    policies = ("saving", "consumption")

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(0, self.max_assets, self.n_assets, self.grid_power)

    def labor(self, now: Now) -> float:
        """Return aggregate labour."""
        raise NotImplementedError

    def income(self, now: Now, wage: float) -> np.ndarray:
        """Return the income of the unemployed and the employed."""
        raise NotImplementedError

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        labor = self.labor(np.rec.array([(self.steady_unemployment,)], [("u", float)])[0])
        ratio = self.shocks().steady["A"] * self.alpha / (1 / self.beta - 1 + self.delta)
        fully_insured = labor * ratio ** (1 / (1 - self.alpha))
        return {"K": (fully_insured * 1.00001, fully_insured * 1.6)}

    def initial_value(self, now: Now) -> np.ndarray:
        return (np.array([[0.3], [1.0]]) + 0.05 * (self.grid - self.grid[0])) ** -self.sigma

    @compiled
    def factor_prices(self, now: Now) -> tuple[float, float, float]:
        """Return output, the net interest rate and the wage."""
        labor = self.labor(now)
        output = now.A * labor * (now.K / labor) ** self.alpha
        return output, self.alpha * output / now.K - self.delta, (1 - self.alpha) * output / labor

    @compiled
    def continuation(self, now: Now, future: Future) -> np.ndarray:
        """Return the discounted expected marginal value of each saving on the grid."""
        return self.discounted(self.beta, now, future)

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        _, r, w = self.factor_prices(now)
        marginal_value, saving, consumption = endogenous_grid(
            self.continuation(now, future), self.grid, 1 + r, self.income(now, w), self.sigma
        )
        return marginal_value, (saving, consumption)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        saving, consumption = policy[:2]
        Y, r, w = self.factor_prices(now)
        I = integrate(distribution, saving) - (1 - self.delta) * integrate(distribution, self.grid)
        return Y, integrate(distribution, consumption), I, r, w

    def period_utility(self, now: Now, policy: np.ndarray) -> tuple[np.ndarray, float]:
        _, consumption = policy[:2]
        return crra(consumption, self.sigma), self.beta

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        saving, consumption = midpoints(policy[:2])
        # Marginal values are very convex, but the consumption that they imply is nearly linear.
        implied = self.continuation(now, future) ** (-1 / self.sigma)
        errors = interpolate_rows(saving, self.grid, implied) / consumption - 1
        return np.where(saving > 0, errors, np.minimum(errors, 0)), midpoints(distribution)


class KrusellSmith(Savers):
    """The calibration of Den Haan, Judd and Juillard's (2010) comparison project; quarterly.

    The unemployed get `mu` times the wage, paid for by a tax on the employed.

    Parameters
    ----------
    alpha, beta, delta, sigma : float
        The capital share, the discount factor, depreciation and risk aversion.
    mu, lbar : float
        The replacement rate, which is 0 in the paper of 1998, and the hours of the employed.
    productivity : (float, float)
        TFP in the bad and the good state.
    transition : 4 by 4 matrix
        The joint chain: unemployed and employed in the bad state, then in the good.
    n_assets, max_assets, grid_power : int, float, float
        The asset grid; see `rtm.blocks.power_grid`.
    """

    mu: NonNegative = 0.15
    lbar: Positive = 1 / 0.9
    transition: Matrix = (
        (0.525, 0.35, 0.03125, 0.09375),
        (0.038889, 0.836111, 0.002083, 0.122917),
        (0.09375, 0.03125, 0.291667, 0.583333),
        (0.009115, 0.115885, 0.024306, 0.850694),
    )

    @compiled
    def labor(self, now: Now) -> float:
        return self.lbar * (1 - now.u)

    @compiled
    def income(self, now: Now, wage: float) -> np.ndarray:
        benefit = max(self.mu, CRUMB)
        return np.array([benefit * wage, (self.lbar - benefit * now.u / (1 - now.u)) * wage])

    @model_validator(mode="after")
    def _check_tax(self) -> Self:
        worst = self.unemployment_rates().max()
        if self.mu * worst >= self.lbar * (1 - worst):
            raise ValueError("mu is so high that the tax would take all of the wage.")
        return self
