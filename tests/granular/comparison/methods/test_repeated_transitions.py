import numpy as np
import pytest

import granular
from common.errors import AccuracyWarning, ConvergenceError, InputError
from granular import CapitalEconomy, Restriction
from granular.comparison.methods.jumps import Jumps
from granular.comparison.methods.repeated_transitions import MATCHINGS, repeated_transitions
from granular.comparison.methods.simple import hand_to_mouth
from granular.comparison.policies import States

THREE_STATES = {
    "productivity": (0.9, 1.1, 1.3),
    "productivity_rates": ((-0.5, 0.5, 0), (0.2, -0.4, 0.2), (0, 0.5, -0.5)),
    "job_loss_rate": (0.6, 0.3, 0.1),
}


@pytest.fixture(scope="module")
def exact():
    return granular.solve(CapitalEconomy(n_groups=5))


@pytest.fixture(scope="module")
def states(exact):
    return States(exact.economy)


def test_only_histogram_matching_becomes_exact_as_the_path_grows(exact, states):
    def error(**options):
        return granular.score(repeated_transitions(states, **options), exact)["consumption_error"]

    short, medium, long = (error(matching="histogram", jumps=n) for n in (300, 10_000, 300_000))
    assert short > 3 * medium > 9 * long
    assert long < 2e-6
    assert 3e-4 < error(matching="statistics", jumps=300_000) < 2e-3


@pytest.mark.parametrize("matching", MATCHINGS)
@pytest.mark.parametrize(
    ("parameters", "means"),
    [
        ({"n_groups": 1}, {}),
        ({"n_groups": 2, "n_capital": 12, "capital_step": 0.2}, {}),
        ({"n_groups": 9, "n_capital": 2}, {}),
        ({"n_groups": 4, "risk_aversion": 1, "productivity": (1.1,)}, {}),
        ({"n_groups": 4, "max_unemployed": 1, **THREE_STATES}, {}),
        ({"n_groups": 5}, {"capital": (None, 3.0)}),
    ],
)
def test_it_beats_hand_to_mouth_by_far(parameters, means, matching):
    economy, restriction = CapitalEconomy(**parameters), Restriction(means=means)
    exact = granular.solve(economy, restriction=restriction)
    found = repeated_transitions(States(economy, restriction), matching=matching)
    ours, floor = granular.score(found, exact), granular.score(hand_to_mouth, exact)
    assert ours["consumption_error"] < floor["consumption_error"] / 30
    assert ours["mean_regret"] < floor["mean_regret"] / 300
    assert ours["barred"] == 0


@pytest.mark.parametrize("matching", MATCHINGS)
def test_cells_that_the_path_never_visits_get_a_good_policy(exact, states, matching):
    found = repeated_transitions(states, matching=matching, jumps=100)
    assert found.unknowns < exact.values.size / 2
    assert np.abs(found.policy["consumption"] / exact.policies["consumption"] - 1).max() < 0.02


def test_the_seed_fixes_the_result(states):
    first, again, other = (
        repeated_transitions(states, jumps=500, seed=s).policy["consumption"] for s in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_path_follows_the_chain_and_hardly_moves_with_the_rates(exact, states):
    jumps = Jumps(states)
    rates = jumps.respond(jumps.gains(exact.values)[0]).rates.reshape(4, -1)
    visits = jumps.visits(rates, 0, 400_000, seed=0)
    assert visits.sum() == 400_001

    each = rates.sum(axis=0).reshape(states.shape)
    leaving = 5 * states.space.mean_over_groups(each) + jumps.switching.sum(axis=1)
    time = visits / leaving
    assert np.abs(time / time.sum() - granular.stationary_distribution(exact)).sum() / 2 < 0.03

    before, after = (jumps.visits(rates * [[x], [1], [1], [1]], 0, 2000, 0) for x in (1, 1.001))
    assert np.minimum(before, after).sum() > 0.95 * 2000


def test_a_path_that_stops_jumping_ends():
    economy = CapitalEconomy(n_groups=3, depreciation=0, job_loss_rate=0, productivity=(1.1,))
    assert repeated_transitions(States(economy), jumps=1000).details["jumps"] < 10


def test_an_unsettled_path_is_refused(states):
    change = repeated_transitions(states, rounds=1, path_tolerance=1).claim["path change"]
    with pytest.raises(ConvergenceError, match="did not settle") as caught:
        repeated_transitions(states, rounds=1, path_tolerance=1e-9)
    assert caught.value.residual == change


def test_unconverged_values_are_refused(states, monkeypatch):
    monkeypatch.setattr("granular.comparison.methods.periods.MOST_STEPS", 1)
    with pytest.raises(ConvergenceError, match="values on the path") as caught:
        repeated_transitions(states, path_tolerance=1)
    assert caught.value.residual > 1e-6


def test_values_that_fall_with_capital_off_the_path_are_reported():
    states = States(CapitalEconomy(), Restriction(keep=lambda h: h.counts[:, 4] <= 2))
    with pytest.warns(AccuracyWarning, match="sell without limit"):
        assert repeated_transitions(states, matching="histogram").details["faults"]


@pytest.mark.parametrize(
    "option", [{"matching": "moments"}, {"jumps": 0}, {"seed": -1}, {"path_tolerance": 0}]
)
def test_bad_options_are_named(states, option):
    with pytest.raises(InputError, match=next(iter(option))):
        repeated_transitions(states, **option)


@pytest.mark.filterwarnings("ignore:.*sell without limit")
@pytest.mark.parametrize(("matching", "regret"), [("statistics", 1e-2), ("histogram", 1e-3)])
def test_the_path_settles_where_the_interest_rate_jumps(matching, regret):
    exact = granular.solve(granular.EntrepreneurEconomy(n_groups=4, talent=6))
    found = repeated_transitions(States(exact.economy), matching=matching)
    assert granular.score(found, exact)["mean_regret"] < regret
