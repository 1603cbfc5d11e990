"""Standard errors of simulated moments, and the report of where the error comes from."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

import rtm
from rtm.analysis import sampling
from rtm.models import BrockMirman, KrusellSmith


@pytest.fixture(scope="module")
def households():
    return rtm.solve(KrusellSmith(n_assets=30), periods=300, matching="smooth")


def test_standard_errors_are_the_spread_over_seeds():
    shocks = np.random.default_rng(0).standard_normal((2, 150, 1100))
    ys, noise = signal.lfilter([1], [1, -0.8], shocks)[..., 100:]
    found, claimed = [], []
    for x, y in zip(ys + noise, ys, strict=True):
        links = np.corrcoef(x[1:], x[:-1])[0, 1], np.corrcoef(x, y)[0, 1]
        shape = stats.skew(x), stats.kurtosis(x)
        found.append([x.mean(), x.std(), x.std() / y.std(), *shape, *links])
        errors = sampling.errors_of_cycle(x - x.mean(), y - y.mean())
        claimed.append([sampling.error_of_mean(x), *errors.values()])
    assert np.mean(claimed, axis=0) == pytest.approx(np.std(found, axis=0), rel=0.25)


def test_the_error_of_a_chains_mean_has_its_closed_form():
    solution = rtm.solve(KrusellSmith(n_assets=10), periods=2200, matching="smooth", tolerance=1e-2)
    row = rtm.business_cycle(solution, "good", standard_errors=True).loc["good"]
    assert row["mean_se"] == pytest.approx(0.5 * np.sqrt(1.75 / 0.25 / 2000), rel=0.2)
    assert rtm.moments(solution, standard_errors=True)["sd_Y_se"] > 0


def test_the_sources_are_the_moves_of_other_solves(households):
    found, before = rtm.diagnose(households, sources=True), rtm.moments(households)
    finer = rtm.solve(KrusellSmith(n_assets=60), periods=300, matching="smooth")
    move = rtm.moments(finer)["mean_K"] - before["mean_K"]
    assert found.sources["grid"]["mean_K"] == pytest.approx(move, abs=1e-5)
    assert 0 < abs(found.sources["matching"]["sd_K"]) < abs(found.sources["path"]["sd_K"])
    assert "move from grid" in str(found)


def test_a_model_that_cannot_be_refined_says_so(households, monkeypatch):
    monkeypatch.setattr(KrusellSmith, "grid_sizes", ())
    monkeypatch.setattr("rtm.analysis.sources._moves", lambda *_: {})
    with pytest.warns(rtm.AccuracyWarning, match="grid_sizes"):
        assert np.isnan(rtm.diagnose(households, sources=True).sources["grid"]["mean_K"])
    alone = rtm.diagnose(rtm.solve(BrockMirman()), sources=True)
    assert alone.sources["grid"]["mean_K"] == 0


def test_a_finer_grid_has_smaller_euler_errors(households):
    solutions = [
        rtm.solve(KrusellSmith(n_assets=n), periods=100, matching="smooth") for n in (10, 100)
    ]
    coarse, fine, middle = (rtm.diagnose(x).euler_mean_log10 for x in (*solutions, households))
    assert coarse > middle > fine


def test_a_statistic_that_does_not_order_the_values_is_named(households):
    shuffled = np.random.default_rng(0).permutation(households.series["K"])
    with pytest.warns(rtm.AccuracyWarning, match="K fails Spearman's test"):
        rtm.diagnose(replace(households, series={**households.series, "K": shuffled}))
