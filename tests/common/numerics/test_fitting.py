import numpy as np
import pytest

from common.numerics import fitting
from common.numerics.anderson import Anderson

rng = np.random.default_rng(0)


def fitted(points, values, cells):
    basis = fitting.basis_for(points, np.arange(points.shape[1]), cells)
    group, prior = np.zeros(len(points), int), np.zeros((1, basis.size, 1))
    table = fitting.fit(basis, points, group, np.ones(len(points)), values[:, None], prior)
    return basis, table


def at(basis, table, points):
    return fitting.predict(basis, np.array(points, float), np.zeros(len(points), int), table)[:, 0]


def test_a_quadratic_is_reproduced_and_continued_by_its_tangent():
    x = np.linspace(1, 3, 40)[:, None]
    basis, table = fitted(x, x[:, 0] ** 2, 5)
    assert at(basis, table, [[1.234], [0], [5]]) == pytest.approx([1.234**2, -1, 21], abs=1e-3)
    wider = fitting.basis_for(np.array([[1.5], [2.5]]), np.array([0]), 3)
    assert at(wider, fitting.rebase(basis, table, wider), [[2.2]]) == pytest.approx(
        [4.84], abs=1e-4
    )


def test_further_statistics_enter_linearly():
    points = rng.random((200, 2))
    basis, table = fitted(points, points[:, 0] ** 2 - 3 * points[:, 1], 3)
    assert at(basis, table, [[0.5, 2.0]]) == pytest.approx([-5.75], abs=1e-4)


@pytest.mark.parametrize("exact", [True, False])
def test_nearest_weights_are_continuous_and_sum_to_one(exact):
    candidates, values = rng.random((30, 1)), rng.random(30)
    index, weight = fitting.nearest(candidates, np.linspace(0, 1, 200_001)[:, None], 5, exact=exact)
    assert weight.sum(axis=1) == pytest.approx(1)
    assert abs(np.diff((values[index] * weight).sum(axis=1))).max() < 0.05


def test_a_point_on_a_candidate_gets_it_alone_even_among_few():
    candidates = rng.random((3, 2))
    index, weight = fitting.nearest(candidates, candidates, 4)
    assert index[:, 0].tolist() == [0, 1, 2]
    assert weight[:, 0] == pytest.approx(1)


def test_anderson_solves_a_divergent_linear_map_in_as_many_steps_as_unknowns():
    matrix, offset, x = np.diag([-3, 0.99, 0.5, 2]), np.ones(4), np.zeros(4)
    mixer = Anderson(5)
    for _ in range(8):
        image = matrix @ x + offset
        x = mixer.propose(image, image - x)
    assert x == pytest.approx(1 / (1 - np.diag(matrix)), rel=1e-6)
