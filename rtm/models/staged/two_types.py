"""Lee (2020) with permanently large and small firms, whose cohorts can make a lasting cycle."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from common.errors import InputError
from common.parameters.declaring import NonNegative, Positive, Share
from rtm.blocks import expectation, implied_marginal_utility
from rtm.engine.steady import steady_state
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Now
from rtm.models.staged.choice import Technology, choose_stages, move_firms
from rtm.models.staged.firms import StagedFirms


class StagedTwoTypes(StagedFirms):
    """Staged investment by two types of firm, without aggregate risk; annual.

    Arrays run over type (large, then small), stage, productivity and capital. The shocks serve
    perfect-foresight paths: `A` is productivity, and `free` lifts `force_large` in the periods
    where it is 1. `hurry_large` and `hurry_small` are the shares of each type that accelerate,
    and `tempted` is the share of large firms that would, were they allowed to this once.

    Parameters
    ----------
    mu_a_large, mu_a_small : float
        Working through b stages costs ``mu_a (b - 1)**2 / 2`` in labour, whatever the capital.
    mu_I_large, mu_I_small : float
        Investment i costs ``mu_I i**2 / (2 k)`` in goods.
    force_large : bool
        Whether large firms must take one stage a period, so that their cohorts never mix.
    large_mass : float, optional
        By default, the mass at which large firms hold half of K in the stationary state.
    hazard : float
        The probability of exit, the same for all.
    alpha, gamma, delta, beta, eta, n_stages, nu, smooth, rho_z, sigma_z, n_z, width_z
    n_capital, min_capital, max_capital
        As in `StagedInvestment`.
    """

    mu_a_large: NonNegative = 0.45
    mu_a_small: NonNegative = 0.18
    mu_I_large: Positive = 2.5
    mu_I_small: Positive = 3.5
    nu: NonNegative = 0.01
    hazard: Annotated[float, Field(ge=0, lt=1)] = 0.0
    force_large: bool = True
    large_mass: Share | None = None
    n_capital: Annotated[int, Field(ge=5)] = 120
    max_capital: Positive = 8.0

    outputs: ClassVar[tuple[str, ...]] = (
        *("Y", "C", "I", "L", "w", "I_large", "K_large", "hurry_large", "hurry_small", "tempted"),
    )
    policies: ClassVar[tuple[str, ...]] = (
        *("capital", "stages", "second_capital", "second_stages", "second_share", "tempted"),
    )
    difference_step: ClassVar[float] = 2e-4
    tolerance: ClassVar[float] = 2e-5
    why_not_linear: ClassVar[str] = "Its large firms' cohorts need never return to a steady state."

    @cached_property
    def masses(self) -> np.ndarray:
        """The masses of large and of small firms."""
        if self.large_mass:
            return np.array([self.large_mass, 1 - self.large_mass])
        halves = _EqualHalves(**self.to_dict()).replace(large_mass=0.5)
        return steady_state(halves).distribution.sum((1, 2, 3))

    def with_stages(self, distribution: np.ndarray, shares: ArrayLike) -> np.ndarray:
        """Return `distribution`, with the large firms reweighted to these shares by stage.

        The shares are scaled to sum to one. Those in the last stage complete first.
        """
        shares, result = np.asarray(shares, float), np.array(distribution)
        if shares.shape != (self.n_stages,) or shares.min() < 0 or not 0 < shares.sum() < np.inf:
            raise InputError(f"shares must be {self.n_stages} numbers, none negative, not all 0.")
        held = result[0].sum((1, 2))
        if not held.all():
            raise InputError("distribution must have large firms in every stage.")
        result[0] *= (shares / shares.sum() * held.sum() / held)[:, None, None]
        return result

    def shocks(self) -> MarkovChain:
        return MarkovChain({"A": [1.0], "free": [0.0]}, [[1.0]])

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        price = self._frictionless_price(self.hazard)
        return {"p": (0.9 * price, 1.5 * price)}

    def policy_shape(self) -> tuple[int, ...]:
        return 2, self.n_stages, self.n_z, self.n_capital

    def initial_distribution(self) -> np.ndarray:
        return np.multiply.outer(self.masses, super().initial_distribution())

    def output(self, now: Now) -> np.ndarray:
        """Return each firm's output."""
        factor = now.A * (self.gamma * now.p / self.eta) ** self.gamma
        return factor ** (1 / (1 - self.gamma)) * self.size

    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        expected = self.z_transition @ expectation(future)
        price, ones = float(now.p), np.ones(self.n_capital)
        discount = self.beta * (1 - self.hazard) * ones

        def choose(kind: int, mu_a: float, mu_I: float, most: int) -> Any:
            hurry = self.eta * mu_a / 2 * ones
            terms = Technology(
                price, self.delta, mu_I, self.nu, discount, hurry, 1, most, self.smooth
            )
            return choose_stages(expected[kind], self.grid, terms)

        large = unforced = choose(0, self.mu_a_large, self.mu_I_large, 2 * self.n_stages)
        if self.force_large and not now.free:
            large = choose(0, self.mu_a_large, self.mu_I_large, 1)
        small = choose(1, self.mu_a_small, self.mu_I_small, 2 * self.n_stages)
        value = np.array([large[0], small[0]]) + price * (1 - self.gamma) * self.output(now)
        tempted = np.array([_hurrying(unforced[1]), _hurrying(small[1])])
        return value, (*np.stack([large[1], small[1]], 1), tempted)

    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        chain, own = self.z_transition, np.ascontiguousarray(policy.swapaxes(0, 1))
        return np.array([move_firms(distribution[i], own[i], self.grid, chain) for i in (0, 1)])

    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        return ((distribution @ self.grid).sum(),)

    def aggregate(
        self, now: Now, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[float, ...]:
        def by_type(x: np.ndarray) -> np.ndarray:
            return (distribution * x).sum((1, 2, 3))

        def over_options(x: np.ndarray) -> np.ndarray:
            return by_type(x[0] + policy[4] * (x[1] - x[0]))

        spent = policy[0:4:2] - (1 - self.delta) * self.grid
        investment, masses = over_options(spent), distribution.sum((1, 2, 3))
        adjustment = over_options(spent**2 / self.grid) @ (self.mu_I_large, self.mu_I_small) / 2
        hurry = over_options((policy[1:4:2] - 1) ** 2) @ (self.mu_a_large, self.mu_a_small) / 2
        output, wage = by_type(self.output(now)).sum(), self.eta / now.p
        consumption = output - investment.sum() - adjustment
        return (
            *(implied_marginal_utility(now.p, consumption), output, consumption, investment.sum()),
            *(self.gamma * output / wage + hurry, wage, investment[0], by_type(self.grid)[0]),
            *by_type(_hurrying(policy)) / masses,
            by_type(policy[5])[0] / masses[0],
        )


class _EqualHalves(StagedTwoTypes):
    """The same economy, with the types reweighted each period to hold half of K each."""

    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        moved = super().forward(now, later, distribution, policy)
        moved /= (moved @ self.grid).sum((1, 2))[:, None, None, None]
        return moved / moved.sum()


def _hurrying(policy: np.ndarray) -> np.ndarray:
    """Return the share of the firms at each node that take more than one stage."""
    return (1 - policy[4]) * (policy[1] > 1) + policy[4] * (policy[3] > 1)
