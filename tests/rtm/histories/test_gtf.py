import json
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import rtm
from common.cli.commands import run
from rtm.cli.commands import program
from rtm.histories import following, starts
from rtm.interface.markov import tauchen

ALPHA, BETA = 0.33, 0.96


class TwoShocks(rtm.RepresentativeModel):
    """Brock-Mirman with a rental rate and a wage, and a government that takes a share g."""

    prices: ClassVar = ("r", "w")
    policies: ClassVar = ("capital",)
    cells: ClassVar = 4

    def shocks(self):
        spending = rtm.MarkovChain({"g": [0.1, 0.12]}, [[0.5, 0.5], [0.5, 0.5]])
        return tauchen("A", 0.5, 0.01, 2, 1.0) * spending

    def steady_guess(self):
        return {"K": 0.15, "r": 1.04, "w": 0.32}

    def initial_value(self, now):
        return 3.0

    def backward(self, now, future):
        consumption = 1 / (BETA * future.probability @ future.value)
        return now.r / consumption, (now.r * now.K + now.w - consumption,)

    def aggregate(self, now, distribution, policy):
        output = (1 - now.g) * now.A * now.K**ALPHA
        return ALPHA * output / now.K, (1 - ALPHA) * output


@pytest.fixture(scope="module")
def growth():
    return rtm.solve(rtm.models.BrockMirman(), periods=1000)


@pytest.fixture(scope="module")
def households():
    return rtm.solve(rtm.models.KrusellSmith(), periods=400)


def closed_form(capital, productivity):
    path = [capital]
    for level in productivity[:-1]:
        path.append(ALPHA * BETA * level * path[-1] ** ALPHA)
    return np.array(path)


@pytest.mark.parametrize(
    ("name", "periods", "matching"),
    [("krusell-smith", 400, "smooth"), ("corporate-cash", 150, "nearest")],
)
def test_the_solved_shocks_give_the_solved_path(name, periods, matching):
    solution = rtm.solve(rtm.models.MODELS[name](), periods=periods, matching=matching)
    found = rtm.simulate(solution, solution.states)
    pd.testing.assert_frame_equal(found, solution.paths, rtol=2e-6, atol=1e-7)
    later = rtm.simulate(solution, solution.states[70:], periods=9, period=70)
    np.testing.assert_allclose(later, solution.paths[70:79], rtol=2e-6, atol=1e-7)


def test_new_shocks_agree_with_a_fresh_solve(households):
    fresh = rtm.solve(households.model, periods=400, seed=3)
    found = rtm.simulate(households, seed=3)
    assert (found.state == fresh.states).all()
    # Short solves have sampling error of this order; K itself varies by several percent.
    assert np.abs(found.K / fresh.paths.K - 1).max() < 2e-3


def test_choices_do_not_foresee_the_draw(households):
    bad, good = (rtm.simulate(households, [1, 1, s], period=200) for s in (0, 1))
    np.testing.assert_array_equal(bad[:2], good[:2])
    assert bad.Y[2] < good.Y[2]


def test_a_start_in_another_state_has_that_states_unemployment(households):
    t = 100 + np.flatnonzero(np.diff(households.states[100:]) == -1)[0]  # A boom's last period.
    branch = rtm.simulate(households, [1, 1, 1], period=t)[1:]
    np.testing.assert_allclose(rtm.simulate(households, [1, 1], period=t + 1), branch, rtol=1e-5)
    slump = households.distributions[t + 1]
    assert rtm.simulate(households, periods=1, distribution=slump).state[0] == 0
    with pytest.warns(rtm.AccuracyWarning, match="may not suit aggregate state 1"):
        rtm.simulate(households, [1], distribution=slump)


def test_two_shocks_and_two_prices_in_plain_python():
    found = rtm.simulate(rtm.solve(TwoShocks(), periods=60), periods=30, seed=5)
    net = (found.A * (1 - found.g)).to_numpy()
    np.testing.assert_allclose(found.K, closed_form(found.K[0], net), rtol=5e-5)
    np.testing.assert_allclose(found.w, (1 - ALPHA) * net * found.K**ALPHA, rtol=1e-6)


def test_fans_match_the_closed_form(growth):
    chain, options = growth.layout.chain, {"distribution": [0.18], "state": 3, "paths": 20_000}
    first, second = np.ix_(chain["A"], chain["A"])
    output = second * (ALPHA * BETA * first * closed_form(0.18, [1, 1])[1] ** ALPHA) ** ALPHA
    given_first = (chain.transition * output).sum(axis=1)  # Expected Y at horizon 2.
    mean = chain.transition[3] @ given_first

    fan = rtm.transition_function(growth, horizon=2, **options)
    assert fan.mean.Y[2] == pytest.approx(mean, rel=5e-4)
    assert (fan.lower.A[1], fan.upper.A[1]) == pytest.approx(chain["A"][[2, 4]])
    response = rtm.impulse_response(growth, 4, horizon=2, **options)
    assert response.mean.Y[2] == pytest.approx(given_first[4] - mean, rel=0.02)
    assert response.lower.Y[2] >= 0  # With independent draws, some twins would do better.
    assert not response.mean.loc[0].any()
    relative = rtm.impulse_response(growth, 4, horizon=2, relative=True, **options)
    np.testing.assert_allclose(relative.mean, response.mean / fan.mean)


def test_growth_starts_at_the_other_steady_state(growth, households):
    fan = rtm.growth_path(growth, {"A": 0.95}, horizon=6, paths=20)
    start = (ALPHA * BETA * 0.95) ** (1 / (1 - ALPHA))
    np.testing.assert_allclose(fan.foresight.K, closed_form(start, np.ones(7)), rtol=1e-7)
    np.testing.assert_allclose(fan.mean.K[:2], fan.foresight.K[:2], rtol=1e-5)
    assert len(fan.figure("K").axes[0].lines) == 2
    # This one is outside the model's bracket.
    poor = starts.steady_state_at(households, {"A": 0.95})
    assert poor["K"] / households.steady["K"] == pytest.approx(0.95 ** (1 / 0.64), rel=1e-3)


def test_only_the_seed_changes_the_result(households, tmp_path, monkeypatch):
    def table(solution, seed=0):
        return rtm.impulse_response(solution, 0, horizon=6, paths=30, seed=seed).table()

    first = table(households)
    assert not first.equals(table(households, seed=1))
    households.save(tmp_path)
    assert first.equals(table(rtm.load(tmp_path)))
    monkeypatch.setattr(following, "CHUNK_BYTES", 120_000)
    assert first.equals(table(households))


def test_doubtful_paths_are_reported(growth):
    low, high = growth.paths.K.min(), growth.paths.K.max()
    with pytest.warns(rtm.AccuracyWarning, match="outside the solved range of K"):
        found = rtm.simulate(growth, [3] * 4, distribution=[low - 0.6 * (high - low)])
    assert found.attrs["beyond_worst"] == pytest.approx(0.6)
    assert found.attrs["beyond_share"] == (low > found.K).mean()
    with pytest.warns(rtm.AccuracyWarning) as caught:
        rtm.simulate(replace(growth, tolerance=1e-30), periods=30)
    assert "no equilibrium" in str(caught[0].message)
    assert "did not clear" in str(caught[1].message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: rtm.simulate(s.model), "A solution from"),
        (lambda s: rtm.simulate(s, [0, 2]), "states are 0 to 1"),
        (lambda s: rtm.simulate(s, []), "has 0 periods"),
        (lambda s: rtm.simulate(s, [0, 1], periods=3), "has 2 periods"),
        (lambda s: rtm.simulate(s, period=400), "from 0 to 399"),
        (lambda s: rtm.simulate(s, period=1, distribution=s.steady), "only one"),
        (lambda s: rtm.simulate(s, distribution=[1.0]), "in the shape"),
        (lambda s: rtm.simulate(s, distribution=2 * s.distributions[0]), "must sum to 1"),
        (lambda s: rtm.transition_function(s, horizon=0), "horizon"),
        (lambda s: rtm.transition_function(s, paths=1.5), "paths"),
        (lambda s: rtm.transition_function(s, state=-1), "state"),
        (lambda s: rtm.transition_function(s, paths=1).figure("k"), "Did you mean 'K'"),
        (lambda s: rtm.impulse_response(s, 2), "to_state"),
        (lambda s: rtm.growth_path(s, {"Z": 1}), "Unknown shock"),
        (lambda s: rtm.growth_path(s, {"A": np.nan}), "finite"),
    ],
)
def test_bad_input(households, call, message):
    with pytest.raises(rtm.InputError, match=message):
        call(households)


def test_the_command(growth, tmp_path, capsys):
    def gtf(*args):
        with pytest.raises(SystemExit) as exit:
            run(program, ["gtf", str(saved), *map(str, args)])
        return exit.value.code, "".join(capsys.readouterr())

    growth.save(saved := tmp_path / "saved")
    small, out, shocks = ("--horizon", 3, "--paths", 9), tmp_path / "out", tmp_path / "shocks.csv"
    printed = json.loads(gtf("--to-state", 4, "--period", 50, "--state", 3, *small, "--json")[1])
    fan = rtm.impulse_response(growth, 4, period=50, state=3, horizon=3, paths=9)
    assert printed["table"]["mean_Y"] == fan.mean.Y.tolist()
    assert "Transition from A = 1" in gtf(*small)[1]
    to_level = growth.model.shocks()["A"][4]
    assert fan.figure().get_suptitle() == f"Response to a move from A = 1 to A = {to_level:.4g}"
    assert gtf("--start", "A=0.97", *small, "--out", out)[0] == 0
    assert "foresight_K" in pd.read_csv(out / "gtf.csv")
    growth.paths[:20].to_csv(shocks)
    assert gtf("--shocks", shocks, "--out", out)[0] == 0
    np.testing.assert_allclose(pd.read_csv(out / "gtf.csv").K, growth.paths.K[:20], rtol=1e-6)
    assert (out / "gtf.png").exists()

    assert "NAME=LEVEL" in gtf("--start", "A")[1]
    assert "--paths does not go with --shocks" in gtf("--shocks", shocks, "--paths", 5)[1]
    assert gtf("--to-state", 4, "--start", "A=1")[0] == 2
    assert gtf(*small, "--out", saved)[0] != 0
    assert rtm.load(saved).converged
