"""Sequence-space Jacobians, and the linear solutions that they give."""

import pickle
from functools import cache, cached_property

import numpy as np
import pytest

import rtm
from benchmarks.sequence_space import PERIODS, Example, Theirs
from examples.own_model import Aiyagari
from rtm import models
from rtm.engine.nodes import Layout
from rtm.engine.steps import foresight_pass, forward_pass
from rtm.linear import sequence_space
from rtm.solver.starts import on_impact

pytestmark = pytest.mark.filterwarnings(
    "error::rtm.AccuracyWarning", "ignore:Tauchen", "ignore:The linear solution ignores"
)
steady_of = cache(rtm.steady_state)
SMALL = Aiyagari(n_assets=25)
HANK = models.Hank(n_z=3, n_assets=40, max_assets=60.0)


def gap(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def run_path(layout, steady, name, date, change, periods):
    """Return all outputs when one input moves at one date, by running the whole path."""
    x = layout.row(np.tile(layout.steady_shocks, (periods + 1, 1)), steady.aggregates)
    x[date, layout.fields.index(name)] += change
    if date and name in layout.model.statistics:
        x[date - 1, layout.fields.index(f"{name}_next")] += change
    start = on_impact(layout, steady, x[0, : layout.at.statistics])
    nodes = layout.nodes(x, steady.value, start, np.arange(-1, periods), periods + 1)
    layout.run(foresight_pass, nodes), layout.run(forward_pass, nodes)
    return np.hstack([nodes.implied[:, : len(layout.model.statistics)], nodes.report])[:periods]


class Curved(Aiyagari):
    """It reads next period's capital and shock, and its totals are not linear in the masses."""

    outputs = ("variance", "cubes")

    def backward(self, now, future):
        hope = future.shocks.A @ future.probability * (now.K_next / now.K) ** 0.1
        return super().backward(now, future._replace(value=hope * future.value))

    def aggregate(self, now, distribution, policy):
        mean = (distribution * policy[0]).sum()
        return (distribution * policy[0] ** 2).sum() - mean**2, (
            distribution * policy[1] ** 3
        ).sum()


class Normalised(Aiyagari):
    def forward(self, *args):
        moved = super().forward(*args)
        return moved / moved.sum()


class Entry(Aiyagari):
    def forward(self, now, later, distribution, policy):
        moved = 0.98 * super().forward(now, later, distribution, policy)
        moved[:, 10] += 0.02 * later.A * self.skills.stationary
        return moved

    def brackets(self):
        return {"K": (3.0, 8.0)}


class Crowded(Aiyagari):
    """Its law of motion is not linear: more mass at one point sends more of it to another."""

    def forward(self, now, later, distribution, policy):
        moved = super().forward(now, later, distribution, policy)
        leaving = moved[:, 8] ** 2
        moved[:, 8], moved[:, 3] = moved[:, 8] - leaving, moved[:, 3] + leaving
        return moved


@pytest.mark.parametrize(
    "model",
    [
        *(kind(n_assets=25) for kind in (Curved, Normalised, Entry, Crowded)),
        models.KrusellSmith(n_assets=30),
        models.RbcIrreversible(),
        HANK,
    ],
    ids=lambda x: type(x).__name__,
)
def test_jacobians_are_those_of_brute_force(model):
    layout, steady, periods = Layout(model), steady_of(model), 6
    found = rtm.jacobians(model, periods=periods, steady=steady)
    for name in found.inputs:
        sides = [
            [run_path(layout, steady, name, s, change, periods) for s in range(periods)]
            for change in (1e-6, -1e-6)
        ]
        for output, brute in zip(found.outputs, np.subtract(*sides).T / 2e-6, strict=True):
            bound = 1e-6 * np.abs(brute).max() + 1e-8 * abs(steady[output]) + 1e-9
            assert np.abs(found[output, name] - brute).max() < bound, (output, name)


@pytest.mark.parametrize(
    "model",
    [
        SMALL,
        HANK,
        models.BrockMirman(),
        *(
            pytest.param(model, marks=pytest.mark.slow)
            for model in [
                models.KrusellSmith(n_assets=40),
                models.KrusellSmithLee(n_assets=40, sigma=4),
                models.KhanThomas(n_z=3),
                models.CorporateCash(n_z=4, n_cash=30),
                models.FiscalHouseholds(n_z=3, n_assets=40, max_assets=3),
                models.IrreversibleFirms(n_z=3, n_capital=30),
                models.RbcIrreversible(),
                models.FiscalRepresentative(),
                models.IrreversibleFirmsRepresentative(),
            ]
        ),
    ],
    ids=lambda x: type(x).__name__,
)
def test_the_solution_is_that_of_qz(model):
    ours, twin = (
        rtm.linearise(model, steady=steady_of(model), method=x) for x in ("sequence", "qz")
    )
    assert (ours.method, twin.method, ours.verdict) == ("sequence", "qz", twin.verdict)
    draws = np.random.default_rng(0).normal(size=(400, len(ours.shocks)))  # Beyond the horizon.
    from_rest = [x.paths(draws) for x in (ours, twin)]
    start = {name: x[-1] for name, x in from_rest[-1].items()}
    for found, exact in from_rest, [x.paths(0 * draws[:9], start) for x in (ours, twin)]:
        for name, path in exact.items():
            bound = (1e-4 if name == "next_distribution" else 1e-5) * np.abs(path).max() + 1e-12
            assert np.abs(found[name] - path).max() < bound, name
    assert np.allclose(ours.moments(), twin.moments(), rtol=1e-5, atol=1e-12, equal_nan=True)
    assert gap(ours.covariance(3).to_numpy(), twin.covariance(3).to_numpy()) < 1e-5


@pytest.mark.slow
def test_sequence_jacobians_own_example():
    model = Example()
    theirs = Theirs(model, backward_tol=1e-12, forward_tol=1e-13)
    steady = theirs.steady_state()
    found = rtm.jacobians(model, steady=steady_of(model))
    response = rtm.linearise(model, steady=steady_of(model)).impulse_response("A", horizon=PERIODS)
    linear = theirs.linear(steady, h=1e-6, twosided=True)
    for name in ("Y", "C", "I", "r", "w"):
        assert gap(response[name], linear[name]) < 1e-5
        assert gap(found.general_equilibrium(name, "A") @ response["A"], linear[name]) < 1e-5
    path = rtm.transition(model, {"A": 1 + response["A"]}, periods=PERIODS, steady=steady_of(model))
    assert gap(path.paths["C"] - path.steady["C"], theirs.transition(steady)["C"]) < 1e-5


@pytest.mark.slow
def test_the_hank_agrees_with_sequence_jacobian():
    """The package's households, in real bonds, with the other equations linearised by hand."""
    from sequence_jacobian.hetblocks.hh_sim import hh

    def income(earned, z):  # The package reads the name that is returned.
        y = z.copy()
        y *= earned
        return y

    m, T, gross = HANK, PERIODS, 1 + HANK.r
    households = hh.add_hetinputs([income])
    inputs = {"Pi": m.z_transition, "z": m.z, "eis": 1.0, "beta": m.discount, "r": m.r}
    inputs |= {"a_grid": m.grid / (gross * m.target), "earned": 1 - m.r * m.B}
    steady = households.steady_state(inputs, backward_tol=1e-13, forward_tol=1e-14)
    options = {"T": T, "h": 1e-6, "twosided": True}
    J = households.jacobian(steady, ["r", "earned", "beta"], **options)["C"]

    # In face values over steady inflation the budget is c + a' / R = a / Pi + earned z. Times R, it
    # is the package's, in spending c R, with the return R / Pi. Log utility makes no difference.
    ours = rtm.linearise(m, steady=steady_of(m)).impulse_response("d", horizon=T, relative=True)
    eye, lead, lag = np.eye(T), np.eye(T, k=1), np.eye(T, k=-1)
    inflation = np.linalg.solve(eye - m.discount * lead, 2 * m.kappa * eye)
    rate = m.phi * inflation
    tax = gross * m.B * (lag @ rate - inflation)
    earned = eye - tax + inputs["earned"] * rate
    demand = J["r"] @ (gross * (rate - inflation)) + J["earned"] @ earned - rate
    output = np.linalg.solve(eye - demand, m.discount * J["beta"] @ ours["d"])
    assert gap(ours["Y"], output) < 1e-6
    assert gap(ours["Pi"], inflation @ output) < 1e-6


@pytest.mark.parametrize("phi", [0.0, 0.6, 0.9, 1.05, 3.0])
def test_the_verdict_is_that_of_qz(phi):
    model = models.Hank(n_z=2, n_assets=20, max_assets=60.0, phi=phi)
    ours, twin = (
        rtm.linearise(model, steady=steady_of(model), strict=False, method=x) for x in (None, "qz")
    )
    assert (ours.method, ours.verdict) == ("sequence", twin.verdict)
    assert ours.excess_roots == twin.excess_roots


class Keynes(rtm.StatelessModel):
    phi: float = 1.5
    rho: float = 0.7
    lowest: float = -1.0
    prices = expects = ("y", "pi")
    outputs = ("i",)

    def shocks(self):
        return rtm.blocks.rouwenhorst("u", self.rho, 0.002, 3, log=False)

    def aggregate(self, now, distribution, policy):
        i = max(self.phi * now.pi, self.lowest)
        return now.E_y - (i - now.E_pi - now.u), 0.1 * now.y + 0.99 * now.E_pi, i


@pytest.mark.parametrize("method", ["sequence", "qz"])
@pytest.mark.parametrize("rho", [0.7, 0.995])
def test_a_model_with_no_statistic_against_undetermined_coefficients(method, rho):
    response = rtm.linearise(Keynes(rho=rho), method=method).impulse_response("u", horizon=500)
    inflation = response["u"] / ((1 - 0.99 * rho) * (1 - rho) / 0.1 + 1.5 - rho)
    assert gap(response["pi"], inflation) < 1e-7
    with pytest.raises(rtm.DeterminacyError, match="indeterminate: it has 1 stable root too"):
        rtm.linearise(Keynes(phi=0.9), method=method)


def test_a_transition_with_no_statistic_respects_the_bound():
    u = -0.004 * 0.7 ** np.arange(100)
    path = rtm.transition(Keynes(lowest=-0.002), {"u": u}, periods=100).paths
    y = pi = 0.0
    for t in reversed(range(100)):  # Each period is linear, at the bound or away from it.
        free = (y + pi + u[t] - 1.5 * 0.99 * pi) / 1.15
        y = min(free, y + pi + u[t] + 0.002)
        pi = 0.1 * y + 0.99 * pi
        assert (path["y"][t], path["pi"][t]) == pytest.approx((y, pi), abs=2e-7)
    assert path["i"][1] == -0.002 < path["i"][6]
    with pytest.warns(rtm.AccuracyWarning, match="Keynes is indeterminate"):
        rtm.transition(Keynes(phi=0.8), {"u": u[:20]}, periods=200)


class Floored(models.Hank):
    """It does not say that it has a bound."""

    def slack_constraints(self, steady):
        return ()


class Silent(Aiyagari):
    """Its floor under the wage shows in no output."""

    def backward(self, now, future):
        _, r, w = self.firm(now)
        worth = self.beta * self.P @ rtm.blocks.expectation(future)
        income = max(w, 0.98 * (1 - self.alpha) * now.K_ss**self.alpha) * self.z
        value, saving, c = rtm.blocks.endogenous_grid(worth, self.grid, 1 + r, income, self.sigma)
        return value, (saving, c)


@pytest.mark.parametrize(
    ("model", "size", "culprit"),
    [
        (Keynes(lowest=-0.01), -6, "Keynes.aggregate"),
        (Floored(n_z=2, n_assets=20, max_assets=60.0), 6, "R in Floored.aggregate"),
        (Silent(n_assets=25), -6, "the value in Silent.backward"),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_path_that_crosses_an_undeclared_bound_is_flagged(model, size, culprit):
    solution = rtm.linearise(model)
    solution.impulse_response(*solution.shocks, size=-size)
    with pytest.warns(rtm.AccuracyWarning, match=f"crosses a kink of .*{culprit}"):
        solution.impulse_response(*solution.shocks, size=size)


def test_a_short_horizon_is_named_and_a_long_response_is_not_cut():
    with pytest.warns(rtm.AccuracyWarning, match="horizon of 20 periods is too short"):
        rtm.linearise(SMALL, periods=20, steady=steady_of(SMALL))
    short = rtm.jacobians(SMALL, periods=20, steady=steady_of(SMALL))
    with pytest.warns(rtm.AccuracyWarning, match="After 20 periods the response to A"):
        short.general_equilibrium("C", "A")
    for size in (1e-4, 1e-2):
        with pytest.warns(rtm.AccuracyWarning, match="After 10 periods K .* not died out"):
            rtm.transition(SMALL, {"A": [1 + size]}, periods=10, steady=steady_of(SMALL))


class Walras(Aiyagari):
    """Its price has no equation: the goods market clears whenever that for capital does."""

    weight: float
    prices = ("q",)

    def brackets(self):
        return super().brackets() | {"q": (0.5, 1.5)}

    def aggregate(self, now, distribution, policy):
        Y, C, I, r = super().aggregate(now, distribution, policy)
        return now.q + self.weight * (Y - C - I), Y, C, I, r


@pytest.mark.parametrize(
    ("weight", "fault"), [(0, "equation for q holds whatever"), (1, "for K and q say the same")]
)
def test_a_singular_jacobian_is_named(weight, fault):
    usual, model = steady_of(SMALL), Walras(n_assets=25, weight=weight)
    parts = usual.value, usual.policies, usual.distribution, 0.0
    steady = rtm.SteadyState(model, {**usual.aggregates, "q": 1.0}, *parts)
    cause = f"singular: .*{fault}.* nothing determines q"
    with pytest.raises(rtm.DeterminacyError, match=cause):
        rtm.linearise(model, steady=steady)
    with pytest.raises(rtm.InputError, match=cause):
        rtm.transition(model, {"A": [1.01]}, steady=steady)
    with pytest.raises(rtm.InputError, match=cause):
        rtm.jacobians(model, steady=steady).general_equilibrium("C", "A")


def test_a_kink_at_the_steady_state_is_refused():
    class Kinked(Aiyagari):
        def firm(self, now):
            Y, r, w = super().firm(now)
            return Y, r, w * max(now.A, 1.0)

    for solve in (rtm.linearise, rtm.jacobians):
        with pytest.raises(rtm.InputError, match=r"Kinked.backward has a kink.* as A moves"):
            solve(Kinked(n_assets=25))


def test_the_state_space_form_comes_on_demand_if_it_fits(monkeypatch):
    solution = pickle.loads(pickle.dumps(rtm.linearise(SMALL, steady=steady_of(SMALL))))
    second = solution.transition @ solution.impact
    assert solution.impulse_response("A").loc[1].to_numpy() == pytest.approx(second[:6, 0], 1e-6)
    assert np.abs(np.linalg.eigvals(solution.transition)).max() == pytest.approx(
        solution.roots[solution.roots < 1].max()
    )
    large = rtm.linearise(Aiyagari())
    monkeypatch.setattr(sequence_space, "available_memory", lambda: 10**8)
    for name in ("transition", "impact", "roots"):
        with pytest.raises(rtm.TooLargeError, match=r"state-space form.* 1,006 variables"):
            getattr(large, name)
    assert large.moments()["sd"].min() > 0
    assert repr(large).endswith("There is a unique stable solution.")


def test_bad_arguments_are_refused():
    found, system = rtm.jacobians(SMALL, periods=5, steady=steady_of(SMALL)), models.McKayReis()
    for message, call in {
        "Unknown output 'Z'": lambda: found["Z", "A"],
        "Unknown input 'C'": lambda: found["K", "C"],
        "Unknown shock 'K'": lambda: found.general_equilibrium("C", "K"),
        "an output and an input": lambda: found["K"],
        "another model": lambda: rtm.jacobians(HANK, steady=steady_of(SMALL)),
        "aggregates jump": lambda: rtm.jacobians(models.StagedInvestment()),
        "Use fewer periods": lambda: rtm.jacobians(SMALL, periods=10**7, steady=steady_of(SMALL)),
        "Unknown method": lambda: rtm.linearise(SMALL, method="dense"),
        "QZ has no horizon": lambda: rtm.linearise(SMALL, method="qz", periods=50),
        "neither periods nor steady": lambda: rtm.linearise(system, periods=50),
    }.items():
        with pytest.raises(rtm.InputError, match=message):
            call()


class Huggett(rtm.Model):
    """Bonds in zero net supply, in any units, with NumPy's own interpolation and no blocks."""

    unit: float = 1.0
    statistics = ("B",)
    prices = ("q",)
    outputs = ("C", "borrowers")
    policies = ("bonds", "consumption")

    @cached_property
    def grid(self):
        return self.unit * (13 * np.linspace(0, 1, 30) ** 2 - 1)

    @cached_property
    def skills(self):
        return rtm.blocks.rouwenhorst("z", 0.9, 0.15, 3)

    def shocks(self):
        return rtm.blocks.rouwenhorst("Y", 0.9, 0.01, 3)

    def brackets(self):
        return {"q": (0.97, 1.2)}

    def initial_value(self, now):
        return (self.unit * self.skills["z"][:, None] + 0.05 * (self.grid - self.grid[0])) ** -3

    def initial_distribution(self):
        return np.ones((3, 30)) / 90

    def backward(self, now, future):
        expected = self.skills.transition @ np.tensordot(future.probability, future.value, 1)
        needed = (0.96 * expected / now.q) ** (-1 / 3) + now.q * self.grid
        cash = self.grid + self.unit * now.Y * self.skills["z"][:, None]
        bonds = np.array([np.interp(*x, self.grid) for x in zip(cash, needed, strict=True)])
        return (cash - now.q * bonds) ** -3, (bonds, cash - now.q * bonds)

    def forward(self, now, later, distribution, policy):
        bonds, rows, moved = policy[0], np.arange(3)[:, None], np.zeros((3, 30))
        cell = np.searchsorted(self.grid[1:-1], bonds, side="right")
        share = (bonds - self.grid[cell]) / np.diff(self.grid)[cell]
        np.add.at(moved, (rows, cell), distribution * (1 - share))
        np.add.at(moved, (rows, cell + 1), distribution * share)
        return self.skills.transition.T @ moved

    def measure(self, distribution):
        return ((distribution * self.grid).sum(),)

    def aggregate(self, now, distribution, policy):
        bonds, consumption = (distribution * policy).sum(axis=(1, 2))
        return now.q + bonds / self.unit / 100, consumption, distribution[:, self.grid < 0].sum()


@pytest.mark.filterwarnings("ignore:Up to")
@pytest.mark.parametrize("unit", [pytest.param(1e-3, marks=pytest.mark.slow), 5e4])
def test_a_statistic_that_is_zero_and_other_units_change_nothing(unit):
    usual, model = rtm.linearise(Huggett(), steady=steady_of(Huggett())), Huggett(unit=unit)
    ours, steady = rtm.linearise(model, steady=steady_of(model)), steady_of(model)
    with pytest.warns(rtm.AccuracyWarning, match="complex step failed"):
        twin = rtm.linearise(model, steady=steady, method="qz")
    exact = usual.impulse_response("Y", horizon=150, relative=True)
    for solution in (ours, twin):
        response = solution.impulse_response("Y", horizon=150, relative=True)
        assert max(gap(response[x], exact[x]) for x in ("q", "C", "borrowers")) < 1e-5
    assert ours.method == "sequence"
    assert np.isnan(ours.moments()["autocorrelation"]["B"])
    path = rtm.transition(model, {"Y": 1 + exact["Y"] / 10}, periods=150, steady=steady)
    assert gap(10 * (path.paths["q"] / steady["q"] - 1), exact["q"]) < 1e-2
