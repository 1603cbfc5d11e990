"""A handful of the benchmark's random calibrations, each of which once failed or was slow."""

import pytest

import rtm
from benchmarks.calibrations import FAMILIES, attempt
from benchmarks.drawing import Draw

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("rbc-irreversible", 29),
        ("krusell-smith", 26),  # No benefits, risk aversion of 9, and other units.
        ("khan-thomas", 4),
        ("corporate-cash", 1),
        ("hank", 5),
        pytest.param("fiscal-households", 4, marks=slow),  # Lee's grid cannot hold it.
        pytest.param("staged-investment", 35, marks=slow),  # Three options compete.
        pytest.param("portfolio", 25, marks=slow),  # Portfolios must not be matched on.
    ],
)
def test_a_calibration_far_from_the_defaults_solves(name, seed):
    assert attempt(name, seed).failure == ""


def test_the_draws_are_seeded_and_differ():
    draw = FAMILIES["krusell-smith"].draw
    assert draw(Draw("a", 1)) == draw(Draw("a", 1)) != draw(Draw("a", 3))


@slow
def test_a_jump_that_the_grid_causes_names_the_grid():
    model = FAMILIES["staged-two-types"].draw(Draw("staged-two-types", 11))
    with pytest.raises(
        rtm.ConvergenceError, match=r"jumps across.*bottom of the grid.*min_capital"
    ):
        rtm.steady_state(model)
    assert rtm.steady_state(model.replace(min_capital=model.min_capital / 2)).residual < 1e-6


@slow
def test_distant_trials_that_never_settle_do_not_end_the_search():
    """With next to no individual risk, the interest rate is just below that of patience."""
    model = FAMILIES["fiscal-households"].draw(Draw("fiscal-households", 39))
    assert 0 < 1 - model.beta * (1 + rtm.steady_state(model)["r"]) < 1e-4
