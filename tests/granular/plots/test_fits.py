"""Weighted fits of consumption on aggregate capital."""

import numpy as np
import pandas as pd
import pytest

import granular
from common.errors import InputError
from granular.plots.fits import fit_panels
from tests.granular.twin import solve_twin

LINE = ["intercept", "slope", "r_squared"]


def fits_of(**parameters):
    return granular.consumption_fits(granular.solve(granular.CapitalEconomy(**parameters)))


def fit_of(**columns):
    """Fit one made-up panel of four points."""
    panel = {"employed": 0, "level": 0, "state": 0, "capital": 1.0, "Kbar": [1.0, 2.0, 3.0, 4.0]}
    panel |= {"consumption": [3.0, 5.0, 7.0, 0.0], "weight": 0.1, "investment": 0, "divestment": 0}
    return fit_panels(pd.DataFrame(panel | columns)).iloc[0]


def test_fits_are_the_regressions_of_one_labelled_group():
    economy = granular.CapitalEconomy(n_groups=3, n_capital=3)
    fits, twin = granular.consumption_fits(granular.solve(economy)), solve_twin(economy)
    probability = twin.stationary()
    assert len(fits) == 2 * 3 * 2
    for fit in fits.itertuples():
        assert fit.figure == ("IV" if fit.employed else "V")
        panel = [
            (own, z) == ((fit.level, fit.employed), fit.state) and all(e for _, e in others)
            for (own, *others), z in twin.states
        ]
        x, y = (twin.columns[name][panel, 0] for name in ("Kbar", "consumption"))
        weight = probability[panel]
        slope, intercept = np.polyfit(x, y, 1, w=np.sqrt(weight))
        unexplained = weight @ (y - intercept - slope * x) ** 2
        total = weight @ (y - np.average(y, weights=weight)) ** 2
        assert (fit.intercept, fit.slope, fit.r_squared, fit.probability) == pytest.approx(
            (intercept, slope, 1 - unexplained / total, weight.sum()), abs=1e-6
        )


@pytest.mark.parametrize("parameters", [{"n_groups": 1}, {"n_groups": 3, "n_capital": 1}])
def test_panels_of_one_point_have_no_line(parameters):
    fits = fits_of(**parameters)
    assert set(fits["points"]) == {1}
    assert fits[[*LINE, "divestment_starts", "investment_stops"]].isna().all(axis=None)


def test_no_unemployment_means_no_figure_five():
    fits = fits_of(n_groups=3, max_unemployed=0)
    assert set(fits["figure"]) == {"IV"}
    assert fits["probability"].sum() == pytest.approx(1)


def test_points_without_weight_do_not_count():
    assert list(fit_of(weight=[0.1, 0.3, 0.2, 0])[LINE]) == pytest.approx([1, 2, 1])
    assert fit_of(weight=[0, 0.3, 0, 0])[LINE].isna().all()
    assert fit_of(weight=0.0)[LINE].isna().all()


def test_flat_consumption_has_a_line_but_no_r_squared():
    fit = fit_of(consumption=0.7)
    assert list(fit[LINE]) == pytest.approx([0.7, 0, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("investment", "divestment", "expected"),
    [([1, 1, 0, 0], [0, 0, 0, 1], [2, 4]), (1, 0, [np.nan] * 2), (0, 1, [np.nan] * 2)],
)
def test_thresholds_mark_a_change_of_behaviour(investment, divestment, expected):
    fit = fit_of(investment=investment, divestment=divestment)
    found = list(fit[["investment_stops", "divestment_starts"]])
    assert found == pytest.approx(expected, nan_ok=True)


def test_an_unsolved_economy_is_refused():
    with pytest.raises(InputError, match="consumption_fits needs the solution"):
        granular.consumption_fits(granular.CapitalEconomy())
