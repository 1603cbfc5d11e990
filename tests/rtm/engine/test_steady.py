"""Sound steady states are found, and the others fail with their true cause."""

from functools import cached_property
from itertools import permutations, product

import numpy as np
import pytest
from scipy.optimize import brentq

import rtm
from examples.own_model import Aiyagari
from rtm import ConvergenceError, InputError, blocks
from rtm.engine import steady_search
from rtm.engine.nodes import Layout
from rtm.engine.roots import NoSignChange, Undefined, find_root
from rtm.models import Hank, KrusellSmith, Portfolio, RbcIrreversible

pytestmark = pytest.mark.filterwarnings("error::rtm.AccuracyWarning")


def capital_supplied(model, K):
    """Return what Krusell-Smith's households hold at the prices of K, with none of our solver."""
    grid, jobs, u = model.grid, model.z_transition, model.steady_unemployment
    ratio, sigma, n = K / (model.lbar * (1 - u)), model.sigma, model.n_assets
    gross = 1 + model.alpha * ratio ** (model.alpha - 1) - model.delta
    mu, wage = max(model.mu, 1e-13), (1 - model.alpha) * ratio**model.alpha
    cash = gross * grid + wage * np.array([[mu], [model.lbar - mu * u / (1 - u)]])
    c, change = cash, 1.0
    while change > 1e-12:
        needed = grid + (model.beta * gross * jobs @ c**-sigma) ** (-1 / sigma)
        saving = np.array([np.interp(x, y, grid) for x, y in zip(cash, needed, strict=True)])
        c, change = cash - saving, np.abs((cash - saving) / c - 1).max()
    hats = np.array([np.interp(saving, grid, node) for node in np.eye(n)])
    motion = np.einsum("kia,ij->jkia", hats, jobs).reshape(2 * n, 2 * n) - np.eye(2 * n)
    motion[-1] = 1
    return np.linalg.solve(motion, np.eye(2 * n)[-1]) @ np.tile(grid, 2)


@pytest.mark.parametrize(
    ("changes", "K"),
    [
        ({"beta": 0.96, "delta": 0.1, "sigma": 5, "mu": 0.01}, 8.61731),  # Beyond the bracket.
        ({"mu": 0}, 39.72533),
        ({"mu": 1e-6}, 39.72533),
        ({"sigma": 8}, 42.86868),
        ({"sigma": 5, "mu": 0.05}, 41.72282),
        ({"sigma": 3, "mu": 0.01}, 40.60906),
    ],
)
def test_krusell_smith_with_strong_precautionary_saving(changes, K):
    model = KrusellSmith(**changes)
    found = rtm.steady_state(model)["K"]
    assert found == pytest.approx(K, abs=1e-4)
    assert capital_supplied(model, found) == pytest.approx(found, rel=1e-3)


@pytest.mark.slow
def test_capital_rises_with_risk_aversion_and_falls_with_benefits():
    sigmas, benefits = (1, 1.5, 2, 3, 4, 5, 6, 8, 10), (0, 1e-6, 0.01, 0.05, 0.15, 0.25, 0.4)
    models = (KrusellSmith(sigma=sigma, mu=mu) for sigma, mu in product(sigmas, benefits))
    K = np.reshape([rtm.steady_state(model)["K"] for model in models], (9, 7))
    assert (np.diff(K, axis=0) > 0).all() and (np.diff(K, axis=1) < 0).all()


@pytest.mark.parametrize("order", list(permutations(("D", "Y", "Pi"))), ids="".join)
def test_several_unknowns_are_solved_together_in_any_order(order):
    natural = {"D": (1.8, 2.2), "Y": (0.98, 1.02), "Pi": (1.001, 1.01)}
    layout = Layout(Hank(n_z=3, n_assets=40, max_assets=60))
    trials = steady_search.search(layout, {name: natural[name] for name in order}, None)
    assert trials.guess == pytest.approx({"D": 2 * 1.005**2, "Y": 1, "Pi": 1.005}, rel=1e-8)
    assert trials.steps < 4000


def test_the_nested_search_finds_the_same_steady_state(monkeypatch):
    model = rtm.models.IrreversibleFirms(n_capital=40)
    together = rtm.steady_state(model).aggregates
    monkeypatch.setattr(steady_search, "solve_jointly", lambda *_: None)
    assert rtm.steady_state(model).aggregates == pytest.approx(together, rel=1e-8)


def test_the_work_does_not_grow_with_the_grid():
    for n in (100, 1000):
        model = Aiyagari(n_assets=n)
        assert steady_search.search(Layout(model), model.brackets(), None).steps < 4000


def bracketed(brackets):
    body = {"brackets": lambda self: brackets, "__module__": __name__}
    return type("Mine", (Aiyagari,), body)(n_assets=30)


@pytest.mark.parametrize("bracket", [(8, 9), (30, 40), (5.6, 5.8), (7, 5.5)])
def test_a_bracket_that_misses_is_widened(bracket):
    expected = rtm.steady_state(Aiyagari(n_assets=30))["K"]
    assert rtm.steady_state(bracketed({"K": bracket}))["K"] == pytest.approx(expected, rel=1e-9)


def test_a_statistic_that_decisions_read_needs_a_bracket():
    with pytest.raises(InputError, match="Decisions depend on K"):
        rtm.steady_state(bracketed({}))


def test_widening_stops_where_the_gap_stops_shrinking():
    assert find_root(lambda x: 5 - x, 1, 2, 1e-12, widen=True) == pytest.approx(5)
    with pytest.raises(NoSignChange):  # The only root lies beyond a hump.
        find_root(lambda x: x * (1 + (x - 3) ** 2) * (100 - x), 1, 2, 1e-12, widen=True)


def test_a_search_backs_away_from_where_the_function_is_undefined():
    def gap(x):
        if x > 0.31:
            raise Undefined("Too far.")
        return level - x

    level = 0.3
    assert find_root(gap, 0, 1, 1e-12) == pytest.approx(0.3)
    level = 0.5
    with pytest.raises(InputError, match="Too far"):
        find_root(gap, 0, 1, 1e-12)


def test_a_low_ceiling_is_named():
    with pytest.raises(InputError, match=r"top of the grid \(50\).* max_assets"):
        rtm.steady_state(KrusellSmith(max_assets=50))


class Borrowers(KrusellSmith):
    limit: float

    @cached_property
    def grid(self):
        return blocks.power_grid(-self.limit, 1000, self.n_assets, 3)


@pytest.mark.slow
def test_a_debt_that_cannot_be_served_is_named():
    with pytest.raises(InputError, match=r"of -100 .*consumption falls to -.*natural borrowing"):
        rtm.steady_state(Borrowers(limit=100))
    model = Borrowers(limit=30)
    K = rtm.steady_state(model)["K"]
    assert brentq(lambda x: capital_supplied(model, x) - x, K - 0.01, K + 0.01) == pytest.approx(K)


@pytest.mark.slow
def test_an_economy_without_individual_risk_ends_with_that_cause():
    with pytest.raises((ConvergenceError, InputError), match="no individual risk"):
        rtm.steady_state(Portfolio(n_z=1))


def test_a_representative_agent_is_solved_when_its_marginal_value_dwarfs_its_capital():
    exact = (0.01 * 0.33 / (1 / 0.96 - 0.9)) ** (1 / 0.67)

    class Poor(RbcIrreversible):
        def shocks(self):
            return rtm.MarkovChain({"A": [0.01]}, [[1]])

        def steady_guess(self):
            return {"K": 1.001 * exact}

        def initial_value(self, now):
            return (0.01 * now.K**0.33 - 0.1 * now.K) ** -self.sigma / self.beta

    assert rtm.steady_state(Poor(sigma=10))["K"] == pytest.approx(exact, rel=1e-9)
