"""Maximum likelihood, against closed forms and known parameters."""

from functools import cache

import numpy as np
import pytest

import granular
from granular import AccuracyWarning, ConvergenceError, EntryGame, maximum_likelihood
from tests.granular.estimation.test_minimum_distance import Switch

pytestmark = pytest.mark.filterwarnings("error::granular.AccuracyWarning")


def spells(unit=1.0):
    """Return events of two switches, and the rates and errors that count their jumps."""
    truth = granular.solve(Switch(up=2 * unit, down=0.5 * unit, broken_above=1e9))
    data = granular.simulate(truth, 300 / unit, seed=1, variables="on")
    jumps = np.array([(np.diff(data["on"]) * sign > 0).sum() for sign in (1, -1)])
    exposure = 2 * np.array([data["duration"] @ (1 - data["on"]), data["duration"] @ data["on"]])
    return data, jumps / exposure, np.sqrt(jumps) / exposure


@pytest.mark.parametrize(("unit", "start"), [(1, 1), (1e-6, 1e-6), (1e-6, 1e-2), (1e3, 1)])
def test_rates_are_jumps_over_exposure_in_any_unit(unit, start):
    data, rates, errors = spells(unit)
    bounds = dict.fromkeys(["up", "down"], (0, None))
    fit = maximum_likelihood(
        Switch(up=start, down=start, broken_above=1e9), bounds, data, kind="events"
    )
    assert [*fit.parameters.values()] == pytest.approx(rates, rel=1e-6)
    assert [*fit.standard_errors.values()] == pytest.approx(errors, rel=1e-3)


def test_a_parameter_that_moves_no_rate_is_not_identified():
    data, _, errors = spells()
    with pytest.warns(AccuracyWarning, match=r"do not identify pay\[0\]:"):
        fit = maximum_likelihood(Switch(), ["up", "pay[0]"], data, kind="events")
    assert [*fit.standard_errors.values()] == pytest.approx([errors[0], np.inf], rel=1e-3)


def test_an_estimate_on_a_bound():
    data, rates, _ = spells()
    with pytest.warns(AccuracyWarning, match="On a bound: up"):
        fit = maximum_likelihood(Switch(), {"up": (0.1, 1.5), "down": None}, data, kind="events")
    assert [*fit.parameters.values()] == pytest.approx([1.5, rates[1]])
    assert np.isnan(fit.standard_errors["up"])


@pytest.mark.slow
def test_a_search_that_cannot_finish_is_no_success():
    data = spells()[0]
    with pytest.raises(ConvergenceError, match="max_solves") as caught:
        maximum_likelihood(Switch(), "up", data, kind="events", max_solves=2)
    assert np.isnan(caught.value.solution.standard_errors["up"])
    with pytest.raises(ConvergenceError, match=r"still rises|no derivative"):
        maximum_likelihood(Switch(broken_above=1.5), "up", data, kind="events")


@cache
def entry_data():
    return granular.snapshots(granular.solve(EntryGame(n_groups=3)), range(300), markets=10)


@pytest.mark.slow
def test_the_entry_game_is_recovered_from_no_knowledge():
    names, truth = ["entry", "rivalry", "demand", "demand_rate"], EntryGame(n_groups=3)
    start = truth.replace(entry=0, rivalry=0, demand=0, demand_rate=1)
    fit = maximum_likelihood(start, names, entry_data())
    for name in names:
        assert abs(fit.parameters[name] - getattr(truth, name)) < 3 * fit.standard_errors[name] < 1
    at_fit = granular.likelihood(fit.solution, entry_data(), gradient=names)
    assert at_fit.log_likelihood == pytest.approx(fit.log_likelihood)
    assert np.abs(fit.covariance @ [*at_fit.gradient.values()]).max() < 1e-5
    assert all(word in str(fit) for word in ("rivalry", "s.e.", "3,000 observations"))


@pytest.mark.slow
def test_only_the_costs_that_offset_each_other_are_not_identified():
    ladder = granular.QualityLadder(n_groups=2, fixed_cost=1.0)
    data = granular.simulate(granular.solve(ladder), 3000, variables=[])
    names = ["scrap", "entry_cost", "fixed_cost", "common_fall"]
    with pytest.warns(AccuracyWarning, match="do not identify scrap, entry_cost, fixed_cost:"):
        fit = maximum_likelihood(ladder, names, data, kind="events")
    assert abs(fit.parameters["common_fall"] - 0.4) < 3 * fit.standard_errors["common_fall"] < 0.1


def test_a_fit_follows_the_equilibrium_that_it_starts_on():
    game = EntryGame(n_groups=8, n_demand=2, demand_rate=0.1, rivalry=1, demand=-8)
    crowded = granular.solve(
        game, start=lambda x: 8 * x["active"] * (x["state"] == 0) + 9 * (x["firms"] == 8)
    )
    assert granular.moments(crowded)["mean_firms"] > 7
    data = granular.simulate(crowded, 50_000, variables=[])
    with pytest.warns(AccuracyWarning, match="another equilibrium"):
        fit = maximum_likelihood(game, "decision_rate", data, kind="events", start=crowded)
    assert not fit.reproduced
    assert granular.moments(fit.solution)["mean_firms"] > 7


@pytest.mark.slow
def test_an_economy_with_trades_is_estimated_by_differences():
    truth = granular.BondEconomy(n_groups=2)
    data = granular.snapshots(granular.solve(truth), range(3000))
    fit = maximum_likelihood(truth.replace(risk_aversion=2), "risk_aversion", data)
    assert abs(fit.parameters["risk_aversion"] - 3) < 3 * fit.standard_errors["risk_aversion"] < 2
