"""Slow movements keep their shares in the stationary distribution, or the user is told."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import comb

import granular


@pytest.mark.parametrize("rare", [1e-8, 1e-11, 1e-14, 1e-30])
@pytest.mark.parametrize("n_groups", [3, 7])
def test_rare_switching_of_the_aggregate_state(rare, n_groups):
    rates = [[-rare, rare], [3 * rare, -3 * rare]]
    economy = granular.CapitalEconomy(n_groups=n_groups, productivity_rates=rates)
    p = granular.stationary_distribution(granular.solve(economy))
    assert_allclose(p.sum(axis=0), [0.75, 0.25], rtol=1e-12)
    always = granular.CapitalEconomy(n_groups=n_groups, productivity=[1.1])
    within = granular.stationary_distribution(granular.solve(always))
    assert_allclose(p[:, :1] / 0.75, within, atol=1e-7)


def rare_jobs(n_groups, rare):
    return granular.solve(
        granular.CapitalEconomy(n_groups=n_groups, job_loss_rate=rare, job_finding_rate=3 * rare)
    )


@pytest.mark.parametrize("rare", [1e-6, 1e-11, 1e-15, 1e-30])
def test_rare_moves_of_the_groups(rare):
    shares = granular.marginal_distribution(rare_jobs(3, rare), "n_unemployed")
    binomial = comb(3, np.arange(3)) / 3.0 ** np.arange(3)
    assert_allclose(shares, binomial / binomial.sum(), rtol=1e-6)


def test_rare_moves_among_too_many_states_are_reported(monkeypatch):
    monkeypatch.setattr("granular.generator.long_run.MOST_ELIMINATED", 10)
    with pytest.raises(granular.ConvergenceError, match="rounding hides their shares"):
        granular.stationary_distribution(rare_jobs(3, 1e-20))
