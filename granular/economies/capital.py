"""The Krusell-Smith economy with lumpy capital, after van Binsbergen and Opp."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from common.parameters.declaring import Count, Matrix, NonNegative, Positive, Share, Vector
from granular.economies.savers import Savers
from granular.interface.economy import Arrays, Groups, Move
from granular.states.enumeration import Interval
from granular.states.histograms import Histograms


class CapitalEconomy(Savers):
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
    statistics: ClassVar[Sequence[str]] = ("capital",)
    exogenous_counts: ClassVar[Sequence[str]] = ("unemployed",)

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
        earnings = groups["wage"] * (self.labor * groups["employed"])
        income = groups["interest_rate"] * groups["capital"] + earnings
        return self._budget(groups, income, self.capital_levels)

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.capital_grid is None:
            self._check_steps("n_capital", "capital_min", "capital_step")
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
        n_states = self._check_productivity()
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
