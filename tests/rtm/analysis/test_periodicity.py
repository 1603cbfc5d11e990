"""Fisher's g-test."""

import numpy as np
import pytest

import rtm


def test_matches_an_independent_calculation():
    found = rtm.fisher_test([1, 0, -1, 0, 2, 1, -1, 0, 1, 0, -2])
    assert found == pytest.approx((11 / 3, 0.7334, 0.0252), abs=5e-5)


def test_a_flat_periodogram_is_never_significant():
    # In floating point this sum has terms near 1e50.
    assert rtm.fisher_test(np.arange(1001) == 3).p_value == pytest.approx(1, abs=1e-12)


def test_finds_a_sinusoid_at_any_scale():
    found = rtm.fisher_test(1e-200 * (5 + np.sin(np.pi / 2 * np.arange(40))))
    assert found == pytest.approx((4, 1, 0))


def test_p_values_of_white_noise_are_uniform():
    draws = np.random.default_rng(0).normal(size=(2000, 24))
    p_values = [rtm.fisher_test(x).p_value for x in draws]
    assert np.quantile(p_values, [0.05, 0.5, 0.9]) == pytest.approx([0.05, 0.5, 0.9], abs=0.025)


@pytest.mark.parametrize(
    "series", [[1, 2, 3], [0.1] * 9, [1, -1] * 4, [1, 2, np.nan, 4, 5], np.eye(6), "series"]
)
def test_refuses_unusable_series(series):
    with pytest.raises(rtm.InputError, match="series"):
        rtm.fisher_test(series)


@pytest.mark.slow
def test_staged_investment_growth_against_scipys_periodogram():
    from scipy.signal import periodogram

    model = rtm.models.StagedInvestment(n_capital=100)
    path = rtm.transition(model, {"A": np.exp(-0.027 * 0.8145 ** np.arange(50))}, periods=50)
    levels = np.append(path.steady["I"], path.paths["I"][:25])
    growth = levels[1:] / levels[:-1] - 1
    found, (frequency, power) = rtm.fisher_test(growth), periodogram(growth)
    assert found.period == pytest.approx(1 / frequency[power.argmax()])
    assert found.g == pytest.approx(power.max() / power.sum())
