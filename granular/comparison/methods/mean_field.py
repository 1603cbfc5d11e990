"""The limit of infinitely many groups without aggregate risk, and its policy."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from common.errors import ConvergenceError, InputError
from common.numerics.stationary import stationary_shares
from granular.comparison.methods.price_taker import (
    PriceTaker,
    capital_economy,
    conditions_at,
    shares_with,
)
from granular.comparison.policies import Approximation, States
from granular.economies.capital import CapitalEconomy
from granular.interface.economy import Arrays
from granular.interface.variables import market

#: The largest relative gap accepted between the capital that is held and that prices assume.
TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Limit:
    """The stationary equilibrium of a continuum of groups.

    Attributes
    ----------
    aggregates : dict of str to float
        ``Kbar``, ``Lbar``, ``productivity``, ``output``, ``interest_rate`` and ``wage``.
    policy : dict of str to ndarray, shape (buckets,)
    distribution, values, income : ndarray, shape (buckets,)
    state_shares : ndarray, shape (aggregate states,)
        The long-run probabilities with which productivity and the job rates were averaged.
    gap : float
        The relative error in the market for capital.
    """

    aggregates: dict[str, float]
    policy: Arrays
    distribution: np.ndarray
    values: np.ndarray
    income: np.ndarray
    state_shares: np.ndarray
    gap: float


class Continuum:
    """A group among infinitely many. A `mix` weighs the aggregate states' Z and job rates."""

    def __init__(self, economy: CapitalEconomy) -> None:
        self.economy = economy
        self._jobs = [move for move in economy.moves() if move.rate is not None]
        here = np.arange(len(self._jobs[0].to))
        jumps = [np.where(move.to < 0, here, move.to) for move in self._jobs]
        self.problem = PriceTaker(economy, jumps, np.zeros((1, 1)))

    def conditions(self, shares: np.ndarray, mix: np.ndarray) -> Arrays:
        """Return each bucket's conditions, as columns. They are linear in Z, so they mix."""
        by_state = conditions_at(self.economy, shares[None])
        return {name: x @ mix[:, None] for name, x in by_state.items()}

    def job_rates(self, mix: np.ndarray) -> list[np.ndarray]:
        """Return the rates of losing and of finding a job."""
        return [(mix * np.asarray(move.rate)).sum() for move in self._jobs]

    def respond(
        self, shares: np.ndarray, mix: np.ndarray, values: np.ndarray
    ) -> tuple[Arrays, np.ndarray, np.ndarray]:
        """Return the best policy given `values`, its payoff, and its generator over buckets."""
        choice, payoff, own = self.problem.respond(self.conditions(shares, mix), values[:, None])
        stay, generator = np.eye(len(values)), np.zeros((len(values), len(values)))
        for to, rate in zip(self.problem.targets, own + self.job_rates(mix), strict=True):
            generator += rate * (stay[to] - stay)
        return {name: x[:, 0] for name, x in choice.policy.items()}, payoff[:, 0], generator


def mean_field_limit(economy: CapitalEconomy) -> Limit:
    """Solve the economy with infinitely many groups, and Z and the job rates at their means.

    ``n_groups`` and ``max_unemployed`` play no part.

    Raises
    ------
    NotUniqueError
        If the long run depends on the start, as it can without depreciation.
    ConvergenceError
        If no level of capital clears the market.
    """
    if not isinstance(economy, CapitalEconomy):
        raise InputError(f"The mean-field limit needs a CapitalEconomy, not {economy!r:.80}.")
    group, mix = (
        Continuum(economy),
        stationary_shares(economy.state_rates(), "The aggregate states"),
    )
    lose, find = group.job_rates(mix)
    if not find > 0:
        raise InputError("The mean-field limit needs a job_finding_rate above 0.")
    capital = economy.buckets()["capital"]

    def limit_at(assumed: float) -> Limit:
        shares = shares_with(economy, np.array([assumed]), np.array([lose / (lose + find)]))[0]
        conditions = group.conditions(shares, mix)
        group.problem.solve(conditions, [lose, find])
        values = group.problem.values[:, 0].copy()
        policy, _, generator = group.respond(shares, mix, values)
        held = stationary_shares(generator, "The mean-field limit's buckets")
        aggregates, prices = market(economy, shares[None] * economy.n_groups)
        means = {k: float(x[0] @ mix) for k, x in (aggregates | prices).items()}
        del means["n_unemployed"]
        gap = float(held @ capital / assumed - 1)
        return Limit(means, policy, held, values, conditions["income"][:, 0], mix, gap)

    # Walk up the levels, since far above the equilibrium the problem is needlessly hard.
    below = capital[0]
    for level in economy.capital_levels:
        if (limit := limit_at(level)).gap <= TOLERANCE:
            break
        below = level
    if limit.gap < -TOLERANCE:
        limit = limit_at(brentq(lambda k: limit_at(k).gap, below, level, xtol=1e-13 * below))
    if abs(limit.gap) > TOLERANCE:
        raise ConvergenceError(
            f"The mean-field limit did not converge (residual {abs(limit.gap):.1e}): the capital "
            f"that groups hold jumps at Kbar = {limit.aggregates['Kbar']:.6g}.",
            residual=abs(limit.gap),
        )
    return limit


def mean_field(states: States) -> Approximation:
    """Consume, in every state, the share of income that one's bucket does in the limit.

    Returns
    -------
    Approximation
        It claims its ``market gap``. ``details["limit"]`` is the `Limit`.
    """
    limit = mean_field_limit(capital_economy(states, "mean_field"))
    share = limit.policy["consumption"] / limit.income
    consumption = share[states.bucket, None] * states["income"]
    return Approximation(consumption, {"market gap": abs(limit.gap)}, len(share), {"limit": limit})
