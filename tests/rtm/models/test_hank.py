import numpy as np
import pytest

import rtm
from rtm.models import Hank

pytestmark = pytest.mark.filterwarnings("ignore:The matching did not reach")  # Short paths.
COARSE = Hank(n_z=3, n_assets=40, max_assets=60)
FAR = Hank(n_z=2, n_assets=30, B=6, r=-0.002, target=1.02, kappa=0.1, phi=2.5, sigma_z=0.3)
# From sequence-jacobian 1.0.0 on that grid: log Y and log Pi in quarters 0, 1, 4 and 12, for each
# unit of log d. Its one-sided differences err in the fourth decimal, unlike its two-sided ones.
ONE_SIDED = [
    [-3.155527, -2.378277, -1.192624, -0.181344],
    [-0.545454, -0.427143, -0.211387, -0.029873],
]
TWO_SIDED = [
    [-3.155565, -2.378335, -1.192777, -0.181430],
    [-0.545509, -0.427197, -0.211435, -0.029881],
]


@pytest.fixture(scope="module")
def solution():
    return rtm.solve(COARSE, periods=500)


def test_the_calibrated_discount_factor():
    assert COARSE.discount == pytest.approx(0.98148148, abs=5e-9)


@pytest.mark.parametrize("model", [COARSE, COARSE.replace(indexed=True), FAR])
def test_the_steady_state_is_on_target(model):
    steady, R = rtm.steady_state(model), (1 + model.r) * model.target
    debt = model.B * (1 + model.r if model.indexed else R)
    expected = {"D": debt, "Y": 1, "Pi": model.target, "R": R, "tax": model.r * model.B}
    assert dict(steady.aggregates) == pytest.approx(expected, abs=1e-7)


def test_a_given_beta_is_kept_and_moves_the_natural_rate():
    steady = rtm.steady_state(COARSE.replace(beta=0.98))
    assert steady["R"] / steady["Pi"] - 1.005 == pytest.approx(0.0015, abs=2e-4)
    assert 0.02 * np.log(steady["Pi"] / 1.005) == pytest.approx(0.02 * (steady["Y"] ** 2 - 1))


def test_households_too_patient_for_the_floor_have_no_steady_state():
    model = Hank(beta=0.985, n_assets=50)
    with pytest.raises(rtm.InputError, match=r"floor keeps the real rate at 0\.17% or more"):
        rtm.steady_state(model)
    natural = rtm.steady_state(model.replace(r=0.001))
    assert natural["R"] / natural["Pi"] < 1.0016


def test_small_shocks_agree_with_sequence_jacobian():
    shock = 1e-6 * 0.8 ** np.arange(300)
    up, down = (
        rtm.transition(COARSE, {"d": np.exp(x)}, periods=300, tolerance=1e-12).paths[["Y", "Pi"]]
        for x in (shock, -shock)
    )
    found = np.log(up / down).loc[[0, 1, 4, 12]].to_numpy().T / 2e-6
    assert found == pytest.approx(np.array(TWO_SIDED), abs=3e-6)
    assert found == pytest.approx(np.array(ONE_SIDED), abs=2e-4)


def test_every_equation_holds_along_the_path(solution):
    x, model = solution.paths, solution.model
    assert x.R.tolist() == pytest.approx(np.maximum(1, 1.005**2 * (x.Pi / 1.005) ** 1.5).tolist())
    assert 0.03 < (x.R == 1).mean() < 0.15
    bonds, c = solution.policies["bonds"], solution.policies["consumption"]
    R, Pi, income = (a.to_numpy()[:, None, None] for a in (x.R, x.Pi, x.Y - x.D / x.Pi + 2))
    assert np.abs(c + bonds / R - model.grid / Pi - income * model.z[:, None]).max() < 1e-4
    assert (solution.distributions * bonds / R).sum(axis=(1, 2)) == pytest.approx(2, abs=1e-5)
    assert rtm.diagnose(solution).euler_geometric_log10 < -4


def test_the_phillips_curve_uses_the_inflation_of_every_branch(solution):
    chain, x = COARSE.shocks(), solution.paths
    t = int(np.flatnonzero(solution.states[100:] == 3)[0]) + 100
    following = [
        rtm.transition_function(solution, period=t + 1, state=s, horizon=1, paths=2).mean["Pi"][0]
        for s in range(len(chain))
    ]
    expected = chain.transition[3] @ np.log(np.array(following) / 1.005)
    wanted = 0.02 * (x.Y[t] ** 2 - 1) + COARSE.discount * expected
    assert np.log(x.Pi[t] / 1.005) == pytest.approx(wanted, abs=3e-5)  # Its s.d. is 4e-3.


def test_the_bound_pulls_mean_inflation_down(solution):
    free = rtm.solve(COARSE.replace(floor=0), periods=500)
    loss = (solution.paths - free.paths)[["Y", "Pi"]].groupby(solution.states).mean()
    assert (loss.Pi < 0).all() and loss.Y[4] < -0.005


def test_indexed_bonds_keep_mean_wealth_still():
    found = rtm.solve(COARSE.replace(indexed=True), periods=200)
    assert found.series["D"] == pytest.approx(2.01, abs=1e-5)
    assert np.ptp(found.series["Y"]) > 0.03


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"target": 0.99}, "above floor"), ({"r": 0.5}, "all of output"), ({"B": 90}, "grid")],
)
def test_impossible_targets(changes, message):
    with pytest.raises(rtm.InputError, match=message):
        rtm.steady_state(COARSE.replace(**changes))
