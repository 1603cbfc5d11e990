"""Pakes and McGuire's quality ladder, in the continuous-time form of Jason Blevins (2025)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from common.errors import InputError
from common.parameters.declaring import Count, NonNegative, Positive
from granular.interface.economy import Arrays, CommonShock, Economy, Groups, Move
from granular.interface.grid import Grid
from granular.interface.logit import Logit
from granular.states.histograms import Histograms

TOP_QUALITY, ENTRY_QUALITY = 7, 4


class QualityLadder(Economy):
    """Firms of quality 1 to 7 that set prices under logit demand, invest, exit and enter.

    Parameters
    ----------
    n_groups : int
        The number of places for firms. An empty one has the quality 0.
    market, cost, fixed_cost : float
        The number of customers, the marginal cost, and a firm's fixed cost per unit of time.
    low_rate, high_rate : float
        The rate at which a firm decides, up to quality 4 and above it. While some place is empty,
        one entrant at a time decides too, at the low rate, and would start at quality 4.
    investment_cost, entry_cost, scrap : float
        The lump sums paid for a step up and for entry, and that received on exit.
    common_fall, own_fall : float
        The rate at which all firms lose a step at once, and that at which each does alone.
    discount_rate : float
    """

    n_groups: Count = 4
    discount_rate: Positive = 0.05
    market: Positive = 0.6
    cost: float = 5.0
    fixed_cost: float = 0.9
    low_rate: Positive = 1.0
    high_rate: Positive = 1.2
    investment_cost: float = 0.8
    entry_cost: float = 4.0
    scrap: float = 0.0
    common_fall: NonNegative = 0.4
    own_fall: NonNegative = 0.0

    reported: ClassVar[Sequence[str]] = ("firms", "quality", "markup", "invest", "exit", "value")

    def buckets(self) -> Grid:
        grid = Grid(quality=range(TOP_QUALITY + 1))
        grid["active"] = (grid["quality"] > 0).astype(int)
        return grid

    def vacant_buckets(self) -> np.ndarray:
        return self.buckets()["quality"] == 0

    def moves(self) -> Sequence[Move | CommonShock]:
        grid = self.buckets()
        quality = grid["quality"]
        moves: list[Move | CommonShock] = [
            grid.step("invest", quality=+1, where=quality > 0),
            grid.jump("exit", quality=0),
            grid.jump("enter", quality=ENTRY_QUALITY, where=quality == 0),
        ]
        if self.own_fall:
            moves.append(grid.step("own fall", quality=-1, where=quality > 1, rate=self.own_fall))
        if self.common_fall:
            fall = grid.step("common fall", quality=-1, where=quality > 1, rate=self.common_fall)
            moves.append(CommonShock(fall))
        return moves

    def aggregates(self, histograms: Histograms) -> Arrays:
        return {"firms": histograms.total("active"), "total_quality": histograms.total("quality")}

    def bucket_variables(self, histograms: Histograms) -> Arrays:
        """Find the Bertrand markups, which solve ``markup (1 - share) = 1``, by Newton's method."""
        quality = histograms.buckets["quality"][:, None]
        firms = np.array(histograms.counts.T, float, order="C")  # By bucket, then by histogram.
        appeal = np.exp(quality - self.cost) * ((quality > 0) & (firms > 0))
        markup, settled = np.ones(firms.shape), False
        for _ in range(1000):
            share = appeal * np.exp(-markup)
            share /= 1 + (firms * share).sum(axis=0)
            if settled:
                return {"markup": markup.T, "share": share.T}
            # Each markup responds to its own error, and to the mean change in all the prices.
            slope, sold = 1 + (markup - 1) * share, firms * share
            own, follows = (1 - markup * (1 - share)) / slope, markup * share / slope
            step = own + follows * (
                (sold * own).sum(axis=0) / (1 - (sold * follows).sum(axis=0) + 1e-15)
            )
            markup, settled = markup + step.clip(-1, 1), np.abs(step).max(initial=0.0) < 1e-7
        raise InputError(f"The markups do not settle with cost={self.cost:g}.")

    def conditions(self, groups: Groups) -> Arrays:
        quality = groups["quality"]
        rate = np.where(quality > ENTRY_QUALITY, self.high_rate, self.low_rate)
        return {
            "profit": self.market * (groups["markup"] - 1) - self.fixed_cost,
            # The empty places share one entrant's decisions.
            "decision_rate": np.where(quality > 0, rate, rate / groups["groups"]),
            "at_top": quality == TOP_QUALITY,
        }

    def choose(self, conditions: Arrays, gains: Arrays) -> Arrays:
        # A firm at the top may still invest: it pays, and stays where it is.
        climbing = np.where(conditions["at_top"], 0.0, gains["invest"])
        return self._decision().probabilities({**gains, "invest": climbing})

    def flows(self, conditions: Arrays, policy: Arrays) -> tuple[np.ndarray, Arrays]:
        rate = conditions["decision_rate"]
        payoff = conditions["profit"] + rate * (np.euler_gamma + self._decision().payoff(policy))
        return payoff, {move: rate * policy[move] for move in ("invest", "exit", "enter")}

    def _decision(self) -> Logit:
        return Logit(invest=-self.investment_cost, exit=self.scrap, enter=-self.entry_cost)
