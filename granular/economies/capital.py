"""The Krusell-Smith economy with lumpy capital, after van Binsbergen and Opp."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from common.errors import InputError
from common.parameters.declaring import (
    Count,
    Matrix,
    NonNegative,
    Positive,
    Share,
    Vector,
    unknown_name,
)
from common.parameters.matrices import check_rates
from granular.interface.economy import Arrays, Choice, Economy, Groups, Move
from granular.interface.utility import consumption_equivalent, crra
from granular.states.enumeration import Interval
from granular.states.histograms import Histograms

UNBOUNDED = "value does not rise with own capital, so a group would sell without limit"


class CapitalEconomy(Economy):
    """Groups that save in lumps of capital against the risk of unemployment.

    A group with capital K consumes ``C = r K + w labor employed - (i+ - i-) K``. It climbs one
    level at the rate ``i+ K / (K_above - K)`` and drops one at ``(i- + depreciation) K / (K -
    K_below)``. Prices are the marginal products of ``Z Kbar**alpha Lbar**(1 - alpha)``. Buckets
    are ordered: the unemployed by level, then the employed by level.

    Parameters
    ----------
    n_groups : int
        The number of groups.
    n_capital, capital_min, capital_step : int, float, float
        The grid ``capital_min * exp(i * capital_step)`` for ``i < n_capital``.
    capital_grid : sequence of float, optional
        Any increasing levels, in place of that grid.
    productivity : sequence of float
        Z in each aggregate state.
    productivity_rates : square matrix
        The generator of the aggregate state. It may be left out if there is one state.
    job_loss_rate, job_finding_rate : float, or one for each aggregate state
    max_unemployed : int, optional
        Job losses stop at this many unemployed groups; by default, at all but one.
    discount_rate, risk_aversion, capital_share, labor, depreciation : float
    """

    n_groups: Count = 7
    n_capital: Count = 4
    capital_min: Positive = 0.84
    capital_step: Positive = 0.52
    capital_grid: Vector | None = None
    productivity: Vector = (1.1, 1.2)
    productivity_rates: Matrix = ((-0.5, 0.5), (0.1, -0.1))
    job_loss_rate: Vector = (0.3,)
    job_finding_rate: Vector = (5.7,)
    max_unemployed: Annotated[int, Field(ge=0)] | None = None
    discount_rate: Positive = 0.1
    risk_aversion: Positive = 3.0
    capital_share: Share = 0.6
    labor: Positive = 1.0
    depreciation: NonNegative = 0.12

    reported: ClassVar[Sequence[str]] = (
        *("capital", "consumption", "value", "output", "unemployed"),
        *("interest_rate", "wage"),
    )

    @property
    def capital_levels(self) -> np.ndarray:
        """The capital grid."""
        if self.capital_grid is not None:
            return np.array(self.capital_grid)
        return self.capital_min * np.exp(self.capital_step * np.arange(self.n_capital))

    def buckets(self) -> Arrays:
        levels = self.capital_levels
        employed, level = np.divmod(np.arange(2 * len(levels)), len(levels))
        return {
            "level": level,
            "capital": levels[level],
            "employed": employed,
            "unemployed": 1 - employed,
        }

    def moves(self) -> Sequence[Move]:
        buckets, n_levels = self.buckets(), len(self.capital_levels)
        here, level, employed = np.arange(2 * n_levels), buckets["level"], buckets["employed"]
        return [
            Move("up", np.where(level < n_levels - 1, here + 1, -1)),
            Move("down", np.where(level > 0, here - 1, -1)),
            Move("lose job", np.where(employed, level, -1), [self.job_loss_rate]),
            Move("find job", np.where(employed, -1, here + n_levels), [self.job_finding_rate]),
        ]

    def state_rates(self) -> np.ndarray:
        if len(self.productivity) == 1 and self._is_default("productivity_rates"):
            return np.zeros((1, 1))
        return np.array(self.productivity_rates)

    def bounds(self) -> Mapping[str, Interval]:
        most = self.n_groups - 1 if self.max_unemployed is None else self.max_unemployed
        return {"unemployed": (None, most / self.n_groups)}

    def aggregates(self, histograms: Histograms) -> Arrays:
        capital = histograms.mean("capital")[:, None]
        labor = self.labor * histograms.mean("employed")[:, None]
        productivity, alpha = np.array([self.productivity]), self.capital_share
        return {
            "Kbar": capital,
            "Lbar": labor,
            "n_unemployed": histograms.total("unemployed")[:, None],
            "productivity": productivity,
            "output": capital**alpha * labor ** (1 - alpha) * productivity,
        }

    def prices(self, aggregates: Arrays) -> Arrays:
        output, alpha = aggregates["output"], self.capital_share
        return {
            "interest_rate": alpha * output / aggregates["Kbar"],
            "wage": (1 - alpha) * output / aggregates["Lbar"],
        }

    def conditions(self, groups: Groups) -> Arrays:
        capital, level = groups["capital"], groups["level"]
        # The lumps beyond the ends are never used; 1 keeps the arithmetic finite.
        lumps = np.concatenate([[1.0], np.diff(self.capital_levels), [1.0]])
        earnings = groups["wage"] * (self.labor * groups["employed"])
        return {
            "capital": capital,
            "income": groups["interest_rate"] * capital + earnings,
            "lump_up": lumps[1:].take(level),
            "lump_down": lumps.take(level),
        }

    def choose(self, conditions: Arrays, gains: Arrays) -> Choice:
        income, gamma = conditions["income"], self.risk_aversion
        worth_up = gains["up"] / conditions["lump_up"]
        worth_down = -gains["down"] / conditions["lump_down"]
        buy = np.maximum(income - self._consumption_at(worth_up), 0.0)
        sell = np.maximum(self._consumption_at(worth_down) - income, 0.0)

        unbounded = worth_down <= 0
        if unbounded.any():  # A brisk sale moves the next values back towards rising in capital.
            sell[unbounded] = 10 * income[unbounded]
        both = (buy > 0) & (sell > 0)
        if both.any():
            buying = crra(income[both] - buy[both], gamma) + buy[both] * worth_up[both]
            selling = crra(income[both] + sell[both], gamma) - sell[both] * worth_down[both]
            sell[both] *= selling > buying
            buy[both] *= selling <= buying
        return Choice(
            self._policy(conditions, buy, sell),
            notes={"value is convex, so buying and selling were compared": both},
            faults={UNBOUNDED: unbounded},
        )

    def flows(self, conditions: Arrays, policy: Arrays) -> tuple[np.ndarray, Arrays]:
        capital = conditions["capital"]
        return crra(policy["consumption"], self.risk_aversion), {
            "up": policy["investment"] * capital / conditions["lump_up"],
            "down": (policy["divestment"] + self.depreciation) * capital / conditions["lump_down"],
        }

    def complete(self, conditions: Arrays, policy: Arrays, allowed: Arrays) -> Choice:
        capital, income = conditions["capital"], conditions["income"]
        if "consumption" in policy:
            saving = income - policy["consumption"]
        elif policy.keys() == {"investment", "divestment"}:
            saving = (policy["investment"] - policy["divestment"]) * capital
        else:
            raise InputError("A policy must give consumption, or investment and divestment.")
        faults = {
            "consumption is NaN or infinite": ~np.isfinite(saving),
            "consumption is not positive": saving >= income,
        }
        if "consumption" in policy and len(policy) > 1:
            faults |= self._contradictions(conditions, policy, saving)
        buy, sell = np.maximum(saving, 0) * allowed["up"], np.maximum(-saving, 0) * allowed["down"]
        return Choice(
            self._policy(conditions, buy, sell),
            notes={"it asks for a barred move": abs(saving - buy + sell) > 1e-12 * income},
            faults=faults,
        )

    def welfare_gain(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return consumption_equivalent(new, old, self.risk_aversion, self.discount_rate)

    def _policy(self, conditions: Arrays, buy: np.ndarray, sell: np.ndarray) -> Arrays:
        return {
            "consumption": conditions["income"] - buy + sell,
            "investment": buy / conditions["capital"],
            "divestment": sell / conditions["capital"],
        }

    def _contradictions(self, conditions: Arrays, policy: Arrays, saving: np.ndarray) -> Arrays:
        """Mark where a policy's other parts are not what its consumption leaves."""
        asked, faults = self._policy(conditions, np.maximum(saving, 0), np.maximum(-saving, 0)), {}
        for name in policy.keys() - {"consumption"}:
            if name not in asked:
                raise unknown_name("policy", name, asked)
            gap = abs(policy[name] - asked[name]) * conditions["capital"]
            agrees = gap <= 1e-6 * conditions["income"]
            faults[f"{name} is not what its consumption leaves (give only one of them)"] = ~agrees
        return faults

    def _consumption_at(self, marginal_utility: np.ndarray) -> np.ndarray:
        """Invert marginal utility. The clip keeps it finite, and off the slow path of `power`."""
        limit = 1e100 ** min(self.risk_aversion, 3.0)
        return np.clip(marginal_utility, 1 / limit, limit) ** (-1 / self.risk_aversion)

    def _is_default(self, name: str) -> bool:
        return getattr(self, name) == type(self).model_fields[name].default

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.capital_grid is None:
            if np.log(self.capital_min) + self.capital_step * (self.n_capital - 1) > 200:
                raise ValueError("n_capital and capital_step put the top level beyond 1e86.")
            if self.capital_step < 1e-12:
                raise ValueError(f"capital_step of {self.capital_step} is too small to resolve.")
            return self
        if self.capital_grid[0] <= 0 or (np.diff(self.capital_grid) <= 0).any():
            raise ValueError(f"capital_grid must be positive and increasing: {self.capital_grid}.")
        if self.n_capital != len(self.capital_grid) and not self._is_default("n_capital"):
            raise ValueError(
                f"n_capital is {self.n_capital}, but capital_grid has {len(self.capital_grid)} "
                "levels. Give one or the other."
            )
        for name in ("capital_min", "capital_step"):
            if not self._is_default(name):
                raise ValueError(f"capital_grid replaces {name}. Give one or the other.")
        return self

    @model_validator(mode="after")
    def _check_shocks(self) -> Self:
        n_states = len(self.productivity)
        if min(self.productivity) <= 0:
            raise ValueError(f"productivity must be positive, not {min(self.productivity)}.")
        if (size := len(check_rates("productivity_rates", self.state_rates()))) != n_states:
            raise ValueError(
                f"productivity has {n_states} values, but productivity_rates is {size} by {size}."
            )
        for name in ("job_loss_rate", "job_finding_rate"):
            rates = getattr(self, name)
            if len(rates) not in (1, n_states):
                raise ValueError(
                    f"{name} has {len(rates)} values, but productivity has {n_states}. "
                    "Give one number, or one for each aggregate state."
                )
            if min(rates) < 0:
                raise ValueError(f"{name} must not be negative, but is {min(rates)}.")
        if self.max_unemployed is not None and self.max_unemployed >= self.n_groups:
            raise ValueError(
                f"max_unemployed must be below n_groups ({self.n_groups}), not "
                f"{self.max_unemployed}: with nobody employed, all income is zero."
            )
        return self
