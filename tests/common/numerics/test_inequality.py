import numpy as np
import pytest
from scipy import stats

from common.errors import AccuracyWarning, InputError
from common.numerics.inequality import Inequality

RANKS = (np.arange(400_000) + 0.5) / 400_000


@pytest.mark.parametrize(
    ("law", "gini", "lorenz"),
    [
        (stats.uniform(), 1 / 3, lambda p: p**2),
        (stats.expon(), 1 / 2, lambda p: p + (1 - p) * np.log1p(-p)),
        (stats.pareto(4), 1 / 7, lambda p: 1 - (1 - p) ** 0.75),
        (
            stats.lognorm(0.6),
            2 * stats.norm.cdf(0.6 / 2**0.5) - 1,
            lambda p: stats.norm.cdf(stats.norm.ppf(p) - 0.6),
        ),
        (stats.uniform(-1, 3), 1.0, lambda p: 3 * p**2 - 2 * p),  # A third are in debt.
    ],
)
def test_closed_forms(law, gini, lorenz):
    found, p = Inequality(law.ppf(RANKS), 1), np.array([0.1, 0.5, 0.9, 0.99])
    assert found.gini == pytest.approx(gini, abs=2e-5)
    assert found.lorenz(p) == pytest.approx(lorenz(p), abs=2e-5)
    assert found.top_share(1 - p) == pytest.approx(1 - lorenz(p), abs=2e-5)
    assert found.quantile(p) == pytest.approx(law.ppf(p), abs=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_list_of_every_agent_agrees_despite_ties_debts_and_empty_points(seed):
    rng = np.random.default_rng(seed)
    values, counts = rng.integers(-3, 9, (4, 15)), rng.multinomial(40, rng.dirichlet([0.4] * 15), 4)
    values[np.arange(4), counts.argmax(axis=1)] = 30
    found, shares = Inequality(values, 0.3 * counts), np.arange(41) / 40
    for row in range(4):
        agents = np.sort(np.repeat(values[row], counts[row]))
        gini = np.abs(agents[:, None] - agents).mean() / (2 * agents.mean())
        assert (found.gini[row], found.mean[row]) == pytest.approx((gini, agents.mean()))
        curve = np.append(0, agents.cumsum()) / agents.sum()
        assert found.lorenz(shares)[row] == pytest.approx(curve, abs=1e-12)
        assert found.quantile(shares)[row].tolist() == [agents[0], *agents]


def test_a_mass_is_split_where_the_share_ends():
    table = Inequality([1, 6], [0.8, 0.2], name="wealth").table(quantiles=[0.8, 0.81], top=[0.01])
    expected = {"mean": 2, "gini": 0.4, "p80": 1, "p81": 6, "top_1": 0.03}
    assert table.loc["wealth"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("level", [0, 3])
def test_equals(level):
    found = Inequality([level, level, np.nan], [1, 2, 0])
    assert (found.gini, found.top_share(0.1)) == pytest.approx((0, 0.1))


def test_shares_of_no_total_are_flagged_and_quantiles_remain():
    found = Inequality([[-1, 1 + 1e-8], [-2, 1], [0, 1]], 1)
    assert found.quantile(0.5).tolist() == [-1, -2, 0]
    with pytest.warns(AccuracyWarning, match="not always positive"):
        assert found.gini == pytest.approx([np.nan, np.nan, 0.5], nan_ok=True)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: Inequality([1, 2], [1, 2, 3]), "a mass for each"),
        (lambda: Inequality([1, 2], [1, -0.1]), "not negative"),
        (lambda: Inequality([1, 2], 0), "not all zero"),
        (lambda: Inequality([], []), "not all zero"),
        (lambda: Inequality([1, np.nan], 1), "NaN"),
        (lambda: Inequality([1, 2], 1).top_share(10), "from 0 to 1"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(InputError, match=message):
        ask()
