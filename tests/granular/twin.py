"""The capital economy, solved the slow and obvious way.

Every group has a name and a value function of its own, a state lists where each group is, and the
algebra is dense. Nothing here assumes symmetry, so agreement also checks the use of histograms.
Only the parameters of the economy are read. Keep to a few thousand states.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np


@dataclass(frozen=True)
class Twin:
    """A solution. A state is (places, z), where places[j] is group j's (level, employed)."""

    states: list
    histograms: list  # of each state, as a flat tuple: the unemployed by level, then the employed
    generator: np.ndarray
    columns: dict  # name -> array of shape (states, groups)

    def stationary(self):
        """Return the probability of each state."""
        ones = np.ones(len(self.states))
        return np.linalg.solve(self.generator.T + 1, ones)  # p G = 0 plus sum(p) = 1

    def mean(self, name):
        """Return a column's stationary mean per group."""
        return self.stationary() @ self.columns[name].mean(axis=1)


def histogram_of(places, n_levels):
    return tuple(places.count((level, e)) for e in (0, 1) for level in range(n_levels))


def utility(consumption, gamma):
    if gamma == 1:
        return np.log(consumption)
    return np.expm1((1 - gamma) * np.log(consumption)) / (1 - gamma)


def best_flows(income, gain, loss, gamma):
    """Return the flows (bought, sold), given the slopes of the value; None bars a direction."""
    options = [(utility(income, gamma), 0.0, 0.0)]
    if gain is not None and gain > income**-gamma:
        spent = gain ** (-1 / gamma)
        options.append((utility(spent, gamma) + gain * (income - spent), income - spent, 0.0))
    if loss is not None and 0 < loss < income**-gamma:
        spent = loss ** (-1 / gamma)
        options.append((utility(spent, gamma) - loss * (spent - income), 0.0, spent - income))
    return max(options)[1:]


def solve_twin(economy, allowed=None, *, tolerance=1e-11):
    """Solve an economy, on the histograms (flat arrays of counts) that pass `allowed` if given."""
    n, grid, gamma = economy.n_groups, economy.capital_levels, economy.risk_aversion
    alpha, n_z = economy.capital_share, len(economy.productivity)
    losing = np.broadcast_to(economy.job_loss_rate, n_z)
    finding = np.broadcast_to(economy.job_finding_rate, n_z)
    most_unemployed = n - 1 if economy.max_unemployed is None else economy.max_unemployed

    def exists(places):
        counts = np.array(histogram_of(places, len(grid)))
        return counts[: len(grid)].sum() <= most_unemployed and (allowed is None or allowed(counts))

    everywhere = product(product(range(len(grid)), (0, 1)), repeat=n)
    states = list(product(filter(exists, everywhere), range(n_z)))
    index = {state: s for s, state in enumerate(states)}

    def moved(places, z, j, place):
        """Return the state after group j goes to a place, or None if there is no such state."""
        return index.get(((*places[:j], place, *places[j + 1 :]), z))

    def facts(places, z, j):
        kbar = sum(grid[level] for level, _ in places) / n
        lbar = economy.labor * sum(employed for _, employed in places) / n
        output = economy.productivity[z] * kbar**alpha * lbar ** (1 - alpha)
        rate, wage = alpha * output / kbar, (1 - alpha) * output / lbar
        level, employed = places[j]
        income = rate * grid[level] + wage * economy.labor * employed
        return grid[level], kbar, lbar, output, rate, wage, income

    table = np.array([[facts(*state, j) for j in range(n)] for state in states])
    names = "capital", "Kbar", "Lbar", "output", "interest_rate", "wage", "income"
    columns = dict(zip(names, table.transpose(2, 0, 1), strict=True))
    capital, income = columns["capital"], columns["income"]

    def respond(values):
        """Return the generator and flows of the best responses, and whether they are bounded."""
        generator = np.zeros((len(states), len(states)))
        bought, sold, bounded = np.zeros_like(values), np.zeros_like(values), True
        for s, (places, z) in enumerate(states):
            for other in set(range(n_z)) - {z}:
                generator[s, index[places, other]] = economy.productivity_rates[z][other]
            for j, (level, employed) in enumerate(places):
                up = moved(places, z, j, (level + 1, employed))
                down = moved(places, z, j, (level - 1, employed))
                job = moved(places, z, j, (level, 1 - employed))
                gain = loss = None
                if up is not None:
                    rise = grid[level + 1] - grid[level]
                    gain = (values[up, j] - values[s, j]) / rise
                if down is not None:
                    fall = grid[level] - grid[level - 1]
                    loss = (values[s, j] - values[down, j]) / fall
                    bounded &= loss > 0
                bought[s, j], sold[s, j] = best_flows(income[s, j], gain, loss, gamma)
                if up is not None:
                    generator[s, up] = bought[s, j] / rise
                if down is not None:
                    generator[s, down] = (sold[s, j] + economy.depreciation * grid[level]) / fall
                if job is not None:
                    generator[s, job] = losing[z] if employed else finding[z]
        return generator - np.diag(generator.sum(axis=1)), bought, sold, bounded

    values = np.zeros((len(states), n))  # flat values make the first policy inaction
    for _ in range(300):
        generator, bought, sold, bounded = respond(values)
        consumption = income - bought + sold
        matrix = economy.discount_rate * np.eye(len(states)) - generator
        if np.abs(utility(consumption, gamma) - matrix @ values).max() < tolerance:
            break
        values = np.linalg.solve(matrix, utility(consumption, gamma))
    else:
        raise RuntimeError("the twin did not converge")
    if not bounded:
        raise RuntimeError("the value falls with own capital, so selling is unbounded")

    columns |= {
        "value": values,
        "consumption": consumption,
        "investment": bought / capital,
        "divestment": sold / capital,
    }
    return Twin(states, [histogram_of(p, len(grid)) for p, _ in states], generator, columns)
