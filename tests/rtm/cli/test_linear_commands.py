import json

import pandas as pd
import pytest

import rtm

TEXTBOOK = ("mckay-reis", "--set", "nu=0", "--set", "B=0")
OWN = """
import rtm

class Debt(rtm.Equations):
    rho: float = 0.6
    level: float = -2.0
    shocks = ("u",)

    def steady_state(self):
        return {"x": -2.0, "fixed": 1.0}

    def equations(self, past, now, future, shocks):
        x = now.x - self.level - self.rho * (past.x - self.level) - shocks.u
        return {"x": x, "fixed": now.fixed - 1}
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own_system.py").write_text(OWN)
    return f"{tmp_path}/own_system.py:Debt"


def test_a_users_system_is_solved_and_saved(command, own, tmp_path):
    out = tmp_path / "out"
    status, text, _ = command("linear", own, "--json", "--out", out)
    found = json.loads(text)
    assert (status, found["verdict"], found["model"]) == (0, "unique", "user:Debt")
    assert [found["moments"][f"{x}_x"] for x in ("mean", "sd")] == pytest.approx([-2, 1.25])
    assert found["moments"]["autocorrelation_fixed"] is None
    assert pd.read_csv(out / "responses.csv").x[:3].tolist() == pytest.approx([1, 0.6, 0.36])
    assert (out / "response_u.png").exists()
    assert "100.0%" in command("linear", own)[1]

    # Any verdict is an answer, and the earlier run's responses do not outlive it.
    status, text, _ = command("linear", own, "--set", "rho=2", "--json", "--out", out)
    found = json.loads(text)
    assert (status, found["verdict"], found["moments"]) == (0, "no stable solution", None)
    assert {x.name for x in out.glob("*.[cp]*")} == {"roots.csv", "steady_state.csv"}


def test_a_unit_root_has_a_verdict_but_no_moments(command, own):
    status, out, err = command("linear", own, "--set", "rho=1", "--json")
    assert (status, json.loads(out)["verdict"], json.loads(out)["moments"]) == (0, "unique", None)
    assert "moments are left out" in err


def test_the_commands_know_mckay_reis(command):
    assert "mckay-reis: " in command("models")[1]
    found = json.loads(command("steady", *TEXTBOOK, "--json")[1])
    assert (found["model"], found["steady_state"]["K"]) == ("mckay-reis", pytest.approx(44.866789))
    assert "Verdict: indeterminate" in command("linear", *TEXTBOOK, "--set", "phi=0.8")[1]
    status, _, err = command("solve", "mckay-reis")
    assert status == 2
    assert "rtm linear mckay-reis" in err
    with pytest.raises(rtm.InputError, match=r"use rtm\.linearise"):
        rtm.solve(rtm.models.McKayReis())


def test_a_false_steady_state_and_a_foreign_folder_are_refused(command, own, tmp_path):
    for args, message in [
        (("steady", own, "--set", "level=3"), "'x' is off by"),
        (("linear", own, "--out", tmp_path), "will not be overwritten"),
        (("linear", own.replace("Debt", "rtm")), "Model or Equations"),
    ]:
        status, out, err = command(*args)
        assert (status, out) == (2, "")
        assert message in err


def test_the_figure_draws_the_responses_with_their_signs():
    names = {}
    exec(OWN, names)
    solution = rtm.linearise(names["Debt"]())
    (ax,) = solution.figure(variables="x", horizon=2).axes
    assert ax.lines[0].get_ydata() == pytest.approx([50, 30])
    names["Debt"].rates = ("x",)
    assert solution.figure(horizon=2).axes[0].lines[0].get_ydata() == pytest.approx([100, 60])
    assert solution.impulse_response("u", relative=True).x[0] == pytest.approx(0.5)
    with pytest.raises(rtm.InputError, match="Unknown variable 'z'"):
        solution.figure(variables="z")
