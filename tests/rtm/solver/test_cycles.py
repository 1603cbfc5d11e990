"""Cyclical equilibria, the two-type economy, and the comparison models."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import truncnorm

import rtm
from rtm.engine.nodes import Layout
from rtm.models import KhanThomas, StagedTwoTypes
from rtm.models.parts.fixed_costs import paid_below, paid_by, share_below

SHARES = np.array([0.2764, 0.2613, 0.2412, 0.2211])


class Carousel(rtm.Model):
    """Three cohorts harvest in turn. A tree is worth its harvests, at the price ``1 / C``."""

    prices = ("p",)
    outputs = ("K_after",)
    policies = ("harvest",)

    def shocks(self):
        return rtm.MarkovChain({"A": [1.0]}, [[1.0]])

    def brackets(self):
        return {"p": (1.0, 9.0)}

    def initial_value(self, now):
        return np.zeros(3)

    def initial_distribution(self):
        return np.full(3, 1 / 3)

    def backward(self, now, future):
        harvest = np.array([now.A, 0, 0])
        return now.p * harvest + 0.9 * np.roll(future.value[0], -1), (harvest,)

    def forward(self, now, later, distribution, policy):
        return np.roll(distribution, 1)

    def measure(self, distribution):
        return (distribution[0],)

    def aggregate(self, now, distribution, policy):
        return 1 / (distribution @ policy[0]), now.K_next


@pytest.mark.parametrize("length", [3, 6])
def test_cycle_matches_a_closed_form(length):
    found = rtm.cycle(Carousel(), [0.5, 0.2, 0.3], length)
    assert found.period == 3
    assert list(found.table["p"]) == pytest.approx([2, 1 / 0.3, 5] * (length // 3))
    assert list(found.table["K_after"]) == pytest.approx([0.3, 0.2, 0.5] * (length // 3))
    assert found.values[0] == pytest.approx(np.array([2, 0.81 * 5, 0.9 / 0.3]) / (1 - 0.9**3))
    for array in (found.values, found.distributions, found.aggregates["p"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize("length", [1, 2, 4])
def test_a_length_that_the_period_does_not_divide_is_refused(length):
    with pytest.raises(rtm.ConvergenceError, match="repeats every 3 periods"):
        rtm.cycle(Carousel(), [0.5, 0.2, 0.3], length)


@pytest.mark.parametrize("start", [[0.5, 0.5], [1, 1, 1], [1, 1, -1], [np.nan, 0, 1]])
def test_bad_distributions_are_refused(start):
    with pytest.raises(rtm.InputError, match="distribution must"):
        rtm.cycle(Carousel(), start, 3)


@pytest.mark.parametrize("sd", [1e-4, 1e-3, 0.05])
def test_truncated_normal_matches_scipy(sd):
    top = 0.0083
    law = truncnorm(-top / 2 / sd, top / 2 / sd, top / 2, sd)
    for cost in np.linspace(0, top, 8):
        paid = quad(lambda x: x * law.pdf(x), 0, cost, epsabs=1e-14)[0]
        assert share_below(cost, top, sd) == pytest.approx(law.cdf(cost), abs=1e-12)
        assert paid_below(cost, top, sd) == pytest.approx(paid, abs=1e-11)
        assert paid_by(law.cdf(cost), top, sd) == pytest.approx(paid, abs=1e-11)


@pytest.mark.slow
def test_a_very_wide_normal_cost_is_uniform():
    wide, uniform = (rtm.steady_state(KhanThomas(xi_sd=sd)) for sd in (5.0, 0))
    assert wide.aggregates == pytest.approx(uniform.aggregates, rel=1e-5)


@pytest.mark.slow
def test_linearised_normal_cost_matches_a_small_transition():
    model, size = KhanThomas(xi_sd=0.001, n_z=3, n_capital=30), 1e-4
    linear = rtm.linearise(model).impulse_response("A", horizon=60, size=size)
    path = rtm.transition(model, {"A": 1 + linear["A"]}, periods=60, tolerance=1e-11)
    for name in ("I", "N", "adjusting"):
        exact = path.paths[name][:5] - path.steady[name]
        assert list(linear[name][:5]) == pytest.approx(list(exact), rel=0.01)


@pytest.fixture(scope="module")
def steady():
    return rtm.steady_state(StagedTwoTypes())


@pytest.mark.slow
def test_two_types_match_an_independent_calculation(steady):
    large, small = steady.model.masses
    assert steady["K_large"] == pytest.approx(steady["K"] / 2, rel=1e-6)
    assert steady["I"] == pytest.approx(0.09 * steady["K"])
    assert steady["w"] == pytest.approx(0.789, abs=5e-4)
    assert large == pytest.approx(0.430, abs=0.004)
    assert steady["K"] / 2 / np.array([large, small]) == pytest.approx([1.49, 1.13], abs=0.007)
    assert steady["hurry_large"] == 0
    assert steady["tempted"] == pytest.approx(0.002, abs=5e-4)
    assert steady["hurry_small"] == pytest.approx(0.115, abs=0.002)


@pytest.mark.slow
def test_length_one_is_the_steady_state(steady):
    found = rtm.cycle(steady.model, steady.model.initial_distribution(), 1, steady=steady)
    assert found.distributions[0] == pytest.approx(steady.distribution, abs=1e-9)
    assert dict(found.table.loc[0, list(steady.aggregates)]) == pytest.approx(steady.aggregates)


@pytest.mark.slow
def test_a_cycle_satisfies_the_models_own_steps(steady):
    model, layout = steady.model, Layout(steady.model)
    found = rtm.cycle(model, model.with_stages(steady.distribution, SHARES), 4, steady=steady)
    assert found.period == 4
    assert (np.diff(found.aggregates["I_large"]) > 0).all()
    assert found.distributions[0, 0].sum((1, 2)) == pytest.approx(SHARES * model.masses[0])
    for phase, row in found.table.iterrows():
        now = layout.records(layout.row(layout.steady_shocks[None], row))[0]
        following, here = (phase + 1) % 4, found.distributions[phase]
        value, policy = model.backward(now, rtm.Future(found.values[[following]], np.ones(1), None))
        assert value == pytest.approx(found.values[phase], abs=1e-8)
        moved = model.forward(now, None, here, np.array(policy))
        assert moved == pytest.approx(found.distributions[following], abs=1e-8)
        consumption = model.aggregate(now, here, np.array(policy))[2]
        assert now.p * consumption == pytest.approx(1, abs=model.tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("free", "period"), [(0, 1), (1, 4)])
def test_only_large_firms_that_may_accelerate_leave_an_echo(free, period):
    model = StagedTwoTypes(n_capital=50, large_mass=0.4, mu_a_large=0.3)
    echo = rtm.permanent_echo(model, {"A": [1.01], "free": [free]}, 4, periods=40)
    assert echo.cycle.period == period
    assert echo.transition.residual <= model.tolerance
    # Cohorts rotate, so the path's last period is the cycle's last phase.
    last, phase = echo.transition.distributions[-1, 0], echo.cycle.distributions[-1, 0]
    assert last.sum((1, 2)) == pytest.approx(phase.sum((1, 2)))
