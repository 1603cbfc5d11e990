"""Entrepreneurs who can rent capital only against their own wealth, after Moll (2014)."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from common.parameters.declaring import Count, Matrix, NonNegative, Positive, Share, Vector
from granular.economies.savers import Savers
from granular.interface.economy import Arrays, Groups, Move
from granular.interface.grid import Grid
from granular.states.histograms import Histograms


class EntrepreneurEconomy(Savers):
    """Groups that save in lumps, and get more out of capital while they are talented.

    A group may run capital up to `leverage` times its wealth. While the talented can rent all
    capital, they bid the interest rate up to their own return. Otherwise the economy is
    ``constrained``: the rest run some of it, and the interest rate falls to theirs. Buckets are
    ordered: the untalented by level, then the talented by level.

    Parameters
    ----------
    n_groups : int
    n_levels, wealth_min, wealth_step : int, float, float
        The grid ``wealth_min * exp(i * wealth_step)`` for ``i < n_levels``.
    productivity : sequence of float
        Z in each aggregate state.
    productivity_rates : square matrix
        The generator of the aggregate state. It may be left out if there is one state.
    leverage : float, or one for each aggregate state
        At least 1, which allows no borrowing.
    talent : float
        What a unit of capital is worth in talented hands; at least 1.
    talent_gain_rate, talent_loss_rate : float
    discount_rate, risk_aversion, capital_share, depreciation : float

    Examples
    --------
    >>> import granular
    >>> solution = granular.solve(granular.EntrepreneurEconomy(n_groups=3))
    >>> round(granular.moments(solution)["mean_constrained"], 4)
    0.7163
    """

    n_groups: Count = 6
    n_levels: Count = 6
    wealth_min: Positive = 0.5
    wealth_step: Positive = 0.6
    productivity: Vector = (1.0, 1.0)
    productivity_rates: Matrix = ((-0.5, 0.5), (0.1, -0.1))
    leverage: Vector = (1.2, 2.5)
    talent: Positive = 3.0
    talent_gain_rate: NonNegative = 0.1
    talent_loss_rate: NonNegative = 0.3
    discount_rate: Positive = 0.06
    risk_aversion: Positive = 2.0
    capital_share: Share = 0.36
    depreciation: NonNegative = 0.06

    reported: ClassVar[Sequence[str]] = (
        *("wealth", "consumption", "value", "output", "talented", "constrained"),
        *("interest_rate", "wage"),
    )
    statistics: ClassVar[Sequence[str]] = ("wealth",)
    # Income jumps between states that look alike, so methods carry values over, not investment.
    controls: ClassVar[Sequence[str]] = ()
    _asset: ClassVar[str] = "wealth"

    @property
    def wealth_levels(self) -> np.ndarray:
        """The grid of wealth."""
        return self.wealth_min * np.exp(self.wealth_step * np.arange(self.n_levels))

    def buckets(self) -> Grid:
        grid = Grid(level=np.arange(self.n_levels), talented=[0, 1])
        grid["wealth"] = self.wealth_levels[grid["level"]]
        grid["talented_wealth"] = grid["wealth"] * grid["talented"]
        return grid

    def moves(self) -> Sequence[Move]:
        grid = self.buckets()
        return [
            grid.step("up", level=+1),
            grid.step("down", level=-1),
            grid.jump("gain talent", talented=1, rate=self.talent_gain_rate),
            grid.jump("lose talent", talented=0, rate=self.talent_loss_rate),
        ]

    def aggregates(self, histograms: Histograms) -> Arrays:
        wealth, leverage = histograms.mean("wealth")[:, None], np.array([self.leverage])
        capacity = leverage * histograms.mean("talented_wealth")[:, None]
        effective = wealth + (self.talent - 1) * np.minimum(capacity, wealth)
        return {
            "leverage": leverage,
            "constrained": (capacity < wealth * (1 - 1e-12)).astype(float),
            "effective_capital": effective,
            "output": effective**self.capital_share * [self.productivity],
        }

    def prices(self, aggregates: Arrays) -> Arrays:
        output, alpha = aggregates["output"], self.capital_share
        product = alpha * output / aggregates["effective_capital"]
        return {
            "marginal_product": product,
            "interest_rate": np.where(aggregates["constrained"], 1.0, self.talent) * product,
            "wage": (1 - alpha) * output,
        }

    def conditions(self, groups: Groups) -> Arrays:
        interest = groups["interest_rate"]
        margin = groups["talented"] * (self.talent * groups["marginal_product"] - interest)
        income = groups["wealth"] * (interest + groups["leverage"] * margin) + groups["wage"]
        return self._budget(groups, income, self.wealth_levels)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_steps("n_levels", "wealth_min", "wealth_step")
        n_states = self._check_productivity()
        if len(self.leverage) not in (1, n_states):
            raise ValueError(
                f"leverage has {len(self.leverage)} values, but productivity has {n_states}. "
                "Give one number, or one for each aggregate state."
            )
        for name, least in (("leverage", min(self.leverage)), ("talent", self.talent)):
            if least < 1:
                raise ValueError(f"{name} must be at least 1, not {least}.")
        return self
