"""Forward-looking prices, in each solver, against answers that none of them produced."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import rtm

EXAMPLE = Path(__file__).parents[3] / "examples" / "new_keynesian.py"
NewKeynesian = runpy.run_path(str(EXAMPLE))["NewKeynesian"]


def one_period(model, u, next_y, next_pi):
    """Solve the three equations by hand, off the bound and on it."""
    rate, demand = 1 / model.beta - 1, next_y + next_pi + u
    y = (demand - model.phi * model.beta * next_pi) / (1.5 + model.phi * model.kappa)
    i = rate + model.phi * (model.kappa * y + model.beta * next_pi) + 0.5 * y
    y = np.where(i > 0, y, demand + rate)
    return np.array([y, model.kappa * y + model.beta * next_pi, np.maximum(i, 0)])


def time_iteration(model):
    """Return y, pi and i, a row for each aggregate state."""
    chain = model.shocks()
    found = np.zeros((3, len(chain)))
    for _ in range(3000):
        found = one_period(model, chain["u"], *found[:2] @ chain.transition.T)
    return found.T


@pytest.fixture(scope="module")
def solution():
    return rtm.solve(NewKeynesian(), tolerance=1e-10)


def test_the_lower_bound_agrees_with_time_iteration(solution):
    exact = time_iteration(solution.model)[solution.states]
    assert solution.paths[["y", "pi", "i"]].to_numpy() == pytest.approx(exact, abs=1e-8)
    assert 0.01 < (exact[:, 2] == 0).mean() < 0.2


def test_another_calibration():
    model = NewKeynesian(beta=0.95, kappa=0.1, phi=3.0, sigma=0.022)
    found = rtm.solve(model, periods=300, tolerance=1e-9)
    exact = time_iteration(model)[found.states]
    assert found.paths[["y", "pi", "i"]].to_numpy() == pytest.approx(exact, abs=1e-7)
    assert (exact[:, 2] == 0).any()


def test_new_histories_of_a_saved_solution(solution, tmp_path):
    solution.save(tmp_path / "saved")
    loaded, exact = (
        rtm.load(tmp_path / "saved", model=NewKeynesian()),
        time_iteration(solution.model),
    )
    odds = solution.model.shocks().transition
    assert loaded.period(5).now.E_pi == pytest.approx(odds[solution.states[5]] @ exact[:, 1])
    path = rtm.simulate(loaded, periods=50, seed=3)
    assert path[["y", "pi", "i"]].to_numpy() == pytest.approx(exact[path.state], abs=1e-8)
    fan = rtm.transition_function(loaded, state=2, horizon=2, paths=4)
    assert fan.mean["y"][0] == pytest.approx(exact[2, 0], abs=1e-8)


def test_a_transition_through_the_bound():
    model, u = NewKeynesian(), np.array([0.0, -0.02, -0.02, -0.02, -0.005])
    exact = [np.zeros(3)]
    for shock in u[::-1]:
        exact.insert(0, one_period(model, shock, *exact[0][:2]))
    path = rtm.transition(model, {"u": u}, periods=12).paths
    assert path[["y", "pi", "i"]].to_numpy()[:5] == pytest.approx(np.array(exact[:5]), abs=1e-7)
    assert path["i"][1] == 0


def test_the_linear_solution_is_the_textbook_one():
    model, rho = NewKeynesian(), 0.7
    slope = model.kappa / (1 - model.beta * rho)
    found = rtm.linearise(model).impulse_response("u", horizon=5)
    y = found["u"].to_numpy() / (1.5 - rho + slope * (model.phi - rho))
    assert found[["y", "pi"]].to_numpy() == pytest.approx(np.column_stack([y, slope * y]), rel=1e-5)
    with pytest.raises(rtm.DeterminacyError):
        rtm.linearise(model.replace(phi=0.5))


def test_the_command_reports_on_a_model_with_no_statistic(command, tmp_path):
    options = ["--diagnose", "--json", "--out", tmp_path / "out"]
    _, printed, _ = command("solve", f"{EXAMPLE}:NewKeynesian", *options)
    assert set(json.loads(printed)["steady_state"]) == {"y", "pi", "i"}
    assert (tmp_path / "out" / "policies.pdf").exists()


def test_what_needs_a_statistic_says_so(solution):
    for analysis in (rtm.law_of_motion, rtm.spearman_test, lambda x: rtm.compare(x.model)):
        with pytest.raises(rtm.InputError, match="no statistic"):
            analysis(solution)


class Tree(rtm.StatelessModel):
    """Lucas's tree. Its price involves a function of next period's price and dividend."""

    prices = ("q",)
    expects = ("payoff", "d", "marginal_utility")
    outputs = ("bond", "forecast")

    def shocks(self):
        return rtm.blocks.tauchen("d", 0.8, 0.05, 5)

    def steady_guess(self):
        return {"q": 5.0}

    def expected_terms(self, now):
        return (now.q + now.d) / now.d**3, now.d**-3

    def aggregate(self, now, distribution, policy):
        return 0.9 * now.d**3 * now.E_payoff, 0.9 * now.d**3 * now.E_marginal_utility, now.E_d


class CompiledTree(Tree):
    expected_terms = rtm.compiled(Tree.expected_terms)
    aggregate = rtm.compiled(Tree.aggregate)


@pytest.mark.parametrize("kind", [Tree, CompiledTree])
def test_functions_of_prices(kind):
    P, d = kind().shocks().transition, kind().shocks()["d"]
    q = d**3 * np.linalg.solve(np.eye(5) - 0.9 * P, 0.9 * P @ d**-2)
    exact = np.column_stack([q, 0.9 * d**3 * (P @ d**-3), P @ d])
    found = rtm.solve(kind(), periods=200, tolerance=1e-9)
    assert found.steady["q"] == pytest.approx(9)
    paths = found.paths[["q", "bond", "forecast"]].to_numpy()
    assert paths == pytest.approx(exact[found.states], rel=1e-7)


class Growth(rtm.RepresentativeModel):
    """Brock and Mirman's model with consumption as a price, so that expectations meet a state."""

    prices = ("C",)
    expects = ("reward",)
    policies = ("capital",)

    def shocks(self):
        return rtm.blocks.rouwenhorst("A", 0.9, 0.02, 3)

    def steady_guess(self):
        return {"K": 0.2, "C": 0.4}

    def initial_value(self, now):
        return 1.0

    def expected_terms(self, now):
        return (0.3 * now.A * now.K**-0.7 / now.C,)

    def backward(self, now, future):
        return 1.0, (now.A * now.K**0.3 - now.C,)

    def aggregate(self, now, distribution, policy):
        return (1 / (0.95 * now.E_reward),)


def test_expectations_that_depend_on_a_statistic(tmp_path):
    def error(paths):
        return np.abs(paths.C / ((1 - 0.3 * 0.95) * paths.A * paths.K**0.3) - 1).max()

    found = rtm.solve(Growth(), periods=300, checkpoint=tmp_path / "work")
    again = rtm.solve(Growth(), periods=300, checkpoint=tmp_path / "work", resume=True)
    assert again.iterations < found.iterations + 4
    assert max(error(x) for x in (found.paths, again.paths, rtm.simulate(found, periods=40))) < 1e-4
    assert error(rtm.transition(Growth(), {"A": [0.8, 1.1]}, periods=30).paths) < 1e-6
    response = rtm.linearise(Growth()).impulse_response("A", horizon=4, relative=True)
    assert response.C.tolist() == pytest.approx((response.A + 0.3 * response.K).tolist(), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"expects": "payoff"}, "must be a tuple"),
        ({"expects": ("payoff", "qq", "marginal_utility")}, "must return 3 numbers, not 2"),
        ({"expects": ("payoff", "d", "d")}, "'E_d' twice"),
        ({"expected_terms": lambda self, now: (now.E_d, 1.0)}, "not on expectations"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(rtm.InputError, match=message):
        rtm.steady_state(type("Wrong", (Tree,), {"__module__": __name__, **changes})())
