"""The limit of infinitely many groups without aggregate risk, and its policy."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from common.errors import ConvergenceError, InputError
from common.numerics.anderson import Anderson
from common.numerics.stationary import stationary_shares
from granular.comparison.methods.breaks import jump_among
from granular.comparison.methods.needs import (
    COMMON_SHOCKS,
    TRADES,
    VACANCIES,
    require_states,
    rules_for,
    spends_income,
)
from granular.comparison.methods.price_taker import (
    every_bucket,
    gains_in,
    own_generator,
    small_problem,
    tilted,
)
from granular.comparison.policies import Approximation, States
from granular.engine.responses import Batch, Response, Rules
from granular.interface.checks import exogenous_counts_of, statistics_of
from granular.interface.economy import Arrays, Economy
from granular.interface.variables import market

#: The largest gap accepted between the distribution that groups reach and that prices assume.
TOLERANCE = 1e-8
MOST_ITERATIONS, MOST_FAILURES = 60, 5
#: If so many iterations do not halve the change in shape, so many more are averaged.
PATIENCE, AVERAGED = 8, 16


@dataclass(frozen=True, eq=False)
class Limit:
    """The stationary equilibrium of a continuum of groups.

    Attributes
    ----------
    aggregates : dict of str to float
        The economy's aggregates and prices.
    policy : dict of str to ndarray, shape (buckets,)
    distribution, values : ndarray, shape (buckets,)
    income : ndarray, shape (buckets,), or None
        The condition of that name, if the economy has one.
    state_shares : ndarray, shape (aggregate states,)
        The long-run probabilities with which the aggregate states were averaged.
    gap : float
        The relative error in the mean of the economy's first statistic.
    """

    aggregates: dict[str, float]
    policy: Arrays
    distribution: np.ndarray
    values: np.ndarray
    income: np.ndarray | None
    state_shares: np.ndarray
    gap: float


class Continuum:
    """A group among infinitely many with some `shares`. A `mix` weighs the aggregate states."""

    def __init__(self, rules: Rules, shares: np.ndarray, mix: np.ndarray) -> None:
        self.rules, self.mix = rules, mix
        self.batch: Batch = every_bucket(rules, rules.economy.n_groups * shares[None])
        for name, x in self.batch.conditions.items():
            if np.shape(x) == self.batch.shape and (x != x[:, :1]).any():
                self.batch.conditions[name] = np.repeat(x @ mix[:, None], len(mix), axis=1)

    def respond(self, values: np.ndarray | None) -> tuple[Response, np.ndarray, np.ndarray]:
        """Return the best response to `values`, its payoff, and its generator over buckets."""
        batch, mix = self.batch, self.mix
        by_state = None if values is None else np.repeat(values[:, None], len(mix), axis=1)
        response = batch.respond(batch.barred() if by_state is None else gains_in(batch, by_state))
        return response, response.payoff @ mix, own_generator(self.rules, response.rates @ mix)

    def policy(self, response: Response) -> Arrays:
        """Return the policies by bucket."""
        return {name: self.mixed(x) for name, x in self.batch.policies(response.choice).items()}

    def mixed(self, by_state: np.ndarray) -> np.ndarray:
        """Average over the aggregate states, exactly where they agree."""
        return by_state[:, 0] + (by_state - by_state[:, :1].astype(float)) @ self.mix


def mean_field_limit(economy: Economy) -> Limit:
    """Solve the economy with infinitely many groups, and the aggregate states averaged.

    Its aggregates are taken at ``n_groups`` times the shares of the buckets, so ``n_groups``
    matters only if they use totals. Its bounds play no part.

    Raises
    ------
    InputError
        If the economy has trades, common shocks or vacant buckets.
    NotUniqueError
        If the long run depends on the start, as it can without depreciation.
    ConvergenceError
        If no distribution reproduces itself.

    Examples
    --------
    >>> import granular
    >>> limit = granular.methods.mean_field_limit(granular.CapitalEconomy())
    >>> round(limit.aggregates["Lbar"], 2)
    0.95
    """
    search = _Search(rules_for("The mean-field limit", economy, TRADES, COMMON_SHOCKS, VACANCIES))
    # Walk up the levels, since far above the equilibrium the problem is needlessly hard.
    levels = np.unique(search.statistic)
    below = levels[0]
    for level in levels:
        if search.gap_at(level) <= TOLERANCE:
            break
        below = level
    if search.gap_at(level) < -TOLERANCE and level > below:
        level = brentq(search.gap_at, below, level, xtol=1e-13 * (level - below))
    limit, change = search.found[level]
    if (gap := max(abs(limit.gap), change)) > TOLERANCE:
        raise search.failure(gap, level)
    return limit


class _Search:
    """For a given mean of the first statistic, finds the shape that reproduces itself."""

    def __init__(self, rules: Rules) -> None:
        self.rules, economy = rules, rules.economy
        self.name, self.statistic = next(iter(statistics_of(economy).items()))
        self.mix = stationary_shares(rules.switching, "The aggregate states")
        counted = exogenous_counts_of(economy).values()
        self.kind = sum((2**k * x for k, x in enumerate(counted)), np.zeros(rules.n_buckets))
        self.shares = np.full(rules.n_buckets, 1 / rules.n_buckets)
        self.values: np.ndarray | None = None
        #: By level: what was found, and how much its shape was still changing.
        self.found: dict[float, tuple[Limit, float]] = {}
        self.assumed: list[np.ndarray] = []

    def gap_at(self, level: float) -> float:
        """Return the gap of the limit with some mean, or zero if that is rounding."""
        if level not in self.found:
            self.found[level] = self._limit_at(level)
            changes = [change for _, change in self.found.values() if change > TOLERANCE]
            if len(changes) > MOST_FAILURES:
                raise self.failure(changes[-1], level)
        gap = self.found[level][0].gap
        return gap if abs(gap) > 1e-12 else 0.0

    def _limit_at(self, level: float) -> tuple[Limit, float]:
        rules, economy, anderson = self.rules, self.rules.economy, Anderson(5)
        changes, averaged = [np.inf], 0
        for count in range(MOST_ITERATIONS):
            assumed = self._with_mean(self.shares, level)
            self.assumed.append(economy.n_groups * assumed[None])
            group = Continuum(rules, assumed, self.mix)
            self.values = values = small_problem(rules, group.respond, self.values)
            response, _, generator = group.respond(values)
            held = stationary_shares(generator, "The mean-field limit's buckets")
            self._check(held)
            step = held - self.shares
            changes.append(min(abs(step).sum(), abs(self._with_mean(held, level) - assumed).sum()))
            if changes[-1] <= 1e-11 or averaged == AVERAGED:
                break
            if averaged or min(changes) > min(changes[:-PATIENCE], default=np.inf) / 2:
                # Groups flip between two shapes. Their mean still tells where the level must go.
                averaged += 1
                damped = self.shares + step / (1 + averaged)
            else:
                damped = held if count < 3 else anderson.propose(self.shares + step / 2, step)
            self.shares = np.maximum(damped, 0.0) / np.maximum(damped, 0.0).sum()
        held = self.shares if averaged and changes[-1] > TOLERANCE else held
        aggregates, prices = market(economy, economy.n_groups * assumed[None])
        means = {name: float(x[0] @ self.mix) for name, x in (aggregates | prices).items()}
        income = group.batch.conditions.get("income")
        unit = level if self.statistic.min() > 0 else np.ptp(self.statistic) or 1.0
        gap = float((held @ self.statistic - level) / unit)
        income = None if income is None else group.mixed(income)
        limit = Limit(means, group.policy(response), held, values, income, self.mix, gap)
        return limit, changes[-1]

    def _with_mean(self, shares: np.ndarray, level: float) -> np.ndarray:
        return tilted(shares[None], self.kind, self.statistic, np.array([level]))[0]

    def failure(self, gap: float, level: float) -> ConvergenceError:
        cause = "the distribution that groups reach does not settle"
        if jumping := jump_among(self.rules.economy, self.assumed[-AVERAGED:]):
            cause = f"{jumping} jumps, and groups on either side of the jump move to the other"
        return ConvergenceError(
            f"The mean-field limit did not converge (residual {gap:.1e}): near a mean {self.name} "
            f"of {level:.3g}, {cause}.",
            residual=gap,
        )

    def _check(self, shares: np.ndarray) -> None:
        """Refuse a limit at the very end of what the bounds bar, such as nobody employed."""
        economy, (weights, low, high) = self.rules.economy, self.rules.bounds
        for x, least, most in zip(weights[shares > 0].T, low, high, strict=True):
            if not np.ptp(x) and not least <= economy.n_groups * x[0] <= most:
                zero = [k for k, value in economy.to_dict().items() if value in (0, [0])]
                raise InputError(
                    "In the mean-field limit all groups end up where the economy's bounds bar it."
                    + (f" It may need {' or '.join(zero)} above 0." if zero else "")
                )


def mean_field(states: States) -> Approximation:
    """Act in every state on the values of the mean-field limit.

    Groups that spend an income consume the share of it that their bucket does in the limit.

    Returns
    -------
    Approximation
        It claims its ``market gap``. ``details["limit"]`` is the `Limit`.
    """
    require_states("mean_field", states)
    limit = mean_field_limit(states.economy)
    facts = ({"market gap": abs(limit.gap)}, len(limit.values), {"limit": limit})
    if spends_income(states.economy, limit.policy, states):
        share = limit.policy["consumption"] / limit.income
        return Approximation(share[states.bucket, None] * states["income"], *facts)
    values = np.broadcast_to(limit.values[states.bucket, None], states.shape)
    return Approximation(None, *facts, values=values)
