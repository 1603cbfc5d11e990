"""The solver's own behaviour, on models whose answers are known."""

import os
import pickle
import signal
import subprocess
import sys
from typing import ClassVar

import numpy as np
import pytest

import rtm
from rtm import InputError, MarkovChain
from rtm.blocks import expectation
from rtm.models import BrockMirman, CorporateCash, KrusellSmith

pytestmark = pytest.mark.filterwarnings("ignore:The path never visits")
TWO_STATES = [[0.8, 0.2], [0.3, 0.7]]


class TwoCapitals(rtm.RepresentativeModel):
    """Plain NumPy, two statistics, two shocks, a price: ``K' = beta a Y`` and ``H' = beta b Y``."""

    a: float = 0.3
    b: float = 0.2
    beta: float = 0.9

    statistics: ClassVar = ("K", "H")
    prices: ClassVar = ("p",)
    outputs: ClassVar = ("Y",)
    policies: ClassVar = ("capital", "skill", "output")
    cells: ClassVar = 2

    def shocks(self):
        first = MarkovChain({"A": [0.99, 1.01]}, TWO_STATES, {"A": 1})
        return first * MarkovChain({"tax": [1, 1.02]}, TWO_STATES, {"tax": 1})

    def steady_guess(self):
        return {"K": 0.062, "H": 0.041, "p": 7.9}

    def initial_value(self, now):
        return np.full(2, now.p / self.beta)

    def backward(self, now, future):
        output = now.A * now.K**self.a * now.H**self.b
        returns = self.beta * expectation(future) / now.p / [1, now.tax]  # H costs `tax` a unit.
        value = now.p * output * np.array([self.a / now.K, self.b / now.H])
        return value, (returns[0] * now.K_next, returns[1] * now.H_next, output)

    def aggregate(self, now, distribution, policy):
        consumption = policy[2] - policy[0] - now.tax * policy[1]
        return rtm.blocks.implied_marginal_utility(now.p, consumption), policy[2]


class PlainGrowth(BrockMirman):
    """Brock-Mirman in plain Python, which calls `hook` in each backward step."""

    def backward(self, now, future):
        output, consumption = now.A * now.K**self.alpha, 1 / (self.beta * expectation(future))
        value = self.alpha * output / (now.K * consumption)
        return hook[0](now, value), (output - consumption, consumption)

    def aggregate(self, now, distribution, policy):
        return policy[0] + policy[1], policy[1], policy[0]

    def forward(self, now, later, distribution, policy):
        return policy[0]

    def measure(self, distribution):
        return (distribution[0],)


hook = [None]
SHORT = {"periods": 60, "cells": 4}
MILD = {"n_A": 3, "rho_A": 0.5, "width_A": 1}


@pytest.fixture(autouse=True)
def _no_hook():
    hook[0] = lambda now, value: value


def test_several_statistics_shocks_and_a_price_against_a_closed_form():
    solution = rtm.solve(TwoCapitals(), periods=80, match_on=["K", "H"])
    paths = solution.paths
    assert paths["K"][1:].to_numpy() == pytest.approx(0.27 * paths["Y"][:-1], rel=1e-3)
    wanted = 0.18 * paths["Y"] / paths["tax"]
    assert paths["H"][1:].to_numpy() == pytest.approx(wanted[:-1], rel=1e-3)


def test_plain_and_compiled_models_agree():
    plain, quick = (rtm.solve(model(**MILD), **SHORT) for model in (PlainGrowth, BrockMirman))
    assert abs(plain.paths - quick.paths).max(axis=None) < 1e-7


@pytest.mark.parametrize("matching", ["nearest", "distribution"])
def test_matching_methods_agree_where_capital_nearly_suffices(matching):
    smooth, other = (
        rtm.solve(KrusellSmith(), periods=500, matching=x) for x in ("smooth", matching)
    )
    assert 0 < abs(other.series["K"] / smooth.series["K"] - 1).max() < 1e-3


@pytest.mark.parametrize("matching", ["smooth", "distribution"])
def test_a_solution_is_a_fixed_point_of_the_models_own_steps(matching):
    model = CorporateCash(n_cash=30, n_z=5)
    solution = rtm.solve(model, periods=200, matching=matching)
    for t in (0, 77, 198):
        now, future, distribution, policy = solution.period(t)
        assert np.array_equal(future.value[solution.states[t + 1]], solution.values[t + 1])
        value, chosen = model.backward(now, future)
        assert value == pytest.approx(solution.values[t], abs=1e-5)
        assert np.array(chosen)[:2] == pytest.approx(policy[:2], abs=1e-5)
        assert model.aggregate(now, distribution, policy)[0] == pytest.approx(now.p, abs=1e-6)
        later = future.shocks[solution.states[t + 1]]
        moved = model.forward(now, later, distribution, policy)
        assert moved == pytest.approx(solution.distributions[t + 1], abs=1e-14)
    for name, guessed in solution.guessed.items():
        assert abs(guessed - solution.implied[name]).max() <= 1e-6


def test_manual_damping_reaches_the_same_path_more_slowly():
    fast, slow = (
        rtm.solve(BrockMirman(), periods=300, **x) for x in ({}, {"damping": 0.5, "memory": 0})
    )
    assert slow.iterations > 2 * fast.iterations
    assert {step.damping for step in slow.history} == {0.5}
    assert abs(slow.series["K"] - fast.series["K"]).max() < 1e-5


@pytest.mark.parametrize("periods", [60, 150])
def test_short_paths_converge(periods):
    assert rtm.solve(KrusellSmith(), periods=periods, matching="smooth").iterations < 60


def test_iteration_counts_stay_low():
    assert rtm.solve(KrusellSmith(), matching="smooth").iterations <= 35


@pytest.mark.parametrize("sigma", [0, 1e-6, 1e-5, 1e-4])
def test_little_or_no_risk(sigma):
    paths = rtm.solve(BrockMirman(sigma_A=sigma), periods=400).paths
    assert paths["I"].to_numpy() == pytest.approx(0.33 * 0.96 * paths["Y"], rel=3e-6)


def test_failure_raises_with_the_partial_solution_or_is_flagged():
    with pytest.raises(rtm.ConvergenceError, match="max_iterations") as caught:
        rtm.solve(BrockMirman(), periods=300, max_iterations=2)
    assert caught.value.residual == caught.value.solution.residual > 1e-6
    with pytest.warns(rtm.AccuracyWarning, match="stalled"):
        assert not rtm.solve(BrockMirman(), periods=300, tolerance=1e-19, strict=False).converged


def test_nan_from_a_step_names_its_period():
    hook[0] = lambda now, value: np.nan if now.A > 1.01 else value
    with pytest.raises(InputError, match=r"backward returned NaN.*period 23"):
        rtm.solve(PlainGrowth(n_A=3), shocks=[0] * 10 + [1] * 13 + [2] * 7)


def test_a_step_of_the_wrong_size_is_named():
    class Short(PlainGrowth):
        outputs: ClassVar = ("Y", "C")

    with pytest.raises(InputError, match=r"3 numbers as the prices and outputs.*not 2"):
        rtm.steady_state(Short())


def test_a_bracket_without_a_root_is_named():
    class Narrow(KrusellSmith):
        def brackets(self):
            return {"K": (45, 50)}

        def measure(self, distribution):  # It always implies more than any guess.
            return (1e9,)

    with pytest.raises(InputError, match="K is not between 45 and 50"):
        rtm.steady_state(Narrow())


def test_mass_at_the_top_of_the_grid_is_reported_with_its_share():
    with pytest.warns(rtm.AccuracyWarning, match=r"\d% of the mass sits at the top"):
        rtm.solve(CorporateCash(n_cash=30, n_z=5, max_cash=0.1), periods=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": [0, 1, 2]}, "too short"),
        ({"shocks": [0, 1, 2] * 10, "periods": 40}, "too short for periods=40"),
        ({"shocks": [0, 1] * 20}, "never visits state 2"),
        ({"shocks": [1, 2] * 20}, "count them from one"),
        ({"shocks": [1, 2, 3] * 10}, "count them from one"),
        ({"shocks": [0.5] * 30}, "state 0.5 in period 0"),
        ({"periods": 100, "burn_in": 50}, "leaves none"),
        ({"periods": 10**12}, "GB of memory"),
        ({"periods": 100.5}, "periods must be a whole number"),
        ({"matching": "nearst"}, "Did you mean 'nearest'"),
        ({"match_on": "k"}, "Did you mean 'K'"),
        ({"damping": 1}, "below 1"),
        ({"resume": True}, "needs checkpoint"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        rtm.solve(BrockMirman(n_A=3, rho_A=0.5), **options)


@pytest.mark.parametrize("model", [BrockMirman(), CorporateCash(n_cash=30, n_z=5)], ids=type)
def test_a_saved_solution_comes_back_whole(model, tmp_path):
    solution = rtm.solve(model, periods=300, matching="distribution")
    solution.save(tmp_path)
    loaded = rtm.load(tmp_path)
    assert (loaded.model, loaded.history, loaded.matching) == (
        model,
        solution.history,
        solution.matching,
    )
    assert loaded.paths.equals(solution.paths)
    assert loaded.steady.aggregates == solution.steady.aggregates
    assert np.array_equal(loaded.period(9).future.value, solution.period(9).future.value)
    assert np.array_equal(loaded.period(9).policy, solution.period(9).policy)


def test_sigterm_saves_and_resume_finishes(tmp_path):
    model, calls = PlainGrowth(**MILD), iter(range(10**9))

    def signalling(now, value):
        if next(calls) == 1000:
            os.kill(os.getpid(), signal.SIGTERM)
        return value

    direct, hook[0] = rtm.solve(model, **SHORT), signalling
    with pytest.raises(SystemExit, match="SIGTERM"):
        rtm.solve(model, **SHORT, checkpoint=tmp_path)
    with pytest.warns(rtm.AccuracyWarning, match="Not converged"):
        partial = rtm.load(tmp_path, model=model)
    assert not partial.converged
    for other, message in (({"seed": 1}, "shock path"), ({"burn_in": 3}, "burn_in")):
        with pytest.raises(rtm.StorageError, match=message):
            rtm.solve(model, **SHORT, **other, checkpoint=tmp_path, resume=True)
    with pytest.raises(rtm.StorageError, match="beta"):
        rtm.solve(model.replace(beta=0.9), **SHORT, checkpoint=tmp_path, resume=True)
    resumed = rtm.solve(model, **SHORT, checkpoint=tmp_path, resume=True)
    assert resumed.history[: partial.iterations] == partial.history
    assert abs(resumed.series["K"] - direct.series["K"]).max() < 1e-6


def test_a_finished_solve_resumes_at_once(tmp_path):
    job = {"periods": 150, "checkpoint": tmp_path, "resume": True}
    first, again = (rtm.solve(CorporateCash(n_cash=30, n_z=5), **job) for _ in range(2))
    assert again.iterations <= first.iterations + 2


def test_an_edit_to_what_a_model_calls_is_compiled_anew(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import rtm, tastes\n"
        "class Mine(rtm.models.BrockMirman):\n"
        "    @rtm.compiled\n"
        "    def twice(self):\n"
        "        return tastes.scale(self.beta)\n"
        "print(Mine().twice())\n"
    )
    for factor in (2, 30):
        source = f"import numba\n@numba.njit\ndef scale(x):\n    return {factor} * x\n"
        (tmp_path / "tastes.py").write_text(source)
        printed = subprocess.check_output([sys.executable, "mine.py"], cwd=tmp_path)
        assert float(printed) == pytest.approx(0.96 * factor)


def test_a_pickled_solution_works_in_another_process(tmp_path):
    solution = rtm.solve(BrockMirman(**MILD), **SHORT)
    wanted = rtm.simulate(solution, periods=5, seed=1).K.iloc[-1]
    script = "import pickle, sys, rtm; solution = pickle.load(sys.stdin.buffer)\n"
    script += "print(rtm.simulate(solution, periods=5, seed=1).K.iloc[-1])"
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(solution))
    assert float(printed) == wanted


def test_compiled_methods_take_defaults_keywords_and_any_parameter_name():
    class Taxed(BrockMirman):
        lambda_: float = 0.5

        @rtm.compiled
        def after_tax(self, amount, times=1):
            return amount * (1 - self.lambda_) ** times

        @rtm.compiled
        def both(self):
            return self.after_tax(8.0), self.after_tax(times=2, amount=8.0)

    assert Taxed().both() == (4, 2)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_in_a_plain_step_passes_through_the_compiled_loops(error):
    def failing(now, value):
        if now.A > 1.005:
            raise error("mine")
        return value

    hook[0] = failing
    with pytest.raises(error, match="mine") as caught:
        rtm.solve(PlainGrowth(**MILD), **SHORT)
    assert caught.traceback[-1].name == "failing"


def test_a_compiled_step_of_the_wrong_size_is_named():
    class Short(BrockMirman):
        outputs: ClassVar = ("Y", "C")

    with pytest.raises(InputError, match=r"3 numbers as the prices and outputs.*not 2"):
        rtm.steady_state(Short())


def test_shocks_four_times_the_calibration():
    assert rtm.solve(rtm.models.RbcIrreversible(sigma_A=0.05), periods=2500).iterations < 50


@pytest.mark.filterwarnings("error::rtm.AccuracyWarning", "ignore:Tauchen")
def test_a_model_that_was_edited_since_the_save_gets_a_warning(tmp_path):
    hook[0] = lambda now, value: value
    rtm.solve(PlainGrowth(n_A=3, width_A=1), **SHORT).save(tmp_path)
    assert rtm.load(tmp_path, model=PlainGrowth(n_A=3, width_A=1)).converged
    hook[0] = lambda now, value: 1.001 * value
    with pytest.warns(rtm.AccuracyWarning, match="PlainGrowth has changed since"):
        rtm.load(tmp_path, model=PlainGrowth(n_A=3, width_A=1))
