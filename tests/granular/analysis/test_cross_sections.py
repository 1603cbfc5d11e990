import numpy as np
import pytest
from scipy.linalg import expm

import granular


@pytest.fixture(scope="module")
def solution():
    return granular.solve(granular.CapitalEconomy(n_groups=3))


def ginis(solution, name):
    """By pairs of groups, in each state."""

    def gini(rows):
        x = np.repeat(rows[name], rows["groups"]).to_numpy()
        return np.abs(x[:, None] - x).mean() / (2 * x.mean())

    states = solution.to_frame().groupby(["histogram", "state"])
    return np.array([gini(rows) for _, rows in states])


@pytest.mark.parametrize("name", ["capital", "consumption"])
def test_the_long_run_the_expected_path_and_a_sample_path(solution, name):
    twin, p = ginis(solution, name), granular.stationary_distribution(solution)
    found = granular.inequality(solution, name)
    assert found.gini == pytest.approx(p.ravel() @ twin)
    assert found.mean == pytest.approx((p * solution.series(name)).sum())

    start, times = solution.histograms[17], [2, 0, 0.5]
    G = solution.generator(aggregate=True).toarray()
    expected = granular.inequality(solution, name, times=times, histogram=start, state=1).table()
    assert expected.index.tolist() == times
    assert expected["gini"].tolist() == pytest.approx([expm(G * t)[35] @ twin for t in times])

    path = granular.simulate(solution, 5)
    spells = granular.inequality(solution, name, path=path)
    assert spells.gini == pytest.approx(twin.reshape(p.shape)[path.histogram, path.state])


def test_bonds_in_zero_net_supply_have_quantiles_and_no_gini():
    found = granular.inequality(granular.solve(granular.BondEconomy(n_groups=3)))
    assert found.quantile(0) < 0 < found.quantile(1)
    with pytest.warns(granular.AccuracyWarning, match="not always positive"):
        assert np.isnan(found.gini)


def test_bad_input(solution):
    with pytest.raises(granular.InputError, match="capital"):
        granular.inequality(solution, "captial")
    with pytest.raises(granular.InputError, match="alone"):
        granular.inequality(solution, path=granular.simulate(solution, 1), times=[1])
    with pytest.raises(granular.InputError, match="simulate"):
        granular.inequality(solution, path=[1, 2])
