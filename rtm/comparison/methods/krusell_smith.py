"""The algorithm of Krusell and Smith (1998), with markets cleared in each simulated period."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from common.comparison.contest import Attempt
from common.errors import ConvergenceError, InputError
from common.numerics.anderson import Anderson
from rtm.analysis.laws import law_of_motion
from rtm.comparison.methods.grids import Grid, Simulation
from rtm.engine.iteration import Step
from rtm.engine.passes import backward_pass
from rtm.interface.model import Model

CELLS = 6
WEIGHT = 0.3  # On the new rules, before acceleration.
FEW_PERIODS = 10
MOST_ITERATIONS = 200


class Rules(NamedTuple):
    """Log-linear rules for the prices, then next period's statistic, in each aggregate state."""

    coefficients: np.ndarray  # (states, 2, rules): the log at `centre`, and the elasticity.
    centre: float

    def at(self, states: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        """Return the forecasts, a row for each state and statistic."""
        level, slope = self.coefficients[states].swapaxes(0, 1)
        return np.exp(level + slope * np.log(statistic / self.centre)[:, None])


def krusell_smith(model: Model, states: np.ndarray, burn_in: int) -> Attempt:
    """Find log-linear rules that the economy reproduces when its agents believe them.

    Values are solved on a grid of the statistic under the rules. In the simulation agents forecast
    the statistic by its rule, but face the prices that clear the markets (Khan and Thomas 2008).
    The result is a `Solution`; the claim is the rules' lowest R^2 and largest Den Haan error.
    """
    path = Simulation(model, states, burn_in)
    at, x, tolerance = path.layout.at, path.nodes.x, model.tolerance
    rules, grid = _regress(path, x[:, at.prices : at.end]), Grid(path, CELLS)
    backward = partial(path.layout.run, backward_pass, grid.nodes, grid.beliefs)
    newton, n = path.newton(len(states), 0.0), len(model.prices)
    sizes, size = newton.scale, rules.coefficients.size
    newton = newton._replace(  # Only the prices are solved for.
        inverse=np.zeros((len(states), n, n)), scale=sizes[:n], reach=newton.reach[:n]
    )
    mixer, gap = Anderson(10), 1e-2
    history: list[Step] = []
    while len(history) < MOST_ITERATIONS:
        # Early rules are wrong anyway, so the inner problems need not be solved closely.
        began, precision = time.perf_counter(), 1e-3 * min(gap / max(sizes.max(), 1.0), 1e-3)
        grid.nodes.x[:, at.prices : at.end] = rules.at(grid.states, grid.statistic)
        value_gap = grid.settle(backward, max(precision / 10, 1e-12))

        # The pass shifts each forecast along a tangent as the statistic departs from the last
        # path. So that path is part of the iterate, and the gap checks the forecasts too.
        before = np.log(path.statistic)
        x[:, at.next_statistics] = rules.at(states, path.statistic)[:, -1]
        newton.slope[-1] = rules.coefficients[states, 1, -1].mean()
        path.run(grid, newton._replace(floor=max(precision, 1e-12)))
        found = _regress(
            path, np.column_stack([x[:, at.prices : at.next_statistics], path.nodes.implied[:, -1]])
        )
        old, new = rules.at(states, path.statistic), found.at(states, path.statistic)
        gaps = np.abs(new - old) / np.minimum(sizes, 1.0)
        gap = float(
            max(
                gaps.max(),
                np.abs(x[:, at.next_statistics] - old[:, -1]).max() / min(sizes[-1], 1.0),
            )
        )
        history.append(Step(gap, value_gap, 1 - WEIGHT, time.perf_counter() - began))
        if gap <= tolerance:
            solution = path.solution(history, tolerance)
            law = law_of_motion(solution)
            claim = {
                "R^2": law.table.r_squared.min(),
                "Den Haan": law.den_haan()["max"].max() / 100,
            }
            return Attempt(solution, claim, grid.nodes.value.size)

        damped = rules.coefficients + WEIGHT * (found.coefficients - rules.coefficients)
        plain = np.append(damped, np.log(path.statistic))
        step = np.append(np.log(new / old), 0.01 * (plain[size:] - before))
        point = mixer.propose(plain, step)
        rules = rules._replace(coefficients=point[:size].reshape(damped.shape))
        path.statistic[:] = np.exp(point[size:])
    raise ConvergenceError(
        f"The rules still move by {gap:.1e} after {MOST_ITERATIONS} iterations.", residual=gap
    )


def _regress(path: Simulation, outcomes: np.ndarray) -> Rules:
    """Fit the rules outside the burn-in. A rare state takes the slope that is common to all."""
    names, states = path.layout.guessed, path.states
    if min(outcomes.min(), path.statistic.min()) <= 0:
        raise InputError(f"Log-linear rules need {', '.join(names)} to stay positive.")
    x, y = np.log(path.statistic / path.steady[names[0]]), np.log(outcomes)
    kept = np.zeros(len(states), bool)
    kept[path.burn_in : len(states) - max(path.burn_in, 1)] = True
    visits = states[:, None] == np.arange(len(path.layout.chain))
    common = np.linalg.lstsq(np.column_stack([visits, x])[kept], y[kept])[0][-1]
    coefficients = []
    for state, visited in enumerate(visits.T):
        if (here := visited & kept).sum() >= FEW_PERIODS:
            design = np.column_stack([np.ones(here.sum()), x[here]])
            coefficients.append(np.linalg.lstsq(design, y[here])[0])
        elif visited.any():
            coefficients.append(np.array([(y - np.outer(x, common))[visited].mean(0), common]))
        else:
            raise InputError(f"The path never visits state {state}, so it has no rule there.")
    return Rules(np.array(coefficients), path.steady[names[0]])
