"""Regret with trades, against groups with labels."""

from itertools import permutations, product

import numpy as np
import pytest

import granular
from granular import Approximation, BondEconomy

ECONOMY = BondEconomy(n_groups=3, min_bonds=-1, coupon=0.05)


def labelled(found):
    """Return the first group's V and W in each labelled state, from flows and prices alone."""
    economy, n = found.economy, found.economy.n_groups
    limit, gamma, beta = economy.min_bonds, economy.risk_aversion, economy.discount_rate
    holdings = [a for a in product(range(limit, 1 - (n - 1) * limit), repeat=n) if sum(a) == 0]
    states = list(product(holdings, product(range(2), repeat=n)))
    index = {state: s for s, state in enumerate(states)}
    rows = []
    for a, w in states:
        counts = np.bincount(2 * (np.array(a) - limit) + w, minlength=found.histograms.shape[1])
        rows.append([found.lookup(counts, 0, bonds=a[j], kind=w[j]) for j in range(n)])

    def after(s, lender, borrower):
        a, w = states[s]
        return index.get((tuple(x + (i == lender) - (i == borrower) for i, x in enumerate(a)), w))

    others, own = np.zeros((2, len(states), len(states)))
    buying, selling = np.zeros((2, len(states), len(states)))  # Where a trade leads, by chance.
    for s, ((a, w), row) in enumerate(zip(states, rows, strict=True)):
        for j in range(n):
            changed = (*w[:j], 1 - w[j], *w[j + 1 :])
            others[s, index[a, changed]] += economy.income_rates[0][w[j]][1 - w[j]]
        for j, k in permutations(range(n), 2):
            if flow := row[j]["lending"] * row[k]["borrowing"]:
                rate = flow / row[0]["price"] / sum(x["borrowing"] for x in row)
                (own if 0 in (j, k) else others)[s, after(s, j, k)] += rate
        for odds, side, ends in (
            (buying, "borrowing", {k: after(s, 0, k) for k in range(1, n)}),
            (selling, "lending", {k: after(s, k, 0) for k in range(1, n)}),
        ):
            able = [k for k, end in ends.items() if end is not None]
            total = sum(row[k][side] for k in able)
            for k in able:
                odds[s, ends[k]] += row[k][side] / total if total else 1 / len(able)

    def utility(c):
        return (c ** (1 - gamma) - 1) / (1 - gamma)

    def value(rates, consumption):
        return np.linalg.solve(np.diag(beta + rates.sum(1)) - rates, utility(consumption))

    first = {name: np.array([row[0][name] for row in rows]) for name in rows[0][0]}
    V = W = value(others + own, first["consumption"])
    cash = economy.coupon * first["bonds"] + first["income"]
    ask, bid = (np.where(first["trade"], first["price"], first[x]) for x in ("ask", "bid"))
    can_buy, can_sell = (x.any(1) & np.isfinite(p) for x, p in ((buying, ask), (selling, bid)))
    ask, bid = np.where(can_buy, ask, 1), np.where(can_sell, bid, 1)
    for _ in range(12):  # Each choice is found on a grid, with no first-order condition.
        net = cash[:, None] * np.linspace(-0.9, 0.9, 36_001)
        buy = np.maximum(net, 0) / ask[:, None]
        sell = np.maximum(-net, 0) / bid[:, None]
        worth = utility(cash[:, None] - net)
        worth += buy * (buying @ W - W)[:, None] + sell * (selling @ W - W)[:, None]
        worth[((net > 1e-12) & ~can_buy[:, None]) | ((net < -1e-12) & ~can_sell[:, None])] = -np.inf
        best = np.arange(len(W)), worth.argmax(1)
        W = value(
            others + buy[best][:, None] * buying + sell[best][:, None] * selling, cash - net[best]
        )
    return first, V, W


def test_values_and_regret_agree_with_labelled_groups():
    mistaken = granular.solve(ECONOMY.replace(discount_rate=0.3, risk_aversion=2))
    found = granular.evaluate(ECONOMY, Approximation(values=mistaken.values))
    first, V, W = labelled(found)
    assert 0 < first["trade"].mean() < 1  # Both open and closed markets are tested.
    table = found.to_frame().assign(best=found.best_values.ravel())
    ours = table.set_index(["histogram", "bonds", "kind"])
    ours = ours.loc[list(zip(first["histogram"], first["bonds"], first["kind"], strict=True))]
    assert ours["value"].to_numpy() == pytest.approx(V, abs=1e-8)
    assert ours["best"].to_numpy() == pytest.approx(W, abs=1e-7)
    assert (W - V).min() > 1e-4


@pytest.mark.parametrize("given", ["policies", "values", "consumption and price"])
def test_the_equilibrium_has_no_regret_however_it_is_given(given):
    exact = granular.solve(BondEconomy(n_groups=4), tolerance=1e-11)
    price = exact.prices["price"][granular.States(exact.economy).histogram]
    policy = {
        "policies": exact.policies,
        "values": Approximation(values=exact.values),
        "consumption and price": {"consumption": exact.policies["consumption"], "price": price},
    }
    scores = granular.score(policy[given], exact)
    for name in ("mean_regret", "max_regret", "consumption_error_max", "total_variation"):
        assert scores[name] == pytest.approx(0, abs=1e-7)


def test_never_trading_has_regret():
    with pytest.warns(granular.AccuracyWarning, match="depends on the start"):
        scores = granular.score(granular.methods.hand_to_mouth, granular.solve(ECONOMY))
    assert scores["mean_regret"] > 0.01


def test_a_policy_must_clear_the_market_at_a_price():
    exact = granular.solve(ECONOMY)
    with pytest.raises(granular.InfeasibleError, match="do not clear"):
        granular.score(lambda states: 0.9 * states["resources"], exact)
    with pytest.raises(granular.InfeasibleError, match="without one positive price"):
        granular.score(exact.policies["consumption"], exact)
