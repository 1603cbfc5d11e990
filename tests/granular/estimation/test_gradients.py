"""Adjoint gradients, against differences of whole solves."""

import numpy as np
import pytest

import granular
from granular import InputError, Restriction
from granular.derivatives import sparse
from granular.estimation import gradients
from granular.estimation.parameters import Free
from tests.granular.industry import Industry, not_too_large


class Jealous(Industry):
    """A firm's choice depends on its rivals' gains, and its payoff on their choices."""

    envy: float = 0.3

    def _total(self, conditions, by_firm):
        histogram = conditions["histogram"][:, 0]
        first = np.flatnonzero(np.diff(histogram, prepend=-1))
        return np.add.reduceat(conditions["groups"] * by_firm, first)[histogram]

    def choose(self, conditions, gains):
        pressure = self._total(conditions, np.tanh(np.maximum(gains["grow"], -5)))
        return super().choose(conditions, {**gains, "grow": gains["grow"] + self.envy * pressure})

    def flows(self, conditions, policy):
        payoff, rates = super().flows(conditions, policy)
        return payoff - 0.1 * self._total(conditions, policy["grow"]), rates


def differenced(solution, names, function):
    """Difference solves. Where a parameter is zero it may be a rate, so step upward only."""
    free, columns = Free(solution.economy, names), []
    for k, x in enumerate(free.first):
        stencil = {-1: -0.5, 1: 0.5} if x else {0: -1.5, 1: 2, 2: -0.5}
        step = 1e-4 * (abs(x) or 0.1) * np.eye(len(names))[k]
        options = {"start": solution, "restriction": solution.restriction, "tolerance": 1e-12}
        moved = (granular.solve(free.at(free.first + n * step), **options) for n in stencil)
        columns.append(np.array([*stencil.values()]) @ [function(x) for x in moved] / step[k])
    return np.array(columns).T


CASES = {
    "ladder": (
        granular.QualityLadder(n_groups=3),
        ["market", "cost", "scrap", "common_fall", "own_fall", "discount_rate"],
        None,
    ),
    "capital": (
        granular.CapitalEconomy(n_groups=2),
        ["depreciation", "risk_aversion", "productivity[0]", "capital_step", "job_loss_rate[0]"],
        None,
    ),
    "restricted": (Industry(), ["cost", "slump"], Restriction(keep=not_too_large)),
    "rivals' choices": (Jealous(), ["cost", "envy"], None),
}


@pytest.mark.parametrize("case", CASES)
def test_gradients_of_all_moments(case, monkeypatch):
    economy, names, restriction = CASES[case]
    solution = granular.solve(economy, restriction=restriction, tolerance=1e-12)
    expected = differenced(solution, names, lambda x: [*granular.moments(x).values()])
    monkeypatch.delattr(gradients, "trials_near")  # So that it cannot fall back on differences.
    for most_factorised in (10**6, 0):
        monkeypatch.setattr(sparse, "MOST_FACTORISED", most_factorised)
        found = granular.moment_gradients(solution, names)
        assert (list(found.index), list(found)) == (list(granular.moments(solution)), names)
        np.testing.assert_allclose(found, expected, rtol=2e-5, atol=2e-6)


def test_the_gradient_of_a_value_is_that_of_blevins_program():
    solution = granular.solve(granular.EntryGame())
    adjoint = gradients.adjoint_of(solution, ["entry", "rivalry", "demand", "decision_rate"])
    table = solution.to_frame()
    wanted = ((table["firms"] == 0) & (table["state"] == 0)).to_numpy(float)
    found = adjoint.gradient(np.zeros(len(adjoint.source)), {"value": wanted})
    assert found == pytest.approx([2.261306, 40.809864, 22.261435, 5.465271], abs=2e-6)


def test_an_economy_with_trades_is_differenced():
    solution = granular.solve(granular.BondEconomy(n_groups=2))
    found = granular.moment_gradients(solution, "coupon", moments="mean_price")
    expected = differenced(solution, ["coupon"], lambda x: [granular.moments(x)["mean_price"]])
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_bad_input():
    solution = granular.solve(Industry())
    with pytest.raises(InputError, match="Did you mean 'mean_size'"):
        granular.moment_gradients(solution, "cost", moments="mean_sise")
    with pytest.raises(InputError, match="Only real numbers"):
        granular.moment_gradients(solution, "n_groups")
    with pytest.raises(InputError, match="need an equilibrium"):
        granular.moment_gradients(granular.evaluate(Industry(), solution.policies), "cost")
