"""The figures show the right numbers, and only those that an economy can give."""

from io import BytesIO

import numpy as np
import pytest

import granular
from granular.plots.pairs import lookalike_pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

FIVE_STATES = {
    "productivity": [1.1, 1.3, 0.9, 1.0, 1.2],
    "productivity_rates": 0.1 - 0.5 * np.eye(5),
}


@pytest.fixture(scope="module")
def solution():
    return granular.solve(granular.CapitalEconomy())


@pytest.fixture(scope="module")
def figures(solution):
    return granular.capital_figures(solution)


def captions(figure):
    return [ax.get_title(loc="left") for ax in figure.axes]


def heights(bars):
    return [bar.get_height() for bar in bars]


def test_default_economy_has_all_five(figures):
    assert list(figures) == [f"figure_{n}" for n in range(1, 6)]


def test_pairs_are_distinct_probable_and_alike_in_aggregates(solution, figures):
    probability = granular.stationary_distribution(solution)
    pairs = equal, near = [list(pair) for pair in lookalike_pairs(solution, probability, 1)]
    kbar, lbar = (solution.series(name)[:, 1] for name in ("Kbar", "Lbar"))
    assert np.ptp(kbar[equal]) < 1e-12
    assert 1e-6 < np.ptp(np.log(kbar[near])) <= 0.005
    for pair, key in zip(pairs, ("figure_1", "figure_2"), strict=True):
        assert pair[0] != pair[1] and np.ptp(lbar[pair]) == 0
        assert probability[pair, 1].min() > 1e-4
        *sides, gaps = figures[key].axes
        for ax, h in zip(sides, pair, strict=True):
            employed, unemployed = map(heights, ax.containers)
            assert unemployed + employed == solution.histograms[h].tolist()
        first, second = solution.series("consumption")[pair, 1]
        assert gaps.patches[0].get_width() == pytest.approx(100 * (second / first - 1))


def test_distributions_are_in_percent(figures):
    capital, labour = (heights(ax.patches) for ax in figures["figure_3"].axes)
    assert sum(capital) == pytest.approx(100)
    assert labour[-2:] == pytest.approx([25.73, 69.83], abs=0.005)


def test_panels_follow_the_paper(solution, figures):
    assert captions(figures["figure_5"]) == [
        "(a) K = 1.41, boom: R² = 0.933",
        "(b) K = 1.41, recession: R² = 0.989",
        "(c) K = 2.38, boom: R² = 0.820",
        "(d) K = 2.38, recession: R² = 0.612",
    ]
    rows = solution.to_frame().query("n_unemployed == 0 and level == 2 and state == 0")
    drawn = figures["figure_4"].axes[3].collections[0].get_offsets()
    assert sorted(drawn.tolist()) == sorted(rows[["Kbar", "consumption"]].to_numpy().tolist())


@pytest.mark.parametrize(
    ("parameters", "numbers", "panels"),
    [
        ({"n_groups": 1}, "3", 0),
        ({"n_groups": 3, "n_capital": 1}, "3", 0),
        ({"n_groups": 3, "n_capital": 2}, "1345", 4),
        ({"n_groups": 3, "n_capital": 8, "capital_step": 0.25}, "12345", 4),
        ({"n_groups": 2, "max_unemployed": 0}, "234", 4),
        ({"n_groups": 2, "productivity": [1], "productivity_rates": [[0]]}, "12345", 2),
        ({"n_groups": 2, **FIVE_STATES}, "12345", 4),
    ],
)
def test_other_economies_draw_what_has_meaning(parameters, numbers, panels):
    figures = granular.capital_figures(granular.solve(granular.CapitalEconomy(**parameters)))
    assert list(figures) == [f"figure_{n}" for n in numbers]
    assert (len(figures["figure_4"].axes) if "figure_4" in figures else 0) == panels
    for figure in figures.values():
        figure.savefig(BytesIO(), format="png", dpi=30)


def test_panels_take_the_best_and_worst_of_many_states():
    solution = granular.solve(granular.CapitalEconomy(n_groups=2, **FIVE_STATES))
    best, worst, *_ = captions(granular.capital_figures(solution)["figure_4"])
    assert "Z = 1.3" in best and "Z = 0.9" in worst
