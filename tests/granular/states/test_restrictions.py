import pickle

import numpy as np
import pytest

import granular
from granular import CapitalEconomy, InputError, Restriction
from granular.states.ranking import count_histograms
from tests.granular.twin import solve_twin

BAND = Restriction(means={"capital": (1.2, 3.3), "unemployed": (None, 0.4)})


def in_band(h):
    return (h.mean("capital") >= 1.2) & (h.mean("capital") <= 3.3) & (h.mean("unemployed") <= 0.4)


def test_limits_and_a_predicate_keep_the_same_states():
    economy = CapitalEconomy(n_groups=5)
    bounded = granular.solve(economy, restriction=BAND)
    searched = granular.solve(economy, restriction=Restriction(keep=in_band))
    everything = granular.solve(economy).histograms
    kept = everything[in_band(granular.Histograms(everything, economy.buckets(), 5))]
    assert np.array_equal(bounded.histograms, kept)
    assert np.array_equal(searched.histograms, kept)
    assert abs(bounded.values - searched.values).max() < 1e-12


def test_a_restricted_economy_agrees_with_the_twin():
    economy = CapitalEconomy(n_groups=3, n_capital=3)
    solution = granular.solve(economy, restriction=Restriction(means={"level": (0.3, 1.7)}))
    twin = solve_twin(economy, lambda counts: 1 <= counts @ [0, 1, 2, 0, 1, 2] <= 5)
    for name in ("capital", "consumption", "value"):
        assert granular.moments(solution)[f"mean_{name}"] == pytest.approx(
            twin.mean(name), abs=1e-7
        )


def test_a_share_unemployed_is_max_unemployed():
    limit = Restriction(means={"unemployed": (None, 3 / 7)})
    solution = granular.solve(CapitalEconomy(), restriction=limit)
    found = granular.moments(solution)
    assert (solution.n_unknowns, found["mean_capital"]) == (13_728, pytest.approx(2.39826312))
    at_most = granular.marginal_distribution(solution, "n_unemployed")[3]
    assert found["probability_at_limits"] == pytest.approx(at_most)


def test_cost_follows_the_states_kept():
    seen = []

    def nearly_all_rich(h):
        seen.append(len(h.counts))
        return h.counts[:, 7] >= h.n_groups - 3

    assert count_histograms(300, 8) > 1e13
    restriction = Restriction(keep=nearly_all_rich, seed=[0] * 7 + [300])
    solution = granular.solve(CapitalEconomy(n_groups=300), restriction=restriction)
    assert len(solution.histograms) == count_histograms(3, 8)
    assert sum(seen) < 30_000
    limits = Restriction(means={"level": (2.99, None), "unemployed": (None, 0.01)})
    assert granular.solve(CapitalEconomy(n_groups=300), restriction=limits).n_unknowns < 5000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"means": {"captial": (1, 2)}}, "Did you mean 'capital'"),
        ({"means": {"capital": (3, 2)}}, "above the upper"),
        ({"means": {"capital": 3}}, r"\(low, high\)"),
        ({"means": {"capital": (float("nan"), 3)}}, r"\(low, high\)"),
        ({"means": {"capital": (5, 6)}}, "allows no histogram"),
        ({"means": {"level": (1, 1)}}, "no moves connect"),
        ({"keep": lambda h: h.total("level") != 4}, "no moves connect"),
        ({"keep": lambda h: h.total("level") < 0}, "pass it as seed"),
        ({"keep": lambda h: True}, "as many booleans"),
    ],
)
def test_bad_restrictions_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        granular.solve(CapitalEconomy(n_groups=3), restriction=Restriction(**arguments))


def test_a_restricted_solution_loads_without_its_predicate(tmp_path):
    solution = granular.solve(CapitalEconomy(n_groups=4), restriction=Restriction(keep=in_band))
    solution.save(tmp_path)
    loaded = granular.load(tmp_path)
    assert granular.moments(loaded) == pytest.approx(granular.moments(solution), abs=1e-12)
    with pytest.raises(InputError, match="pass in_band"):
        granular.solve(loaded.economy, restriction=loaded.restriction)
    assert pickle.loads(pickle.dumps(BAND)) == BAND


def test_fewer_groups_give_a_good_first_guess():
    small = granular.solve(CapitalEconomy(n_groups=8), restriction=BAND)
    cold, warm = (
        granular.solve(CapitalEconomy(n_groups=10), restriction=BAND, start=start)
        for start in (None, small)
    )
    assert warm.history[0].residual < cold.history[0].residual / 10
    assert abs(warm.values - cold.values).max() < 1e-7


def test_the_ladder_reports_what_it_cut():
    climbed = granular.ladder(CapitalEconomy(), [5, 7, 10], cut=0.002)
    first = climbed.rungs.iloc[0]
    full = granular.solve(CapitalEconomy(n_groups=5))
    limits = first.filter(regex="_low|_high").astype(float).replace(np.nan, None)
    means = {x: (limits[f"{x}_low"], limits[f"{x}_high"]) for x in ("capital", "unemployed")}
    narrow = granular.solve(full.economy, restriction=Restriction(means=means))
    kept = [full.index(h) for h in narrow.histograms]
    assert first["probability_cut"] == pytest.approx(
        1 - granular.stationary_distribution(full)[kept].sum()
    )
    gap = full.to_frame(kept)["value"].to_numpy() - narrow.values.ravel()
    assert first["max_value_change"] == pytest.approx(abs(gap).max(), abs=1e-7)
    assert (climbed.rungs["probability_cut"] <= 0.002).all()
    assert climbed.solution.n_unknowns < 181_280 / 2
    assert granular.moments(climbed.solution)["mean_capital"] == pytest.approx(2.38911, abs=2e-3)


def test_the_ladder_keeps_wider_limits_when_tighter_ones_matter():
    finer = CapitalEconomy(n_groups=4, n_capital=5, capital_step=0.39)
    with pytest.warns(granular.AccuracyWarning, match="not kept"):
        climbed = granular.ladder(CapitalEconomy(), [4, finer], cut=0.1, max_change=1e-4)
    assert not climbed.rungs["accepted"].any()
    assert climbed.solution.economy == finer
    assert not climbed.solution.restriction


def test_a_failed_rung_loses_none_below_it():
    with pytest.raises(granular.TooLargeError) as caught:
        granular.ladder(CapitalEconomy(), [3, 400])
    assert caught.value.ladder.solution.economy.n_groups == 3


def test_the_economys_own_bounds_are_no_limits_of_a_restriction():
    economy = CapitalEconomy(n_groups=4, max_unemployed=1)
    solution = granular.solve(economy, restriction=Restriction(means={"level": (0.75, None)}))
    at_least = granular.marginal_distribution(solution, "level")[0.75]
    assert granular.moments(solution)["probability_at_limits"] == pytest.approx(at_least)
    loose = granular.solve(economy, restriction=Restriction(means={"capital": (0, 100)}))
    assert granular.moments(loose)["probability_at_limits"] == 0


def test_a_ladder_takes_a_start_and_rungs_with_other_shocks():
    calm = CapitalEconomy(n_groups=2, productivity=[1.15], productivity_rates=[[0]])
    rungs = [calm, CapitalEconomy(n_groups=3)]
    climbed = granular.ladder(calm, rungs, cut=1e-12, start=granular.solve(calm))
    assert climbed.solution.values == pytest.approx(granular.solve(rungs[1]).values, abs=1e-6)
    with pytest.raises(InputError, match="resume needs checkpoint"):
        granular.ladder(calm, [2, 3], resume=True)
    with pytest.raises(InputError, match="must list the rungs"):
        granular.ladder(calm, 3)
