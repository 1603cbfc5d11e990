"""Reiter's (2009) first-order expansion of the mean-field limit, in continuous time."""

import numpy as np
from scipy.linalg import null_space, schur

from common.errors import NotUniqueError
from granular.comparison.methods.mean_field import Continuum, Limit, mean_field_limit
from granular.comparison.methods.needs import require_states, spends_income
from granular.comparison.methods.price_taker import gains_in
from granular.comparison.policies import Approximation, States
from granular.engine.responses import Rules

#: The relative step of the central differences.
STEP = 1e-6


def linear(states: States) -> Approximation:
    """Expand the mean-field limit in the shares of the buckets and in the aggregate state.

    Values are evaluated at the other groups' shares. Where groups spend an income, what is expanded
    is log(consumption / income), at all groups' shares. So consumption stays positive, and a bucket
    that is inactive in the limit stays so in every state.

    Returns
    -------
    Approximation
        It claims the ``residual`` of its linear equations. `details` has the ``limit``, the
        slopes ``by_share`` (own bucket, bucket) and ``by_state`` (own bucket, aggregate state),
        the stable ``roots``, and the buckets that are ``on_kink`` in the limit. For consumption
        it also has those that are ``inactive``, and the number of unknowns at which the expansion
        has ``crossed`` from buying to selling or back, ignoring the inaction between them.

    Raises
    ------
    NotUniqueError
        Unless the linear system has exactly one stable solution.
    """
    require_states("linear", states)
    economy, limit = states.economy, mean_field_limit(states.economy)
    of_consumption = spends_income(economy, limit.policy, states)
    n, mix = len(limit.values), limit.state_shares
    # Shares and the state's indicators each sum to one; other directions would add zero roots.
    sums = np.repeat(np.eye(2), [n, len(mix)], axis=1)
    basis = null_space(sums)
    motion, response, on_kink = _differentiate(Rules(economy), limit, basis, of_consumption)
    values, roots, residual = _stable_solution(motion, basis.shape[1])
    slopes = response @ np.vstack([np.eye(basis.shape[1]), values]) @ basis.T
    by_share, by_state = slopes[:, :n], slopes[:, n:] - (slopes[:, n:] @ mix)[:, None]

    details = {
        "limit": limit,
        "by_share": by_share,
        "by_state": by_state,
        "roots": roots,
        "on_kink": np.flatnonzero(on_kink),
    }
    claim, totals = (
        {"residual": residual},
        (states.histograms @ by_share.T)[states.histogram, states.bucket],
    )
    change = by_state[states.bucket] - (by_share @ limit.distribution)[states.bucket, None]
    if not of_consumption:
        others = totals - np.diag(by_share)[states.bucket]
        if economy.n_groups == 1:
            others = (by_share @ limit.distribution)[states.bucket]
        level = limit.values[states.bucket] + others / max(economy.n_groups - 1, 1)
        return Approximation(None, claim, len(motion), details, values=level[:, None] + change)
    steady = np.log(limit.policy["consumption"] / limit.income)
    own = steady[states.bucket, None]
    log_share = own + totals[:, None] / economy.n_groups + change
    details["inactive"] = np.flatnonzero(steady == 0)
    details["crossed"] = int(np.count_nonzero(own * log_share < 0))
    return Approximation(states["income"] * np.exp(log_share), claim, len(motion), details)


def _differentiate(
    rules: Rules, limit: Limit, basis: np.ndarray, of_consumption: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Differentiate the motion of (shares, mix, values), and what is expanded, in those variables.

    Also mark the buckets that change regime within a step. They get the mean of their two slopes.
    """
    n, n_slow, mix = len(limit.values), basis.shape[1], limit.state_shares
    steady, regimes = np.concatenate([limit.distribution, mix]), []
    # A move's worth is the unit of value: choices turn on differences of that size.
    worth = abs(gains_in(Continuum(rules, limit.distribution, mix).batch, limit.values[:, None]))
    spread = np.ptp(limit.values) or 1.0
    unit = np.clip(worth[..., 0].min(axis=0, initial=np.inf), 1e-6 * spread, spread)

    def equations(x: np.ndarray) -> np.ndarray:
        shares, mix = np.split(steady + basis @ x[:n_slow], [n])
        group, values = Continuum(rules, shares, mix), limit.values + unit * x[n_slow:]
        response, payoff, generator = group.respond(values)
        policy = group.policy(response)
        regimes.append([np.sign(x) for x in policy.values()])
        forward = np.concatenate([shares @ generator, mix @ rules.switching]) @ basis
        backward = (rules.economy.discount_rate * values - payoff - generator @ values) / unit
        if of_consumption:
            values = np.log(policy["consumption"] / group.mixed(group.batch.conditions["income"]))
        return np.concatenate([forward, backward, values])

    steps = STEP * np.eye(n_slow + n)
    jacobian = np.column_stack([equations(dx) - equations(-dx) for dx in steps]) / (2 * STEP)
    return jacobian[:-n], jacobian[-n:], np.ptp(regimes, axis=0).any(axis=0)


def _stable_solution(motion: np.ndarray, n_slow: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Solve dx/dt = motion x for the jump variables in terms of the first `n_slow`.

    Returns that map, the stable roots and the relative residual.
    """
    form, vectors, n_stable = schur(motion, sort="lhp")
    refusal = "The linearised economy has no unique stable solution"
    if (nearest := abs(np.diag(form)).min()) < 1e-8:
        raise NotUniqueError(f"{refusal}: a root has a real part of only {nearest:.1e}.")
    if n_stable != n_slow:
        raise NotUniqueError(
            f"{refusal}: it has {n_stable} stable roots for {n_slow} predetermined variables, so "
            f"there are {'many' if n_stable > n_slow else 'none'}."
        )
    slow, jump = vectors[:n_slow, :n_slow], vectors[n_slow:, :n_slow]
    if np.linalg.cond(slow) > 1e12:
        raise NotUniqueError(f"{refusal}: its stable paths do not start from every distribution.")
    solution = np.linalg.solve(slow.T, jump.T).T
    change = motion @ np.vstack([np.eye(n_slow), solution])
    residual = abs(change[n_slow:] - solution @ change[:n_slow]).max() / abs(motion).max()
    return solution, np.linalg.eigvals(form[:n_slow, :n_slow]), float(residual)
