"""The capital economy reproduces an independent calculation, to every digit that it gave.

The calibration is that of van Binsbergen and Opp's working paper. The numbers are not the paper's.
"""

from functools import cache

import numpy as np
import pytest

import granular


@cache
def solved(**parameters):
    return granular.solve(granular.CapitalEconomy(**parameters), tolerance=1e-11)


def rounds_to(expected, decimals):
    return pytest.approx(expected, rel=0, abs=0.5 * 10.0**-decimals)


@pytest.fixture(scope="module")
def probability():
    return granular.stationary_distribution(solved())


@pytest.fixture(scope="module")
def fits():
    return granular.consumption_fits(solved()).set_index(["employed", "level", "state"])


@pytest.mark.parametrize(
    ("parameters", "unknowns", "states", "means"),
    [
        ({"n_groups": 2}, 96, 52, [2.44267638, 1.66765556, 1.75232864]),
        ({"n_groups": 3}, 496, 200, [2.43879639, 1.67754987, 1.83845441]),
        ({}, 26_784, 6_624, [2.39902774, 1.67895792, 1.94701275]),
        ({"max_unemployed": 3}, 13_728, 3_432, [2.39826312, 1.67880153, 1.94775762]),
        ({"n_groups": 10}, 181_280, 38_324, [2.38911335, 1.67886904, 1.96854192]),
    ],
    ids=["2 groups", "3 groups", "default", "at most 3 unemployed", "10 groups"],
)
def test_sizes_and_stationary_means(parameters, unknowns, states, means):
    solution = solved(**parameters)
    assert (solution.n_unknowns, solution.n_states) == (unknowns, states)
    moments = granular.moments(solution)
    found = [moments[f"mean_{name}"] for name in ("capital", "consumption", "value")]
    assert found == rounds_to(means, 8)


@pytest.mark.parametrize(
    ("histogram", "level", "employed", "expected"),
    [
        ([[0, 0, 0, 0], [1, 2, 2, 2]], 2, 1, [2.18709040, 1.45096503, 0.23827763, 0]),
        ([[0, 1, 0, 0], [1, 1, 2, 2]], 1, 0, [1.35639941, 0.85613899, 0, 0.12453847]),
    ],
)
def test_single_states_in_a_boom(histogram, level, employed, expected):
    row = solved().lookup(histogram, 1, level=level, employed=employed)
    found = [row[name] for name in ("value", "consumption", "investment", "divestment")]
    assert found == rounds_to(expected, 8)


@pytest.mark.parametrize(
    ("employed", "expected"),
    [(1, [0.9882, 0.9895, 0.9417, 0.9256]), (0, [0.9334, 0.9893, 0.8199, 0.6116])],
    ids=["Figure IV", "Figure V"],
)
def test_r_squared_of_the_four_panels(fits, employed, expected):
    found = [fits.loc[(employed, level, z), "r_squared"] for level in (1, 2) for z in (1, 0)]
    assert found == rounds_to(expected, 4)


def test_where_the_unemployed_group_starts_selling_and_stops_buying(fits):
    assert [fits.loc[(0, 1, z), "divestment_starts"] for z in (1, 0)] == rounds_to([1.25, 1.09], 2)
    assert [fits.loc[(0, 2, z), "investment_stops"] for z in (1, 0)] == rounds_to([1.36, 1.14], 2)


def test_distribution_of_unemployment(probability):
    percent = 100 * np.bincount(solved().histograms[:, :4].sum(axis=1), probability.sum(axis=1))
    assert percent[:4] == rounds_to([69.83, 25.73, 4.06, 0.36], 2)
    assert percent[4:].sum() == rounds_to(0.019, 3)


def test_distribution_of_aggregate_capital(probability):
    kbar = solved().series("Kbar")
    assert probability[(kbar >= 1.8) & (kbar <= 2.8)].sum() == rounds_to(0.69, 2)
    central = np.quantile(kbar, [0.1, 0.9], weights=probability, method="inverted_cdf")
    assert central == rounds_to([1.76, 3.03], 2)


def test_shares_of_groups_at_the_ends_of_the_grid(probability):
    shares = (probability.sum(axis=1) @ solved().histograms).reshape(2, 4).sum(axis=0) / 7
    assert shares[[0, -1]] == rounds_to([0.18, 0.31], 2)


def test_no_state_wants_both_to_buy_and_to_sell():
    """Values are concave in own capital wherever a group can move either way."""
    solution = solved()
    grid, frame = solution.economy.capital_levels, solution.to_frame()
    # A group's own move leaves the histogram of the others as it was.
    others = solution.histograms[frame["histogram"]].astype(int)
    others[np.arange(len(frame)), frame["level"] + 4 * frame["employed"]] -= 1
    frame["others"] = others @ 8 ** np.arange(8)
    table = frame.pivot(index=["others", "employed", "state"], columns="level", values="value")
    assert (np.diff(np.diff(table) / np.diff(grid)) < 0).all()
