"""A New Keynesian economy with unequal households, and a lower bound on the interest rate."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from common.errors import InputError
from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.blocks import MarkovChain, endogenous_grid, expectation, integrate, mix, rouwenhorst
from rtm.interface.compiling import compiled
from rtm.interface.model import Future, Now
from rtm.models.parts.bondholders import Bondholders
from rtm.models.parts.patience import discount_factor


class Hank(Bondholders):
    """Households save in government bonds, and wages are sticky; quarterly."""

    beta: Share | None = None  # By default, that at which steady output is one.
    B: Positive = 2.0  # The market value of the debt.
    r: float = 0.005  # The real rate at which the central bank aims.
    target: Positive = 1.005  # Gross inflation.
    kappa: Positive = 0.02  # The slope of the Phillips curve.
    phi: NonNegative = 1.5  # The response of the interest rate to inflation.
    floor: NonNegative = 1.0  # The lower bound on the gross interest rate.
    indexed: bool = False  # Whether bonds pay goods, and it is their face value that is fixed.
    rho_d: Persistence = 0.8  # Rouwenhorst's chain for log patience.
    sigma_d: NonNegative = 0.004
    n_d: Count = 5

    statistics = ("D",)  # The face value of the bonds that households bring into the period.
    prices = ("Y", "Pi")
    expects = ("log_Pi",)
    outputs = ("R", "tax")

    @cached_property
    def debt(self) -> float:
        """The face value of the debt, with inflation and the real rate on target."""
        return self.B * (1 + self.r) * (1.0 if self.indexed else self.target)

    @cached_property
    def discount(self) -> float:
        """`beta` if it is given, and otherwise the calibrated discount factor."""
        income = self.debt / self.B * (1 - self.r * self.B) * self.z  # Measured in bonds.
        problem = 1 + self.r, income, self.z_transition, self.grid
        return self.beta or discount_factor(self.debt, *problem)

    def shocks(self) -> MarkovChain:
        return rouwenhorst("d", self.rho_d, self.sigma_d, self.n_d)

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        self._refuse_endless_thrift()
        centres = {"D": (self.debt, 0.1), "Y": (1.0, 0.02), "Pi": (self.target, 0.004)}
        return {name: (x * (1 - room), x * (1 + room)) for name, (x, room) in centres.items()}

    def slack_constraints(self, steady: Mapping[str, float]) -> tuple[str, ...]:
        return ("the lower bound on the interest rate",) if 0 < self.floor < steady["R"] else ()

    def period_utility(self, now: Now, policy: np.ndarray) -> tuple[np.ndarray, float]:
        """Return utility and the discount factor. Hours cost what the Phillips curve implies."""
        _, consumption = policy[:2]
        return np.log(consumption) - now.Y**2 / 2, self.discount * now.d

    @compiled
    def expected_terms(self, now: Now) -> tuple[float]:
        return (np.log(now.Pi),)

    @compiled
    def policy_rate(self, now: Now) -> float:
        return max(self.floor, (1 + self.r) * self.target * (now.Pi / self.target) ** self.phi)

    @compiled
    def bond_yield(self, now: Now) -> float:
        return self.policy_rate(now) / (np.exp(now.E_log_Pi) if self.indexed else 1.0)

    @compiled
    def tax(self, now: Now) -> float:
        return now.D - self.debt / self.bond_yield(now) if self.indexed else now.D / now.Pi - self.B

    @compiled
    def continuation(self, now: Now, future: Future) -> np.ndarray:
        return self.discount * now.d * mix(self.z_transition, expectation(future))

    @compiled
    def backward(self, now: Now, future: Future) -> Any:
        # Times the yield, the budget is in units of new bonds, which is what the grid measures.
        gross, payoff = self.bond_yield(now), 1.0 if self.indexed else 1 / now.Pi
        worth, income = self.continuation(now, future), gross * (now.Y - self.tax(now)) * self.z
        value, bonds, spending = endogenous_grid(worth, self.grid, gross * payoff, income, 1.0)
        return value, (bonds, spending / gross)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        _, consumption = policy[:2]
        expected_gap = now.E_log_Pi - np.log(self.target)
        Pi = self.target * np.exp(self.kappa * (now.Y**2 - 1) + self.discount * expected_gap)
        return integrate(distribution, consumption), Pi, self.policy_rate(now), self.tax(now)

    def _refuse_endless_thrift(self) -> None:
        """Raise if households want more bonds than exist, at any rate that can last."""
        if not (self.beta and self.floor and self.phi > 1):
            return
        # The real rate is lowest where the rule meets the floor. Below `least_Pi`, it would exceed
        # the rate of patience, so output after tax is at least `income`.
        at_floor = self.target * (self.floor / ((1 + self.r) * self.target)) ** (1 / self.phi)
        gross, least_Pi = self.floor / at_floor, self.beta * self.floor
        squared = 1 + (1 - self.beta) * np.log(least_Pi / self.target) / self.kappa
        bonds = self.debt / gross if self.indexed else self.B
        income = np.sqrt(max(squared, 0)) - (1 / self.beta - 1) * bonds
        if self.beta * gross >= 1 or (
            income > 0
            and self.beta
            > discount_factor(bonds, gross, income * self.z, self.z_transition, self.grid)
        ):
            raise InputError(
                f"There is no steady state with beta = {self.beta:g}. The floor keeps the real "
                f"rate at {gross - 1:.2%} or more, and even then households want more bonds than "
                "there are. Lower beta, r or floor, or raise target or B."
            )

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        if (1 + self.r) * self.target <= self.floor:
            raise ValueError("The rate that r and target ask for must be above floor.")
        if self.r * self.B >= 1:
            raise ValueError("Interest on the debt, r times B, would take all of output in tax.")
        return self
