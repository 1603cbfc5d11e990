"""A handful of the benchmark's random calibrations, each of which once failed or was slow."""

import pytest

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
