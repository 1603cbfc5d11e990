"""The examples of a user's own economy, against dense twins, and all that they get for free."""

import itertools
import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import granular
from common.cli.commands import run
from common.reading.model_files import load_object
from granular import Grid, InputError, Move
from granular.cli.commands import program
from tests.granular.mpi import launching

EXAMPLES = Path(__file__).parents[3] / "examples"
LADDER = f"{EXAMPLES / 'quality_ladder.py'}:QualityLadder"
QualityLadder = load_object(LADDER)
AdjustmentCost = load_object(f"{EXAMPLES / 'adjustment_cost.py'}:AdjustmentCost")
inaction = load_object(f"{EXAMPLES / 'adjustment_cost.py'}:inaction")
SMALL = QualityLadder(n_groups=3, n_rungs=3)


@pytest.fixture(scope="module")
def solution():
    return granular.solve(SMALL)


def twin(pairs, switching, respond):
    """Solve for the first of two labelled groups. `respond` gives its payoff and its jumps."""
    index = {s: k for k, s in enumerate((*pair, z) for pair in pairs for z in (0, 1))}
    V = dict.fromkeys(index, 0.0)
    for _ in range(40):
        A, payoff = 0.1 * np.eye(len(index)), np.zeros(len(index))
        for (a, b, z), k in index.items():
            payoff[k], own = respond(a, b, z, V)
            jumps = [((to, b, z), rate) for to, rate in own]
            jumps += [((a, to, z), rate) for to, rate in respond(b, a, z, V)[1]]
            for to, rate in [*jumps, ((a, b, 1 - z), switching[z])]:
                if to in index:
                    A[k, [k, index[to]]] += rate, -rate
        V = dict(zip(index, np.linalg.solve(A, payoff), strict=True))
    return V


def test_the_quality_ladder_against_a_dense_twin():
    def respond(a, b, z, V):
        x = max(V.get((a + 1, b, z), -np.inf) - V[a, b, z], 0) / 2
        share = np.exp(0.4 * a) / (1 + np.exp(0.4 * a) + np.exp(0.4 * b))
        return (2, 3)[z] * share - x**2, [(a + 1, x), (a - 1, 0.3)]

    solution = granular.solve(SMALL.replace(n_groups=2))
    for (a, b, z), value in twin(
        itertools.product(range(3), repeat=2), (0.4, 0.2), respond
    ).items():
        found = solution.lookup(np.bincount([a, b], minlength=3), z, quality=a)
        assert found["value"] == pytest.approx(value, abs=1e-7)


def test_the_adjustment_cost_against_a_dense_twin():
    K = (1.0, 1.5, 2.5)

    def respond(a, b, z, V):
        (k, job), labor = a, (a[1] + b[1]) / 2
        capital = (K[k] + K[b[0]]) / 2
        output = (1.1, 1.2)[z] * capital**0.6 * labor**0.4
        income = output * (0.6 * K[k] / capital + 0.4 * job / labor)
        i, jumps = 0.0, [((k, 1 - job), (5.7, 0.3)[job])]
        if k < 2:
            q = max(V[(k + 1, job), b, z] - V[a, b, z], 0) / (K[k + 1] - K[k])
            i = np.roots([5 * q * K[k], 10, -q * income]).max()
            jumps.append(((k + 1, job), i * K[k] / (K[k + 1] - K[k])))
        if k > 0:
            jumps.append(((k - 1, job), 0.12 * K[k] / (K[k] - K[k - 1])))
        return np.log(income - 5 * i**2 * K[k]), jumps

    buckets = [(k, job) for job in (0, 1) for k in range(3)]
    pairs = [(a, b) for a in buckets for b in buckets if a[1] or b[1]]
    solution = granular.solve(AdjustmentCost(n_groups=2, levels=K))
    for (a, b, z), value in twin(pairs, (0.5, 0.1), respond).items():
        histogram = [(a, b).count(bucket) for bucket in buckets]
        found = solution.lookup(histogram, z, capital=K[a[0]], employed=a[1])
        assert found["value"] == pytest.approx(value, abs=1e-7)


def test_the_inaction_region_vanishes():
    assert inaction(granular.solve(granular.CapitalEconomy(n_groups=3, risk_aversion=1))) > 0.05
    assert inaction(granular.solve(AdjustmentCost(n_groups=3))) == 0


@pytest.mark.parametrize("name", ["adjustment_cost.py", "quality_ladder.py"])
def test_the_examples_are_short(name):
    assert len((EXAMPLES / name).read_text().splitlines()) <= 80


def test_a_grid_gives_the_moves_of_the_capital_economy():
    economy = granular.CapitalEconomy(capital_grid=[1, 2, 5])
    grid = Grid(capital=[1, 2, 5], employed=[0, 1])
    moves = [grid.step("up", capital=1), grid.step("down", capital=-1)]
    moves += [grid.jump("lose", employed=0), grid.jump("find", employed=1)]
    assert [m.to.tolist() for m in moves] == [m.to.tolist() for m in economy.moves()]
    assert grid.gap("capital", 1).tolist() == [1, 3, 1] * 2
    assert grid.step("up", capital=2, where=grid["employed"]).to.tolist() == [-1, -1, -1, 5, -1, -1]


def test_the_command_line_and_storage(solution, tmp_path, capsys):
    def command(*args):
        with pytest.raises(SystemExit) as exit:
            run(program, [*map(str, args), "--json"])
        assert exit.value.code == 0
        return json.loads(capsys.readouterr().out)["moments"]

    expected = pytest.approx(granular.moments(solution))
    settings = ("--set", "n_groups=3", "--set", "n_rungs=3")
    assert command("solve", LADDER, *settings, "--out", tmp_path) == expected
    assert command("show", tmp_path, "--model", LADDER) == expected
    assert granular.moments(granular.load(tmp_path, economy=SMALL)) == expected


def test_restrictions_and_the_ladder():
    limited = granular.solve(SMALL, restriction=granular.Restriction(means={"quality": (None, 1)}))
    assert limited.series("quality").max() == pytest.approx(1)
    climbed = granular.ladder(SMALL, [6, 10], cut=1e-4).solution
    whole = granular.solve(SMALL.replace(n_groups=10))
    assert climbed.n_unknowns <= whole.n_unknowns
    means = [granular.moments(x)["mean_quality"] for x in (climbed, whole)]
    assert means[0] == pytest.approx(means[1], rel=0.01)


def test_analysis(solution):
    path = granular.expected_path(solution, [0, 200], histogram=[3, 0, 0], state=0)["quality"]
    assert list(path) == pytest.approx([0, granular.moments(solution)["mean_quality"]], abs=1e-6)


def test_scoring_and_comparing(solution):
    methods = {
        "best": lambda states: solution.policies["research"],
        "flat": lambda states: {"research": 0.1 * (states["quality"] < 2)},
        "misnamed": lambda states: {"effort": 0.1},
    }
    table = granular.compare(solution, methods).to_frame()
    assert list(table["status"]) == ["ok", "ok", "failed"]
    best, flat, _ = table["mean_regret"]
    assert abs(best) < 1e-8 < 1e-3 < flat
    assert "must be a dict of ['research']" in table["message"].iloc[2]
    assert granular.score(methods["flat"], solution)["mean_regret"] == pytest.approx(flat)


@pytest.mark.mpi
@pytest.mark.skipif(not (find_spec("petsc4py") and launching.launcher()), reason="make test-mpi")
def test_two_ranks(tmp_path):
    command = (*launching.GRANULAR, "solve", LADDER, "--set", "n_groups=3", "--json")
    found = json.loads(launching.run(*command, ranks=2, cwd=tmp_path)[0])
    expected = granular.moments(granular.solve(QualityLadder(n_groups=3)))
    assert (found["ranks"], found["moments"]) == (2, pytest.approx(expected, abs=1e-7))


def faulty(**methods):
    return type("Faulty", (QualityLadder,), methods | {"__module__": __name__})(n_rungs=3)


STATE = r"in histogram \[.*\], aggregate state \d, for a group with quality="
UP = Move("innovate", [1, 2, -1])
FAULTS = [
    ("moves", lambda _: [UP, Move("fall", [-1, 0, 1], -1.0)], "'fall' is -1 .*quality=1"),
    ("moves", lambda _: [Move("innovate", [1, 2, 3])], r"from bucket 2 \(quality=2.* to 3"),
    ("moves", lambda e: [e.buckets().step("up", qualty=1)], "Did you mean 'quality'"),
    ("moves", lambda e: [e.buckets().jump("up", quality=7)], "quality=7, which is not in"),
    ("flows", lambda _, c, p: (c["profit"], {"innovate": -1.0}), f"'innovate' is -1 {STATE}"),
    ("flows", lambda _, c, p: (c["profit"] / 0, {"innovate": 1}), f"payoff is inf {STATE}"),
    ("flows", lambda _, c, p: c["profit"], "the payoff and a dict of rates"),
    ("flows", lambda _, c, p: (None, {"innovate": 1}), "payoff must be real numbers"),
    ("flows", lambda _, c, p: (c["profits"], {}), "Did you mean 'profit'"),
    ("choose", lambda _, c, g: {"research": 0 * g["innovate"]}, f"{STATE}.*gain is -inf"),
    ("choose", lambda _, c, g: g["fall behind"], "Unknown controlled move"),
    ("choose", lambda _, c, g: {"quality": 1}, "'quality' has the name of another"),
    ("choose", lambda _, c, g: granular.Choice({"e": 1}, prices={"e": 7}), "'e' has the name of"),
    ("buckets", lambda _: Grid(duration=[0, 1]), "'duration' has the name of another"),
    ("aggregates", lambda _, h: {"appeal": h.mean("appeal")}, "'appeal' has the name of another"),
    *(
        (name, lambda *_: None, f"{name} must return .* but returns None")
        for name in "buckets moves bounds aggregates prices conditions choose flows".split()  # noqa: SIM905
    ),
]


@pytest.mark.parametrize(("method", "body", "message"), FAULTS)
def test_faults_are_refused(method, body, message):
    with pytest.raises(InputError, match=message):
        granular.solve(faulty(**{method: body}))


def test_a_flat_array_by_state_is_refused_even_if_the_histograms_are_as_many():
    economy = faulty(aggregates=lambda e, h: {"total_appeal": 1, "demand": np.array(e.demand)})
    with pytest.raises(InputError, match=r"write \[values\]"):
        granular.solve(economy.replace(n_groups=1, n_rungs=2))


def test_conditions_cannot_be_changed_in_place():
    def flows(_, conditions, policy):
        conditions["profit"] -= 1

    with pytest.raises(ValueError, match="read-only"):
        granular.solve(faulty(flows=flows))


@pytest.mark.parametrize(
    "edit",
    [
        {"state_rates": lambda e: 1.001 * np.array(e.demand_rates)},
        {"conditions": lambda _, groups: {"profit": groups["appeal"]}},
        {"buckets": lambda e: QualityLadder(n_rungs=4).buckets()},
    ],
)
def test_a_saved_solution_refuses_an_economy_that_was_edited_since(edit, tmp_path):
    with pytest.warns(granular.AccuracyWarning):
        unfinished = granular.solve(faulty(), max_iterations=1, strict=False)
    unfinished.save(tmp_path)
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        granular.load(tmp_path, economy=faulty())
    granular.solve(faulty()).save(tmp_path)
    assert granular.load(tmp_path, economy=faulty()).converged
    with pytest.raises(granular.StorageError, match="has changed since"):
        granular.load(tmp_path, economy=faulty(**edit))


def test_comparing_with_rates_in_a_list_and_a_price_from_choose():
    def choose(self, conditions, gains):
        return granular.Choice(QualityLadder.choose(self, conditions, gains), prices={"fee": 7.0})

    rates = SMALL.state_rates().tolist()
    economy = faulty(state_rates=lambda _: rates, choose=choose, reported=("fee", "quality"))
    exact = granular.solve(economy)
    table = granular.compare(exact, ["exact"]).to_frame()
    assert table.loc["exact", "mean_quality"] == pytest.approx(
        granular.moments(granular.evaluate(economy, exact.policies))["mean_quality"]
    )
