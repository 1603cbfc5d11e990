"""Krusell and Smith's (1998) shocks: TFP is bad or good, and the risk of losing a job with it."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from common.parameters.declaring import Matrix, Vector
from common.parameters.matrices import check_probabilities
from rtm.blocks import lottery, mix
from rtm.heterogeneous import Heterogeneous
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Future, Now


class JobRisk(Heterogeneous):
    """Rows are the unemployed, then the employed. The shocks are A, unemployment u, and `good`."""

    productivity: Vector = (0.99, 1.01)
    transition: Matrix

    @cached_property
    def cycle(self) -> np.ndarray:
        """The transition matrix of the aggregate state: bad, good."""
        joint = np.reshape(self.transition, (2, 2, 2, 2)).sum(axis=3).mean(axis=1)
        return joint / joint.sum(axis=1, keepdims=True)

    @cached_property
    def blocks(self) -> np.ndarray:
        """Employment's transition matrix, for each aggregate state now and next."""
        joint = np.reshape(self.transition, (2, 2, 2, 2)).transpose(0, 2, 1, 3)
        return joint / joint.sum(axis=3, keepdims=True)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The long-run probability of each aggregate state now and next."""
        return MarkovChain({}, self.cycle).stationary[:, None] * self.cycle

    @cached_property
    def steady_unemployment(self) -> float:
        (_, find), (lose, _) = self.z_transition
        return float(lose / (lose + find))

    @cached_property
    def drift(self) -> np.ndarray:
        """How far each block takes unemployment from the next state's rate, if history matters."""
        u = self.unemployment_rates()
        return u[:, None] * self.blocks[..., 0, 0] + (1 - u[:, None]) * self.blocks[..., 1, 0] - u

    def unemployment_rates(self) -> np.ndarray:
        """Return the unemployment rate in each aggregate state, with which labour is priced."""
        joint = MarkovChain({}, self.transition).stationary.reshape(2, 2)
        return joint[:, 0] / joint.sum(axis=1)

    def shocks(self) -> MarkovChain:
        rates = self.unemployment_rates()
        values: dict[str, ArrayLike] = {"A": self.productivity, "u": rates, "good": (0.0, 1.0)}
        steady = {"u": self.steady_unemployment, "good": self.pairs[1].sum()}
        return MarkovChain(values, self.cycle, steady)

    def individual_shocks(self) -> MarkovChain:
        """Return employment's chain in the steady state: its average over the cycle."""
        return MarkovChain({"employed": (0, 1)}, np.einsum("st,stij->ij", self.pairs, self.blocks))

    def state_labels(self) -> tuple[str, ...]:
        return "unemployed", "employed"

    def first_distribution(self, steady: np.ndarray, now: Now) -> np.ndarray:
        return steady / steady.sum(axis=1, keepdims=True) * [[now.u], [1 - now.u]]

    @compiled
    def employment(self, good: float, u: float, good_next: float, u_next: float) -> np.ndarray:
        """Return employment's transition matrix: a block, or between the states a blend of them.

        The blend is the long-run average when the shocks are steady. Its job losses are those
        that take unemployment from `u` to `u_next`, as nearly as the blocks themselves do.
        """
        mean = self.pairs[1, 0] + self.pairs[1, 1]
        between = good * (1 - good) * good_next * (1 - good_next) / (mean * (1 - mean)) ** 2
        both = good * good_next + between * (self.pairs[1, 1] - mean**2)
        weights = (1 - good - good_next + both, good_next - both, good - both, both)
        stay = 0.0
        for k in range(4):
            stay += weights[k] * self.blocks[k // 2, k % 2, 0, 0]
            u_next += weights[k] * self.drift[k // 2, k % 2]
        lose = min(max((u_next - u * stay) / (1 - u), 0.0), 1.0)
        blend = np.empty((2, 2))
        blend[0, 0], blend[0, 1], blend[1, 0], blend[1, 1] = stay, 1 - stay, lose, 1 - lose
        return blend

    @compiled
    def discounted(self, beta: float, now: Now, future: Future) -> np.ndarray:
        """Return `beta` times next period's value, averaged over the cycle and over jobs."""
        branches = len(future.probability)
        weights = np.empty((2, 2 * branches))
        for s in range(branches):
            jobs = self.employment(now.good, now.u, future.shocks[s].good, future.shocks[s].u)
            for i in range(2):
                for j in range(2):
                    weights[i, 2 * s + j] = beta * future.probability[s] * jobs[i, j]
        return mix(weights, future.value.reshape(2 * branches, -1))

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        jobs, saving = self.employment(now.good, now.u, later.good, later.u), policy[0]
        return mix(jobs.T, lottery(distribution, saving, self.grid))

    @model_validator(mode="after")
    def _check_shocks(self) -> Self:
        joint = check_probabilities("transition", self.transition)
        if joint.shape != (4, 4) or len(self.productivity) != 2 or min(self.productivity) <= 0:
            raise ValueError(
                "productivity needs two positive values (bad, good), and transition 4 by 4 "
                "(unemployed and employed in the bad state, then in the good)."
            )
        odds = joint.reshape(2, 2, 2, 2).sum(axis=3)
        if np.abs(odds[:, 0] - odds[:, 1]).max() > 1e-5 or odds.min() <= 0:
            raise ValueError(
                "transition must give each next aggregate state a positive probability, the "
                f"same for the unemployed and the employed, but gives {odds.tolist()}."
            )
        return self
