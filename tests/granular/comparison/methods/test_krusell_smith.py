import numpy as np
import pytest

import granular
from granular import CapitalEconomy, Restriction, States
from granular.comparison.methods import krusell_smith as module
from granular.comparison.methods.krusell_smith import krusell_smith
from granular.comparison.methods.mean_field import mean_field

THREE_STATES = {
    "productivity": [1.0, 1.1, 1.3],
    "productivity_rates": [[-0.5, 0.4, 0.1], [0.2, -0.4, 0.2], [0.0, 0.3, -0.3]],
    "job_loss_rate": [0.6, 0.3, 0.1],
    "job_finding_rate": [3, 5, 6],
}


@pytest.mark.parametrize(
    ("n_groups", "expected"),
    [(3, (5.38e-5, 0.00341, 0.0111, 2.42632)), (7, (2.00e-5, 0.00202, 0.0131, 2.38564))],
)
def test_scores_against_an_independent_calculation(n_groups, expected):
    scores = granular.score(krusell_smith, granular.solve(CapitalEconomy(n_groups=n_groups)))
    names = ("mean_regret", "consumption_error", "total_variation", "mean_capital")
    for name, value, digit in zip(names, expected, (1e-7, 1e-5, 1e-4, 1e-5), strict=True):
        assert scores[name] == pytest.approx(value, abs=0.6 * digit)


def test_law_against_an_independent_calculation():
    law = krusell_smith(States(CapitalEconomy())).details["law"]
    assert law[0, :, 0] == pytest.approx(np.array([[0.1226, -0.1701], [0.2047, -0.2288]]), abs=6e-5)


def test_a_second_moment_fits_better_and_costs_less_welfare():
    exact = granular.solve(CapitalEconomy(n_groups=3))
    one, two = (krusell_smith(States(exact.economy), moments=k) for k in (1, 2))
    assert one.claim["R^2"] < two.claim["R^2"] < 1
    assert granular.score(two, exact)["mean_regret"] < granular.score(one, exact)["mean_regret"]


def test_den_haan_error_is_that_of_a_plain_simulation():
    economy = CapitalEconomy(n_groups=3)
    found = krusell_smith(States(economy))
    path = granular.simulate(
        granular.evaluate(economy, found), 5000, seed=1, variables=["Kbar", "n_unemployed"]
    )
    a, b = found.details["law"][path["n_unemployed"].astype(int), path["state"], 0].T
    truth, errors = np.log(path["Kbar"].to_numpy()), []
    forecast = truth[0]
    for rest, decay, x in zip(-a / b, np.exp(b * path["duration"]), truth, strict=True):
        errors.append(abs(rest + (forecast - rest) * decay**0.5 - x))
        forecast = rest + (forecast - rest) * decay
    expected = np.average(errors, weights=path["duration"])
    assert found.claim["Den Haan error"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("moments", [1, 2])
@pytest.mark.parametrize(
    ("parameters", "restriction"),
    [
        ({"n_groups": 1}, None),
        ({"n_groups": 4, "n_capital": 2, "productivity": [1.1]}, None),
        ({"n_groups": 3, "capital_grid": [0.5, 0.6, 2, 2.2, 6], "risk_aversion": 1}, None),
        ({"n_groups": 3, "max_unemployed": 1, **THREE_STATES}, None),
        (
            {"n_groups": 5},
            Restriction(means={"capital": (1.5, 3.2), "unemployed": (None, 0.4)}),
        ),
    ],
)
def test_other_economies_have_little_regret(parameters, restriction, moments):
    states = States(CapitalEconomy(**parameters), restriction)

    def regret(approximation):
        found = granular.evaluate(states, approximation)
        return (states.weights(granular.stationary_distribution(found)) * found.regret).sum()

    ours = regret(krusell_smith(states, moments=moments, points=20))
    assert ours < min(8e-4, regret(mean_field(states)) / 3)


def test_failure_is_reported(monkeypatch):
    monkeypatch.setattr(module, "MOST_ITERATIONS", 2)
    with pytest.raises(granular.ConvergenceError, match="law of motion") as caught:
        krusell_smith(States(CapitalEconomy(n_groups=2)))
    assert caught.value.residual > module.TOLERANCE


@pytest.mark.parametrize("options", [{"moments": 0}, {"moments": 3}, {"points": 1}])
def test_bad_options_are_refused(options):
    with pytest.raises(granular.InputError, match=next(iter(options))):
        krusell_smith(States(CapitalEconomy(n_groups=2)), **options)
