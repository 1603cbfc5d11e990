"""A New Keynesian economy with unequal households, and a lower bound on the interest rate."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.blocks import endogenous_grid, expectation, integrate, mix, power_grid, rouwenhorst
from rtm.heterogeneous import Heterogeneous
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Now
from rtm.models.parts.patience import discount_factor


class Hank(Heterogeneous):
    """Households save in government bonds, and wages are sticky; quarterly. See docs/hank.md."""

    beta: Share | None = None  # By default, that at which steady output is one.
    B: Positive = 2.0  # The market value of the debt.
    r: Annotated[float, Field(gt=-1)] = 0.005  # The real rate at which the central bank aims.
    target: Positive = 1.005  # Gross inflation.
    kappa: Positive = 0.02  # The slope of the Phillips curve.
    phi: NonNegative = 1.5  # The response of the interest rate to inflation.
    floor: NonNegative = 1.0  # The lower bound on the gross interest rate.
    indexed: bool = False  # Whether bonds pay goods, and the debt's face value is what is fixed.
    rho_d: Persistence = 0.8  # Rouwenhorst's chain for log patience, d.
    sigma_d: NonNegative = 0.004
    n_d: Count = 5
    rho_z: Persistence = 0.95  # Rouwenhorst's chain for log skill, z.
    sigma_z: Positive = 0.16
    n_z: Annotated[int, Field(ge=2)] = 7
    n_assets: Annotated[int, Field(ge=5)] = 100
    max_assets: Positive = 100.0
    grid_power: Positive = 3.0

    statistics = ("D",)  # The face value of the bonds that households bring into the period.
    prices = ("Y", "Pi")
    expects = ("log_Pi",)
    outputs = ("R", "tax")
    policies = ("bonds", "consumption")

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(0, self.max_assets, self.n_assets, self.grid_power)

    @cached_property
    def z(self) -> np.ndarray:
        return self.z_chain["z"] / (self.z_chain.stationary @ self.z_chain["z"])

    @cached_property
    def steady_debt(self) -> float:
        return self.B * (1 + self.r) * (1.0 if self.indexed else self.target)

    @cached_property
    def discount(self) -> float:
        """`beta` if it is given, and otherwise the calibrated discount factor."""
        income = self.steady_debt / self.B * (1 - self.r * self.B) * self.z
        saving_problem = 1 + self.r, income, self.z_transition, self.grid
        return self.beta or discount_factor(self.steady_debt, *saving_problem)

    def individual_shocks(self) -> MarkovChain:
        return rouwenhorst("z", self.rho_z, self.sigma_z, self.n_z)

    def shocks(self) -> MarkovChain:
        return rouwenhorst("d", self.rho_d, self.sigma_d, self.n_d)

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        centres = {"D": (self.steady_debt, 0.1), "Y": (1.0, 0.02), "Pi": (self.target, 0.004)}
        return {name: (x * (1 - room), x * (1 + room)) for name, (x, room) in centres.items()}

    def initial_value(self, now: Now) -> np.ndarray:
        return 1 / (self.z[:, None] + 0.1 * self.grid)

    def slack_constraints(self, steady: Mapping[str, float]) -> tuple[str, ...]:
        return ("the lower bound on the interest rate",) if 0 < self.floor < steady["R"] else ()

    @compiled
    def expected_terms(self, now: Now) -> tuple[float]:
        return (np.log(now.Pi),)

    @compiled
    def government(self, now: Now) -> tuple[float, float, float, float]:
        """Return the policy rate, the yield of a new bond, an old one's real payoff, and tax."""
        R = max(self.floor, (1 + self.r) * self.target * (now.Pi / self.target) ** self.phi)
        if self.indexed:
            real_rate = R / np.exp(now.E_log_Pi)
            return R, real_rate, 1.0, now.D - self.steady_debt / real_rate
        return R, R, 1 / now.Pi, now.D / now.Pi - self.B

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        _, gross, payoff, tax = self.government(now)
        worth = self.discount * now.d * mix(self.z_transition, expectation(future))
        # The budget times the bond's yield is in units of new bonds, which the grid measures.
        income = gross * (now.Y - tax) * self.z
        value, bonds, spending = endogenous_grid(worth, self.grid, gross * payoff, income, 1.0)
        return value, (bonds, spending / gross)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        _, consumption = policy
        R, _, _, tax = self.government(now)
        expected_gap = now.E_log_Pi - np.log(self.target)
        Pi = self.target * np.exp(self.kappa * (now.Y**2 - 1) + self.discount * expected_gap)
        return integrate(distribution, consumption), Pi, R, tax
