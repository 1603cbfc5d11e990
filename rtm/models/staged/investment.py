"""Lee (2020): large investments take several stages, which firms can speed up at a cost."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.blocks import expectation, implied_marginal_utility, integrate, mix
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain, tauchen
from rtm.interface.model import Future, Now
from rtm.models.staged.choice import Technology, choose_stages, move_firms
from rtm.models.staged.firms import StagedFirms


class StagedInvestment(StagedFirms):
    """Firms that invest freely only on completing a project of several stages; annual.

    The household has utility ``log C - eta L``, so ``p = 1 / C`` and ``w = eta / p``. The value is
    the firm's, times p, by stage (counted from zero), productivity and capital. `fragility` is the
    share of the large firms that cannot complete without speeding up.

    Parameters
    ----------
    alpha, gamma : float
        Output is ``A z k**alpha l**gamma``.
    delta, beta, eta : float
        Depreciation, the discount factor and the disutility of work.
    n_stages : int
    mu_a, mu_I : float
        Working through b stages costs ``mu_a (b - 1)**2 k**2 / 2`` in labour, and investment i
        costs ``mu_I i**2 / (2 k)`` in goods.
    nu : float
        Before completion, investment stays within ``nu k`` of zero.
    hbar : float
        A firm exits with probability ``hbar (1 + exp(-k))``, and is replaced by one like it.
    free_delay : bool
        Whether a firm may work through no stage at all.
    large_share : float
        The share of firms, ranked by capital, that count as large.
    smooth : bool
        Whether the firms around a node may choose different stages. It lowers the floor that
        discrete choices put under market clearing.
    rho_z, sigma_z, n_z, width_z, rho_A, sigma_A, n_A, width_A
        Tauchen's chains for log productivity; the sigmas are those of the innovations.
    n_capital, min_capital, max_capital : int, float, float
        The capital grid, evenly spaced in logs.
    """

    mu_a: NonNegative = 0.052
    mu_I: Positive = 0.58
    nu: NonNegative = 0.03
    hbar: Annotated[float, Field(ge=0, le=0.5)] = 0.0565
    free_delay: bool = False
    large_share: Share = 0.2
    rho_A: Persistence = 0.8145
    sigma_A: NonNegative = 0.027
    n_A: Count = 5
    width_A: Positive = 2.0

    statistics = ("K", "fragility")
    outputs = ("Y", "C", "I", "L", "w", "adjustment", "I_large", "stage")
    policies = ("capital", "stages", "second_capital", "second_stages", "second_share")
    periods = 1000
    difference_step = 1e-3
    tolerance = 2e-4

    @cached_property
    def hazard(self) -> np.ndarray:
        return self.hbar * (1 + np.exp(-self.grid))

    def shocks(self) -> MarkovChain:
        return tauchen("A", self.rho_A, self.sigma_A, self.n_A, self.width_A)

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        price = self._frictionless_price(self.hbar)
        return {"p": (0.9 * price, 1.4 * price)}

    @compiled
    def large(self, distribution: np.ndarray) -> np.ndarray:
        """Return the share of the firms at each level of capital that are among the largest."""
        by_capital = mix(
            np.ones((1, self.n_stages * self.n_z)), distribution.reshape(-1, self.n_capital)
        )[0]
        shares, left = np.zeros(self.n_capital), self.large_share
        for j in range(self.n_capital - 1, -1, -1):
            if by_capital[j] >= left:
                shares[j] = left / by_capital[j]
                break
            shares[j], left = 1.0, left - by_capital[j]
        return shares

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        expected = expectation(future)
        for stage in range(self.n_stages):
            expected[stage] = mix(self.z_transition, expected[stage])
        discount, hurry = self.beta * (1 - self.hazard), self.eta * self.mu_a / 2 * self.grid**2
        fewest, most = 1 - int(self.free_delay), 2 * self.n_stages
        terms = Technology(
            now.p, self.delta, self.mu_I, self.nu, discount, hurry, fewest, most, self.smooth
        )
        value, policy = choose_stages(expected, self.grid, terms)
        profit = now.p * (1 - self.gamma) * self.common_factor(now)
        for stage, z in np.ndindex(self.n_stages, self.n_z):
            for j in range(self.n_capital):
                value[stage, z, j] += profit * self.size[z, j]
        capital, stages, second_capital, second_stages, second_share = policy[:5]
        return value, (capital, stages, second_capital, second_stages, second_share)

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        return move_firms(distribution, policy, self.grid, self.z_transition)

    @compiled
    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        ready = integrate(distribution[-1], self.large(distribution)) / self.large_share
        return integrate(distribution, self.grid), 1 - ready

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        best_capital, best_stages, second_capital, second_stages, second_share = policy[:5]
        large = self.large(distribution)
        I = I_large = adjustment = hurry = mean_stage = 0.0
        for stage, z, option in np.ndindex(self.n_stages, self.n_z, 2):
            capital = second_capital if option else best_capital
            stages = second_stages if option else best_stages
            for j, k in enumerate(self.grid):
                second = second_share[stage, z, j]
                mass = distribution[stage, z, j] * (second if option else 1 - second)
                if mass:
                    spent = capital[stage, z, j] - (1 - self.delta) * k
                    extra = max(stages[stage, z, j] - 1, 0.0)
                    I += mass * spent
                    I_large += mass * large[j] * spent
                    adjustment += mass * self.mu_I / 2 * spent**2 / k
                    hurry += mass * self.mu_a / 2 * (extra * k) ** 2
                    mean_stage += mass * (stage + 1)
        Y, w = self.common_factor(now) * integrate(distribution, self.size), self.eta / now.p
        C, L = Y - I - adjustment, self.gamma * Y / w + hurry
        return implied_marginal_utility(now.p, C), Y, C, I, L, w, adjustment, I_large, mean_stage
