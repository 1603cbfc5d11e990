"""Time iteration on ever finer grids: the benchmark for a representative agent."""

import warnings
from functools import partial

import numpy as np

from common.comparison.contest import Attempt
from common.errors import AccuracyWarning
from rtm.comparison.methods.grids import Grid, Simulation
from rtm.engine.clearing import clearing_pass
from rtm.engine.iteration import Step
from rtm.interface.model import Model

CELLS = (25, 100, 400, 1600, 6400)
NEGLIGIBLE = 1e-6  # A change in the statistic's path, relative to its steady state.
SETTLED, CLEARED = 1e-10, 1e-12


def time_iteration(model: Model, states: np.ndarray, burn_in: int) -> Attempt:
    """Solve a representative model with one statistic, refining until the path stops moving.

    The result is a `Solution`. The claim, ``own error``, is the largest change in the statistic's
    path at the last refinement, relative to its steady state.
    """
    path, error = Simulation(model, states, burn_in), np.inf
    along = path.newton(len(states), CLEARED)
    for cells in CELLS:
        grid, coarser = Grid(path, cells), path.statistic.copy()
        grid.nodes.distribution[:, 0] = grid.statistic
        arguments = grid.nodes, grid.beliefs, path.newton(len(grid.states), CLEARED), True
        gap = grid.settle(partial(path.layout.run, clearing_pass, *arguments), SETTLED)
        path.run(grid, along)
        error = np.abs(path.statistic - coarser).max() / along.scale[-1]
        if error <= NEGLIGIBLE and cells > CELLS[0]:
            break
    else:
        message = f"Time iteration's path still moved by {error:.1e} on its finest grid."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    solution = path.solution([Step(0.0, gap, 0.0, 0.0)], SETTLED)
    return Attempt(solution, {"own error": error}, len(grid.states))
