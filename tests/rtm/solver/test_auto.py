"""Matching on statistics that the solver finds, against first-order solutions at tiny shocks."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import rtm
from rtm import blocks
from rtm.comparison.tiny import first_order_paths, true_errors, with_tiny_shocks
from rtm.engine import rounds
from rtm.engine.iterate import Iterate
from rtm.models import BrockMirman, CorporateCash, Hank, KhanThomas, KrusellSmith, KrusellSmithLee

pytestmark = pytest.mark.filterwarnings("ignore:Tauchen")
HANK = {"n_z": 3, "n_assets": 40, "max_assets": 60.0}
CASH = CorporateCash(n_z=5, n_cash=30)


@pytest.fixture(scope="module")
def firms():
    return rtm.solve(CASH, periods=500)


@pytest.mark.filterwarnings("ignore:Periods were matched on nothing")
@pytest.mark.parametrize(
    "model",
    [
        Hank(**HANK),
        pytest.param(Hank(**HANK, indexed=True), marks=pytest.mark.slow),
        pytest.param(KrusellSmith(n_assets=60), marks=pytest.mark.slow),
        pytest.param(KhanThomas(n_z=3, n_capital=40, n_A=3, width_A=1), marks=pytest.mark.slow),
        pytest.param(CASH, marks=pytest.mark.slow),
    ],
    ids=type,
)
def test_the_error_is_small_and_as_claimed(model):
    tiny = with_tiny_shocks(model)
    smooth, auto = (rtm.solve(tiny, periods=600, matching=x) for x in ("smooth", None))
    truth = first_order_paths(auto.steady, auto.states)
    # There is an error to remove, though mean capital nearly suffices for Khan and Thomas's firms.
    least = 1e-3 if isinstance(model, KhanThomas) else 5e-3
    assert max(true_errors(smooth, truth).values()) > least
    for name, true in true_errors(auto, truth).items():
        claimed = auto.errors[name]
        assert true < 2e-3
        assert max(true, claimed) < 5e-4 or 1 / 3 < claimed / true < 3


def test_the_truth_agrees_with_the_linear_solution_under_an_autoregressive_chain():
    model = with_tiny_shocks(Hank(**HANK, sigma_d=1e-4, floor=0))
    states, steady = model.shocks().simulate(100, seed=1), rtm.steady_state(model)
    ours, linear = first_order_paths(steady, states).Y, rtm.linearise(model).along(states).Y
    assert abs(ours - linear).max() < 2e-3 * linear.std()


@pytest.mark.slow
def test_the_truth_is_not_cut_off_where_wealth_moves_slowly():
    model = with_tiny_shocks(KrusellSmithLee(n_assets=40, beta=0.995, sigma=3.0, max_assets=2000))
    solution = rtm.solve(model, periods=800)
    assert true_errors(solution, first_order_paths(solution.steady, solution.states))["K"] < 5e-4


def test_what_is_the_default(firms):
    assert firms.matching.method == "auto" and set(firms.errors) == {"CA", "p"}
    assert abs(firms.found_statistics[firms.kept].std(axis=0) - 1).max() < 0.5
    for solution in rtm.solve(CASH, periods=60, match_on="CA"), rtm.solve(BrockMirman()):
        assert (solution.matching.method, solution.errors) == ("smooth", None)


def test_a_target_out_of_reach_is_reported_with_its_limit():
    with pytest.warns(rtm.AccuracyWarning, match=r"error in \w+ is about.*path is too short"):
        assert rtm.solve(CASH, periods=100, target_error=1e-6).converged
    with pytest.raises(rtm.InputError, match="target_error"):
        rtm.solve(CASH, target_error=0)


def test_a_round_that_fails_leaves_the_one_before(monkeypatch):
    find = Iterate.find

    def spoilt(self, count):
        find(self, count)
        if count == rounds.MOST // 2:
            self.beliefs.table[:] = np.nan

    monkeypatch.setattr(Iterate, "find", spoilt)
    with pytest.warns(rtm.AccuracyWarning, match="does not converge with 12 further statistics"):
        solution = rtm.solve(CASH, periods=500)
    assert solution.converged and solution.found_statistics.shape[1] == 6


def test_two_rounds_that_fail_leave_the_smooth_fit(monkeypatch):
    sweep, counts = Iterate.sweep, set()

    def spoilt(self):
        counts.add(len(self.found.axes))
        if self.found and max(counts) == 12:
            self.beliefs.table[:] = np.nan
        return sweep(self)

    monkeypatch.setattr(Iterate, "sweep", spoilt)
    with pytest.warns(rtm.AccuracyWarning, match="does not converge with 6 further statistics"):
        solution = rtm.solve(CASH, periods=500)
    smooth = rtm.solve(CASH, periods=500, matching="smooth")
    assert solution.converged and solution.errors["CA"] > 0
    assert solution.series["CA"] == pytest.approx(smooth.series["CA"], rel=1e-3)
    assert solution.found_statistics.shape[1] == 0


def test_found_statistics_are_saved_resumed_and_followed(firms, tmp_path):
    firms.save(tmp_path / "done")
    loaded = rtm.load(tmp_path / "done")
    assert loaded.errors == firms.errors
    now, future, *_ = loaded.period(200)
    assert CASH.backward(now, future)[0] == pytest.approx(firms.values[200], abs=1e-6)
    again = rtm.simulate(loaded, loaded.states[:100])
    assert abs(again - firms.paths[:100]).max(axis=None) < 2e-6

    job = {"periods": 500, "checkpoint": tmp_path / "work", "resume": True}
    with pytest.raises(rtm.ConvergenceError, match="too few"):
        rtm.solve(CASH, max_iterations=firms.iterations - 3, **job)
    resumed = rtm.solve(CASH, **job)
    assert resumed.iterations < firms.iterations + 5
    assert resumed.errors["CA"] == pytest.approx(firms.errors["CA"], rel=0.05)


def test_a_checkpoint_resumes_with_the_matching_that_it_had(tmp_path):
    job = {"periods": 100, "checkpoint": tmp_path, "resume": True}
    first = rtm.solve(CASH, matching="smooth", **job)
    assert rtm.solve(CASH, **job).matching == first.matching
    with pytest.raises(rtm.StorageError, match="method = smooth, not auto"):
        rtm.solve(CASH, matching="auto", **job)


def test_new_histories_keep_the_accuracy():
    model = with_tiny_shocks(Hank(**HANK))
    solution = rtm.solve(model, periods=600)
    new = rtm.simulate(solution, periods=150, seed=7)
    truth = first_order_paths(solution.steady, new.state.to_numpy())
    assert np.sqrt(np.mean((new.Y - truth.Y) ** 2)) < 2e-3 * truth.Y.std()


class WithUnemployment(KrusellSmithLee):
    statistics = ("K", "U")

    @rtm.compiled
    def measure(self, distribution):
        return blocks.integrate(distribution, self.grid), distribution[0].sum()


@pytest.mark.slow
def test_a_statistic_that_the_shock_moves_has_its_own_value_in_each_branch():
    model = WithUnemployment(n_assets=40)
    plain, richer = (rtm.solve(model, periods=400, match_on=on) for on in ("K", ("K", "U")))
    assert rtm.diagnose(richer).fit_rms < rtm.diagnose(plain).fit_rms / 2
    again = rtm.simulate(richer, richer.states[:50])
    assert abs(again.K - richer.paths.K[:50]).max() < 1e-4
    now, future, *_ = richer.period(99)
    assert model.backward(now, future)[0] == pytest.approx(richer.values[99], rel=1e-6)


class Huggett(rtm.Heterogeneous):
    """Net bonds are always zero."""

    statistics, prices, policies = ("B",), ("q",), ("bonds",)
    grid = property(lambda self: blocks.power_grid(-2, 4, 40, 2))

    def individual_shocks(self):
        return rtm.MarkovChain({"z": [0.1, 1]}, [[0.5, 0.5], [0.075, 0.925]])

    def shocks(self):
        return blocks.rouwenhorst("A", 0.8, 0.01, 2)

    def brackets(self):
        return {"q": (0.98, 1.3)}

    def initial_value(self, now):
        return (self.z[:, None] + 0.1 * (self.grid + 2)) ** -1.5

    def backward(self, now, future):
        worth = 0.96 * now.q**0.5 * self.z_transition @ blocks.expectation(future)
        _, bonds, c = blocks.endogenous_grid(
            worth, self.grid, 1 / now.q, now.A * self.z / now.q, 1.5
        )
        return (now.q * c) ** -1.5, (bonds,)

    def aggregate(self, now, distribution, policy):
        return (now.q + 0.1 * blocks.integrate(distribution, policy[0]),)


@pytest.mark.slow
def test_a_constant_statistic_converges_and_is_named():
    with pytest.warns(rtm.AccuracyWarning, match="nothing that varies"):
        solution = rtm.solve(Huggett(), periods=50, matching="smooth")
    assert solution.iterations < 20
    with pytest.warns(rtm.AccuracyWarning, match="B is constant"):
        rtm.diagnose(solution)
    assert rtm.solve(Huggett(), periods=100, target_error=0.01).errors["B"] == 0


def test_a_released_checkpoint_resumes_with_its_matching(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "saved" / "corporate-cash", tmp_path / "a")
    old = rtm.load(folder)
    cash, job = np.array(old.series["CA"]), {"shocks": np.array(old.states), "burn_in": old.burn_in}
    new = rtm.solve(old.model, checkpoint=folder, resume=True, **job)
    assert (new.matching, new.errors) == (old.matching, None)
    assert new.series["CA"] == pytest.approx(cash, abs=1e-6)
