"""Oblivious equilibrium, after Weintraub, Benkard and Van Roy (2008), in continuous time."""

import numpy as np
from scipy.linalg import block_diag

from common.comparison.contest import NotApplicable
from common.errors import ConvergenceError
from common.numerics.anderson import Anderson
from common.numerics.stationary import stationary_shares
from granular.comparison.methods.breaks import jump_among
from granular.comparison.methods.needs import TRADES, require_states, rules_for
from granular.comparison.methods.price_taker import (
    every_bucket,
    gains_in,
    own_generator,
    small_problem,
)
from granular.comparison.policies import Approximation, States
from granular.engine.responses import Batch, Response, Rules

MOST_ITERATIONS, LARGEST_WEIGHT = 400, 0.3
#: The change in the expected rivals, as a share of all groups, at which the iteration stops.
TOLERANCE = 1e-10


def oblivious(states: States) -> Approximation:
    """Let a group know its own bucket and the aggregate state, and expect average rivals.

    Unlike in the mean-field limit, it counts itself among the ``n_groups``.

    Returns
    -------
    Approximation
        It claims the ``gap`` between the rivals that it expects and those that its policy gives.
        `details` has these ``rivals`` by bucket, and the ``values`` by bucket and aggregate state.

    Raises
    ------
    ConvergenceError
        If the expected rivals do not settle.
    """
    require_states("oblivious", states)
    rules, n_groups = (
        rules_for("Oblivious equilibrium", states.economy, TRADES),
        states.economy.n_groups,
    )
    if rules.vacant.sum() > 1:
        raise NotApplicable("Oblivious equilibrium applies with one vacant bucket at most.")
    mix = stationary_shares(rules.switching, "The aggregate states")
    rivals, values = np.full(rules.n_buckets, (n_groups - 1) / rules.n_buckets), None
    anderson, weight, lowest, idle = Anderson(5), LARGEST_WEIGHT, np.inf, 0
    seen, step, straight = [], np.zeros(rules.n_buckets), 0
    for _ in range(MOST_ITERATIONS):
        group = _Group(rules, rivals)
        seen.append(group.batch.counts)
        values = small_problem(rules, group.respond, values)
        last, step = step, group.expected_rivals(values, mix) - rivals
        if (gap := float(abs(step).sum() / n_groups)) <= TOLERANCE:
            by_bucket = values.reshape(rules.n_states, -1).T
            details = {"rivals": rivals, "values": by_bucket}
            return Approximation(
                None, {"gap": gap}, values.size, details, values=by_bucket[states.bucket]
            )
        lowest, idle = (gap, 0) if gap < lowest else (lowest, idle + 1)
        straight = straight + 1 if abs(step - last).sum() < 0.05 * abs(step).sum() else 0
        if straight > 3:  # Short steps end a cycle. Without one, they only slow the way down.
            weight, lowest, idle = min(2 * weight, LARGEST_WEIGHT), np.inf, 0
        elif idle > 8:
            weight, lowest, idle = weight / 2, np.inf, 0
        if gap > 0.1 or lowest == np.inf:
            anderson.reset()
        rivals = np.maximum(anderson.propose(rivals + weight * step, step), 0.0)
        rivals *= (n_groups - 1) / rivals.sum()
    cause = f"the expected rivals were still changing after {MOST_ITERATIONS} iterations"
    if jumping := jump_among(states.economy, seen[-50:]):
        cause = (
            f"{jumping} jumps at the expected rivals, and expecting either side of the jump "
            "brings about the other"
        )
    raise ConvergenceError(
        f"Oblivious equilibrium did not converge (residual {gap:.1e}): {cause}.", residual=gap
    )


class _Group:
    """A group among some expected rivals. Its values are by aggregate state, then bucket."""

    def __init__(self, rules: Rules, rivals: np.ndarray) -> None:
        self.rules, self.rivals, n = rules, rivals, rules.n_buckets
        self.batch, self.own = every_bucket(rules, rivals + np.eye(n)), np.arange(n) * (n + 1)

    def respond(self, values: np.ndarray | None) -> tuple[Response, np.ndarray, np.ndarray]:
        """Return the best response, its payoff and its generator. A common shock is its own."""
        rules, response = self.rules, self._choose(self.batch, values)
        common = np.repeat(rules.shock_rates[:, None], rules.n_buckets, axis=1)
        rates = np.concatenate([response.rates[:, self.own], common])
        generator = block_diag(
            *(own_generator(rules, rates[..., z]) for z in range(rules.n_states))
        )
        generator += np.kron(rules.switching, np.eye(rules.n_buckets))
        return response, response.payoff[self.own].T.ravel(), generator

    def expected_rivals(self, values: np.ndarray, mix: np.ndarray) -> np.ndarray:
        """Return the mean number of other groups in each bucket, if all follow these values."""
        rules, generator = self.rules, self.respond(values)[2]
        places, shape = rules.economy.n_groups - 1, (rules.n_states, rules.n_buckets)
        if not rules.vacant.any():
            shares = stationary_shares(generator, "A group's buckets")
            return places * shares.reshape(shape).sum(axis=0)
        if not places:
            return self.rivals
        # Entry with one to all of the rivals' places empty: its total rate, and where it leads.
        empty, vacant = np.arange(1, places + 1), int(rules.vacant.argmax())
        present = self.rivals * ~rules.vacant + 1e-300
        counts = np.outer(places + 1 - empty, present / present.sum()) + np.outer(
            empty, rules.vacant
        )
        entry = self._choose(every_bucket(rules, counts), values).rates[:, vacant :: shape[1]] * mix
        arrivals = np.zeros(shape)
        np.add.at(arrivals.T, rules.to[:, vacant], entry.sum(axis=1))
        filled, time = np.tile(~rules.vacant, shape[0]), np.zeros(arrivals.size)
        leaving = 1e-200 * np.eye(filled.sum()) - generator[np.ix_(filled, filled)]
        time[filled] = np.linalg.solve(leaving.T, arrivals.ravel()[filled])
        time = time.reshape(shape).sum(axis=0) / (arrivals.sum() or 1.0)
        # The number of firms is a birth-and-death chain, in which each lives for `time` in all.
        births = (empty * entry.sum(axis=(0, 2)))[::-1] * time.sum() / empty
        logs = np.append(0.0, np.cumsum(np.log(births + 1e-300)))
        firms = np.average(np.arange(places + 1), weights=np.exp(logs - logs.max()))
        return firms * time / (time.sum() or 1.0) + (places - firms) * rules.vacant

    def _choose(self, batch: Batch, values: np.ndarray | None) -> Response:
        if values is None:
            return batch.respond(batch.barred())
        return batch.respond(
            gains_in(batch, values.reshape(self.rules.n_states, -1).T[batch.bucket])
        )
