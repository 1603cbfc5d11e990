import numpy as np
import pytest
from scipy.linalg import LinAlgError

import granular
from granular import CapitalEconomy, States
from granular.expansion import equations, fitting, iteration
from granular.methods import expansion, moments
from tests.granular.fishery import Fishery


@pytest.mark.parametrize(
    "economy",
    [
        CapitalEconomy(n_groups=1),
        CapitalEconomy(n_groups=3, n_capital=3),
        granular.BondEconomy(n_groups=3, min_bonds=-1),
        granular.QualityLadder(n_groups=2),
        Fishery(n_groups=2),
    ],
    ids=lambda economy: f"{type(economy).__name__}-{economy.n_groups}",
)
def test_with_a_full_basis_it_is_exact(economy):
    exact, found = (
        granular.solve(economy, tolerance=1e-11),
        expansion(States(economy), degree=2, directions=7),
    )
    assert found.values == pytest.approx(exact.values, abs=1e-7)
    assert found.claim["HJB error"] < 1e-8


def test_regret_at_seven_groups_falls_with_the_degree_to_far_below_krusell_smith_s():
    exact = granular.solve(CapitalEconomy())
    found = [expansion(States(exact.economy), degree=degree) for degree in (1, 2, 3)]
    first, second, third = (granular.score(x, exact)["mean_regret"] for x in found)
    assert first == pytest.approx(3.2e-6, rel=0.25)  # From an independent prototype.
    assert 0 < third < min(5e-8, second / 3) < second < first / 5
    assert found[0].unknowns == 128


@pytest.mark.filterwarnings("ignore:.*sell without limit")
@pytest.mark.parametrize(
    ("method", "parameters", "regret"),
    [
        (expansion, {"risk_aversion": 8}, 1e-5),  # Rare histograms have huge payoffs.
        (moments, {"risk_aversion": 8}, 1e-4),
        (expansion, {"capital_grid": [0.84, 1.83, 4.0]}, 2e-7),  # The sample has few histograms.
    ],
)
def test_rare_histograms_do_not_lead_the_fit_astray(method, parameters, regret):
    exact = granular.solve(CapitalEconomy(n_groups=5, **parameters))
    assert granular.score(method, exact)["mean_regret"] < regret


@pytest.mark.filterwarnings("ignore:.*sell without limit")
def test_mean_wealth_is_not_enough_for_entrepreneurs():
    exact = granular.solve(granular.EntrepreneurEconomy(n_groups=4, talent=6))
    states, both = States(exact.economy), ("wealth", "talented_wealth")
    alone, more = (granular.score(moments(states, statistics=x), exact) for x in (None, both))
    assert alone["mean_regret"] > max(3e-3, 3 * more["mean_regret"])


def test_limits_on_means_are_kept_and_a_function_is_refused():
    limits = granular.Restriction(means={"capital": (1.5, 3.2)})
    exact = granular.solve(CapitalEconomy(n_groups=4), restriction=limits)
    assert granular.score(expansion, exact)["mean_regret"] < 1e-4
    with pytest.raises(granular.InputError, match="keep"):
        expansion(States(exact.economy, granular.Restriction(keep=lambda h: h.counts[:, 0] < 2)))


def test_a_basis_too_large_for_the_sample_or_the_memory_is_refused():
    with pytest.raises(granular.InputError, match="58 features, which 100 samples do not support"):
        granular.expand(CapitalEconomy(), samples=100)
    with pytest.raises(granular.TooLargeError, match="4,002 buckets"):
        granular.expand(granular.BondEconomy(n_groups=1000))


@pytest.mark.filterwarnings("error")
def test_trades_among_many_buckets_get_a_warning_before_the_work_begins():
    with pytest.raises(granular.AccuracyWarning, match=r"cube .* has 66"):
        granular.expand(granular.BondEconomy(n_groups=16))


@pytest.mark.parametrize(
    "option",
    [
        {"degree": 0},
        {"directions": 1.5},
        {"paths": 1},
        {"horizon": -1},
        {"seed": -1},
        {"statistics": []},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(granular.InputError, match=next(iter(option))):
        granular.expand(CapitalEconomy(), **option)


def test_a_singular_system_is_reported(monkeypatch):
    def singular(*_, **__):
        raise LinAlgError

    monkeypatch.setattr(equations, "solve_banded", singular)
    with pytest.raises(granular.ConvergenceError, match="singular"):
        granular.expand(CapitalEconomy(n_groups=2))


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MOST_STEPS", "coefficients did not settle"), ("MOST_ROUNDS", "sample did not")],
)
def test_an_iteration_that_does_not_settle_is_reported(monkeypatch, limit, message):
    monkeypatch.setattr(iteration if limit == "MOST_STEPS" else fitting, limit, 1)
    with pytest.raises(granular.ConvergenceError, match=message):
        granular.expand(granular.EntryGame(n_groups=20, n_demand=2))


def test_a_basis_that_does_not_settle_gives_way_to_a_smaller_one(monkeypatch):
    def small_only(system, *options):
        if system.basis.n_features > 12:
            raise granular.ConvergenceError("It did not settle.")
        return iteration.iterate(system, *options)

    monkeypatch.setattr(fitting, "iterate", small_only)
    with pytest.warns(
        granular.AccuracyWarning, match="did not settle, so this one has degree 2 in 2"
    ):
        found = granular.expand(CapitalEconomy(n_groups=4), paths=50)
    assert (found.options["degree"], found.options["directions"]) == (2, 2)


def test_an_impossible_payoff_is_located():
    class Broken(Fishery):
        def flows(self, conditions, policy):
            return np.log(conditions["boats"]), {"build": policy["building"]}

    with pytest.raises(granular.InputError, match=r"payoff is not finite in histogram .*boats=0"):
        granular.expand(Broken())
