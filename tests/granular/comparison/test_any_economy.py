"""The methods on economies other than the capital economy."""

import numpy as np
import pytest

import granular
from granular import Approximation, methods
from tests.granular.fishery import Fishery

ECONOMIES = {
    "entrepreneurs": granular.EntrepreneurEconomy(n_groups=3, n_levels=4),
    "bonds": granular.BondEconomy(n_groups=3, min_bonds=-1),
    "entry game": granular.EntryGame(n_demand=2),
    "quality ladder": granular.QualityLadder(n_groups=3),
    "a user's own": Fishery(),
}
REFUSED = {
    "bonds": {"krusell-smith", "rtm", "mean-field", "linear", "oblivious"},
    "quality ladder": {"rtm", "mean-field", "linear"},
}


@pytest.mark.parametrize("name", ECONOMIES)
def test_each_method_is_scored_or_says_why_not(name):
    chosen = ["exact", "projection", "krusell-smith", "rtm", "expansion", "moments"]
    chosen += ["mean-field", "linear", "oblivious", "hand-to-mouth"]
    scores = granular.compare(ECONOMIES[name], chosen).scores
    refused = {method for method, row in scores.items() if row["status"] != "ok"}
    assert refused == REFUSED.get(name, set()), [scores[x]["message"] for x in refused]
    for method in refused:
        assert scores[method]["status"] == "not applicable"
        assert "does not apply" in scores[method]["message"]
    regret = {method: row["mean_regret"] for method, row in scores.items() if method not in refused}
    assert abs(scores["exact"]["max_regret"]) < 1e-8
    assert -1e-9 < regret["expansion"] < regret["moments"] + 1e-9 < regret["hand-to-mouth"] / 20
    assert max(regret.values()) == regret["hand-to-mouth"]


@pytest.mark.parametrize("name", ECONOMIES)
def test_the_exact_values_score_zero(name):
    exact = granular.solve(ECONOMIES[name], tolerance=1e-11)
    scores = granular.score(Approximation(values=exact.values), exact)
    assert abs(scores["max_regret"]) < 1e-8
    assert scores["total_variation"] < 1e-8


def test_values_may_be_a_function_of_bucket_histogram_and_state():
    exact = granular.solve(Fishery(n_groups=2))
    fleets = exact.economy.buckets()

    def value(buckets, histograms, states):
        return [
            exact.lookup(h, z, boats=fleets["boats"][b], lucky=fleets["lucky"][b])["value"]
            for b, h, z in zip(buckets, histograms, states, strict=True)
        ]

    assert granular.score(Approximation(values=value), exact)["total_variation"] < 1e-8


def test_bad_values_are_refused_and_stand_ins_are_flagged():
    exact = granular.solve(granular.CapitalEconomy(n_groups=2))
    with pytest.raises(granular.InputError, match="values must have the shape"):
        granular.score(Approximation(values=np.ones(3)), exact)
    with pytest.raises(granular.InfeasibleError, match="NaN or infinite"):
        granular.score(Approximation(values=np.nan), exact)
    with pytest.raises(granular.InputError, match="both"):
        Approximation(exact.policies, values=exact.values)
    with pytest.warns(granular.AccuracyWarning, match="sell without limit"):
        granular.evaluate(exact.economy, Approximation(values=-exact.values))


@pytest.mark.parametrize(
    ("n_groups", "firms", "value", "mean", "largest"),
    [(2, 1.995347, 5.691498, 6.6689e-3, 0.0206), (6, 5.864680, 3.976805, 8.8611e-3, 0.1013)],
)
def test_oblivious_equilibrium_against_an_independent_calculation(
    n_groups, firms, value, mean, largest
):
    states = granular.States(granular.QualityLadder(n_groups=n_groups, common_fall=0, own_fall=0.4))
    approximation = methods.oblivious(states)
    found = granular.evaluate(states, approximation)
    loss = found.best_values - found.values
    assert approximation.details["values"][4, 0] == pytest.approx(value, abs=1e-6)
    assert granular.moments(found)["mean_firms"] == pytest.approx(firms, abs=1e-6)
    weights = states.weights(granular.stationary_distribution(found))
    assert (weights * loss).sum() == pytest.approx(mean, abs=1e-7)
    assert loss.max() == pytest.approx(largest, abs=1e-4)


def test_the_released_name_of_the_mean_field_limit_takes_any_economy():
    from granular.approximations.mean_field import mean_field_limit

    limit = mean_field_limit(Fishery(n_groups=50, stock=(1.0,), stock_rates=((0.0,),)))
    boats = limit.distribution @ Fishery().buckets()["boats"]
    assert limit.aggregates["fleet"] == pytest.approx(boats)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"statistics": ("boat",)}, "Did you mean 'boats'"),
        ({"exogenous_counts": ("boats",)}, "0 or 1"),
    ],
)
def test_statistics_and_counts_are_checked(monkeypatch, names, message):
    monkeypatch.setattr(Fishery, *next(iter(names.items())))
    with pytest.raises(granular.InputError, match=message):
        methods.krusell_smith(granular.States(Fishery()))
