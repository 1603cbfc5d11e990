"""Linearising the models of the repeated transition method, through their four steps."""

import math

import numpy as np
import pytest

import rtm
from examples.own_model import Aiyagari
from rtm import blocks, models
from rtm.linear.shocks import shock_law

pytestmark = pytest.mark.filterwarnings("error::rtm.AccuracyWarning", "ignore:Tauchen")


class Growth(rtm.RepresentativeModel):
    """Brock and Mirman's model in plain NumPy."""

    outputs = ("C",)
    policies = ("capital", "consumption")

    def shocks(self):
        return blocks.rouwenhorst("A", 0.9, 0.01, 3)

    def steady_guess(self):
        return {"K": (0.33 * 0.96) ** (1 / 0.67)}

    def initial_value(self, now):
        return 0.33 / (now.K * (1 - 0.33 * 0.96))

    def output(self, now):
        return now.A * now.K**0.33

    def backward(self, now, future):
        Y, policy = self.output(now), np.zeros(2)
        policy[1] = 1 / (0.96 * blocks.expectation(future))
        policy[0] = Y - policy[1]
        return 0.33 * Y / (now.K * policy[1]), tuple(policy)

    def aggregate(self, now, distribution, policy):
        return (policy[1],)


def closed_form_gap(solution):
    response, K = solution.impulse_response("A", relative=True).to_dict("series"), 0.0
    gaps = []
    for t, A in enumerate(response["A"]):
        gaps += [response["K"][t] - K, response["C"][t] - (K := A + 0.33 * K)]
    return np.abs(gaps).max() / response["A"][0]


class Inherited(Growth):
    def backward(self, now, future):
        return super().backward(now, future)

    def output(self, now):
        return abs(-super().output(now))


@pytest.mark.parametrize("model", [models.BrockMirman(), Growth(), Inherited()])
def test_brock_mirman_has_its_closed_form(model):
    solution = rtm.linearise(model)
    assert solution.derivatives == "complex step"
    assert closed_form_gap(solution) < 1e-12


@pytest.mark.parametrize("power", [math.pow, lambda x, y: np.real(x) ** y])
def test_a_step_that_drops_imaginary_parts_falls_back_on_differences(power):
    class Real(Growth):
        def output(self, now):
            return now.A * power(now.K, 0.33)

    with pytest.warns(rtm.AccuracyWarning, match="complex step failed in backward"):
        solution = rtm.linearise(Real())
    assert solution.derivatives == "complex step; central differences in backward"
    assert closed_form_gap(solution) < 1e-7


def assert_matches_transition(solution, periods, tolerance, compared=15):
    model, size = solution.model, 1e-4
    names = list(model.shocks().values)
    for shock in solution.shocks:
        linear = solution.impulse_response(shock, horizon=periods, size=size)
        paths = {name: linear[name] + solution.levels[name] for name in names}
        steady = rtm.steady_state(model)
        options = {"periods": periods, "steady": steady, "tolerance": 1e-11}
        moved = rtm.transition(model, paths, **options).paths
        exact = moved - rtm.transition(model, **options).paths
        for name in exact:
            bound = tolerance * exact[name].abs().max() + 1e-11
            assert (exact - linear)[name][:compared].abs().max() < bound, (shock, name)


@pytest.mark.parametrize(
    ("model", "periods"),
    [
        (Aiyagari(n_assets=30), 120),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (models.KrusellSmith(), 300),
                (models.KrusellSmithLee(), 300),
                (models.KhanThomas(n_z=5), 80),
                (models.CorporateCash(n_z=5, n_cash=40), 100),
                (models.FiscalHouseholds(n_z=3, n_assets=40, max_assets=3), 120),
                (models.IrreversibleFirms(n_z=5, n_capital=40), 100),
            ]
        ),
    ],
    ids=lambda x: type(x).__name__,
)
def test_responses_are_those_of_a_transition_after_a_tiny_shock(model, periods):
    solution = rtm.linearise(model, method="qz")
    assert solution.derivatives == "complex step"
    assert_matches_transition(solution, periods, 1e-3)


@pytest.mark.parametrize(
    "model",
    [
        models.RbcIrreversible(),
        pytest.param(models.FiscalRepresentative(chi=0.5), marks=pytest.mark.slow),
        pytest.param(models.IrreversibleFirmsRepresentative(), marks=pytest.mark.slow),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_slack_floor_is_ignored_with_a_warning(model):
    with pytest.warns(rtm.AccuracyWarning, match="ignores the floor under investment"):
        solution = rtm.linearise(model)
    assert_matches_transition(solution, 120, 1e-3)


class Kinked(Growth):
    def aggregate(self, now, distribution, policy):
        return (max(now.A, 1.0) * policy[1],)


class Jumpy(Growth):
    difference_step = 1e-3


class Clashing(Growth):
    outputs = ("value",)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (models.Portfolio(), "portfolios are indeterminate"),
        (Jumpy(), "discrete choices"),
        (Kinked(), "aggregate has a kink or a jump at the steady state, in C"),
        (Clashing(), "must rename 'value'"),
        (models.BrockMirman(sigma_A=0), "No shock"),
    ],
)
def test_refusals_say_why(model, reason):
    with pytest.raises(rtm.InputError, match=reason):
        rtm.linearise(model)


class Types(Aiyagari):
    """Two types that never change, except that the shock moves mass between them."""

    drift: float = 0.0

    def initial_value(self, now):
        return np.array([super().initial_value(now)] * 2)

    def initial_distribution(self):
        return np.array([super().initial_distribution() / 2] * 2)

    def backward(self, now, future):
        first, second = (
            Aiyagari.backward(self, now, future._replace(value=future.value[:, k])) for k in (0, 1)
        )
        return np.array([first[0], second[0]]), tuple(np.stack([first[1], second[1]], axis=1))

    def forward(self, now, later, distribution, policy):
        a, b = (Aiyagari.forward(self, now, later, distribution[k], policy[:, k]) for k in (0, 1))
        moving = (later.A - now.A + self.drift * (now.A - 1)) * b / b.sum()
        return np.array([a + moving, b - moving])


def test_masses_that_shocks_pin_down_leave_no_unit_root():
    twice, once = rtm.linearise(Types(n_assets=15)), rtm.linearise(Aiyagari(n_assets=15))
    assert np.allclose(twice.moments(), once.moments(), rtol=1e-6)
    paths = twice.paths(np.ones((5, 1)))
    # Were the next shock back at its steady value, so would the masses be.
    assert np.abs(paths["next_distribution"].sum(axis=(2, 3))).max() < 1e-12


def test_a_mass_that_shocks_move_for_good_keeps_its_unit_root():
    with pytest.warns(rtm.AccuracyWarning, match="close to one"):
        solution = rtm.linearise(Types(n_assets=15, drift=0.1))
    moved = solution.paths(np.eye(200, 1))
    assert moved["next_distribution"][-1, 0].sum() == pytest.approx(0.1 * moved["A"].sum())


def test_the_law_of_independent_and_collinear_shocks():
    x, y = (blocks.rouwenhorst(*a, 3, log=False) for a in [("x", 0.9, 1e-3), ("y", 0.5, 2.0)])
    both = x * y
    values = {"x": both["x"], "twice": 1 - 2 * both["x"], "fixed": np.ones(9), "y": both["y"]}
    law = shock_law(rtm.MarkovChain(values, both.transition))
    assert law.innovations == ("x", "y")
    assert np.allclose(law.loading, [[1e-3, 0], [-2e-3, 0], [0, 0], [0, 2]], atol=1e-12)
    assert np.allclose(law.persistence @ law.loading, law.loading * [0.9, 0.5], atol=1e-12)


def test_along_follows_the_states_in_levels():
    model = Growth()
    solution, states = rtm.linearise(model), [2, 2, 0, 1, 0]
    table, A = solution.along(states), model.shocks()["A"][states]
    K, steady = [model.steady_guess()["K"]], model.steady_guess()["K"]
    for shock in A[:-1]:
        K.append(steady * shock + 0.33 * (K[-1] - steady))
    assert (list(table), table.index.name) == (["A", "K", "C"], "period")
    assert np.allclose(table[["A", "K"]].T, [A, K], rtol=1e-12, atol=0)
    for bad in ([], [3], [-1], [0.5], [[0]]):
        with pytest.raises(rtm.InputError, match="whole numbers from 0 to 2"):
            solution.along(bad)


def test_along_warns_of_shocks_that_it_cannot_reach():
    class Askew(Growth):
        def shocks(self):
            values = {"A": [0.99, 1.01], "B": [0, 1]}
            return rtm.MarkovChain(values, [[0.9, 0.1], [0.1, 0.9]], {"B": 0.3})

    with pytest.warns(rtm.AccuracyWarning, match="steady value of B is 0.3, but its mean is 0.5"):
        solution = rtm.linearise(Askew())
    with pytest.warns(rtm.AccuracyWarning, match="misses B by up to 0.4 standard"):
        solution.along([0, 1])


@pytest.mark.slow
def test_a_krusell_smith_economy_agrees_with_sequence_jacobian():
    from sequence_jacobian.hetblocks.hh_sim import hh

    model, T = Aiyagari(), 300
    solution = rtm.linearise(model)
    ours = solution.impulse_response("A", horizon=T)
    alpha, K = model.alpha, solution.levels["K"]
    r, w = alpha * K ** (alpha - 1) - model.delta, (1 - alpha) * K**alpha

    def income(w, z):  # The package reads the name that is returned.
        y = z.copy()
        y *= w
        return y

    households = hh.add_hetinputs([income])
    inputs = {"Pi": model.P, "a_grid": model.grid, "z": model.z, "r": r, "w": w}
    inputs |= {"beta": model.beta, "eis": 1 / model.sigma}
    steady = households.steady_state(inputs, backward_tol=1e-13, forward_tol=1e-14)
    assert steady["A"] == pytest.approx(K, rel=1e-7)
    J = households.jacobian(steady, ["r", "w"], T=T, h=1e-6, twosided=True)

    def response(name, dA, dK):
        dr = (r + model.delta) * (dA + (alpha - 1) * dK / K)
        return J[name]["r"] @ dr + J[name]["w"] @ (w * (dA + alpha * dK / K))

    dA, lag = ours["A"].to_numpy(), np.eye(T, k=-1)
    dK = np.linalg.solve(np.eye(T) - lag @ response("A", 0, np.eye(T)), lag @ response("A", dA, 0))
    for name, theirs in {"K": dK, "C": response("C", dA, dK)}.items():
        gap = np.abs(ours[name] - theirs)[:100].max() / np.abs(theirs).max()
        assert gap < 1e-6


def test_krusell_smith_responses_clear_the_goods_market():
    response = rtm.linearise(models.KrusellSmith(n_assets=30)).impulse_response("A")
    assert response.eval("Y - C - I").abs().max() < 1e-4 * response["Y"].max()


def test_a_start_must_name_states_or_all_the_variables():
    solution, calm = rtm.linearise(models.BrockMirman()), np.zeros((3, 1))
    with pytest.raises(rtm.InputError, match=r"K has no effect.*next_distribution"):
        solution.paths(calm, {"K": 0.01})
    path = solution.paths(calm, {"next_distribution": 0.01})
    assert path["K"] == pytest.approx(0.01 * 0.33 ** np.arange(3))
    onward = solution.paths(calm, {name: x[0] for name, x in path.items()})
    assert onward["K"][:2] == pytest.approx(path["K"][1:])
