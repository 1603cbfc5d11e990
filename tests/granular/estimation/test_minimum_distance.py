"""Estimation, against known parameters and an economy whose moments have a closed form."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import granular
from granular import AccuracyWarning, ConvergenceError, InputError
from granular.estimation import trials

pytestmark = pytest.mark.filterwarnings("error::granular.AccuracyWarning")


class Switch(granular.Economy):
    """Two independent groups, each on with the probability up / (up + down)."""

    n_groups: int = 2
    discount_rate: float = 0.1
    up: float = 1.0
    down: float = 1.0
    pay: tuple[float, ...] = (1.0,)
    broken_above: float = 99.0

    def buckets(self):
        return granular.Grid(on=[0, 1])

    def moves(self):
        grid = self.buckets()
        return [grid.jump("up", on=1), grid.jump("down", on=0, rate=self.down)]

    def choose(self, conditions, gains):
        return {"effort": self.up}

    def flows(self, conditions, policy):
        pay = self.pay[0] if self.up <= self.broken_above else np.nan
        return pay * conditions["on"], {"up": policy["effort"]}


def closed_form(x):
    p = x[0] / (x[0] + 1)
    return np.array([p, np.sqrt(p * (1 - p) / 2), x[1] * p / 0.1])


NAMES = ["mean_on", "sd_on", "mean_value"]
BOUNDS = {"up": (0.1, 5), "pay[0]": (0.1, 5)}
EXACT = dict(zip(NAMES, closed_form([3, 2]), strict=True))
NOISE = np.array([[4, 1, 2], [1, 1, 0], [2, 0, 900]]) * 1e-4


def test_the_capital_economy_is_recovered_by_warm_solves(monkeypatch):
    truth, starts, solved = granular.CapitalEconomy(n_groups=2), [], [None]
    exact = granular.moments(granular.solve(truth))

    def spy(economy, start=None, **options):
        starts.append(start)
        solved.append(granular.solve(economy, start=start, **options))
        return solved[-1]

    monkeypatch.setattr(trials, "solve", spy)
    result = granular.estimate(
        truth.replace(depreciation=0.1, productivity=(1.0, 1.2)),
        {"depreciation": (0.05, 0.2), "productivity[0]": (0.9, 1.2)},
        {name: exact[name] for name in ("mean_capital", "mean_output", "sd_output")},
    )
    assert list(result.parameters.values()) == pytest.approx([0.12, 1.1], rel=1e-6)
    assert result.solution.economy.productivity == (result.parameters["productivity[0]"], 1.2)
    assert starts == [*solved[:-2], None]  # The last is the check that it is reproduced.
    assert result.reproduced
    assert (result.solves, result.standard_errors) == (len(starts), None)


@pytest.mark.parametrize("method", ["least_squares", "L-BFGS-B", "SLSQP", "Nelder-Mead", "Powell"])
def test_each_method_with_own_moments(method):
    def odds(solution):
        return {"odds": 1 / (1 / granular.moments(solution)["mean_on"] - 1)}

    result = granular.estimate(Switch(), {"up": (0.1, 5)}, {"odds": 3}, moments=odds, method=method)
    assert result.parameters["up"] == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("diagonal", [None, [1.0, 5.0, 0.1]])
def test_standard_errors_and_j_against_the_closed_form(diagonal):
    goal = closed_form([3, 2]) + np.array([0.01, 0.01, -0.1])
    W = np.linalg.inv(NOISE) if diagonal is None else np.diag(diagonal)
    result = granular.estimate(
        Switch(),
        BOUNDS,
        dict(zip(NAMES, goal, strict=True)),
        weights=diagonal and dict(zip(NAMES[::-1], diagonal[::-1], strict=True)),
        covariance=pd.DataFrame(NOISE, NAMES, NAMES).iloc[::-1, ::-1],
    )
    root = np.linalg.cholesky(W).T
    x = optimize.least_squares(lambda x: root @ (closed_form(x) - goal), [3, 2], gtol=1e-14).x
    G = np.column_stack([closed_form(x + 1e-20j * e).imag / 1e-20 for e in np.eye(2)])
    bread, gap = np.linalg.inv(G.T @ W @ G) @ G.T @ W, closed_form(x) - goal
    errors, M = np.sqrt(np.diag(bread @ NOISE @ bread.T)), np.eye(3) - G @ bread
    j = gap @ np.linalg.pinv(M @ NOISE @ M.T, 1e-10) @ gap
    assert list(result.parameters.values()) == pytest.approx(x, rel=1e-5)
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=1e-4)
    assert (result.j_statistic, result.p_value) == pytest.approx((j, stats.chi2.sf(j, 1)), rel=1e-3)
    assert all(word in str(result) for word in ("pay[0]", "s.e.", "sd_on", "J(1)"))
    assert pickle.loads(pickle.dumps(result)).parameters == result.parameters
    with pytest.raises(TypeError):
        result.parameters["up"] = 0


def test_only_the_parameters_that_are_not_identified_are_named():
    with pytest.warns(AccuracyWarning, match="do not identify up, down:"):
        result = granular.estimate(Switch(), BOUNDS | {"down": (0.1, 5)}, EXACT, covariance=NOISE)
    assert [np.isinf(x) for x in result.standard_errors.values()] == [True, False, True]
    assert result.parameters["pay[0]"] == pytest.approx(2)
    with pytest.warns(AccuracyWarning, match=r"do not identify pay\[0\]:"):
        granular.estimate(Switch(), BOUNDS, EXACT, weights=np.diag([1, 1, 0]))


def test_an_estimate_on_a_bound():
    with pytest.warns(AccuracyWarning, match=r"On a bound: up\."):
        result = granular.estimate(Switch(), BOUNDS | {"up": (0.1, 2)}, EXACT)
    assert result.jacobian[0, 0] == pytest.approx(1 / 9, rel=1e-5)


def test_failed_trials_are_reported_and_stepped_around():
    with pytest.warns(AccuracyWarning, match="trials failed, the first at up=3.*payoff is nan"):
        result = granular.estimate(Switch(broken_above=3.0005), BOUNDS, EXACT)
    assert result.parameters["up"] == pytest.approx(3)


@pytest.mark.parametrize("method", ["least_squares", "L-BFGS-B"])
def test_a_search_blocked_by_failed_trials_is_no_success(method):
    with pytest.raises(ConvergenceError, match=r"did not converge.*trials failed"):
        granular.estimate(
            Switch(broken_above=2), {"up": (0.1, 5)}, {"mean_on": 0.75}, method=method
        )


def test_too_few_solves():
    with pytest.raises(ConvergenceError, match="max_solves") as caught:
        granular.estimate(Switch(), BOUNDS, EXACT, max_solves=3)
    assert not caught.value.solution.converged
    with pytest.warns(AccuracyWarning, match="max_solves"):
        granular.estimate(Switch(), BOUNDS, EXACT, max_solves=3, strict=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"upp": (0, 2)}}, "Did you mean 'up'"),
        ({"parameters": {"pay": (0, 2)}}, r"as in pay\[0\]"),
        ({"parameters": {"pay[1]": (0, 2)}}, "There is no pay"),
        ({"parameters": {"n_groups": (1, 5)}}, "Only real numbers"),
        ({"parameters": {"up": (2, 3)}}, "outside its bounds"),
        ({"parameters": {"up": (0, None)}}, "must be finite"),
        ({"targets": {"mean_of": 1}}, "Unknown moment"),
        ({"targets": {"mean_on": np.nan}}, "finite number"),
        ({"weights": {"mean_on": 1}}, "lacks sd_on"),
        ({"weights": -np.eye(3)}, "semidefinite"),
        ({"covariance": np.ones((3, 3))}, "positive definite"),
        ({"covariance": np.eye(2)}, "3 by 3"),
        ({"moments": lambda solution: None}, "must return a dict"),
        ({"method": "newton"}, "Unknown method"),
        ({"tolerence": 1e-8}, "Did you mean 'tolerance'"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        granular.estimate(Switch(), **{"parameters": BOUNDS, "targets": EXACT} | change)


def test_very_wide_bounds_cost_no_accuracy():
    result = granular.estimate(Switch(), {"up": (0, 1e9), "pay[0]": (-1e6, 1e6)}, EXACT)
    assert list(result.parameters.values()) == pytest.approx([3, 2], rel=1e-6)


def test_a_fit_on_another_equilibrium_than_the_default_one_says_so():
    saved = granular.load(Path(__file__).parents[2] / "saved" / "poorer-equilibrium")
    economy = saved.economy
    other = granular.solve(economy, start=saved)
    target = {"mean_capital": granular.moments(other)["mean_capital"]}
    assert target["mean_capital"] < 0.9 * granular.moments(granular.solve(economy))["mean_capital"]
    with pytest.warns(AccuracyWarning, match="another equilibrium"):
        result = granular.estimate(economy, {"depreciation": (0.02, 0.1)}, target, start=other)
    assert not result.reproduced


class Rare(Switch):
    """Groups switch at rates of about one in a million."""

    up: float = 2e-6
    down: float = 1e-6


@pytest.mark.parametrize("moments", [None, granular.moments], ids=["exact", "differenced"])
@pytest.mark.parametrize(("start", "high"), [(2e-6, 1), (2e-6, 1e-5), (1e-3, 100)])
def test_the_bounds_do_not_set_the_precision_of_a_small_parameter(start, high, moments):
    options = {"covariance": [[1e-4]], "moments": moments}
    fit = granular.estimate(Rare(up=start), {"up": (0, high)}, {"mean_on": 0.5}, **options)
    assert (fit.parameters["up"], fit.standard_errors["up"]) == pytest.approx((1e-6, 4e-8), 1e-4)


def test_a_parameter_that_is_zero_has_a_standard_error():
    targets, noise = {"mean_on": 0.5, "mean_value": 0}, {"mean_on": 1e-4, "mean_value": 0.25}
    options = {"covariance": noise, "moments": granular.moments}
    fit = granular.estimate(Switch(), {"pay[0]": (-5, 5)}, targets, **options)
    assert (fit.parameters["pay[0]"], fit.standard_errors["pay[0]"]) == pytest.approx(
        (0, 0.1), abs=1e-6
    )


def test_simulated_moments_get_a_warning_and_no_standard_errors():
    def simulated(solution):
        path = granular.simulate(solution, 200, seed=1, variables="on")
        return {"on": np.average(path["on"], weights=path["duration"])}

    options = {"moments": simulated, "covariance": {"on": 1e-3}, "strict": False}
    with pytest.warns(AccuracyWarning) as caught:
        fit = granular.estimate(Switch(n_groups=5), {"up": (0.1, 5)}, {"on": 0.7}, **options)
    assert any("moments jump as up changes" in str(x.message) for x in caught)
    assert (fit.jagged, np.isnan(fit.standard_errors["up"])) == (("up",), True)
