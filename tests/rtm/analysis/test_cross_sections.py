import numpy as np
import pytest

import rtm
from rtm.models import BrockMirman, Hank

MODEL = Hank(n_z=3, n_assets=25)


def gini(values, masses):
    x, mass = np.broadcast_to(values, masses.shape).ravel(), masses.ravel()
    return mass @ np.abs(x[:, None] - x) @ mass / (2 * mass @ x)


@pytest.fixture(scope="module")
def steady():
    return rtm.steady_state(MODEL)


def test_steady_state(steady):
    wealth, mass = rtm.inequality(steady), steady.distribution
    assert (wealth.mean, wealth.gini) == pytest.approx((steady["D"], gini(MODEL.grid, mass)))
    spending = rtm.inequality(steady, "consumption")
    assert spending.gini == pytest.approx(gini(steady.policies["consumption"], mass))
    # A quarter of the households have the highest skill.
    assert rtm.inequality(steady, MODEL.z[:, None]).top_share(0.25) == pytest.approx(MODEL.z[2] / 4)


def test_along_a_solution_and_a_transition(steady):
    solution = rtm.solve(MODEL, periods=60, matching="smooth")
    path = rtm.transition(MODEL, {"d": [1.005]}, periods=60, steady=steady)
    for result in (solution, path):
        table = rtm.inequality(result).table()
        assert table["mean"].to_numpy() == pytest.approx(result.paths["D"], rel=1e-5)
        assert table["gini"][7] == pytest.approx(gini(MODEL.grid, result.distributions[7]))
        twin = gini(result.policies["consumption"][3], result.distributions[3])
        assert rtm.inequality(result, "consumption").gini[3] == pytest.approx(twin)


def test_a_model_that_states_its_own_masses(steady):
    class Reweighted(Hank):
        total_mass = None

        def mass(self, now, distribution):
            return distribution * np.array([[1.0], [now.d**100], [now.Y]])

    model = Reweighted(**MODEL.to_dict())
    path = rtm.transition(model, {"d": [1.005]}, periods=60)
    mass = path.distributions[0] * np.array([[1.0], [1.005**100], [path.paths.Y[0]]])
    assert rtm.inequality(path).gini[0] == pytest.approx(gini(model.grid, mass / mass.sum()))


def test_bad_input(steady):
    with pytest.raises(rtm.InputError, match="consumption"):
        rtm.inequality(steady, "consumtion")
    with pytest.raises(rtm.InputError, match=r"shape \(3, 25\)"):
        rtm.inequality(steady, MODEL.z)
    with pytest.raises(rtm.InputError, match="no distribution"):
        rtm.inequality(rtm.steady_state(BrockMirman()))
    with pytest.raises(rtm.InputError, match="not a Hank"):
        rtm.inequality(MODEL)
