"""A new model in plain NumPy: Aiyagari's (1994) households, with AR(1) aggregate productivity."""

import sys
from functools import cached_property
from typing import Any

import numpy as np

import rtm
from rtm import Now, blocks


class Aiyagari(rtm.Model):
    """Households save in capital against persistent wage risk, and cannot borrow; annual."""

    alpha: float = 0.36
    beta: float = 0.96
    delta: float = 0.08
    sigma: float = 2.0
    n_assets: int = 100

    statistics = ("K",)
    outputs = ("Y", "C", "I", "r")
    policies = ("saving", "consumption")

    @cached_property
    def grid(self) -> np.ndarray:
        return blocks.power_grid(0, 150, self.n_assets, power=3)

    @cached_property
    def skills(self) -> rtm.MarkovChain:
        return blocks.rouwenhorst("z", rho=0.9, sigma=0.15, n=5)

    @cached_property
    def z(self) -> np.ndarray:  # Scaled so that aggregate labour is one.
        return self.skills["z"] / (self.skills.stationary @ self.skills["z"])

    @cached_property
    def P(self) -> np.ndarray:
        return self.skills.transition

    def shocks(self) -> rtm.MarkovChain:
        return blocks.rouwenhorst("A", rho=0.85, sigma=0.014, n=3)

    def brackets(self) -> dict[str, tuple[float, float]]:
        riskless = (self.alpha / (1 / self.beta - 1 + self.delta)) ** (1 / (1 - self.alpha))
        return {"K": (riskless, 2 * riskless)}

    def initial_value(self, now: Now) -> np.ndarray:
        return (self.z[:, None] + 0.1 * self.grid) ** -self.sigma

    def initial_distribution(self) -> np.ndarray:
        return np.outer(self.skills.stationary, np.ones(self.n_assets) / self.n_assets)

    def firm(self, now: Now) -> tuple[float, float, float]:
        Y = now.A * now.K**self.alpha
        return Y, self.alpha * Y / now.K - self.delta, (1 - self.alpha) * Y

    def backward(self, now: Now, future: rtm.Future) -> Any:
        _, r, w = self.firm(now)
        worth = self.beta * blocks.mix(self.P, blocks.expectation(future))
        value, saving, c = blocks.endogenous_grid(worth, self.grid, 1 + r, w * self.z, self.sigma)
        return value, (saving, c)

    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        return blocks.mix(self.P.T, blocks.lottery(distribution, policy[0], self.grid))

    def measure(self, distribution: np.ndarray) -> tuple[float]:
        return (blocks.integrate(distribution, self.grid),)

    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        Y, r, _ = self.firm(now)
        I = blocks.integrate(distribution, policy[0]) - (1 - self.delta) * now.K
        return Y, blocks.integrate(distribution, policy[1]), I, r


if __name__ == "__main__":
    solution = rtm.solve(Aiyagari(), periods=200 if "--small" in sys.argv else 1100)
    print(solution.steady, solution, rtm.moments(solution), sep="\n")
