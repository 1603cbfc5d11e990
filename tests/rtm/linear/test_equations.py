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
