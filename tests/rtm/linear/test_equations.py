import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import rtm
from rtm.linear import qz


class NewKeynesian(rtm.Equations):
    beta: float = 0.99
    kappa: float = 0.1
    phi: float = 1.5
    rho: float = 0.7

    shocks = ("money", "cost")

    def steady_state(self):
        return dict.fromkeys(("y", "pi", "i", "v"), 0.0)

    def equations(self, past, now, future, shocks):
        return {
            "demand": now.y - future.y + now.i - future.pi,
            "phillips": now.pi - self.beta * future.pi - self.kappa * now.y - 0.002 * shocks.cost,
            "rule": now.i - self.phi * now.pi - now.v,
            "money": now.v - self.rho * past.v - 0.01 * shocks.money,
        }


class Growth(rtm.Equations):
    """Brock and Mirman's model, with a vector variable that holds two lags of capital."""

    shocks = ("tfp",)

    def steady_state(self):
        k = (0.3 * 0.95) ** (1 / 0.7)
        return {"k": k, "c": k**0.3 - k, "a": 1.0, "lags": np.full(2, k)}

    def equations(self, past, now, future, shocks):
        return {
            "euler": 1 / now.c - 0.95 * 0.3 * future.a * now.k**-0.7 / future.c,
            "goods": now.c + now.k - now.a * self.produce(past.k),
            "tfp": np.log(now.a) - 0.9 * np.log(past.a) - 0.01 * shocks.tfp,
            "lags": now.lags - np.array([past.k, past.lags[0]]),
        }

    def produce(self, k):
        return k**0.3


def test_the_new_keynesian_model_against_undetermined_coefficients():
    response = rtm.linearise(NewKeynesian()).impulse_response("money", horizon=5)
    slope = 0.01 / ((1 - 0.99 * 0.7) * 0.3 + 0.1 * (1.5 - 0.7)) * 0.7 ** np.arange(5)
    assert response["y"].to_numpy() == pytest.approx(-(1 - 0.99 * 0.7) * slope, rel=1e-12)
    assert response["pi"].to_numpy() == pytest.approx(-0.1 * slope, rel=1e-12)


def test_the_growth_model_against_its_closed_form_from_any_start():
    solution = rtm.linearise(Growth())
    assert solution.derivatives == "complex step"
    k = solution.impulse_response("tfp", horizon=3, relative=True)["k"]
    assert k.to_numpy() == pytest.approx([0.01, 0.012, 0.0117], rel=1e-12)
    paths = solution.paths(np.zeros((3, 1)), start={"k": 1.0})
    assert paths["k"] == pytest.approx([0.3, 0.09, 0.027])
    assert paths["lags"][2] == pytest.approx([0.09, 0.3])


def test_second_moments_against_scipy_and_a_simulation():
    solution = rtm.linearise(NewKeynesian())
    V = solve_discrete_lyapunov(solution.transition, solution.impact @ solution.impact.T)
    assert solution.covariance().to_numpy() == pytest.approx(V)
    assert solution.covariance(2).to_numpy() == pytest.approx(
        solution.transition @ solution.transition @ V
    )
    assert solution.moments().loc["v"].tolist() == pytest.approx([0, 0.01 / 0.51**0.5, 0.7])
    assert solution.variance_decomposition().loc["v"].tolist() == pytest.approx([1, 0])
    assert solution.simulate(50_000).std().to_numpy() == pytest.approx(np.diag(V) ** 0.5, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "verdict", "excess"),
    [({"phi": 0.9}, "indeterminate", 1), ({"rho": 1.2}, "no stable solution", -1)],
)
def test_only_a_unique_solution_is_returned(changes, verdict, excess):
    with pytest.raises(rtm.DeterminacyError, match=verdict):
        rtm.linearise(NewKeynesian(**changes))
    flagged = rtm.linearise(NewKeynesian(**changes), strict=False)
    assert (flagged.verdict, flagged.excess_roots) == (verdict, excess)
    with pytest.raises(rtm.DeterminacyError):
        flagged.impulse_response("money")


def test_a_redundant_equation_is_singular():
    class Twice(NewKeynesian):
        def equations(self, *periods):
            found = super().equations(*periods)
            return found | {"rule": 2 * found["money"]}

    assert rtm.linearise(Twice(), strict=False).verdict == "singular"


def test_counting_roots_is_not_enough():
    """An explosive predetermined variable, beside an undetermined forward-looking one."""
    G1, Pi = np.diag([2.0, 0.5]), np.array([[0.0], [1.0]])
    assert qz.solve_sims(np.eye(2), G1, np.eye(2), Pi).verdict == "no stable solution"


def test_both_routes_to_the_decomposition_agree(monkeypatch):
    quick = rtm.linearise(Growth())
    monkeypatch.setattr(qz.linalg, "schur", lambda *a, **k: np.linalg.inv(np.zeros((1, 1))))
    assert rtm.linearise(Growth()).transition == pytest.approx(quick.transition, abs=1e-12)


def test_a_unit_root_is_flagged_and_has_no_variance():
    with pytest.warns(rtm.AccuracyWarning, match="close to one"):
        solution = rtm.linearise(NewKeynesian(rho=1))
    with pytest.raises(rtm.InputError, match="unit root"):
        solution.moments()


@pytest.mark.parametrize("produce", [lambda k: abs(k) ** 0.3, lambda k: float(k) ** 0.3])
def test_operations_that_spoil_the_complex_step_fall_back_and_say_so(produce, monkeypatch):
    exact = rtm.linearise(Growth())
    monkeypatch.setattr(Growth, "produce", staticmethod(produce))
    with pytest.warns(rtm.AccuracyWarning, match="central differences"):
        assert rtm.linearise(Growth()).impact == pytest.approx(exact.impact, abs=1e-9)


@pytest.mark.parametrize(
    ("produce", "message"),
    [
        (lambda k: 1.01 * k**0.3, "'goods' is off by"),
        (lambda k: k**0.3 + abs(k - 0.285 ** (1 / 0.7)), "'goods' has a kink"),
        (lambda k: np.array([k, k]), "5 variables but 6 equations"),
        (lambda k: np.nan * k, "'goods' is not finite"),
    ],
)
def test_faulty_systems_are_named(produce, message, monkeypatch):
    monkeypatch.setattr(Growth, "produce", staticmethod(produce))
    with pytest.raises(rtm.InputError, match=message):
        rtm.linearise(Growth())


class Levels(rtm.Equations):
    """A growth model in levels, with marginal utility as a variable. TFP only sets the units."""

    tfp: float = 1.0
    shocks = ("e",)

    def exact(self):
        k = (0.36 * self.tfp / (1 / 0.99 - 0.975)) ** (1 / 0.64)
        c = self.tfp * k**0.36 - 0.025 * k
        return {"k": k, "c": c, "m": c**-5, "a": self.tfp, "growth": 0.0}

    def steady_state(self):
        return self.exact()

    def equations(self, past, now, future, shocks):
        return {
            "euler": now.m - 0.99 * future.m * (0.975 + 0.36 * future.a * now.k**-0.64),
            "utility": now.m - now.c**-5,
            "goods": now.c + now.k - now.a * past.k**0.36 - 0.975 * past.k,
            "tfp": np.log(now.a / self.tfp) - 0.95 * np.log(past.a / self.tfp) - 0.01 * shocks.e,
            "growth": now.growth - np.log(now.c / past.c),
        }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tfp", [1e-4, 100, 1e6])
def test_nothing_depends_on_the_units(tfp):
    usual, other = rtm.linearise(Levels()), rtm.linearise(Levels(tfp=tfp))
    responses = [x.impulse_response("e", relative=True).to_numpy() for x in (usual, other)]
    assert responses[1] == pytest.approx(responses[0], abs=1e-12)
    assert other.moments()["autocorrelation"].tolist() == pytest.approx(
        usual.moments()["autocorrelation"].tolist()
    )


@pytest.mark.parametrize(("phi", "verdict"), [(1.5, "unique"), (0.9, "indeterminate")])
def test_nor_do_the_units_of_variables_that_rest_at_zero(phi, verdict):
    class Rescaled(NewKeynesian):
        def equations(self, past, now, future, shocks):
            for period in (past, now, future):
                period.y, period.pi = period.y / 1e12, period.pi * 1e9
            found = super().equations(past, now, future, shocks)
            return found | {"rule": 1e-10 * found["rule"]}

    solution = rtm.linearise(Rescaled(phi=phi), strict=False)
    assert solution.verdict == verdict
    if verdict == "unique":
        sd = rtm.linearise(NewKeynesian()).moments()["sd"] * [1e12, 1e-9, 1, 1]
        assert solution.moments()["sd"].tolist() == pytest.approx(sd.tolist(), rel=1e-9, abs=0)


class Guessed(Levels):
    factor: float = 2.0
    steady_state = rtm.Equations.steady_state

    def steady_guess(self):
        return {name: self.factor * x + 0.1 * (x == 0) for name, x in self.exact().items()}


@pytest.mark.parametrize(("tfp", "factor"), [(1, 2), (1, 0.3), (100, 1.5), (1e-3, 0.7)])
def test_a_guess_leads_to_the_steady_state(tfp, factor):
    model = Guessed(tfp=tfp, factor=factor)
    assert rtm.steady_state(model).aggregates == pytest.approx(model.exact(), rel=1e-11, abs=0)
    assert rtm.linearise(model).impact == pytest.approx(rtm.linearise(Levels(tfp=tfp)).impact)


def test_a_missing_or_hopeless_guess_is_named():
    class Drifting(Guessed):
        def equations(self, past, now, future, shocks):
            return super().equations(past, now, future, shocks) | {"growth": now.growth**2 + 1}

    class Neither(Levels):
        steady_state = rtm.Equations.steady_state

    with pytest.raises(rtm.ConvergenceError, match="'growth' is still off"):
        rtm.linearise(Drifting())
    with pytest.raises(rtm.InputError, match="or a method steady_guess"):
        rtm.linearise(Neither())


class PriceLevel(NewKeynesian):
    def steady_state(self):
        return super().steady_state() | dict.fromkeys(("p", "sum_of_p", "change"), 0.0)

    def equations(self, past, now, future, shocks):
        return super().equations(past, now, future, shocks) | {
            "prices": now.p - past.p - now.pi,
            "sum": now.sum_of_p - past.sum_of_p - now.p,
            "change": now.change - now.p + past.p,
        }


@pytest.mark.filterwarnings("ignore:A root of")
def test_a_price_level_leaves_the_other_moments_alone():
    solution, usual = rtm.linearise(PriceLevel()), rtm.linearise(NewKeynesian())
    with pytest.warns(rtm.AccuracyWarning, match=r"unit root\) on p, sum_of_p, whose"):
        moments, shares = solution.moments(), solution.variance_decomposition()
    assert np.allclose(moments.loc[["y", "pi", "change"]], usual.moments().loc[["y", "pi", "pi"]])
    assert np.allclose(shares[:4], usual.variance_decomposition())
    assert moments["sd"][["p", "sum_of_p"]].tolist() == [np.inf, np.inf]
    assert shares.loc["p"].isna().all()


@pytest.mark.filterwarnings("error")
def test_a_bound_in_one_of_many_sectors_is_flagged():
    class Sectors(rtm.Equations):
        shocks = ("e",)

        def steady_state(self):
            return {"a": 0.0, "output": np.ones(30)}

        def equations(self, past, now, future, shocks):
            wanted = 1 + np.linspace(0, 1, 30) * now.a
            return {
                "demand": now.a - 0.5 * past.a - 0.1 * shocks.e,
                "capacity": now.output - np.minimum(wanted, 1.2),
            }

    solution = rtm.linearise(Sectors())
    solution.impulse_response("e")
    with pytest.warns(rtm.AccuracyWarning, match="kink of the equation 'capacity"):
        solution.impulse_response("e", size=3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "bounded",
    [
        lambda i: np.maximum(i, -0.02),
        lambda i: np.where(i.real > 0.02, 0.01 + i / 2, i),
        lambda i: np.log(np.minimum(np.exp(i), 1.03)),
    ],
)
def test_a_path_that_breaks_a_slack_bound_is_flagged(bounded):
    class Bounded(NewKeynesian):
        def equations(self, past, now, future, shocks):
            found = super().equations(past, now, future, shocks)
            return found | {"rule": now.i - bounded(self.phi * now.pi + now.v)}

    solution = rtm.linearise(Bounded(kappa=0.01))
    solution.impulse_response("money")
    for analysis in (lambda: solution.simulate(2000), solution.moments):
        with pytest.warns(rtm.AccuracyWarning, match="kink of the equation 'rule'"):
            analysis()
