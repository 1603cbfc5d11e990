import numpy as np
import pytest

import granular
from granular.analysis import horizons

RICH = {"histogram": [0, 0, 0, 0, 2, 0, 0, 0], "state": 0}


def switching(rate):
    rates = [[-rate, rate], [3 * rate, -3 * rate]]
    return granular.solve(granular.CapitalEconomy(n_groups=2, productivity_rates=rates))


def test_a_distant_date_gives_the_long_run():
    solution = granular.solve(granular.CapitalEconomy(n_groups=2))
    path = granular.expected_path(solution, [1e4, 1e12, 1e300], **RICH)
    np.testing.assert_allclose(path["capital"], 2.442676, atol=1e-6)
    assert granular.autocorrelation(solution, [1e12], variables="capital").abs().max().item() < 1e-9


@pytest.mark.parametrize("rate", [1e-4, 1e-9])
def test_rare_switching_follows_its_closed_form_at_any_date(rate):
    solution = switching(rate)
    for periods in (0.1, 1, 30):
        p = granular.conditional_distribution(solution, periods / rate, **RICH)
        assert p[:, 1].sum() == pytest.approx((1 - np.exp(-4 * periods)) / 4, rel=1e-8)


def test_a_large_economy_that_has_not_settled_is_refused(monkeypatch):
    monkeypatch.setattr(horizons, "_MOST_STATES_SQUARED", 10)
    monkeypatch.setattr(horizons, "_MOST_JUMPS", 10**5)
    with pytest.raises(granular.ConvergenceError, match="has not settled by time"):
        granular.expected_path(switching(1e-9), [1e12], **RICH)


def test_a_simulation_too_long_for_memory_is_refused_at_once():
    with pytest.raises(granular.TooLargeError, match="jumps"):
        granular.simulate(switching(0.1), 1e15, seed=0)
