import numba
import numpy as np
import pytest
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.optimize import brentq

from rtm import Future, InputError, blocks
from rtm.splines import spline_at, spline_maximum, spline_slopes

GRID = blocks.power_grid(0, 10, 12, 2)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_power_grid():
    assert blocks.power_grid(1, 10, 4, 2) == pytest.approx([1, 2, 5, 10])


@pytest.mark.parametrize("shape", [(), (4,), (2, 5), (2, 3, 4)])
def test_expectation_averages_over_the_first_axis(random, shape):
    value, odds = random.random((*shape, 3)).T, np.array([0.2, 0.0, 0.8])
    expected = np.tensordot(odds, value, 1)
    assert blocks.expectation(Future(value, odds, None)) == pytest.approx(expected)


def test_mix_and_integrate_agree_with_numpy(random):
    matrix, mass = random.random((3, 4)), random.random((3, 12))
    assert blocks.mix(matrix.T, mass) == pytest.approx(matrix.T @ mass)
    for values in (GRID, np.asfortranarray(random.random((3, 12)))):
        assert blocks.integrate(mass, values) == pytest.approx((mass * values).sum())


def test_interpolation_takes_any_order_and_extrapolates(random):
    x, values = random.uniform(-3, 13, 200), random.random(12)
    line = make_interp_spline(GRID, values, k=1)
    assert blocks.interpolate(x, GRID, values) == pytest.approx(line(x))


def test_a_lottery_keeps_mass_and_mean_and_stops_at_the_ends(random):
    mass, choice = random.random((3, 12)), random.uniform(-2, 12, (3, 12))
    tents = np.array([np.interp(choice, GRID, node) for node in np.eye(12)])
    moved = blocks.lottery(mass, choice, GRID)
    assert moved == pytest.approx(np.einsum("sj,ksj->sk", mass, tents))
    assert moved @ GRID == pytest.approx((mass * choice.clip(0, 10)).sum(axis=1))


@pytest.mark.parametrize("sigma", [1, 2, 3.5])
def test_endogenous_grid_agrees_with_root_finding(sigma):
    def later(a):  # The consumption that the continuation implies.
        return 1 + 0.3 * a

    def saving_from(cash):
        return brentq(lambda a: cash - a - later(a), 0, 99) if cash > later(0) else 0

    income = np.array([0.2, 4.0])
    cash, continuation = 1.05 * GRID + income[:, None], np.tile(later(GRID) ** -sigma, (2, 1))
    value, saving, consumption = blocks.endogenous_grid(continuation, GRID, 1.05, income, sigma)
    assert saving == pytest.approx(np.vectorize(saving_from, [float])(cash))
    assert saving[0, 0] == 0
    assert consumption == pytest.approx(cash - saving)
    assert value == pytest.approx(1.05 * consumption**-sigma)


def test_rounding_in_a_tiny_first_cell_does_not_lift_the_borrowing_limit():
    continuation = [[1, 1 + 1e-15, 0.5]]
    assert blocks.endogenous_grid(continuation, [0, 6e-16, 1], 1, [0.5], 1)[1][0, 0] == 0


@pytest.mark.parametrize(("worth", "income", "sigma"), [(1, -5, 2), (-1, 1, 1)])
def test_a_saving_problem_without_a_solution_gives_nan(worth, income, sigma):
    assert np.isnan(blocks.endogenous_grid([[worth] * 2], [0, 1], 1, [income], sigma)[0]).all()


def test_implied_marginal_utility_has_the_fixed_point_and_slope_of_the_reciprocal():
    assert blocks.implied_marginal_utility(2.0, 0.5001) == pytest.approx(1 / 0.5001, abs=1e-7)


def test_splines_agree_with_scipy_and_are_straight_outside(random):
    values, x = random.random((3, 12)), random.uniform(-2, 12, 100)
    spline, inside = CubicSpline(GRID, values, axis=1, bc_type="natural"), x.clip(0, 10)
    slopes = spline_slopes(GRID, values)
    assert slopes == pytest.approx(spline(GRID, 1))
    expected = spline(inside) + spline(inside, 1) * (x - inside)
    assert spline_at(np.tile(x, (3, 1)), GRID, values, slopes) == pytest.approx(expected)


def test_the_maximum_of_a_wiggly_spline_is_global(random):
    values = np.vstack([random.random((300, 12)), GRID, -GRID])
    where, best = spline_maximum(GRID, values, spline_slopes(GRID, values))
    for row, found, height in zip(values, where, best, strict=True):
        spline = CubicSpline(GRID, row, bc_type="natural")
        points = np.append(spline.derivative().roots(extrapolate=False), [0, 10])
        assert (found, height) == pytest.approx(max(zip(spline(points), points, strict=True))[::-1])


def test_lists_integers_and_keywords_work():
    assert blocks.interpolate([1], nodes=[0, 2], values=[0, 1]).tolist() == [0.5]
    assert blocks.lottery([[1, 0]], [[1, 1]], np.array([0, 4])).tolist() == [[0.75, 0.25]]
    assert blocks.endogenous_grid([[1, 1]], [0, 1], 1, [2], 2)[1].tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("block", "arguments", "message"),
    [
        (blocks.power_grid, (1, 1, 5), "low < high"),
        (blocks.power_grid, (0, np.inf, 5), "low < high"),
        (blocks.power_grid, (1, 2, 100, 50), "coincide"),
        (blocks.expectation, (Future([1, 2], [1], None),), "each probability"),
        (blocks.mix, (np.eye(3), np.eye(2)), "a row for each column"),
        (blocks.mix, (np.eye(2), [1, 2]), "rows must be a 2-dimensional"),
        (blocks.mix, ([[1], [1, 2]], np.eye(2)), "equal length"),
        (blocks.mix, ([[1j]], [[1]]), "real numbers"),
        (blocks.integrate, (np.ones((2, 4)), [1, 2]), "shape of the distribution"),
        (blocks.integrate, (np.ones((2, 2)), [[1], [2]]), "shape of the distribution"),
        (blocks.integrate, ([1, 2], np.ones((2, 2))), "shape of the distribution"),
        (blocks.interpolate, ([0], [0], [1]), "two or more"),
        (blocks.interpolate, ([0], [0, 1, 2], [1, 2]), "a value for each"),
        (blocks.interpolate, ([0], [1, 0], [1, 2]), "increasing"),
        (blocks.endogenous_grid, (np.ones((2, 2)), [0, 1], 1, [1], 1), "each income"),
        (blocks.endogenous_grid, ([[1, 1]], [0, 1, 2], 1, [1], 1), "each income"),
        (blocks.endogenous_grid, ([[1, 1]], [0, 1], [1, 1], [1], 1), "must be a number"),
        (blocks.endogenous_grid, ([[1, 1]], [0, 1], 1, [1], 0), "positive"),
        (blocks.lottery, (np.ones((2, 2)), [[0, 1]], [0, 1]), "a choice for each"),
        (blocks.lottery, ([[1, 1]], [[0, 1]], [1, 1]), "increasing"),
        (spline_slopes, ([0, 1], [[1, 2, 3]]), "for each"),
        (spline_at, (np.ones((2, 1)), [0, 1], [[0, 1]], [[1, 1]]), "a row of x"),
        (spline_maximum, ([0, 1], [[0, 1]], [[1]]), "for each"),
    ],
)
def test_bad_input_is_refused(block, arguments, message):
    with pytest.raises(InputError, match=message):
        block(*arguments)


def test_compiled_callers_have_their_shapes_checked_too():
    with pytest.raises(InputError, match="a row for each column"):
        numba.njit(lambda: blocks.mix(np.ones((3, 3)), np.ones((2, 2))))()
