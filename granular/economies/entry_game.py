"""Firms that enter and leave a market as demand varies, after Jason Blevins (2025)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from common.parameters.declaring import Count, Positive
from granular.interface.economy import Arrays, Economy, Groups, Move
from granular.interface.grid import Grid
from granular.interface.logit import Logit
from granular.states.histograms import Histograms


class EntryGame(Economy):
    """Firms that are active or not, and now and then get the chance to switch.

    With n firms active and demand z, each of them earns ``rivalry * n + demand * z``. An inactive
    firm earns nothing. The choice to switch is a logit.

    Parameters
    ----------
    n_groups : int
        The number of firms, active or not.
    n_demand : int
        Demand takes the values 0 to ``n_demand - 1``. It is the aggregate state.
    demand_rate : float
        The rate at which demand steps up, and that at which it steps down.
    decision_rate : float
        The rate at which a firm may switch.
    entry : float
        The lump sum that a firm gets on entering; a cost is negative.
    rivalry, demand, discount_rate : float
    """

    n_groups: Count = 5
    discount_rate: Positive = 0.05
    n_demand: Count = 5
    demand_rate: Positive = 0.3
    decision_rate: Positive = 1.0
    entry: float = -2.0
    rivalry: float = -0.5
    demand: float = 2.0

    reported: ClassVar[Sequence[str]] = ("firms", "enter", "exit", "value")

    def buckets(self) -> Grid:
        return Grid(active=[0, 1])

    def moves(self) -> Sequence[Move]:
        grid = self.buckets()
        return [grid.step("enter", active=+1), grid.step("exit", active=-1)]

    def state_rates(self) -> np.ndarray:
        steps = self.demand_rate * (np.eye(self.n_demand, k=1) + np.eye(self.n_demand, k=-1))
        return steps - np.diag(steps.sum(axis=1))

    def aggregates(self, histograms: Histograms) -> Arrays:
        return {"firms": histograms.total("active")}

    def conditions(self, groups: Groups) -> Arrays:
        earnings = self.rivalry * groups["firms"] + self.demand * groups["state"]
        return {"profit": groups["active"] * earnings}

    def choose(self, conditions: Arrays, gains: Arrays) -> Arrays:
        return self._decision().probabilities(gains)

    def flows(self, conditions: Arrays, policy: Arrays) -> tuple[np.ndarray, Arrays]:
        payoff = conditions["profit"] + self.decision_rate * self._decision().payoff(policy)
        return payoff, {move: self.decision_rate * policy[move] for move in ("enter", "exit")}

    def _decision(self) -> Logit:
        return Logit(enter=self.entry, exit=0.0)
