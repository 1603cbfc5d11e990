import numpy as np
import pytest

import granular
from granular import EntrepreneurEconomy

NAMES = ("wealth", "output", "interest_rate", "value", "constrained")
# From a separate plain solver, written from the model's equations alone.
INDEPENDENT = [
    (3, 3, 1_872, (4.14009013, 2.03093640, 0.16354803, 6.29646167, 0.71630676)),
    (4, 6, 8_736, (4.99636710, 2.68907803, 0.14322808, 8.56122910, 0.70634069)),
    (6, 3, 104_832, (4.08573248, 2.13320137, 0.14375506, 6.86864833, 0.72850008)),
]


@pytest.mark.parametrize(("n_groups", "talent", "unknowns", "expected"), INDEPENDENT)
def test_moments_against_an_independent_calculation(n_groups, talent, unknowns, expected):
    solution = granular.solve(EntrepreneurEconomy(n_groups=n_groups, talent=talent))
    found = granular.moments(solution)
    assert solution.n_unknowns == unknowns
    # With six groups, value is convex at 249 unknowns, and the two solvers differ in digit seven.
    # A separately built generator confirmed our HJB equation and distribution to 1e-13.
    error = 2e-6 if any(solution.notes.values()) and n_groups == 6 else 5e-8
    assert [found[f"mean_{name}"] for name in NAMES] == pytest.approx(expected, abs=error)


@pytest.mark.parametrize("leverage", [1, 2, [1.2, 50]])
def test_incomes_add_up_to_output_in_every_state(leverage):
    states = granular.States(EntrepreneurEconomy(n_groups=4, n_levels=3, leverage=leverage))
    income = states.space.mean_over_groups(states["income"])
    np.testing.assert_allclose(income[states.histogram], states["output"], rtol=1e-11)
    assert 0 < states["constrained"].mean() < 1


@pytest.mark.parametrize(
    "bad",
    [{"leverage": 0.5}, {"leverage": [2, 2, 2]}, {"talent": 0.9}, {"wealth_step": 100}],
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(granular.InputError, match=next(iter(bad))):
        EntrepreneurEconomy(**bad)
