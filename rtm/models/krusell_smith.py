"""Krusell and Smith (1998): households save against unemployment, whose risk moves with TFP."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from common.parameters.declaring import Matrix, Positive, Share, Vector
from common.parameters.matrices import check_probabilities
from rtm.blocks import endogenous_grid, integrate, interpolate, lottery, mix, power_grid
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Model, Now


class _Households(Model):
    """What the calibrations share. The value is marginal; rows are unemployed, then employed."""

    alpha: Share = 0.36
    beta: Share = 0.99
    delta: Annotated[float, Field(ge=0, le=1)] = 0.025
    sigma: Positive = 1.0
    productivity: Vector = (0.99, 1.01)
    transition: Matrix
    n_assets: Annotated[int, Field(ge=5)] = 100
    max_assets: Positive
    grid_power: Positive

    outputs: ClassVar[tuple[str, ...]] = ("Y", "C", "I", "r", "w")
    policies: ClassVar[tuple[str, ...]] = ("saving", "consumption")

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(0, self.max_assets, self.n_assets, self.grid_power)

    @cached_property
    def cycle(self) -> np.ndarray:
        """The transition matrix of the aggregate state: bad, good."""
        joint = np.reshape(self.transition, (2, 2, 2, 2)).sum(axis=3).mean(axis=1)
        return joint / joint.sum(axis=1, keepdims=True)

    @cached_property
    def blocks(self) -> np.ndarray:
        """Employment's transition matrix, for each aggregate state now and next."""
        joint = np.reshape(self.transition, (2, 2, 2, 2)).transpose(0, 2, 1, 3)
        return joint / joint.sum(axis=3, keepdims=True)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The long-run probability of each aggregate state now and next."""
        return MarkovChain({}, self.cycle).stationary[:, None] * self.cycle

    @cached_property
    def steady_unemployment(self) -> float:
        average = np.einsum("st,stij->ij", self.pairs, self.blocks)
        return float(average[1, 0] / (average[1, 0] + average[0, 1]))

    @cached_property
    def drift(self) -> np.ndarray:
        """How far each block takes unemployment from the next state's rate, if history matters."""
        u = self.unemployment_rates()
        return u[:, None] * self.blocks[..., 0, 0] + (1 - u[:, None]) * self.blocks[..., 1, 0] - u

    def shocks(self) -> MarkovChain:
        rates = self.unemployment_rates()
        values: dict[str, ArrayLike] = {"A": self.productivity, "u": rates, "good": (0.0, 1.0)}
        steady = {"u": self.steady_unemployment, "good": self.pairs[1].sum()}
        return MarkovChain(values, self.cycle, steady)

    def unemployment_rates(self) -> np.ndarray:
        """Return the unemployment rate in each aggregate state, with which labour is priced."""
        joint = MarkovChain({}, self.transition).stationary.reshape(2, 2)
        return joint[:, 0] / joint.sum(axis=1)

    def labor(self, now: Now) -> float:
        """Return aggregate labour."""
        raise NotImplementedError

    def income(self, now: Now, wage: float) -> np.ndarray:
        """Return the income of the unemployed and the employed."""
        raise NotImplementedError

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        labor = self.labor(np.array([(self.steady_unemployment,)], [("u", float)])[0])
        ratio = self.shocks().steady["A"] * self.alpha / (1 / self.beta - 1 + self.delta)
        complete = labor * ratio ** (1 / (1 - self.alpha))
        return {"K": (complete * 1.00001, complete * 1.6)}

    def initial_value(self, now: Now) -> np.ndarray:
        return (np.array([[0.3], [1.0]]) + 0.05 * self.grid) ** -self.sigma

    def initial_distribution(self) -> np.ndarray:
        return np.full((2, self.n_assets), 0.5 / self.n_assets)

    def first_distribution(self, steady: np.ndarray, now: Now) -> np.ndarray:
        return steady / steady.sum(axis=1, keepdims=True) * [[now.u], [1 - now.u]]

    @compiled
    def factor_prices(self, now: Now) -> tuple[float, float, float]:
        """Return output, the net interest rate and the wage."""
        labor = self.labor(now)
        output = now.A * labor * (now.K / labor) ** self.alpha
        return output, self.alpha * output / now.K - self.delta, (1 - self.alpha) * output / labor

    @compiled
    def employment(self, good: float, u: float, good_next: float, u_next: float) -> np.ndarray:
        """Return employment's transition matrix: a block, or between the states a blend of them.

        The blend is the long-run average when the shocks are steady. Its job losses are those
        that take unemployment from `u` to `u_next`, as nearly as the blocks themselves do.
        """
        mean = self.pairs[1, 0] + self.pairs[1, 1]
        between = good * (1 - good) * good_next * (1 - good_next) / (mean * (1 - mean)) ** 2
        both = good * good_next + between * (self.pairs[1, 1] - mean**2)
        weights = (1 - good - good_next + both, good_next - both, good - both, both)
        stay = 0.0
        for k in range(4):
            stay += weights[k] * self.blocks[k // 2, k % 2, 0, 0]
            u_next += weights[k] * self.drift[k // 2, k % 2]
        lose = min(max((u_next - u * stay) / (1 - u), 0.0), 1.0)
        blend = np.empty((2, 2))
        blend[0, 0], blend[0, 1], blend[1, 0], blend[1, 1] = stay, 1 - stay, lose, 1 - lose
        return blend

    @compiled
    def continuation(self, now: Now, future: Future) -> np.ndarray:
        """Return the discounted expected marginal value of each saving on the grid."""
        branches = len(future.probability)
        weights = np.empty((2, 2 * branches))
        for s in range(branches):
            jobs = self.employment(now.good, now.u, future.shocks[s].good, future.shocks[s].u)
            for i in range(2):
                for j in range(2):
                    weights[i, 2 * s + j] = self.beta * future.probability[s] * jobs[i, j]
        return mix(weights, future.value.reshape(2 * branches, -1))

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        _, interest, wage = self.factor_prices(now)
        value, saving, consumption = endogenous_grid(
            self.continuation(now, future),
            self.grid,
            1 + interest,
            self.income(now, wage),
            self.sigma,
        )
        return value, (saving, consumption)

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        jobs = self.employment(now.good, now.u, later.good, later.u)
        return mix(jobs.T, lottery(distribution, policy[0], self.grid))

    @compiled
    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        return (integrate(distribution, self.grid),)

    @compiled
    def aggregate(
        self, now: Now, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[float, ...]:
        output, interest, wage = self.factor_prices(now)
        kept = (1 - self.delta) * integrate(distribution, self.grid)
        investment = integrate(distribution, policy[0]) - kept
        return output, integrate(distribution, policy[1]), investment, interest, wage

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        saving, consumption = (policy[..., 1:] + policy[..., :-1]) / 2
        # Marginal values are very convex, but the consumption that they imply is nearly linear.
        implied = self.continuation(now, future) ** (-1 / self.sigma)
        wanted = np.array(
            [interpolate(a, self.grid, c) for a, c in zip(saving, implied, strict=True)]
        )
        errors = wanted / consumption - 1
        errors = np.where(saving > 0, errors, np.minimum(errors, 0))
        return errors, (distribution[:, 1:] + distribution[:, :-1]) / 2

    @model_validator(mode="after")
    def _check_shocks(self) -> Self:
        joint = check_probabilities("transition", self.transition)
        if joint.shape != (4, 4) or len(self.productivity) != 2 or min(self.productivity) <= 0:
            raise ValueError(
                "productivity needs two positive values (bad, good), and transition 4 by 4 "
                "(unemployed and employed in the bad state, then in the good)."
            )
        odds = joint.reshape(2, 2, 2, 2).sum(axis=3)
        if np.abs(odds[:, 0] - odds[:, 1]).max() > 1e-5 or odds.min() <= 0:
            raise ValueError(
                "transition must give each next aggregate state a positive probability, the "
                f"same for the unemployed and the employed, but gives {odds.tolist()}."
            )
        return self


class KrusellSmith(_Households):
    """The calibration of Den Haan, Judd and Juillard's (2010) comparison project; quarterly.

    The unemployed get `mu` times the wage, paid for by a tax on the employed.

    Parameters
    ----------
    alpha, beta, delta, sigma : float
        The capital share, the discount factor, depreciation and risk aversion.
    mu, lbar : float
        The replacement rate, and the hours of the employed.
    productivity : (float, float)
        TFP in the bad and the good state.
    transition : 4 by 4 matrix
        The joint chain: unemployed and employed in the bad state, then in the good.
    n_assets, max_assets, grid_power : int, float, float
        The asset grid; see `rtm.blocks.power_grid`.
    """

    mu: Positive = 0.15
    lbar: Positive = 1 / 0.9
    transition: Matrix = (
        (0.525, 0.35, 0.03125, 0.09375),
        (0.038889, 0.836111, 0.002083, 0.122917),
        (0.09375, 0.03125, 0.291667, 0.583333),
        (0.009115, 0.115885, 0.024306, 0.850694),
    )
    max_assets: Positive = 1000.0
    grid_power: Positive = 7.0

    @compiled
    def labor(self, now: Now) -> float:
        return self.lbar * (1 - now.u)

    @compiled
    def income(self, now: Now, wage: float) -> np.ndarray:
        return np.array([self.mu * wage, (self.lbar - self.mu * now.u / (1 - now.u)) * wage])

    @model_validator(mode="after")
    def _check_tax(self) -> Self:
        worst = self.unemployment_rates().max()
        if self.mu * worst >= self.lbar * (1 - worst):
            raise ValueError("mu is so high that the tax would take all of the wage.")
        return self


class KrusellSmithLee(_Households):
    """Lee's (2022) calibration of Krusell and Smith: no tax, and the unemployed work a little.

    Under its transition matrix unemployment depends on history. As in Lee's, prices use the mean
    for each aggregate state, so the labour and goods markets clear only on average.

    Parameters
    ----------
    z_unemployed : float
        The labour of the unemployed, relative to that of the employed.
    alpha, beta, delta, sigma, productivity, transition, n_assets, max_assets, grid_power
        As for `KrusellSmith`.
    """

    z_unemployed: Positive = 0.25
    transition: Matrix = (
        (0.525, 0.35, 0.03125, 0.09375),
        (0.035, 0.84, 0.0025, 0.1225),
        (0.09375, 0.03125, 0.292, 0.583),
        (0.0099, 0.1151, 0.0245, 0.8505),
    )
    max_assets: Positive = 500.0
    grid_power: Positive = 5.0

    @compiled
    def labor(self, now: Now) -> float:
        return 1 - (1 - self.z_unemployed) * now.u

    @compiled
    def income(self, now: Now, wage: float) -> np.ndarray:
        return np.array([self.z_unemployed * wage, wage])
