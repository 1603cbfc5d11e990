"""Khan and Thomas (2008): firms pay a random fixed cost to invest beyond a narrow band."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from common.parameters.declaring import NonNegative, Positive
from rtm.blocks import expectation, implied_marginal_utility, integrate, lottery, mix, power_grid
from rtm.interface.compiling import compiled
from rtm.interface.model import Future, Now
from rtm.models.parts.firms import HeterogeneousFirms, Plants
from rtm.models.parts.fixed_costs import adjust_if_worthwhile, mean_payment
from rtm.models.parts.midpoints import midpoints
from rtm.splines import spline_at, spline_maximum, spline_slopes


class KhanThomas(Plants, HeterogeneousFirms):
    """Lumpy investment under fixed adjustment costs, as calibrated by Lee; annual.

    The household has utility ``log C - eta N``, so ``p = 1 / C`` and ``w = eta / p``. The value is
    the firm's, times p. A share `adjusting` of the firms in each state pays to move to the
    `target`; the rest move to `limited`, the nearest point within the band.

    Parameters
    ----------
    alpha, nu : float
        Output is ``A z k**alpha n**nu``.
    delta, beta, eta, gamma : float
        Depreciation, the discount factor, the disutility of work, and gross trend growth.
    b : float
        Investment within ``b k`` of zero is free of the fixed cost.
    xi_bar : float
        The fixed cost, in labour, is uniform up to this. With 0, firms are frictionless.
    xi_sd : float
        Unless 0, the cost is instead normal with mean ``xi_bar / 2`` and this standard deviation,
        truncated to ``[0, xi_bar]``. Lee takes 0.001 for Gourio and Kashyap (2007).
    rho_z, sigma_z, n_z, width_z, rho_A, sigma_A, n_A, width_A
        Tauchen's chains for log productivity; the sigmas are those of the innovations.
    n_capital, min_capital, max_capital, grid_power : int, float, float, float
        The capital grid; see `rtm.blocks.power_grid`.
    """

    gamma: Positive = 1.016
    b: NonNegative = 0.011
    xi_bar: NonNegative = 0.0083
    xi_sd: NonNegative = 0.0
    grid_power: Positive = 5.0

    outputs = ("Y", "C", "I", "N", "w", "adjusting", "spikes")
    policies = ("target", "limited", "adjusting")
    periods = 1101

    @cached_property
    def grid(self) -> np.ndarray:
        return power_grid(self.min_capital, self.max_capital, self.n_capital, self.grid_power)

    @property
    def bell(self) -> float:
        """`xi_sd`, or zero if there is no cost to spread."""
        return self.xi_sd if self.xi_bar else 0.0

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        _, price = self.frictionless(self.gamma)
        return {"p": (0.5 * price, 1.2 * price)}

    def initial_value(self, now: Now) -> np.ndarray:
        return now.p * (self.size * self.common_factor(now) + (1 - self.delta) * self.grid)

    @compiled
    def decide(
        self, now: Now, future: Future, capital: np.ndarray, size: np.ndarray
    ) -> tuple[Any, tuple[Any, ...]]:
        """Solve the problem of firms with any levels of capital."""
        gain = mix(self.z_transition, expectation(future))  # Of each k', net of its cost.
        for z in range(self.n_z):
            for j in range(self.n_capital):
                gain[z, j] = self.beta * gain[z, j] - self.gamma * now.p * self.grid[j]
        slopes = spline_slopes(self.grid, gain)
        best, most = spline_maximum(self.grid, gain, slopes)

        shape = size.shape
        target, limited, adjusting = np.empty(shape), np.empty(shape), np.empty(shape)
        low, high = (1 - self.delta - self.b) / self.gamma, (1 - self.delta + self.b) / self.gamma
        for z in range(self.n_z):
            for j, k in enumerate(capital):
                # Never below the grid: extrapolating from its tiny first cell magnifies rounding.
                reach = max(high * k, self.grid[0])
                target[z, j], limited[z, j] = best[z], min(max(best[z], low * k), reach)
        value = spline_at(limited, self.grid, gain, slopes)
        profit = (1 - self.nu) * self.common_factor(now)
        top_cost, spread = self.eta * self.xi_bar, self.eta * self.bell  # In units of value.
        for z in range(self.n_z):
            for j, k in enumerate(capital):
                benefit = max(most[z] - value[z, j], 0.0)
                adjusting[z, j], option = adjust_if_worthwhile(benefit, top_cost, spread)
                value[z, j] += option
                value[z, j] += now.p * (profit * size[z, j] + (1 - self.delta) * k)
        return value, (target, limited, adjusting)

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        return self.decide(now, future, self.grid, self.size)

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        target, limited, adjusting = policy[:3]
        movers = distribution * adjusting
        moved = lottery(movers, target, self.grid)
        return mix(self.z_transition.T, moved + lottery(distribution - movers, limited, self.grid))

    @compiled
    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        target, limited, adjusting = policy[:3]
        I = fixed_costs = adjusters = spikes = 0.0
        for z in range(self.n_z):
            for j, k in enumerate(self.grid):
                mass, share = distribution[z, j], adjusting[z, j]
                free = self.gamma * target[z, j] - (1 - self.delta) * k
                in_band = self.gamma * limited[z, j] - (1 - self.delta) * k
                I += mass * (share * free + (1 - share) * in_band)
                fixed_costs += mass * mean_payment(share, self.xi_bar, self.bell)
                adjusters += mass * share
                spikes += mass * (share * (free > 0.2 * k) + (1 - share) * (in_band > 0.2 * k))
        Y, w = self.common_factor(now) * integrate(distribution, self.size), self.eta / now.p
        C, N = Y - I, self.nu * Y / w + fixed_costs
        return implied_marginal_utility(now.p, C), Y, C, I, N, w, adjusters, spikes

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the largest of four errors, since a firm that stays put has no Euler equation.

        They are that of the Bellman equation between the nodes, relative to consumption; the
        relative distances of `target` and `limited` from the best choices, given the future; and
        the error in the share that adjusts.
        """
        target, limited, adjusting = policy[:3]
        value, (best_target, best_limited, best_adjusting) = self.backward(now, future)
        between = midpoints(self.grid)
        points = np.tile(between, (self.n_z, 1))
        interpolated = spline_at(points, self.grid, value, spline_slopes(self.grid, value))
        bellman = interpolated - self.decide(now, future, between, self._size_at(between))[0]
        misses = [target / best_target - 1, limited / best_limited - 1, adjusting - best_adjusting]
        errors = np.abs([bellman, *midpoints(np.abs(misses))]).max(axis=0)
        return errors, midpoints(distribution)

    @model_validator(mode="after")
    def _check_growth(self) -> Self:
        if self.gamma / self.beta <= 1 - self.delta:
            raise ValueError("gamma / beta must exceed 1 - delta, or capital costs nothing.")
        return self
