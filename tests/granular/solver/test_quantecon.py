"""With one group the economy is a decision problem, which QuantEcon can solve by brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quantecon.markov import DiscreteDP

import granular
from tests.granular.twin import utility

# Consumption as a multiple of income. The grid holds 1 exactly, since inaction is a kink.
SPACING = 2e-4
MULTIPLES = np.exp(SPACING * np.arange(-8000, 8001))


def brute_force(economy):
    """Return values, consumption and stationary probabilities by (level, aggregate state)."""
    grid, alpha = economy.capital_levels, economy.capital_share
    shape = len(grid), len(economy.productivity)
    # The lone group always works and earns all output, so its own moves change the prices it gets.
    output = np.outer(grid**alpha * economy.labor ** (1 - alpha), economy.productivity)
    consumption = output[..., None] * MULTIPLES
    rewards = utility(consumption, economy.risk_aversion)
    rates = np.zeros(consumption.shape + shape)
    for level, z in np.ndindex(shape):
        saving, moves = output[level, z] - consumption[level, z], rates[level, z]
        moves[:, level] = economy.productivity_rates[z]
        moves[:, level, z] = 0
        if level + 1 < len(grid):
            moves[:, level + 1, z] = np.maximum(saving, 0) / (grid[level + 1] - grid[level])
        if level > 0:
            lost = np.maximum(-saving, 0) + economy.depreciation * grid[level]
            moves[:, level - 1, z] = lost / (grid[level] - grid[level - 1])
        else:
            rewards[level, z, saving < 0] = -np.inf

    # Uniformisation: look at the chain when a clock faster than any of its moves rings.
    n = output.size
    rates = rates.reshape(n, -1, n)
    leaving = rates.sum(axis=2, keepdims=True)
    clock = 1.01 * leaving.max()
    transitions = (rates + (clock - leaving) * np.eye(n)[:, None]) / clock
    total = clock + economy.discount_rate
    result = DiscreteDP(rewards.reshape(n, -1) / total, transitions, clock / total).solve()
    assert result.sigma.min() > 0 and result.sigma.max() < len(MULTIPLES) - 1
    (probability,) = result.mc.stationary_distributions
    return result.v, output.ravel() * MULTIPLES[result.sigma], probability


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"risk_aversion": 1, "labor": 1.3},
        {"capital_grid": [0.5, 1.5, 2.5, 9, 14, 30], "capital_share": 0.35},  # sells at the top
    ],
    ids=["default", "log utility", "wide uneven grid"],
)
def test_one_group_matches_discrete_dp(parameters):
    economy = granular.CapitalEconomy(n_groups=1, **parameters)
    values, consumption, probability = brute_force(economy)
    solution = granular.solve(economy, tolerance=1e-11)
    frame = solution.to_frame().sort_values(["level", "state"])

    # A grid of actions can only lose value, and the loss is of second order in its spacing.
    assert (frame["value"] - values).between(-1e-9, 10 * SPACING**2).all()
    assert_allclose(frame["consumption"], consumption, rtol=SPACING)
    found = granular.stationary_distribution(solution)[frame["histogram"], frame["state"]]
    assert_allclose(found, probability, atol=5 * SPACING)
