"""Lee (2020) with permanently large and small firms, whose cohorts can make a lasting cycle."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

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
        The share of firms that are large. By default it follows from `large_capital_share`.
    large_capital_share : float
        The share of K that large firms hold in the stationary state, unless `large_mass` is given.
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
    large_capital_share: Share = 0.5
    n_capital: Annotated[int, Field(ge=5)] = 120
    max_capital: Positive = 8.0

    outputs = (
        *("Y", "C", "I", "L", "w", "I_large", "K_large", "hurry_large", "hurry_small", "tempted"),
    )
    policies = ("capital", "stages", "second_capital", "second_stages", "second_share", "tempted")
    difference_step = 2e-4
    tolerance = 2e-5
    why_not_linear = "Its large firms' cohorts need never return to a steady state."

    @cached_property
    def masses(self) -> np.ndarray:
        """The masses of large and of small firms."""
        if self.large_mass:
            return np.array([self.large_mass, 1 - self.large_mass])
        reweighted = _Reweighted(**self.to_dict()).replace(large_mass=0.5)
        return steady_state(reweighted).distribution.sum((1, 2, 3))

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

    def state_labels(self) -> tuple[str, ...]:
        others = super().state_labels()
        return tuple(f"{kind}, {label}" for kind in ("large", "small") for label in others)

    def policy_shape(self) -> tuple[int, ...]:
        return 2, self.n_stages, self.n_z, self.n_capital

    def initial_distribution(self) -> np.ndarray:
        return np.multiply.outer(self.masses, super().initial_distribution())

    def output(self, now: Now) -> np.ndarray:
        """Return each firm's output."""
        return self.common_factor(now) * self.size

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

        large_value, large = choose(0, self.mu_a_large, self.mu_I_large, 2 * self.n_stages)
        small_value, small = choose(1, self.mu_a_small, self.mu_I_small, 2 * self.n_stages)
        tempted = np.array([_hurrying(large), _hurrying(small)])
        if self.force_large and not now.free:
            large_value, large = choose(0, self.mu_a_large, self.mu_I_large, 1)
        value = np.array([large_value, small_value]) + price * (1 - self.gamma) * self.output(now)
        return value, (*np.stack([large, small], 1), tempted)

    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        chain, own = self.z_transition, np.ascontiguousarray(policy.swapaxes(0, 1))
        return np.array([move_firms(distribution[i], own[i], self.grid, chain) for i in (0, 1)])

    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        return ((distribution @ self.grid).sum(),)

    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        capital, stages, second_capital, second_stages, second_share, tempted = policy[:6]

        def by_type(x: np.ndarray) -> np.ndarray:
            return (distribution * x).sum((1, 2, 3))

        def over_options(x: np.ndarray) -> np.ndarray:
            best, second = x
            return by_type(best + second_share * (second - best))

        spent = np.array([capital, second_capital]) - (1 - self.delta) * self.grid
        extra = np.array([stages, second_stages]) - 1
        adjustment = over_options(spent**2 / self.grid) @ (self.mu_I_large, self.mu_I_small) / 2
        hurry = over_options(extra**2) @ (self.mu_a_large, self.mu_a_small) / 2
        masses = distribution.sum((1, 2, 3))
        (I_large, I_small), (K_large, _) = over_options(spent), by_type(self.grid)
        hurry_large, hurry_small = by_type(_hurrying(policy)) / masses
        tempted_large, _ = by_type(tempted) / masses
        Y, I, w = by_type(self.output(now)).sum(), I_large + I_small, self.eta / now.p
        C, L = Y - I - adjustment, self.gamma * Y / w + hurry
        p = implied_marginal_utility(now.p, C)
        return p, Y, C, I, L, w, I_large, K_large, hurry_large, hurry_small, tempted_large


class _Reweighted(StagedTwoTypes):
    """The same economy, with the types reweighted each period to hold their shares of K."""

    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        moved = super().forward(now, later, distribution, policy)
        shares = np.array([self.large_capital_share, 1 - self.large_capital_share])
        moved *= (shares / (moved @ self.grid).sum((1, 2)))[:, None, None, None]
        return moved / moved.sum()


def _hurrying(policy: np.ndarray) -> np.ndarray:
    """Return the share of the firms at each node that take more than one stage."""
    _, stages, _, second_stages, second_share = policy[:5]
    return (1 - second_share) * (stages > 1) + second_share * (second_stages > 1)
