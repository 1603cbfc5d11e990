"""Likelihoods, against reference numbers, dense matrix exponentials and closed forms."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import granular
from granular import InputError, likelihood
from tests.granular.estimation.test_gradients import differenced
from tests.granular.estimation.test_minimum_distance import Switch
from tests.granular.industry import Industry

FIVE = ["entry", "rivalry", "demand", "decision_rate", "demand_rate"]
SNAPSHOTS = pd.DataFrame(
    {"time": range(6), "firms": [2, 3, 3, 5, 4, 2], "state": [1, 1, 2, 2, 1, 0]}
)
EVENTS = pd.DataFrame(
    {"time": [0, 0.5, 0.75, 1.75, 2.5, 3], "firms": [2, 3, 3, 4, 3, 3], "state": [1, 1, 2, 2, 2, 2]}
)
NOISY = pd.DataFrame({"time": range(6), "firms": [2.2, 3.1, 2.7, 4.6, 4.1, 2.4]})


@cache
def solved(economy=granular.EntryGame):
    return granular.solve(economy(), tolerance=1e-12)


# From a separate program of ours, which is not kept. Blevins's agrees on the first.
@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (SNAPSHOTS, {}, [-11.74813050, 0.149355, -2.580270, -0.209617, 1.250104, 1.593372]),
        (
            EVENTS,
            {"kind": "events"},
            [-8.57371833, 0.436367, -4.518395, -2.130688, 0.534583, -2.428298],
        ),
        (
            NOISY,
            {"kind": "aggregates", "noise": {"firms": 0.5}},
            [-10.16030115, 0.113518, -0.278168, -0.324884, -0.015525, 0.641365],
        ),
    ],
    ids=["snapshots", "events", "aggregates"],
)
def test_reference_numbers(data, options, expected):
    found = likelihood(solved(), data, gradient=FIVE, **options)
    assert found.log_likelihood == pytest.approx(expected[0], abs=1e-8)
    assert [*found.gradient.values()] == pytest.approx(expected[1:], abs=1e-6)


@cache
def panel():
    """Three markets of the industry at uneven dates, with their states' numbers."""
    solution = solved(Industry)
    data = granular.snapshots(solution, np.cumsum(np.linspace(0.1, 3, 25)), markets=3, seed=3)
    histograms = [solution.index(counts) for counts in data.filter(like="bucket").to_numpy()]
    return data, 2 * np.array(histograms) + data["state"].to_numpy()


def dense_filter(solution, data, densities):
    Q, total = solution.generator(aggregate=True).toarray(), 0.0
    for _, market in data.groupby("market"):
        p, now = granular.stationary_distribution(solution).ravel(), market["time"].iloc[0]
        for row, time in market["time"].items():
            p, now = p @ linalg.expm(Q * (time - now)) * densities[row], time
            p, total = p / p.sum(), total + np.log(p.sum())
    return total


def test_snapshots_of_many_markets_at_uneven_dates():
    (data, states), solution = panel(), solved(Industry)
    first = np.log(granular.stationary_distribution(solution).ravel()[states[::25]]).sum()
    expected = dense_filter(solution, data, np.eye(solution.n_states)[states]) - first
    by_date = data.sort_values("time", kind="stable").set_index(["market", "time"])
    for table in (data, by_date):
        assert likelihood(solution, table).log_likelihood == pytest.approx(expected, rel=1e-11)


def partly_seen():
    data, states = panel()
    rng, series = np.random.default_rng(0), solved(Industry).series
    seen = data[["market", "time"]].assign(supply=series("supply").ravel()[states])
    seen["value"] = series("value").ravel()[states] + 0.3 * rng.normal(size=len(data))
    seen.loc[[4, 9, 30], "supply"] = seen.loc[[9, 11], "value"] = np.nan
    return seen


def test_aggregates_seen_exactly_with_noise_or_not_at_all():
    solution, seen = solved(Industry), partly_seen()
    supply, value = (seen[[name]].to_numpy() for name in ("supply", "value"))
    noisy = np.nan_to_num(stats.norm.pdf(value, solution.series("value").ravel(), 0.3))
    agree = np.isnan(supply) | (supply == solution.series("supply").ravel())
    expected = dense_filter(solution, seen, agree * np.where(np.isnan(value), 1, noisy))
    found = likelihood(solution, seen, kind="aggregates", noise={"value": 0.3})
    assert found.log_likelihood == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("kind", ["snapshots", "events", "aggregates"])
def test_gradients_agree_with_differences(kind):
    solution, names = solved(Industry), ["cost", "slump", "discount_rate"]
    events = granular.simulate(solution, 50, variables=[])
    data = {"snapshots": panel()[0], "events": events, "aggregates": partly_seen()}[kind]
    options = {"kind": kind, "noise": {"value": 0.3} if kind == "aggregates" else None}
    found = likelihood(solution, data, gradient=names, **options).gradient
    expected = differenced(
        solution, names, lambda x: [likelihood(x, data, **options).log_likelihood]
    )
    assert [*found.values()] == pytest.approx(expected[0], rel=2e-6)


def test_an_economy_with_trades_has_a_gradient_too():
    solution = granular.solve(granular.BondEconomy(n_groups=2))
    data = granular.snapshots(solution, range(30))
    expected = differenced(solution, ["coupon"], lambda x: [likelihood(x, data).log_likelihood])
    found = likelihood(solution, data, gradient="coupon").gradient["coupon"]
    assert found == pytest.approx(expected.item(), rel=1e-4)


def test_a_far_jump_has_its_tiny_probability():
    solution, gap = granular.solve(Switch(n_groups=40)), 1e-3
    data = pd.DataFrame({"time": [0, gap], "bucket_1": [0, 40]})
    expected = 40 * np.log(-np.expm1(-2 * gap) / 2)  # About 1e-120.
    assert likelihood(solution, data).log_likelihood == pytest.approx(expected, rel=1e-12)
    found = likelihood(solution, data, kind="aggregates").log_likelihood
    assert found == pytest.approx(expected + 40 * np.log(0.5), rel=1e-11)


def test_an_improbable_first_state_has_its_tiny_probability():
    solution = granular.solve(Switch(n_groups=30, up=0.1))
    found = likelihood(solution, pd.DataFrame({"time": [0], "on": [1.0]}), kind="aggregates")
    assert found.log_likelihood == pytest.approx(30 * np.log(1 / 11), rel=1e-9)


def test_a_date_without_data_is_passed_over():
    blank = SNAPSHOTS.astype(float)
    blank.loc[2, ["firms", "state"]] = np.nan
    assert likelihood(solved(), blank) == likelihood(solved(), SNAPSHOTS.drop(2))


def test_a_market_with_one_date_may_be_a_slip():
    with pytest.warns(granular.AccuracyWarning, match="Row 2 .*has no other date"):
        found = likelihood(solved(), SNAPSHOTS.assign(market=list("aaAaaa")))
    assert found.log_likelihood == likelihood(solved(), SNAPSHOTS.drop(2)).log_likelihood


def changed(data, row, **cells):
    data = data.astype(object)
    data.loc[row, list(cells)] = list(cells.values())
    return data


COUNTS = SNAPSHOTS.rename(columns={"firms": "bucket_1"}).eval("bucket_0 = 5 - bucket_1")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(SNAPSHOTS, 3, time=1.5), {}, "Row 3 .*time 1.5 follows 2"),
        (changed(SNAPSHOTS, 3, time=2), {}, "Row 3 .*time 2 follows 2"),
        (changed(SNAPSHOTS, 3, time=None), {}, "Row 3 .*time is missing"),
        (changed(SNAPSHOTS, 4, firms=6), {}, "Row 4 .*no state of the economy has firms=6"),
        (changed(SNAPSHOTS, 4, firms="many"), {}, "Row 4 .*firms is many"),
        (changed(SNAPSHOTS, 1, state=5), {}, "Row 1 .*no state of the economy has state=5"),
        (changed(SNAPSHOTS, 1, state=None), {}, "Row 1 .*5 states have firms=3"),
        (changed(COUNTS, 2, bucket_0=1), {}, "Row 2 .*add up to 4, but the economy has 5"),
        (changed(COUNTS, 2, bucket_0=2.5), {}, "Row 2 .*must be whole"),
        (COUNTS.assign(firms=2), {}, "Row 1 .*no state of the economy has"),
        (SNAPSHOTS.assign(market=["a", "a", None, "b", "b", "b"]), {}, "Row 2 .*market is missing"),
        (SNAPSHOTS.assign(market=range(6)), {}, "follow no market over time"),
        (SNAPSHOTS.rename(columns={"firms": "firm"}), {}, "column 'firm'. Did you mean 'firms'"),
        (SNAPSHOTS.assign(value=1), {}, "value follows from the groups' choices"),
        (SNAPSHOTS.drop(columns="time"), {}, "need time"),
        (SNAPSHOTS.assign(time=pd.date_range("2000", periods=6)), {}, "plain numbers"),
        (SNAPSHOTS.assign(time=1e9 * np.arange(6)), {}, "unit of its rates"),
        (SNAPSHOTS.assign(duration=1), {}, "use the kind events"),
        (SNAPSHOTS, {"kind": "events"}, "Row 3 .*cannot go from firms=3, state=2 to firms=5"),
        (EVENTS.assign(duration=0.5), {"kind": "events"}, "Row 1 .*next event is 0.25 later"),
        (SNAPSHOTS, {"kind": "event"}, "Did you mean 'events'"),
        (SNAPSHOTS, {"noise": {"firms": 1}}, "Snapshots have no noise"),
        (NOISY, {"kind": "aggregates"}, "Row 0 .*firms=2.2"),
        (NOISY, {"kind": "aggregates", "noise": {"firms": 0}}, "greater than 0"),
        (NOISY, {"kind": "aggregates", "noise": {"firms": 1, "value": 1}}, "no such column"),
        ([1, 2], {}, "DataFrame or the path"),
    ],
)
def test_bad_data_are_named(data, options, message):
    with pytest.raises(InputError, match=message):
        likelihood(solved(), data, **options)


@pytest.mark.parametrize("kind", ["snapshots", "aggregates"])
def test_what_the_economy_cannot_produce_is_never_floored(kind):
    data = pd.DataFrame({"time": range(3), "bucket_1": [2, 2, 1]}, index=list("abc"))
    with pytest.raises(InputError, match=r"Row 'c' .*cannot"):
        likelihood(granular.solve(Switch(down=0)), data, kind=kind)


@pytest.mark.parametrize(
    ("encoding", "separator", "decimal"),
    [("utf-8", ",", "."), ("utf-16", "\t", "."), ("cp1252", ";", ",")],
)
def test_a_file_gives_what_its_table_does(tmp_path, encoding, separator, decimal):
    markets = [NOISY.assign(market=name) for name in ("Zürich", "Genève")]
    data, options = (
        pd.concat(markets, ignore_index=True),
        {"kind": "aggregates", "noise": {"firms": 0.5}},
    )
    data.loc[3, "firms"] = np.nan
    file = tmp_path / "data.csv"
    data.rename(columns=str.title).to_csv(file, sep=separator, decimal=decimal, encoding=encoding)
    assert likelihood(solved(), file, **options) == likelihood(solved(), data, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,firms,state\n0,1,1\n\n2,7,1\n", "line 4: no state"),
        ("time,firms,state\n0,1,1\n2,1,1\n1,1,1\n", "line 4: time 1 follows 2"),
        ("time,firms,stat\n0,1,1\n", "Did you mean 'state'"),
        ("time,firms,Firms\n0,1,1\n", "two columns named firms"),
    ],
)
def test_a_files_faults_are_named_by_line(tmp_path, text, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        likelihood(solved(), tmp_path / "data.csv")
