"""Lee's (2025) firms, each of which must invest most of the steady state's average."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from common.parameters.declaring import Positive
from rtm.blocks import (
    expectation,
    implied_marginal_utility,
    integrate,
    interpolate,
    mix,
    power_grid,
)
from rtm.interface.compiling import compiled
from rtm.interface.model import Future, Now, RepresentativeModel
from rtm.models.parts.firms import HeterogeneousFirms, Plants
from rtm.models.parts.midpoints import midpoints
from rtm.models.parts.targets import best_target
from rtm.models.parts.totals import mass_where_positive
from rtm.splines import spline_at, spline_slopes


class _Floor(Plants):
    """What the two economies share. Values are marginal; they and the multiplier are times p."""

    irreversible: bool = True
    phi: Annotated[float, Field(lt=1)] = 0.975

    outputs = ("Y", "C", "I", "N", "w", "multiplier", "constrained")
    periods = 1501
    burn_in = 500

    def slack_constraints(self, steady: Mapping[str, float]) -> tuple[str, ...]:
        slack = self.irreversible and steady["constrained"] < 1e-9
        return ("the floor under investment",) if slack else ()

    @compiled
    def least_capital(self, now: Now, capital: float) -> float:
        """Return the least capital that a firm may have next period."""
        least = (1 - self.delta) * capital + self.phi * self.delta * now.K_ss
        return least if self.irreversible else 0.0

    @compiled
    def accounts(self, now: Now, output: float, investment: float) -> tuple[float, ...]:
        """Return the implied p, then Y, C, I, N and w."""
        price, wage = implied_marginal_utility(now.p, output - investment), self.eta / now.p
        return price, output, output - investment, investment, self.nu * output / wage, wage


class IrreversibleFirms(_Floor, HeterogeneousFirms):
    """Khan and Thomas's firms with a floor under investment, in place of fixed costs; annual.

    A firm moves to the target for its productivity, unless that would take it below the floor.

    Parameters
    ----------
    alpha, nu : float
        Output is ``A z k**alpha n**nu``.
    delta, beta, eta : float
        Depreciation, the discount factor and the disutility of work.
    irreversible : bool
        If false, there is no floor.
    phi : float
        The floor, as a share of steady-state *aggregate* investment.
    rho_z, sigma_z, n_z, width_z, rho_A, sigma_A, n_A, width_A
        Tauchen's chains for log productivity; the sigmas are those of the innovations.
    n_capital, min_capital, max_capital, grid_power : int, float, float, float
        The capital grid; see `rtm.blocks.power_grid`.
    """

    n_capital: Annotated[int, Field(ge=5)] = 100
    max_capital: Positive = 10.0
    grid_power: Positive = 3.0

    policies = ("capital", "multiplier")
    cells = 12

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(self.min_capital, self.max_capital, self.n_capital, self.grid_power)

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        capital, price = self.frictionless()
        return {"K": (0.7 * capital, 2.5 * capital), "p": (0.5 * price, 1.2 * price)}

    def initial_value(self, now: Now) -> np.ndarray:
        product = self.alpha * self.common_factor(now) * self.size / self.grid
        return now.p * (product + 1 - self.delta)

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        worth, grid = mix(self.z_transition, expectation(future)), self.grid
        value, chosen = np.empty(worth.shape), np.empty(worth.shape)
        multiplier, least = np.zeros(worth.shape), np.empty(len(grid))
        for j, k in enumerate(grid):
            least[j] = self.least_capital(now, k)
        product = now.p * self.alpha * self.common_factor(now)
        for z, target in enumerate(best_target(worth, grid, now.p / self.beta)):
            at_least = interpolate(least, grid, worth[z])
            for j, k in enumerate(grid):
                chosen[z, j] = max(target, least[j])
                if least[j] > target:
                    multiplier[z, j] = max(now.p - self.beta * at_least[j], 0.0)
                resale = (1 - self.delta) * (now.p - multiplier[z, j])
                value[z, j] = product * self.size[z, j] / k + resale
        return value, (chosen, multiplier)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        capital, multiplier = policy[:2]
        output = self.common_factor(now) * integrate(distribution, self.size)
        constrained = mass_where_positive(distribution, multiplier)
        # Not now.K, which in the search for the steady state is only a guess.
        kept = (1 - self.delta) * integrate(distribution, self.grid)
        totals = self.accounts(now, output, integrate(distribution, capital) - kept)
        return (*totals, integrate(distribution, multiplier), constrained)

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        chosen, multiplier = midpoints(policy[:2])
        # A spline, since the straight lines on which firms chose would hide their own error.
        worth = self.beta * self.z_transition @ expectation(future)
        worth = spline_at(chosen, self.grid, worth, spline_slopes(self.grid, worth))
        return now.p / (worth + multiplier) - 1, midpoints(distribution)


class IrreversibleFirmsRepresentative(_Floor, RepresentativeModel):
    """`IrreversibleFirms` without individual risk, so with one firm.

    Parameters
    ----------
    alpha, nu, delta, beta, eta, irreversible, phi, rho_A, sigma_A, n_A, width_A
        As for `IrreversibleFirms`.
    """

    policies = ("capital", "output", "multiplier")

    def steady_guess(self) -> Mapping[str, float]:
        return dict(zip(("K", "p"), self.frictionless(), strict=True))

    def initial_value(self, now: Now) -> float:
        return now.p / self.beta

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        output = self.common_factor(now) * now.K ** (self.alpha / (1 - self.nu))
        goods, worth = output + (1 - self.delta) * now.K, self.beta * expectation(future)
        # The firm invests what the household leaves when its marginal utility equals `worth`.
        chosen, least, multiplier = goods - 1 / worth, self.least_capital(now, now.K), 0.0
        if chosen < least:
            chosen, multiplier = least, 1 / (goods - least) - worth
        value = now.p * self.alpha * output / now.K + (1 - self.delta) * worth
        return value, (chosen, output, multiplier)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        capital, output, multiplier = policy[:3]
        totals = self.accounts(now, output, capital - (1 - self.delta) * now.K)
        return (*totals, multiplier, 1.0 * (multiplier > 0))

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, _, multiplier = policy[:3]
        return np.array([now.p / (self.beta * expectation(future) + multiplier) - 1]), np.ones(1)
