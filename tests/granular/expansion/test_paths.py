import numpy as np
import pytest
from scipy.linalg import expm

import granular
from common.running.team import ALONE
from granular.engine.responses import Rules
from granular.expansion.basis import Values, polynomial
from granular.expansion.luck import Luck
from granular.expansion.paths import Paths, Simulator


def rough_values(economy):
    """Values whose policy reacts sharply to the other groups, so that stale rates would show."""
    rules, position = Rules(economy), next(iter(economy.buckets().values()))
    basis = polynomial(position[:, None].astype(float), np.zeros(len(position)), 0, 1)
    level = np.log(2 + position - position.min())
    slope = 0.5 / (economy.n_groups * np.ptp(position))
    by_bucket = (level * ~rules.vacant)[:, None] * [5, -6 * slope]
    return Values(rules, basis, np.repeat(by_bucket[:, None], rules.n_states, axis=1))


def surprise(economy, spells, exact, monkeypatch):
    """Return the chi-square, in standard deviations, of simulated states against exp(G t)."""
    values, states, copies = rough_values(economy), granular.States(economy), 6000
    given = values.at(states.histograms, states.histogram, states.bucket)
    truth = granular.evaluate(states, granular.Approximation(values=given))
    start = truth.histograms[len(truth.histograms) // 2]
    expected = (
        copies * granular.conditional_distribution(truth, 4, histogram=start, state=0).ravel()
    )
    monkeypatch.setattr(Simulator, "_spells", lambda *_: spells)
    paths = Simulator(values.rules, ALONE, 1).run(
        values.respond,
        Paths(np.tile(start, (copies, 1)), np.zeros(copies, int)),
        np.array([4.0]),
        np.random.default_rng(0),
        exact=exact,
    )
    found = truth.space.find(truth.space.tree.rank(paths.counts[:, 0].astype(np.int16)))
    assert (found >= 0).all()
    seen = np.bincount(found * states.shape[1] + paths.state[:, 0], minlength=len(expected))
    common = expected > 8
    seen, expected = (np.append(x[common], x[~common].sum() + 1e-9) for x in (seen, expected))
    return (((seen - expected) ** 2 / expected).sum() - len(seen)) / np.sqrt(2 * len(seen))


CAPITAL = granular.CapitalEconomy(n_groups=4, n_capital=3, job_loss_rate=2, max_unemployed=2)


@pytest.mark.parametrize(
    ("economy", "spells"),
    [
        (CAPITAL, 1),
        (CAPITAL, 12),
        (granular.QualityLadder(n_groups=3), 6),
        (granular.BondEconomy(n_groups=3), 1),
    ],
)
def test_paths_have_the_exact_distribution_however_long_the_drafts(economy, spells, monkeypatch):
    assert abs(surprise(economy, spells, True, monkeypatch)) < 3.5


def test_drafts_that_are_not_checked_would_fail_that_test(monkeypatch):
    assert surprise(CAPITAL, 12, False, monkeypatch) > 10


def test_taking_out_luck_keeps_means_and_variances_and_cuts_their_errors():
    switching, rng = (
        np.array([[-0.5, 0.4, 0.1], [0.2, -0.4, 0.2], [0, 0.3, -0.3]]),
        np.random.default_rng(1),
    )
    step, shares = expm(0.5 * switching), np.linalg.matrix_power(expm(switching), 200)[0]
    state = np.empty((300, 60), int)
    state[:, 0] = rng.choice(3, 300, p=shares)
    for date in range(1, 60):
        state[:, date] = (rng.random((300, 1)) > step[state[:, date - 1]].cumsum(axis=1)).sum(
            axis=1
        )
    level = np.array([-1.0, 0.5, 2.0])
    level -= shares @ level
    series = level[state[:, -40:]] + 0.1 * rng.normal(size=(300, 40))
    luck = Luck(switching, state, 0.5, 20, 40)
    for plain, cleaned, truth in (
        (series, luck.without(series), 0),
        (series**2, luck.squares_without(series, np.ones(series.shape)), shares @ level**2 + 0.01),
    ):
        error = cleaned.mean(axis=1).std() / np.sqrt(300)
        assert abs(cleaned.mean() - truth) < 3.5 * error
        assert error < plain.mean(axis=1).std() / np.sqrt(300) / 5
