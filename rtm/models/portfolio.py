"""Households that hold capital and bonds, after Krusell and Smith (1997) and Lee (2025)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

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
from rtm.blocks import integrate, interpolate, locate, lottery, mix, power_grid
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Now
from rtm.models.parts.labor import all_earnings, consume
from rtm.models.parts.productivity import ProductivityRisk

# One unit of `tilt`, in log odds: wide enough to span all households' attitudes to the cycle.
TILT_UNIT = 0.01
# Net bonds, as a share of capital, move the implied tilt by this much. So a gap of 1e-6 clears
# the market to 1e-5.
CLEARING_WEIGHT = 0.1
u = np.uint64  # An unsigned index spares Numba the test for a negative one.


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

    prices: ClassVar[tuple[str, ...]] = ("L", "tilt")
    outputs: ClassVar[tuple[str, ...]] = ("Y", "C", "I", "r", "w", "q", "premium", "B", "at_limit")
    policies: ClassVar[tuple[str, ...]] = ("capital", "bonds", "consumption", "q", "premium")
    periods: ClassVar[int] = 1501
    burn_in: ClassVar[int] = 500
    why_not_linear: ClassVar[str] = (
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

    @compiled
    def factor_prices(self, now: Now) -> tuple[float, float, float]:
        """Return output, the net return on capital and the wage."""
        output = now.A * now.L * (now.K / now.L) ** self.alpha
        return output, self.alpha * output / now.K - self.delta, (1 - self.alpha) * output / now.L

    @compiled
    def mass(self, now: Now, distribution: np.ndarray) -> np.ndarray:
        gross, wealth = 1 + self.factor_prices(now)[1], np.zeros((self.n_z, self.n_wealth))
        for z in range(self.n_z):
            for j in range(self.n_wealth):
                held = gross * distribution[1, z, j] + distribution[2, z, j]
                wealth[z, j] = self.b_min + (
                    held / distribution[0, z, j] if distribution[0, z, j] > 0 else 0.0
                )
        return mix(self.z_transition.T, lottery(distribution[0], wealth, self.grid))

    @compiled
    def outlook(self, now: Now, future: Future) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Describe next period's two states, and price the bond.

        Returns one over the expected marginal value, which is nearly linear in wealth; the
        probabilities; capital's returns in excess of the bond's; and the bond's return.
        """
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
            return spending, odds, np.zeros(2), odds[0] * first + odds[1] * second
        # The reference household has the middle productivity, and mean wealth in capital.
        reference = np.empty(2)
        for side, gross in enumerate((first, second)):
            wealth = np.array([gross * now.K_next])
            reference[side] = interpolate(wealth, self.grid, spending[side, self.n_z // 2])[0]
        lean = np.sign(second - first) * TILT_UNIT * (now.tilt - 1)
        weight = 1 / (1 + odds[1] / odds[0] * reference[0] / reference[1] * np.exp(-lean))
        spread = second - first
        excess = np.array([(weight - 1) * spread, weight * spread])
        return spending, odds, excess, first - excess[0]

    @compiled
    def allocate(
        self,
        now: Now,
        saving: np.ndarray,
        spending: np.ndarray,
        odds: np.ndarray,
        excess: np.ndarray,
        riskless: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Split each level of saving. Return the capital bought, and saving's marginal value."""
        capital, worth, grid = np.empty(saving.shape), np.empty(saving.shape), self.grid
        # Names that end in 0 and 1 are those of next period's two states.
        debt, (excess0, excess1), (p0, p1) = -self.b_min / riskless, excess, odds
        slopes = np.empty((2, self.n_wealth - 1))
        # Without risk any split will do; this one leaves net bonds at zero.
        usual = now.K_next / (now.K_next + debt)
        for z in range(self.n_z):
            for side in range(2):
                for j in range(self.n_wealth - 1):
                    rise = spending[side, z, j + 1] - spending[side, z, j]
                    slopes[side, j] = rise / (grid[j + 1] - grid[j])
            first, second, cornered = 0, 0, -1.0
            for j in range(saving.shape[1]):
                most, safe = max(saving[z, j] + debt, 0.0), riskless * saving[z, j]
                held = most * (cornered if cornered >= 0 else usual)
                for attempt in range(20):
                    # While wealth stays within these cells, the first-order condition is linear.
                    cells = first, second
                    first = locate(grid, safe + held * excess0, first)
                    second = locate(grid, safe + held * excess1, second)
                    a, b = u(first), u(second)
                    c0 = spending[0, z, a] + slopes[0, a] * (safe + held * excess0 - grid[a])
                    c1 = spending[1, z, b] + slopes[1, b] * (safe + held * excess1 - grid[b])
                    if not excess1 or (attempt and cells == (first, second)):
                        break
                    gain = p0 * excess0 * c1 + p1 * excess1 * c0
                    if (held == most and gain >= 0) or (held == 0 and gain <= 0):
                        break
                    fall = -excess0 * excess1 * (p0 * slopes[1, b] + p1 * slopes[0, a])
                    held = min(max(held + gain / max(fall, 1e-300), 0.0), most)
                # The next household probably sits in the same corner, if this one does.
                cornered = -1.0 if not excess1 or 0 < held < most else 1.0 * (held > 0)
                m0, m1 = p0 / c0, p1 / c1
                from_risk = max(excess0 * m0 + excess1 * m1, 0.0)
                capital[z, j] = held
                worth[z, j] = self.beta * (riskless * (m0 + m1) + from_risk)
        return capital, worth

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        _, interest, wage = self.factor_prices(now)
        spending, odds, excess, riskless = self.outlook(now, future)
        shape, knots = (self.n_z, self.n_wealth), self.grid / riskless
        saving, consumption = np.empty(shape), np.empty(shape)
        for z in range(self.n_z):
            for j in range(self.n_wealth):
                saving[z, j] = knots[j]
        worth = self.allocate(now, saving, spending, odds, excess, riskless)[1]
        value = np.full((self.n_z + 1, self.n_wealth), 1 + interest)
        for z in range(self.n_z):
            pay, wanted = wage * self.z[z], 1 / worth[z]
            needed = wanted + knots - all_earnings(wanted, pay, self.eta, self.chi)
            chosen = interpolate(self.grid, needed, knots)
            for j in range(self.n_wealth):
                saving[z, j] = max(chosen[j], knots[0])
                consumption[z, j] = self.grid[j] - saving[z, j]
            consume(consumption[z], pay, self.eta, self.chi)
            for j in range(self.n_wealth):
                value[z, j] = 1 / consumption[z, j]
        capital = self.allocate(now, saving, spending, odds, excess, riskless)[0]
        price, premium = 1 / riskless, odds[0] * excess[0] + odds[1] * excess[1]
        bonds = (saving - capital) * riskless
        return value, (capital, bonds, consumption, np.full(shape, price), np.full(shape, premium))

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        mass = self.mass(now, distribution)
        return mass, mass * policy[0], mass * (policy[1] - self.b_min)

    @compiled
    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        return (distribution[1].sum(),)

    @compiled
    def aggregate(
        self, now: Now, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[float, ...]:
        output, interest, wage = self.factor_prices(now)
        mass, labor, at_limit = self.mass(now, distribution), 0.0, 0.0
        for z in range(self.n_z):
            earned = all_earnings(policy[2, z], wage * self.z[z], self.eta, self.chi)
            labor += integrate(mass[z], earned)
            for j in range(self.n_wealth):
                at_limit += mass[z, j] * (policy[1, z, j] < self.b_min * (1 - 1e-9))
        capital, bonds = integrate(mass, policy[0]), integrate(mass, policy[1])
        price, premium = policy[3, 0, 0], policy[4, 0, 0]
        # The second factor keeps a slope where everybody holds the same corner portfolio.
        tilt = now.tilt + CLEARING_WEIGHT * bonds / now.K * np.hypot(1, 10 * (now.tilt - 1))
        consumption = integrate(mass, policy[2])
        investment = capital - (1 - self.delta) * distribution[1].sum()
        labor, tilt = labor / wage, tilt if premium else 1.0
        return (
            labor,
            tilt,
            output,
            consumption,
            investment,
            interest,
            wage,
            price,
            premium,
            bonds,
            at_limit,
        )

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of both Euler equations, capital's and then the bond's.

        At a limit, only an error of the sign that the multiplier cannot absorb counts.
        """
        capital, bonds, consumption = (policy[:3, :, 1:] + policy[:3, :, :-1]) / 2
        returns, mass = future.value[:, self.n_z, 0], self.mass(now, distribution)
        from_capital, from_bond = np.zeros((2, *capital.shape))
        for chance, gross, value in zip(future.probability, returns, future.value, strict=True):
            rows = zip(gross * capital + bonds, self.z_transition @ value[: self.n_z], strict=True)
            worth = 1 / np.array([interpolate(wealth, self.grid, 1 / row) for wealth, row in rows])
            from_capital += chance * gross * worth
            from_bond += chance * worth / policy[3, 0, 0]
        errors = self.beta * consumption * np.array([from_capital, from_bond]) - 1
        inside = np.array([capital > 0, bonds > self.b_min * (1 - 1e-9)])
        weights = np.array([(mass[:, 1:] + mass[:, :-1]) / 4] * 2)
        return np.where(inside, errors, np.maximum(errors, 0)), weights

    @model_validator(mode="after")
    def _check_shocks(self) -> Self:
        size = len(check_probabilities("transition", self.transition))
        if size != 2 or len(self.productivity) != 2 or min(self.productivity) <= 0:
            raise ValueError("productivity needs two positive values, and transition 2 by 2.")
        return self
