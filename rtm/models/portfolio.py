"""Households that hold capital and bonds, after Krusell and Smith (1997) and Lee (2025)."""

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
from rtm.blocks import integrate, interpolate, lottery, mix, power_grid
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Now
from rtm.models.parts.labor import all_earnings, households_with_hours
from rtm.models.parts.midpoints import interpolate_rows, midpoints
from rtm.models.parts.productivity import ProductivityRisk
from rtm.models.parts.totals import mass_where_positive
from rtm.models.parts.two_assets import Outlook, best_portfolio

# One unit of `tilt`, in log odds: wide enough to span all households' attitudes to the cycle.
TILT_UNIT = 0.01
# Net bonds, as a share of capital, move the implied tilt by this much. So a gap of 1e-6 clears
# the market to 1e-5.
CLEARING_WEIGHT = 0.1


class Portfolio(ProductivityRisk):
    """Households choose hours, risky capital and a riskless bond in zero net supply; quarterly.

    The two assets are so alike that the bond's price q matters to its eighth digit. So the price
    that is solved for is `tilt`: how much more the market weighs next period's bad state, against
    the good, than a reference household does (one means no more). q follows from it.

    The value is marginal, by productivity and wealth; one more row holds the gross return on
    capital. The distribution is that of the period before, with the capital and the bonds (above
    the limit) held at each point, since wealth depends on a return that is not yet known then.

    Parameters
    ----------
    alpha, beta, delta : float
        The capital share, the discount factor and depreciation.
    eta, chi : float
        The disutility of work, and the Frisch elasticity.
    b_min : float
        The borrowing limit, which is negative. Capital cannot be sold short.
    rho_z, sigma_z, n_z, width_z : float, float, int, float
        Tauchen's chain for log productivity; `sigma_z` is that of the innovation.
    productivity, transition : (float, float), 2 by 2 matrix
        The chain of TFP.
    n_wealth, max_wealth, grid_power : int, float, float
        The wealth grid, from `b_min`; see `rtm.blocks.power_grid`.
    """

    alpha: Share = 0.36
    beta: Share = 0.99
    delta: Share = 0.025
    eta: Positive = 8.0
    chi: Positive = 1.0
    b_min: Annotated[float, Field(lt=0)] = -2.4
    rho_z: Persistence = 0.9
    sigma_z: NonNegative = 0.05
    n_z: Count = 5
    width_z: Positive = 2.0
    productivity: Vector = (0.99, 1.01)
    transition: Matrix = ((0.875, 0.125), (0.125, 0.875))
    n_wealth: Annotated[int, Field(ge=5)] = 200
    max_wealth: Positive = 300.0
    grid_power: Positive = 5.0

    grid_sizes = ("n_wealth",)
    prices = ("L", "tilt")
    outputs = ("Y", "C", "I", "r", "w", "q", "premium", "B", "at_limit")
    policies = ("capital", "bonds", "consumption", "q", "premium")
    asset_name = "wealth"
    periods = 1501
    burn_in = 500
    why_not_linear = (
        "to first order capital and bonds are the same asset, so portfolios are indeterminate"
    )

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(self.b_min, self.max_wealth, self.n_wealth, self.grid_power)

    def shocks(self) -> MarkovChain:
        return MarkovChain({"A": self.productivity}, self.transition)

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        # Around the economy of a representative household.
        capital_share = self.alpha / (1 / self.beta - 1 + self.delta)
        hours = (1 - self.alpha) / (self.eta * (1 - self.delta * capital_share))
        labor = hours ** (self.chi / (1 + self.chi)) * (self.z_chain.stationary @ self.z)
        capital = labor * (self.shocks().steady["A"] * capital_share) ** (1 / (1 - self.alpha))
        low, high = 0.9 * labor, 1.2 * labor
        return {"L": (low, high), "K": (0.85 * capital, 1.6 * capital), "tilt": (0.0, 2.0)}

    def initial_value(self, now: Now) -> np.ndarray:
        _, interest, wage = self.factor_prices(now)
        consumption = wage * now.L + 0.02 * (self.grid - self.b_min)
        return np.vstack(
            [np.tile(1 / consumption, (self.n_z, 1)), np.full(self.n_wealth, 1 + interest)]
        )

    def initial_distribution(self) -> np.ndarray:
        mass = super().initial_distribution()
        return np.array([mass, mass, -self.b_min * mass])

    def policy_shape(self) -> tuple[int, ...]:
        return self.n_z, self.n_wealth

    def matching_weights(self) -> np.ndarray:
        # Portfolios swing with the least error in expectations, and hardly affect the values.
        households, capital, bonds = 1.0, 0.0, 0.0
        return np.reshape([households, capital, bonds], (3, 1, 1))

    @compiled
    def factor_prices(self, now: Now) -> tuple[float, float, float]:
        """Return output, the net return on capital and the wage."""
        output = now.A * now.L * (now.K / now.L) ** self.alpha
        return output, self.alpha * output / now.K - self.delta, (1 - self.alpha) * output / now.L

    @compiled
    def mass(self, now: Now, distribution: np.ndarray) -> np.ndarray:
        households, capital, bonds = distribution
        gross, wealth = 1 + self.factor_prices(now)[1], np.full(households.shape, self.b_min)
        for z in range(self.n_z):
            for j in range(self.n_wealth):
                if households[z, j] > 0:
                    wealth[z, j] += (gross * capital[z, j] + bonds[z, j]) / households[z, j]
        return mix(self.z_transition.T, lottery(households, wealth, self.grid))

    @compiled
    def outlook(self, now: Now, future: Future) -> Outlook:
        """Describe next period's two states, and price the bond."""
        last = len(future.probability) - 1  # Without risk there is one branch, taken twice.
        odds = np.array([future.probability[0], future.probability[last]])
        odds /= odds.sum()
        spending = np.empty((2, self.n_z, self.n_wealth))
        for side in range(2):
            worth = mix(self.z_transition, future.value[side * last, : self.n_z])
            for z in range(self.n_z):
                for j in range(self.n_wealth):
                    spending[side, z, j] = 1 / worth[z, j]
        first, second = future.value[0, self.n_z, 0], future.value[last, self.n_z, 0]
        if abs(second - first) < 1e-11 or not odds.all():
            return Outlook(spending, odds, np.zeros(2), odds[0] * first + odds[1] * second)
        # The reference household has the middle productivity, and mean wealth in capital.
        reference = np.empty(2)
        for side, gross in enumerate((first, second)):
            wealth = np.array([gross * now.K_next])
            reference[side] = interpolate(wealth, self.grid, spending[side, self.n_z // 2])[0]
        lean = np.sign(second - first) * TILT_UNIT * (now.tilt - 1)
        weight = 1 / (1 + odds[1] / odds[0] * reference[0] / reference[1] * np.exp(-lean))
        spread = second - first
        excess = np.array([(weight - 1) * spread, weight * spread])
        return Outlook(spending, odds, excess, first - excess[0])

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        _, interest, wage = self.factor_prices(now)
        outlook, grid, shape = self.outlook(now, future), self.grid, (self.n_z, self.n_wealth)
        levels, debt = grid / outlook.riskless, -self.b_min / outlook.riskless
        usual = now.K_next / (now.K_next + debt)  # Without risk, this leaves net bonds at zero.
        each_level = np.empty(shape)
        for z in range(self.n_z):
            for j in range(self.n_wealth):
                each_level[z, j] = levels[j]
        _, worth = best_portfolio(each_level, grid, outlook, self.beta, debt, usual)
        saving, consumption, _, _ = households_with_hours(
            worth, levels, grid, np.full(self.n_wealth, -debt), wage * self.z, self.eta, self.chi
        )
        capital, _ = best_portfolio(saving, grid, outlook, self.beta, debt, usual)
        bonds = (saving - capital) * outlook.riskless
        value = np.full((self.n_z + 1, self.n_wealth), 1 + interest)
        for z in range(self.n_z):
            for j in range(self.n_wealth):
                value[z, j] = 1 / consumption[z, j]
        q, premium = 1 / outlook.riskless, integrate(outlook.odds, outlook.excess)
        return value, (capital, bonds, consumption, np.full(shape, q), np.full(shape, premium))

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        capital, bonds, _, _, _ = policy[:5]
        mass = self.mass(now, distribution)
        return mass, mass * capital, mass * (bonds - self.b_min)

    @compiled
    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        _, capital, _ = distribution
        return (capital.sum(),)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        capital, bonds, consumption, qs, premia = policy[:5]
        q, premium = qs[0, 0], premia[0, 0]  # They are the same for all.
        Y, r, w = self.factor_prices(now)
        mass, L = self.mass(now, distribution), 0.0
        for z in range(self.n_z):
            earned = all_earnings(consumption[z], w * self.z[z], self.eta, self.chi)
            L += integrate(mass[z], earned) / w
        C, B = integrate(mass, consumption), integrate(mass, bonds)
        I = integrate(mass, capital) - (1 - self.delta) * self.measure(distribution)[0]
        at_limit = mass_where_positive(mass, self.b_min * (1 - 1e-9) - bonds)
        # The second factor keeps a slope where everybody holds the same corner portfolio.
        tilt = now.tilt + CLEARING_WEIGHT * B / now.K * np.hypot(1, 10 * (now.tilt - 1))
        return L, tilt if premium else 1.0, Y, C, I, r, w, q, premium, B, at_limit

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of both Euler equations, capital's and then the bond's.

        At a limit, only an error of the sign that the multiplier cannot absorb counts.
        """
        capital, bonds, consumption, q, _ = midpoints(policy[:5])
        returns, mass = future.value[:, self.n_z, 0], self.mass(now, distribution)
        from_capital, from_bond = np.zeros((2, *capital.shape))
        for chance, gross, value in zip(future.probability, returns, future.value, strict=True):
            spending = 1 / (self.z_transition @ value[: self.n_z])
            worth = 1 / interpolate_rows(gross * capital + bonds, self.grid, spending)
            from_capital += chance * gross * worth
            from_bond += chance * worth / q
        errors = self.beta * consumption * np.array([from_capital, from_bond]) - 1
        inside = np.array([capital > 0, bonds > self.b_min * (1 - 1e-9)])
        weights = np.array([midpoints(mass) / 2] * 2)
        return np.where(inside, errors, np.maximum(errors, 0)), weights

    @model_validator(mode="after")
    def _check_shocks(self) -> Self:
        size = len(check_probabilities("transition", self.transition))
        if size != 2 or len(self.productivity) != 2 or min(self.productivity) <= 0:
            raise ValueError("productivity needs two positive values, and transition 2 by 2.")
        return self
