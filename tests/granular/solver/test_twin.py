"""The solver agrees with the slow twin, which labels groups and uses dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import granular
from tests.granular.twin import solve_twin

ONE_STATE = {"productivity": [1.15], "productivity_rates": [[0]]}
THREE_STATES = {
    "productivity": [0.9, 1.1, 1.4],
    "productivity_rates": [[-0.7, 0.6, 0.1], [0.2, -0.5, 0.3], [0.4, 0, -0.4]],
}
CASES = {
    "one group": {"n_groups": 1},
    "two groups": {"n_groups": 2},
    "three groups": {"n_groups": 3, "n_capital": 3},
    "one aggregate state": {"n_groups": 3, "n_capital": 3, **ONE_STATE},
    "three aggregate states": {"n_groups": 2, **THREE_STATES},
    "job rates by state": {
        "n_groups": 2,
        "job_loss_rate": [0.9, 0.4, 0.1],
        "job_finding_rate": [1, 3, 6],
        **THREE_STATES,
    },
    "only job loss by state": {"n_groups": 2, "job_loss_rate": [0.8, 0.2]},
    "log utility": {"n_groups": 2, "risk_aversion": 1},
    "low risk aversion": {"n_groups": 2, "risk_aversion": 0.5},
    "uneven grid": {"n_groups": 2, "capital_grid": [0.5, 1.3, 1.6, 3.0, 7.0]},
    "capped unemployment": {"n_groups": 4, "n_capital": 2, "max_unemployed": 1},
    "no unemployment": {"n_groups": 3, "max_unemployed": 0},
    "one level": {"n_groups": 4, "n_capital": 1},
    "two levels": {"n_groups": 3, "n_capital": 2},
}
COLUMNS = "value consumption investment divestment capital Kbar Lbar output interest_rate wage"


def random_calibration(seed):
    rng = np.random.default_rng(seed)
    n_z = int(rng.integers(1, 4))
    rates = rng.uniform(0.05, 1, (n_z, n_z))
    return {
        "n_groups": 2 + seed % 2,
        "n_capital": 4 - 2 * (seed % 2),
        "capital_min": rng.uniform(0.5, 2),
        "capital_step": rng.uniform(0.2, 0.7),
        "productivity": rng.uniform(0.8, 1.4, n_z),
        "productivity_rates": rates - np.diag(rates.sum(axis=1)),
        "discount_rate": rng.uniform(0.04, 0.15),
        "risk_aversion": rng.uniform(0.7, 4),
        "capital_share": rng.uniform(0.3, 0.7),
        "labor": rng.uniform(0.7, 1.5),
        "depreciation": rng.uniform(0.03, 0.15),
        "job_loss_rate": rng.uniform(0.1, 0.6, n_z),
        "job_finding_rate": rng.uniform(2, 6, n_z),
    }


CASES |= {f"random {seed}": random_calibration(seed) for seed in range(6)}


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    economy = granular.CapitalEconomy(**CASES[request.param])
    return granular.solve(economy, tolerance=1e-10), solve_twin(economy)


def twin_cells(solution, twin):
    """Return the solution's (histogram, state) index of each of the twin's states."""
    row = {tuple(counts): h for h, counts in enumerate(solution.histograms.tolist())}
    assert set(row) == set(twin.histograms)
    return [(row[counts], z) for counts, (_, z) in zip(twin.histograms, twin.states, strict=True)]


def test_values_policies_and_prices(pair):
    solution, twin = pair
    cells = twin_cells(solution, twin)
    keys = [
        (*cell, *place)
        for cell, (places, _) in zip(cells, twin.states, strict=True)
        for place in places
    ]
    assert len(set(keys)) == solution.n_unknowns
    frame = solution.to_frame().astype({"employed": int})
    frame = frame.set_index(["histogram", "state", "level", "employed"]).loc[keys]
    for name in COLUMNS.split():
        assert_allclose(frame[name], twin.columns[name].ravel(), rtol=0, atol=1e-7, err_msg=name)


def test_stationary_distribution_and_means(pair):
    solution, twin = pair
    found = granular.stationary_distribution(solution)
    expected = np.zeros(found.shape)
    np.add.at(expected, tuple(np.transpose(twin_cells(solution, twin))), twin.stationary())
    assert_allclose(found, expected, rtol=0, atol=1e-8)
    moments = granular.moments(solution)
    for name in ("capital", "consumption", "value"):
        assert moments[f"mean_{name}"] == pytest.approx(twin.mean(name), abs=1e-7)


def test_twin_restricted_by_predicate_is_the_capped_economy():
    size = {"n_groups": 3, "n_capital": 2}
    twin = solve_twin(granular.CapitalEconomy(**size), lambda counts: counts[:2].sum() <= 1)
    capped = granular.solve(granular.CapitalEconomy(**size, max_unemployed=1))
    assert twin.mean("value") == pytest.approx(granular.moments(capped)["mean_value"], abs=1e-7)
