"""The bond economy with labelled groups: dense, slow, and sharing no code with the library."""

from itertools import permutations, product
from types import SimpleNamespace

import numpy as np


def solve_twin(
    n_groups=3,
    min_bonds=-2,
    coupon=0.02,
    income=(0.6, 1.0),
    income_rates=((-1, 1), (0.25, -0.25)),
    income_scale=(1.0,),
    aggregate_rates=((0.0,),),
    discount_rate=0.1,
    risk_aversion=3.0,
    keep=lambda bonds, levels: True,
):
    """Solve on states (each group's bonds, each group's income level, aggregate state)."""
    n, gamma, n_levels, n_z = n_groups, risk_aversion, len(income), len(aggregate_rates)
    holdings = product(range(min_bonds, 1 - (n - 1) * min_bonds), repeat=n)
    states = [
        (a, w, z)
        for a in holdings
        if sum(a) == 0
        for w in product(range(n_levels), repeat=n)
        if keep(a, w)
        for z in range(n_z)
    ]
    index, size = {state: s for s, state in enumerate(states)}, len(states)
    income_rates = np.broadcast_to(income_rates, (n_z, n_levels, n_levels))
    income_scale = np.broadcast_to(income_scale, n_z)
    shocks, cash = np.zeros((size, size)), np.zeros((size, n))
    after = np.full((size, n, n), -1)  # the state once j has lent to k
    for s, (a, w, z) in enumerate(states):
        cash[s] = coupon * np.array(a) + income_scale[z] * np.take(income, w)
        for y in range(n_z):
            shocks[s, index[a, w, y]] += aggregate_rates[z][y] * (y != z)
        for j, level in product(range(n), range(n_levels)):
            to = index.get((a, (*w[:j], level, *w[j + 1 :]), z), s)
            shocks[s, to] += income_rates[z, w[j], level] * (to != s)
        for j, k in permutations(range(n), 2):
            moved = tuple(a[i] + (i == j) - (i == k) for i in range(n))
            after[s, j, k] = index.get((moved, w, z), -1)
    can = after >= 0
    s, j, k = np.nonzero(can)

    def expect(changes, flows, able):
        weights = able * flows[:, None, :]
        weights = np.where(weights.sum(2, keepdims=True) > 0, weights, able)
        return (weights * changes).sum(2) / np.maximum(weights.sum(2), 1e-300)

    def wanted(rate, gain, loss):
        def spend(marginal):
            return np.maximum(rate[:, None] * marginal, 1e-100) ** (-1 / gamma)

        borrow = np.where(loss > 0, np.maximum(spend(loss) - cash, 0), 0)
        return np.maximum(cash - spend(gain), 0), borrow

    lend, borrow = np.zeros((2, size, n))
    consumption, trades = cash, np.zeros((size, n, n))
    for _ in range(2000):
        generator = shocks.copy()
        np.add.at(generator, (s, after[s, j, k]), trades[s, j, k])
        generator -= np.diag(generator.sum(1))
        utility = (
            np.log(consumption) if gamma == 1 else (consumption ** (1 - gamma) - 1) / (1 - gamma)
        )
        values = np.linalg.solve(discount_rate * np.eye(size) - generator, utility)
        gains, losses = np.zeros((2, size, n, n))
        gains[s, j, k] = values[after[s, j, k], j] - values[s, j]
        losses[s, k, j] = values[s, k] - values[after[s, j, k], k]
        gain, loss = expect(gains, borrow, can), expect(losses, lend, can.transpose(0, 2, 1))

        low, high = np.full(size, -15.0), np.full(size, 15.0)
        for _ in range(58):
            middle = (low + high) / 2
            lend, borrow = wanted(np.exp(middle), gain, loss)
            excess = lend.sum(1) > borrow.sum(1)
            low, high = np.where(excess, low, middle), np.where(excess, middle, high)
        is_open = np.minimum(lend.sum(1), borrow.sum(1)) > 1e-12
        lend, borrow, rate = lend * is_open[:, None], borrow * is_open[:, None], np.exp(middle)

        share = borrow / np.where(is_open, borrow.sum(1), 1)[:, None]
        new_trades = rate[:, None, None] * lend[:, :, None] * share[:, None, :]
        new_consumption = cash - lend + borrow
        if max(abs(new_trades - trades).max(), abs(new_consumption - consumption).max()) < 1e-10:
            break
        trades, consumption = (trades + new_trades) / 2, (consumption + new_consumption) / 2
    else:
        raise AssertionError("the twin did not converge")

    assert not (lend * borrow).any(), "the twin does not handle a convex value"
    balance = np.vstack([generator.T[1:], np.ones(size)])
    return SimpleNamespace(
        states=states,
        values=values,
        consumption=consumption,
        lending=lend,
        borrowing=borrow,
        price=np.where(is_open, 1 / rate, np.nan),
        stationary=np.linalg.solve(balance, np.eye(size)[-1]),
    )
