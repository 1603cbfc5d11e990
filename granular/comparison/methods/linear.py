"""Reiter's (2009) first-order expansion of the mean-field limit, in continuous time."""

import numpy as np
from scipy.linalg import null_space, schur

from common.errors import NotUniqueError
from granular.comparison.methods.mean_field import Continuum, Limit, mean_field_limit
from granular.comparison.methods.price_taker import capital_economy
from granular.comparison.policies import Approximation, States
from granular.economies.capital import CapitalEconomy

#: The relative step of the central differences.
STEP = 1e-6


def linear(states: States) -> Approximation:
    """Expand the limit's policy in the distribution and Z, and evaluate it at h / n_groups.

    What is expanded is log(consumption / income). So consumption stays positive, and a bucket
    that is inactive in the limit stays so in every state.

    Returns
    -------
    Approximation
        It claims the ``residual`` of its linear equations. `details` has the ``limit``, the
        slopes ``by_share`` (own bucket, bucket) and ``by_state`` (own bucket, aggregate state),
        the stable ``roots``, the buckets that are ``inactive`` or ``on_kink`` in the limit, and
        the number of unknowns at which the expansion has ``crossed`` from buying to selling or
        back, ignoring the inaction between them.

    Raises
    ------
    NotUniqueError
        Unless the linear system has exactly one stable solution.
    """
    economy = capital_economy(states, "linear")
    limit = mean_field_limit(economy)
    n, mix = len(limit.values), limit.state_shares
    # Shares and the state's indicators each sum to one; other directions would add zero roots.
    sums = np.repeat(np.eye(2), [n, len(mix)], axis=1)
    basis = null_space(sums)
    motion, response, on_kink = _differentiate(economy, limit, basis)
    values, roots, residual = _stable_solution(motion, basis.shape[1])
    slopes = response @ np.vstack([np.eye(basis.shape[1]), values]) @ basis.T
    by_share, by_state = slopes[:, :n], slopes[:, n:] - (slopes[:, n:] @ mix)[:, None]

    steady = np.log(limit.policy["consumption"] / limit.income)
    shift = (states.histograms / economy.n_groups - limit.distribution) @ by_share.T
    own = steady[states.bucket, None]
    log_share = own + shift[states.histogram, states.bucket, None] + by_state[states.bucket]
    details = {
        "limit": limit,
        "by_share": by_share,
        "by_state": by_state,
        "roots": roots,
        "inactive": np.flatnonzero(steady == 0),
        "on_kink": np.flatnonzero(on_kink),
        "crossed": int(np.count_nonzero(own * log_share < 0)),
    }
    consumption = states["income"] * np.exp(log_share)
    return Approximation(consumption, {"residual": residual}, len(motion), details)


def _differentiate(
    economy: CapitalEconomy, limit: Limit, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Differentiate the motion of (shares, mix, values), and the policy, in those variables.

    Also mark the buckets that change regime within a step. They get the mean of their two slopes.
    """
    group, n, n_slow = Continuum(economy), len(limit.values), basis.shape[1]
    steady, regimes = np.concatenate([limit.distribution, limit.state_shares]), []
    # A lump's worth is the unit of value: choices turn on differences of that size.
    marginal = limit.policy["consumption"] ** -economy.risk_aversion
    lumps = group.conditions(limit.distribution, limit.state_shares)
    unit = marginal * np.minimum(lumps["lump_up"], lumps["lump_down"])[:, 0]

    def equations(x: np.ndarray) -> np.ndarray:
        shares, mix = np.split(steady + basis @ x[:n_slow], [n])
        values = limit.values + unit * x[n_slow:]
        policy, payoff, generator = group.respond(shares, mix, values)
        regimes.append(np.sign(policy["investment"] - policy["divestment"]))
        forward = np.concatenate([shares @ generator, mix @ economy.state_rates()]) @ basis
        backward = (economy.discount_rate * values - payoff - generator @ values) / unit
        log_share = np.log(policy["consumption"] / group.conditions(shares, mix)["income"][:, 0])
        return np.concatenate([forward, backward, log_share])

    steps = STEP * np.eye(n_slow + n)
    jacobian = np.column_stack([equations(dx) - equations(-dx) for dx in steps]) / (2 * STEP)
    return jacobian[:-n], jacobian[-n:], np.ptp(regimes, axis=0) > 0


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
