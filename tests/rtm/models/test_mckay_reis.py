"""The reference numbers are from an independent calculation, not from McKay and Reis."""

from types import SimpleNamespace

import numpy as np
import pytest

import rtm
from rtm.interface.equations import Stacked
from rtm.linear.expansion import expand
from rtm.models import McKayReis

SMALL = McKayReis(n_knots=15, n_bins=25)
TEXTBOOK = McKayReis(nu=0, B=0)
# ln a up 0.01, eps up 0.0025 and ln mu up 0.01, in standard deviations.
SIZES = {"technology": 0.01 / 0.003, "monetary": 0.0025 / 0.004, "markup": 0.01 / 0.025}
# In per cent (tau in points) at t = 0, 1, 4 and 12, after each of those.
RESPONSES = {
    "y": "1.063 .867 .400 .081   .318 .154 .034 .002   -.267 -.224 -.137 -.039",
    "c": ".453 .388 .231 .116   .061 .018 -.005 -.006   .069 .066 .056 .038",
    "Ch": ".508 .451 .266 .105   .291 .196 .103 .038   -.353 -.337 -.288 -.179",
    "pi": "-.099 -.087 -.039 -.007   .235 .155 .039 .001   -.006 -.006 -.005 -.002",
    "tau": ".190 -.156 -.091 -.014   -.526 -.107 -.010 .000   .042 .020 .008 .001",
}
TEXTBOOK_RESPONSES = {
    "y": "1.0829 .8258 .3784 .0778   .2274 .1442 .0405 .0075   -.2899 -.2510 -.1653 -.0633",
    "pi": "-.1161 -.0884 -.0402 -.0079   .2473 .1530 .0359 .0001   -.0016 -.0010 .0005 .0019",
}


@pytest.fixture(scope="module")
def solution():
    return rtm.linearise(SMALL)


def respond(solution, shock, **options):
    return solution.impulse_response(shock, size=SIZES[shock], **options)


def assert_responses(solution, reference, tolerance):
    for name, text in reference.items():
        paths = [respond(solution, shock, relative=name != "tau")[name] for shock in SIZES]
        found = 100 * np.array(paths)[:, [0, 1, 4, 12]].ravel()
        assert found == pytest.approx(np.array(text.split(), float), abs=tolerance), name


def assert_rounds_to(steady, **reference):
    for name, text in reference.items():
        assert f"{steady[name]:.{len(text.partition('.')[2])}f}" == text, name


def test_the_steady_state_solves_the_equations_and_clears_the_goods_market():
    s = rtm.steady_state(SMALL)
    assert s.residual < 1e-10
    assert s.distribution.min() >= 0
    assert s.distribution.sum(axis=1) == pytest.approx([0.25, 0.5, 0.25], abs=1e-12)
    assert s["y"] == pytest.approx(s["c"] + s["Ch"] + 0.011 * s["k"] + 0.575, abs=1e-10)
    assert SMALL.households.skills.ravel() == pytest.approx([0.4327, 0.8829, 1.8015], abs=5e-5)
    assert_rounds_to({"kl": s["k"] / s["L"], **s.aggregates}, r="0.01112235", kl="34.776795")
    assert_rounds_to(s, w="1.829792")


@pytest.mark.parametrize("shock", SIZES)
def test_walras_law_and_the_phillips_curve_hold_along_responses(solution, shock):
    d = respond(solution, shock)
    assert (d.y - d.c - d.Ch - d.k + (1 - 0.011) * d.K).abs().max() < 1e-8
    d, theta = respond(solution, shock, relative=True), SMALL.theta
    kappa = theta * (1 - 0.989 * (1 - theta)) / (1 - theta)
    assert (d.pi - 0.989 * d.pi.shift(-1) - kappa * (d.M + d.mu)).abs().max() < 1e-10
    assert d.S.abs().max() < 1e-10 < d.pi.abs().max()


def test_the_solution_is_stable_solves_the_expansion_and_keeps_each_skills_mass(solution):
    G, H, e = solution.transition, solution.impact, expand(SMALL)
    assert solution.derivatives == "complex step"
    assert np.abs(np.linalg.eigvals(G)).max() < 1
    assert np.abs(e.future @ G @ H + e.now @ H + e.shocks).max() < 1e-10
    assert np.abs((e.future @ G @ G + e.now @ G + e.past) @ H).max() < 1e-10
    D = solution.steady["D"] + solution.paths(np.ones((20, 3)))["D"][-1]
    assert SMALL.histogram(D).sum(axis=1) == pytest.approx([0.25, 0.5, 0.25], abs=1e-10)


def test_without_impatient_households_or_debt_it_is_the_textbook_model():
    steady = rtm.steady_state(TEXTBOOK)
    assert_rounds_to(steady, c="2.620028", n="0.346811", y="3.688562", k="44.866789")
    assert_responses(rtm.linearise(TEXTBOOK), TEXTBOOK_RESPONSES, 5.1e-5)


def test_a_vanishing_mass_of_impatient_households_gives_the_representative_agent():
    few, none, no_debt = (
        respond(rtm.linearise(model), "monetary", relative=True).y.to_numpy()
        for model in (SMALL.replace(nu=1e-7), McKayReis(nu=0), TEXTBOOK)
    )
    assert few == pytest.approx(none, abs=1e-8)
    assert np.abs(none - no_debt).max() > 1e-4


@pytest.mark.parametrize(("phi", "excess"), [(0.8, 1), (1.005, 1), (1.02, 0), (3, 0)])
def test_determinacy_needs_phi_above_one_over_beta(phi, excess):
    found = rtm.linearise(McKayReis(phi=phi, n_knots=8, n_bins=12), strict=False)
    assert (found.verdict, found.excess_roots) == ("indeterminate" if excess else "unique", excess)


def test_the_closed_form():
    model = TEXTBOOK.replace(xi=0, zeta=0, theta=1, delta=1)
    solution = rtm.linearise(model)
    d = respond(solution, "technology")
    assert d.n.abs().max() < 1e-12
    assert d.k.to_numpy() == pytest.approx(0.296 * 0.989 / 1.1 * d.y.to_numpy(), abs=1e-12)
    d = respond(solution, "technology", relative=True)
    assert [*d.y[:2], *d.c[:2]] == pytest.approx([0.01, 0.01046] * 2)
    assert respond(solution, "monetary")[["y", "c", "n", "k"]].abs().max(axis=None) < 1e-12
    assert respond(rtm.linearise(model.replace(B=0.1)), "monetary").y.abs().max() > 1e-6


def test_a_nonlinear_path_approaches_the_linear_response(solution):
    """Solve the equations themselves under perfect foresight. The Jacobian only guides that."""
    system, e, periods = Stacked(SMALL), expand(SMALL), 150
    level, G = system.point[: system.n], solution.transition
    inverse = np.linalg.inv(e.now + e.future @ G)

    def gap(size):
        shocks, x = np.zeros((periods, 3)), np.zeros((periods + 2, system.n))
        shocks[0] = size
        for _ in range(6):
            windows = (np.append(level + x[t : t + 3], shocks[t]) for t in range(periods))
            errors, step = [system(window) for window in windows], np.zeros_like(x)
            for t in range(periods, 0, -1):
                step[t] = -inverse @ (errors[t - 1] + e.future @ step[t + 1])
            for t in range(1, periods + 2):
                step[t] += G @ step[t - 1]
            x += step
        assert np.abs(errors).max() < 1e-11
        linear = solution.paths(shocks)["y"]
        return np.abs(x[1:-1, list(solution.steady).index("y")] - linear).max() / abs(linear[0])

    large, small = gap(1e-3), gap(1e-4)
    assert small < 1e-4
    assert large / small == pytest.approx(10, rel=0.1)


def test_mass_at_the_top_of_the_grid_is_warned_about():
    with pytest.warns(rtm.AccuracyWarning, match="Raise max_bonds"):
        rtm.steady_state(SMALL.replace(max_bonds=2))


@pytest.mark.parametrize(
    ("changes", "message"), [({"betah": 0.99}, "below beta"), ({"nu": 0, "B": 1e4}, "Lower B")]
)
def test_calibrations_without_a_steady_state_are_refused(changes, message):
    with pytest.raises(rtm.InputError, match=message):
        rtm.steady_state(McKayReis(**changes))


@pytest.mark.slow
def test_the_reference_numbers_at_full_size():
    model = McKayReis()
    steady, solution = rtm.steady_state(model), rtm.linearise(model)
    assert_rounds_to(steady, tau="0.023537", c="3.1785", n="0.31114", L="2.5825", y="7.3834")
    assert_rounds_to(steady, k="89.810", Ch="2.6420", d="0.0962", Xh="8.62")
    mass, chosen = steady.distribution, SimpleNamespace(**steady.policies)
    found = {"hours": (mass * chosen.hours).sum(), "limit": mass[chosen.saving == 0].sum()}
    found["root"] = solution.roots[solution.roots < 1].max()
    assert_rounds_to(found, hours="0.3517", limit="0.199", root="0.9814")
    assert_responses(solution, RESPONSES, 6e-4)
    coarse = rtm.linearise(McKayReis(n_knots=50, n_bins=100))
    assert_rounds_to(coarse.levels, Xh="8.77")
    assert_responses(coarse, RESPONSES, 5.5e-3)
