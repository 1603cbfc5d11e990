"""What the state-space methods share: values on a grid of the statistic, and a path under them."""

import time
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_banded

from common.errors import AccuracyWarning, ConvergenceError
from common.numerics.anderson import Anderson
from common.numerics.fitting import Basis, predict
from rtm.engine.beliefs import Matching, make_beliefs
from rtm.engine.clearing import Newton, clearing_pass
from rtm.engine.first_guess import make_newton
from rtm.engine.iterate import Iterate
from rtm.engine.iteration import Step
from rtm.engine.nodes import Layout
from rtm.engine.steady import find_steady_state
from rtm.interface.model import Model
from rtm.solution.result import Solution

MARGIN = 0.5  # How far a grid reaches beyond each end of the first path, in widths of its range.
MOST_STEPS = 3000


class Simulation:
    """A path of a model with one statistic. It starts from the same first guess as RTM."""

    def __init__(self, model: Model, states: np.ndarray, burn_in: int) -> None:
        self.began, self.states, self.burn_in = time.perf_counter(), np.array(states), burn_in
        self.layout = layout = Layout(model)
        self.steady = steady = find_steady_state(layout)
        how, n = Matching("smooth", model.statistics, 1), len(states)
        first = Iterate(layout, steady, self.states, burn_in, how, 1e-3)
        first.start()
        self.nodes = layout.nodes(
            first.nodes.x[:n], steady.value, first.nodes.distribution[0], np.arange(-1, n - 1), n
        )
        self.beliefs, self.rule = first.beliefs, first.rule
        self.statistic = self.nodes.x[:, layout.at.statistics]  # A view.

    def newton(self, n_nodes: int, floor: float) -> Newton:
        """Set up the clearing of markets at some nodes, to a relative excess of `floor`."""
        newton = make_newton(self.layout, self.steady, n_nodes, floor)
        return newton._replace(reduction=0.0, slope=self.rule[-1].copy())

    def run(self, grid: "Grid", newton: Newton) -> None:
        """Simulate under a grid's values, solving each period for the unknowns of `newton`."""
        nodes, table = self.nodes, grid.beliefs.table
        self.beliefs = make_beliefs(self.layout, nodes, self.states, grid.beliefs.basis, table, 0)
        if (fault := self.layout.run(clearing_pass, nodes, self.beliefs, newton, True)) >= 0:
            raise ConvergenceError(f"The simulation met NaN or infinity in period {fault}.")

    def solution(self, history: Sequence[Step], tolerance: float) -> Solution:
        """Package the last run, so that the analyses of RTM's solutions apply to it."""
        layout, nodes, basis = self.layout, self.nodes, self.beliefs.basis
        if np.abs((self.statistic - basis.low) / basis.span - 0.5).max() > 0.5:
            message = f"{layout.guessed[0]} leaves its grid, beyond which values are extrapolated."
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        extent = np.array([basis.low, basis.span])
        return Solution(
            model=layout.model,
            steady=self.steady,
            states=self.states,
            burn_in=self.burn_in,
            series=layout.columns(nodes, len(self.states)),
            implied={name: nodes.implied[:, k] for k, name in enumerate(layout.guessed)},
            values=nodes.value,
            policies={name: nodes.policy[:, k] for k, name in enumerate(layout.model.policies)},
            distributions=nodes.distribution,
            matching=Matching("smooth", layout.model.statistics, basis.cells),
            history=tuple(history),
            tolerance=tolerance,
            failure=None,
            seconds=time.perf_counter() - self.began,
            iterate={"guesses": nodes.x, "fit": self.beliefs.table, "range": extent},
        )


class Grid:
    """A node for each aggregate state and level of the statistic, and a spline through them.

    It spans a simulation's range, with a margin, and starts from that simulation's beliefs.
    """

    def __init__(self, path: Simulation, cells: int) -> None:
        layout, steady, at = path.layout, path.steady, path.layout.at
        low, high = path.statistic.min(), path.statistic.max()
        margin = max(MARGIN * (high - low), 1e-3 * abs(high))
        low, high = max(low - margin, low / 2 if low > 0 else -np.inf), high + margin
        # With nodes at the ends and in the middle of each cell, the spline's system is tridiagonal.
        points = low + (high - low) * np.r_[0, (np.arange(cells) + 0.5) / cells, 1]
        self._bands = np.tile([[1 / 8], [3 / 4], [1 / 8]], len(points))
        self._bands[[1, 0, 2, 1], [0, 1, -2, -1]] = 1 / 2

        self.states = np.repeat(np.arange(len(layout.chain)), len(points))
        self.statistic = np.tile(points, len(layout.chain))
        x = layout.row(layout.shock_values[self.states], steady.aggregates)
        away = self.statistic - x[:, at.statistics]
        x[:, at.statistics] = self.statistic
        x[:, at.prices : at.end] = path.rule[self.states] + np.outer(away, path.rule[-1])
        self.nodes = layout.nodes(x, steady.value, steady.distribution, np.full(len(x), -1), 0)
        old = path.beliefs
        values = predict(old.basis, self.statistic.reshape(-1, 1), self.states, old.table)
        basis = Basis(old.basis.columns, np.array([low]), np.array([high - low]), cells)
        self.beliefs = make_beliefs(layout, self.nodes, self.states, basis, self._spline(values), 0)
        sizes = np.abs(layout.steady_row(steady))
        self._sizes = np.maximum(sizes, np.median(sizes) or sizes.max() or 1.0)

    def settle(self, backward: Callable[[], int], tolerance: float) -> float:
        """Repeat a pass over the nodes until the values stop moving. Return their last change."""
        table, mixer, gap = self.beliefs.table, Anderson(20), np.inf
        image = table.copy()
        for _ in range(MOST_STEPS):
            if (fault := backward()) >= 0:
                if mixer.is_fresh:
                    raise ConvergenceError(
                        f"The values are not finite in aggregate state {self.states[fault]}, "
                        f"where the statistic is {self.statistic[fault]:.6g}."
                    )
                mixer.reset()  # The acceleration overshot, so take the plain step.
                table[:] = image
                continue
            image = self._spline(self.nodes.value_row)
            step = ((image - table) / self._sizes).ravel()
            if (gap := float(np.abs(step).max())) <= tolerance:
                return gap
            table[:] = mixer.propose(image.ravel(), step).reshape(table.shape)
        raise ConvergenceError(
            f"The values on the grid still move by {gap:.1e} after {MOST_STEPS} steps.",
            residual=gap,
        )

    def _spline(self, values: np.ndarray) -> np.ndarray:
        by_state = values.reshape(-1, self._bands.shape[1], values.shape[1])
        return np.array([solve_banded((1, 1), self._bands, x) for x in by_state], order="C")
