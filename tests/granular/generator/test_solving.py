"""The linear solvers agree with SciPy on the assembled matrix, in either precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import granular
from granular.engine.game import Game
from granular.generator.assembly import assemble
from granular.generator.krylov import Bicgstab

# Ten groups in ten buckets, nearly one in each: some histograms need two blocks of lanes.
WIDE = granular.CapitalEconomy(n_groups=10, n_capital=5, productivity=[1.15])
SPREAD_OUT = granular.Restriction(
    keep=lambda histograms: (histograms.counts**2).sum(axis=1) <= 14, seed=[1] * 10
)


def operator_of(economy, threads=1, **options):
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        solution = granular.solve(economy, max_iterations=1, strict=False, **options)
    game = Game(economy, solution.space, threads)
    game.impose(dict(solution.policies))
    return game.operator


def error_of_solve(solver, reduction, scale=1.0):
    A = solver.operator
    x = np.random.default_rng(0).normal(size=A.shape) * scale
    x[A.vacant_rows] = 0.0
    rhs, expected = np.empty(A.shape), assemble(A) @ x.ravel()
    A.multiply(x, rhs)
    assert_allclose(rhs.ravel(), expected, atol=1e-13 * abs(expected).max())
    step, _, failure = solver.solve(rhs, reduction)
    assert failure is None
    return abs(step - x).max() / scale


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize(
    ("economy", "options"),
    [
        (granular.CapitalEconomy(n_groups=4), {}),
        (granular.BondEconomy(n_groups=4), {}),
        (granular.QualityLadder(n_groups=4), {}),
        (WIDE, {"restriction": SPREAD_OUT}),
    ],
    ids=["capital", "trades", "vacancies and a common shock", "wide"],
)
def test_rough_solves_are_single_and_tight_ones_double(economy, options, threads):
    solver = Bicgstab(operator_of(economy, threads, **options))
    assert error_of_solve(solver, 2e-4) < 0.02
    assert solver.system.precision is np.float32
    assert error_of_solve(solver, 1e-12) < 1e-9
    assert solver.system.precision is np.float64


@pytest.mark.parametrize(("scale", "precision"), [(1e-200, np.float32), (1e100, np.float64)])
def test_extreme_units_are_solved(scale, precision):
    solver = Bicgstab(operator_of(granular.CapitalEconomy(n_groups=4)))
    assert error_of_solve(solver, 2e-4, scale) < 0.02
    assert solver.system.precision is precision


def test_stiff_rates_are_solved_in_double_precision():
    stiff = granular.CapitalEconomy(n_groups=3, job_loss_rate=3e4, job_finding_rate=6e5)
    solver = Bicgstab(operator_of(stiff))
    solver.solve(np.ones(solver.operator.shape), 0.1)
    assert solver.system.precision is np.float64
    assert granular.solve(stiff).converged


def test_a_failure_in_single_precision_is_mended_in_double(monkeypatch):
    monkeypatch.setattr("granular.generator.solving.MAX_SINGLE_PRODUCTS", 2)
    solver = Bicgstab(operator_of(granular.CapitalEconomy(n_groups=4)))
    assert error_of_solve(solver, 2e-4) < 0.02
    assert solver.system.precision is np.float64


def test_sixteen_threads_in_stages_take_few_more_products_than_one(monkeypatch):
    def products(threads):
        history = granular.solve(granular.CapitalEconomy(n_groups=10), threads=threads).history
        return sum(step.products for step in history)

    in_one_stage = products(16)
    monkeypatch.setattr("granular.generator.schedule.ROWS_PER_STAGE", 1)
    assert products(16) < min(0.9 * in_one_stage, 1.6 * products(1))


def test_the_default_economy_takes_few_products():
    assert sum(step.products for step in granular.solve(granular.CapitalEconomy()).history) <= 52


@pytest.mark.parametrize(
    "economy",
    [granular.CapitalEconomy(n_groups=4), granular.QualityLadder(n_groups=3)],
    ids=["capital", "ladder"],
)
def test_saving_memory_changes_nothing(economy, monkeypatch):
    monkeypatch.setattr("granular.engine.batches.BATCH_UNKNOWNS", 200)
    plain = granular.solve(economy)
    monkeypatch.setattr("granular.engine.game.LARGE", 0)
    frugal = granular.solve(economy)
    assert_array_equal(frugal.values, plain.values)
    assert frugal.policies.keys() == plain.policies.keys()
    for name, policy in plain.policies.items():
        assert_array_equal(frugal.policies[name], policy)


def test_no_barred_move_is_made_at_extreme_risk_aversion():
    ones, barred = np.ones((1, 1)), np.full((1, 1), -np.inf)
    conditions = {"capital": ones, "income": 0.01 * ones, "lump_up": ones, "lump_down": ones}
    economy = granular.CapitalEconomy(risk_aversion=500)
    assert economy.choose(conditions, {"up": barred, "down": barred}).policy["consumption"] == 0.01
