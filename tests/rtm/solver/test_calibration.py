"""Calibration finds known parameters, and says why it cannot meet a target."""

import pytest

import rtm
from examples.own_model import Aiyagari
from rtm import InputError
from rtm.models import BrockMirman, Hank, KrusellSmith

BETA = {"beta": (0.9, 0.99)}


def capital_to_output(steady):
    return steady["K"] / steady["Y"]


def test_two_parameters_meet_the_closed_form():
    targets = {capital_to_output: 0.36, "K": 0.36 ** (1 / 0.6)}
    steady = rtm.calibrate(
        BrockMirman(), targets=targets, parameters={"alpha": (0.1, 0.6), "beta": (0.8, 1)}
    )
    assert (steady.model.alpha, steady.model.beta) == pytest.approx((0.4, 0.9), rel=1e-7)


def test_the_parameters_behind_a_steady_state_are_recovered():
    truth = rtm.steady_state(Aiyagari(n_assets=30, beta=0.94, delta=0.05))
    targets = {name: truth[name] for name in ("r", "I")}
    parameters = BETA | {"delta": (0.01, 0.15)}
    found = rtm.calibrate(Aiyagari(n_assets=30), targets=targets, parameters=parameters).model
    assert (found.beta, found.delta, found.n_assets) == pytest.approx((0.94, 0.05, 30), rel=1e-7)


@pytest.mark.parametrize("interval", [(0.95, 0.99), (0.9, 0.994), (0.98, 0.999)])
def test_a_target_may_be_met_where_the_first_guess_has_no_steady_state(interval):
    model = Hank(n_z=3, n_assets=40, max_assets=60)
    steady = rtm.calibrate(model, targets={"Y": 1}, parameters={"beta": interval})
    assert steady.model.beta == pytest.approx(0.98148148, abs=1e-8)


def test_the_calibrated_model_solves_afresh_to_its_target():
    model = rtm.calibrate(KrusellSmith(), targets={"r": 0.02}, parameters=BETA).model
    assert rtm.steady_state(model)["r"] == pytest.approx(0.02, rel=1e-8)


@pytest.mark.parametrize(
    ("targets", "parameters", "message"),
    [
        ({"K": 5}, BETA, r"No beta from 0.9 to 0.99 .* nearest is K = 0.188.*too narrow"),
        ({"K": 5}, {"rho_A": (0.5, 0.9)}, "rho_A has no effect"),
        ({"K": 0.1, "I": 0.2}, BETA | {"alpha": (0.1, 0.6)}, "cannot move the targets separately"),
        ({"K": 0.1}, {"beta": (1.1, 1.2)}, "beta must be strictly between"),
        ({"K": 1, "Y": 1}, BETA, r"more targets \(2\) than parameters \(1\)"),
        ({"K": 1}, BETA | {"alpha": (0.1, 0.6)}, "fewer targets"),
        ({"k": 1}, BETA, "Did you mean 'K'"),
        ({"K": 1}, {"betta": (0, 1)}, "Did you mean 'beta'"),
        ({"K": 1}, {"n_A": (3, 9)}, "no real number"),
        ({"K": 1}, {"beta": (0.99, 0.9)}, r"must be \(low, high\)"),
        ({"K": 1}, ["beta"], "must give an interval"),
        ({"K": float("nan")}, BETA, "finite number"),
    ],
)
def test_a_calibration_that_cannot_succeed_names_the_cause(targets, parameters, message):
    with pytest.raises(InputError, match=message):
        rtm.calibrate(BrockMirman(), targets=targets, parameters=parameters)
