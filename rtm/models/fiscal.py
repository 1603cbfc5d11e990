"""Lee's (2025) households: they choose hours, pay for public spending, and cannot disinvest."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.blocks import expectation, integrate, mix, power_grid
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain, tauchen
from rtm.interface.model import Future, Model, Now, RepresentativeModel
from rtm.models.parts.labor import consumption_given, earnings, households_with_hours
from rtm.models.parts.midpoints import interpolate_rows, midpoints
from rtm.models.parts.productivity import ProductivityRisk
from rtm.models.parts.totals import mass_where_positive
from rtm.models.parts.utility import disutility


class _Fiscal(Model):
    """What the two economies share. The shock g is spending over steady-state output."""

    alpha: Share = 0.33
    beta: Share = 0.96
    delta: Share = 0.1
    eta: Positive = 10.85
    chi: Positive = 1.0
    irreversible: bool = True
    phi: Annotated[float, Field(lt=1)] = 0.975
    rho_A: Persistence = 0.9
    sigma_A: NonNegative = 0.013
    n_A: Count = 7
    width_A: Positive = 3.0
    mean_g: Annotated[float, Field(ge=0, lt=1)] = 0.2
    rho_g: Persistence = 0.8
    sigma_g: NonNegative = 0.01
    n_g: Count = 3
    width_g: Positive = 1.0

    prices = ("L",)
    outputs = ("Y", "C", "I", "G", "r", "w", "multiplier", "constrained")
    policies = ("saving", "consumption", "hours", "multiplier")
    burn_in = 500

    @property
    def first_state(self) -> int:  # type: ignore[override]
        """The middle state of both shocks."""
        return self.n_A // 2 * self.n_g + self.n_g // 2

    def shocks(self) -> MarkovChain:
        logs = tauchen("g", self.rho_g, self.sigma_g, self.n_g, self.width_g)
        levels = {"g": self.mean_g + np.log(logs["g"])}
        spending = MarkovChain(levels, logs.transition, {"g": self.mean_g}, logs.notes)
        return tauchen("A", self.rho_A, self.sigma_A, self.n_A, self.width_A) * spending

    def slack_constraints(self, steady: Mapping[str, float]) -> tuple[str, ...]:
        slack = self.irreversible and steady["constrained"] < 1e-9
        return ("the floor under investment",) if slack else ()

    def period_utility(self, now: Now, policy: np.ndarray) -> tuple[np.ndarray, float]:
        _, consumption, hours, _ = policy[:4]
        return np.log(consumption) - disutility(hours, self.eta, self.chi), self.beta

    @cached_property
    def steady_productivity(self) -> float:
        return self.shocks().steady["A"]

    @compiled
    def accounts(self, now: Now) -> tuple[float, float, float, float]:
        """Return output, public spending, the net interest rate and the wage."""
        output = now.A * now.L * (now.K / now.L) ** self.alpha
        spending = now.g * self.steady_productivity * now.L_ss * (now.K_ss / now.L_ss) ** self.alpha
        interest = self.alpha * output / now.K - self.delta
        return output, spending, interest, (1 - self.alpha) * output / now.L

    @property
    def _capital_ratio(self) -> float:
        """K/Y in a steady state without individual risk."""
        return self.alpha / (1 / self.beta - 1 + self.delta)

    def _riskless(self, ghh: bool = False) -> dict[str, float]:
        """Return that steady state's K and L."""
        per_hour = self._capital_ratio ** (1 / (1 - self.alpha))
        consumed = 1 - self.delta * self._capital_ratio - self.mean_g
        if ghh:
            labor = ((1 - self.alpha) * per_hour**self.alpha / self.eta) ** self.chi
        else:
            labor = ((1 - self.alpha) / (self.eta * consumed)) ** (self.chi / (1 + self.chi))
        return {"L": labor, "K": per_hour * labor}

    @model_validator(mode="after")
    def _check_spending(self) -> Self:
        if self.mean_g + self.delta * self._capital_ratio >= 1:
            raise ValueError("mean_g is so high that nothing would be left to consume.")
        return self


class FiscalHouseholds(_Fiscal, ProductivityRisk):
    """Households with wage risk, each of which must invest `phi` times I_ss or more; annual.

    Utility is ``log c - eta n**(1 + 1/chi) / (1 + 1/chi)``, and a lump-sum tax pays for spending.
    The value is marginal: ``(1 + r) / c - (1 - delta) multiplier``.

    Parameters
    ----------
    alpha, beta, delta : float
        The capital share, the discount factor and depreciation.
    eta, chi : float
        The disutility of work, and the Frisch elasticity.
    irreversible : bool
        If false, there is no floor under investment, only `min_assets` under wealth.
    phi : float
        The floor, as a share of steady-state aggregate investment.
    rho_z, sigma_z, n_z, width_z, rho_A, sigma_A, n_A, width_A
        Tauchen's chains for log productivity; the sigmas are those of the innovations.
    mean_g, rho_g, sigma_g, n_g, width_g
        Tauchen's chain for the *level* of spending, as a share of steady-state output.
    n_assets : int
    min_assets, max_assets, grid_power : float, optional
        The asset grid; see `rtm.blocks.power_grid`. By default 1.1, 2 and 5. Without the floor
        wealth spreads far wider, and they are 0, 60 and 3. Where those cannot hold the steady
        state, the default ends are in proportion to its capital.
    """

    rho_z: Persistence = 0.8
    sigma_z: NonNegative = 0.014
    n_z: Count = 7
    width_z: Positive = 3.0
    n_assets: Annotated[int, Field(ge=5)] = 100
    min_assets: float | None = None
    max_assets: Positive | None = None
    grid_power: Positive | None = None

    grid_sizes = ("n_assets",)
    periods = 3501
    cells = 12

    @property
    def bottom_is_constraint(self) -> bool:  # type: ignore[override]
        """Under the floor nobody should reach `min_assets`, which then only ends the grid."""
        return not self.irreversible

    @cached_property
    def grid(self) -> np.ndarray:
        given = self.min_assets, self.max_assets, self.grid_power
        usual = (1.1, 2.0, 5.0) if self.irreversible else (0.0, 60.0, 3.0)
        lowest, highest = self._needed_range
        if usual[0] > lowest or usual[1] < highest:  # Lee's grid suits only a K near his.
            usual = (0.7 * lowest, 8 * highest, 4.0) if self.irreversible else (0, 35 * highest, 3)
        low, high, power = (y if x is None else x for x, y in zip(given, usual, strict=True))
        return power_grid(low, high, self.n_assets, power)

    @property
    def _needed_range(self) -> tuple[float, float]:
        """The levels of wealth that any grid must span."""
        capital = self._riskless()["K"]
        return max(self.phi, 0) * capital if self.irreversible else capital, 1.4 * capital

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        labor, capital = self._riskless().values()
        return {"L": (0.95 * labor, 1.1 * labor), "K": (0.9 * capital, 1.4 * capital)}

    def initial_value(self, now: Now) -> np.ndarray:
        return 1 / (0.8 * now.L * self.z[:, None] + 0.02 * (self.grid - self.grid[0]))

    @compiled
    def least_saving(self, now: Now) -> np.ndarray:
        """Return the least that may be saved at each point of the grid."""
        least = np.full(self.n_assets, self.grid[0])
        if self.irreversible:
            for j, a in enumerate(self.grid):
                least[j] = max(least[j], (1 - self.delta) * a + self.phi * self.delta * now.K_ss)
        return least

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        _, tax, interest, wage = self.accounts(now)
        worth = mix(self.beta * self.z_transition, expectation(future))
        cash = (1 + interest) * self.grid - tax
        saving, consumption, hours, multiplier = households_with_hours(
            worth, self.grid, cash, self.least_saving(now), wage * self.z, self.eta, self.chi
        )
        released = 1 - self.delta if self.irreversible else 0.0
        value = (1 + interest) / consumption - released * multiplier
        return value, (saving, consumption, hours, multiplier)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        Y, G, r, w = self.accounts(now)
        saving, consumption, hours, multiplier = policy[:4]
        L = 0.0
        for z in range(self.n_z):
            L += self.z[z] * integrate(distribution[z], hours[z])
        C = integrate(distribution, consumption)
        constrained = mass_where_positive(distribution, multiplier)
        I = integrate(distribution, saving) - (1 - self.delta) * integrate(distribution, self.grid)
        return L, Y, C, I, G, r, w, integrate(distribution, multiplier), constrained

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        saving, consumption, _, multiplier = midpoints(policy[:4])
        implied = 1 / (self.beta * self.z_transition @ expectation(future))
        free = interpolate_rows(saving, self.grid, implied)
        # The multiplier enters the value, so it too must be right between the nodes.
        errors = 1 / (1 / free + multiplier) / consumption - 1
        return errors, midpoints(distribution)

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        capital, (lowest, highest) = self._riskless()["K"], self._needed_range
        if self.grid[0] > lowest or self.grid[-1] < highest:
            raise ValueError(
                f"K will be near {capital:.3g}, so min_assets must be below {lowest:.3g} and "
                f"max_assets above {highest:.3g}, not {self.grid[0]:g} and {self.grid[-1]:g}."
            )
        return self


class FiscalRepresentative(_Fiscal, RepresentativeModel):
    """`FiscalHouseholds` without wage risk, so with one household.

    Parameters
    ----------
    ghh : bool
        Use Greenwood, Hercowitz and Huffman's utility, ``log(c - eta n**(1 + 1/chi) / (1 +
        1/chi))``, under which hours do not depend on wealth.
    alpha, beta, delta, eta, chi, irreversible, phi
    rho_A, sigma_A, n_A, width_A, mean_g, rho_g, sigma_g, n_g, width_g
        As for `FiscalHouseholds`.
    """

    ghh: bool = False

    periods = 5501

    def period_utility(self, now: Now, policy: np.ndarray) -> tuple[np.ndarray, float]:
        if not self.ghh:
            return super().period_utility(now, policy)
        _, consumption, hours, _ = policy[:4]
        return np.log(consumption - disutility(hours, self.eta, self.chi)), self.beta

    def steady_guess(self) -> Mapping[str, float]:
        return self._riskless(self.ghh)

    def initial_value(self, now: Now) -> float:
        output = now.K / self._capital_ratio
        effort = self.ghh * (1 - self.alpha) * output / (1 + 1 / self.chi)
        return 1 / (self.beta * ((1 - self.mean_g) * output - self.delta * now.K - effort))

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        _, tax, interest, wage = self.accounts(now)
        cash, worth = (1 + interest) * now.K - tax, self.beta * expectation(future)
        least = (1 - self.delta) * now.K + self.phi * self.delta * now.K_ss
        # What enters the log is consumption less `effort`. At the floor it would be `most`.
        if self.ghh:
            earned = earnings(1.0, wage, self.eta, self.chi)
            effort = earned / (1 + 1 / self.chi)
            most = cash - least + earned - effort
        else:
            effort, most = 0.0, consumption_given(cash - least, wage, self.eta, self.chi)
        net, multiplier = 1 / worth, 0.0
        if self.irreversible and net > most:
            net, multiplier = most, 1 / most - worth
        earned = earnings(1.0 if self.ghh else net, wage, self.eta, self.chi)
        value = (1 + interest) / net - (1 - self.delta) * multiplier
        return value, (cash + earned - net - effort, net + effort, earned / wage, multiplier)

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        Y, G, r, w = self.accounts(now)
        saving, C, L, multiplier = policy[:4]
        I = saving - (1 - self.delta) * now.K
        return L, Y, C, I, G, r, w, multiplier, 1.0 * (multiplier > 0)

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, consumption, hours, multiplier = policy[:4]
        effort = self.ghh * disutility(hours, self.eta, self.chi)
        wanted = effort + 1 / (self.beta * expectation(future) + multiplier)
        return np.array([wanted / consumption - 1]), np.ones(1)

    @model_validator(mode="after")
    def _check_effort(self) -> Self:
        consumed = 1 - self.delta * self._capital_ratio - self.mean_g
        if self.ghh and consumed <= (1 - self.alpha) / (1 + 1 / self.chi):
            raise ValueError("With ghh, effort would outweigh consumption: lower chi or mean_g.")
        return self
