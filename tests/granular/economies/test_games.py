"""The two games against Jason Blevins's programs (github.com/jrblevin: ctcomp and ctgames-qe).

Values and probabilities are what those programs compute, with the ladder's prices solved to 1e-13.
The stationary means come from a separate program of ours, which is not kept.
"""

import json

import numpy as np
import pytest

import granular
from granular import EntryGame, QualityLadder


@pytest.mark.parametrize(
    ("firms", "n_demand", "value", "enter", "mean"),
    [
        (2, 2, 8.80714422, 0.22401961, 1.16954632),
        (5, 5, 27.51514894, 0.20164511, 3.86999613),
        pytest.param(10, 6, 18.00605215, 0.15516370, 6.98867296, marks=pytest.mark.slow),
    ],
)
def test_the_entry_game_has_the_published_values(firms, n_demand, value, enter, mean):
    solution = granular.solve(EntryGame(n_groups=firms, n_demand=n_demand))
    idle = solution.lookup([firms, 0], 0)
    found = idle["value"], idle["enter"], granular.moments(solution)["mean_firms"]
    assert found == pytest.approx((value, enter, mean), abs=3e-8)


LADDERS = {
    (2, 0.4): (4.60774834, 0.57493118, 0.00419787, 0.63634951, 1.98090630, 5.04521133, 5.47206848),
    (4, 0.6): (4.75920842, 0.61279256, 0.00329108, 0.64868534, 3.95441367, 5.06639462, 5.30907782),
    (8, 0.85): (4.99736281, 0.66172470, 0.00226996, 0.67425976, 7.83350683, 4.96683756, 4.80990429),
}


@pytest.mark.parametrize(("places", "market"), LADDERS)
def test_the_ladder_has_the_published_values(places, market):
    solution = granular.solve(QualityLadder(n_groups=places, market=market))
    alone = [places - 1, 0, 0, 0, 1, 0, 0, 0]
    firm, entrant = (solution.lookup(alone, 0, quality=w) for w in (4, 0))
    means = [granular.moments(solution)[f"mean_{x}"] for x in ("firms", "quality", "value")]
    found = firm["value"], firm["invest"], firm["exit"], entrant["enter"], *means
    assert found == pytest.approx(LADDERS[places, market], abs=3e-8)
    assert entrant["value"] == 0
    assert solution.iterations <= 40


def test_the_ladder_without_a_common_shock():
    economy = QualityLadder(n_groups=3, common_fall=0, own_fall=0.4)
    assert granular.moments(granular.solve(economy))["mean_firms"] == pytest.approx(2.984543)


def test_scrap_entry_cost_and_fixed_cost_can_offset_each_other():
    base = granular.solve(QualityLadder(n_groups=3))
    moved = granular.solve(base.economy.replace(scrap=2, entry_cost=6, fixed_cost=0.9 - 0.05 * 2))
    for name, policy in base.policies.items():
        np.testing.assert_allclose(moved.policies[name], policy, atol=1e-8)


@pytest.mark.parametrize("cost", [-3.0, 5.0, 12.0])
def test_markups_meet_the_first_order_conditions(cost):
    table = granular.solve(QualityLadder(n_groups=3, cost=cost)).to_frame().query("active == 1")
    sales = np.exp(table["quality"] - cost - table["markup"])
    share = sales / (1 + (sales * table["groups"]).groupby(table["histogram"]).transform("sum"))
    np.testing.assert_allclose(table["markup"] * (1 - share), 1, rtol=1e-11)


@pytest.mark.parametrize(("name", "mean"), [("entry-game", 3.869996), ("quality-ladder", 3.954414)])
def test_the_command_solves_and_saves_them(command, tmp_path, name, mean):
    status, out, _ = command("solve", name, "--json", "--out", tmp_path / "saved")
    assert status == 0
    assert json.loads(out)["moments"]["mean_firms"] == pytest.approx(mean)
    assert granular.moments(granular.load(tmp_path / "saved"))["mean_firms"] == pytest.approx(mean)
