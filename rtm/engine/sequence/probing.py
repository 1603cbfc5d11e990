"""The derivatives of `forward`, `measure` and `aggregate` in the distribution.

A model states neither these matrices nor their transposes, so they are recovered by running its
steps on trial distributions, or *probes*. Most steps are linear in the distribution, and then the
result is exact.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from common.native.jit import kernel
from common.native.linking import call
from rtm.engine.adapters import Steps
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.sequence.sparsity import BATCH, Batch, sparse_slopes
from rtm.interface.model import RepresentativeModel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Probes:
    """The steps of period `node`, under its own prices and policies, at other distributions."""

    def __init__(self, layout: Layout, nodes: Nodes, node: int) -> None:
        self.layout, self.nodes, self.node = layout, nodes, node
        self.point = point = nodes.distribution_row[node].copy()
        one_agent = isinstance(layout.model, RepresentativeModel)
        size = np.abs(point) if one_agent else np.full(len(point), np.abs(point).sum())
        self.size, self._rng = np.where(size > 0, size, 1.0), np.random.default_rng(0)

    def expectation(self) -> "csr_array":
        """Return the matrix that takes an outcome at each cell next period to its mean today.

        It is the transpose of the derivative of `forward`.
        """
        from scipy.sparse import csr_array

        if not len(self.point):
            return csr_array((0, 0))
        function = partial(self._run, _forward_at, len(self.point))
        if (
            matrix := self._if_linear(function, partial(sparse_slopes, size=self.size))
        ) is not None:
            return matrix
        # A law that is not linear may divide by a cell's mass, so each moves by a share of its own.
        mass = np.maximum(np.abs(self.point), 1e-7 * self.size / len(self.size))

        def slopes(probes: np.ndarray) -> np.ndarray:
            moves = 1e-5 * probes
            return (function(self.point + moves) - function(self.point - moves)) / 2e-5

        return sparse_slopes(slopes, mass)

    def weights(self) -> np.ndarray:
        """Return what a unit of mass at each cell adds to the statistics, prices and outputs."""
        count = len(self.layout.model.statistics) + self.nodes.report.shape[1]
        if not len(self.point):
            return np.empty((0, count))
        function = partial(self._run, _totals_at, count)
        matrix = self._if_linear(function, self._from_policies, self._cell_by_cell)
        if matrix is not None:
            return matrix
        slopes, probe = partial(self._differences, function), self._random()
        matrix, level = self._from_policies(slopes), slopes(np.abs(probe))
        if matrix is not None and _agree(probe @ matrix, slopes(probe), level):
            return matrix
        return self._cell_by_cell(slopes)

    def _run(self, loop: Any, width: int, distributions: np.ndarray) -> np.ndarray:
        out = np.empty((len(distributions), width))
        self.layout.run(loop, self.nodes, self.node, distributions, out)
        return out

    def _if_linear(self, function: Batch, *methods: Callable[[Batch], Any]) -> Any:
        """Return the first matrix, with a row for each cell, that a random probe confirms."""
        for slopes, probe in self._shortcuts(function):
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                truth = self._differences(function, probe)
                up, down = slopes(np.vstack([np.maximum(probe, 0), np.maximum(-probe, 0)]))
                for method in methods if _agree(up - down, truth, up) else ():
                    matrix = method(slopes)
                    if matrix is not None and _agree(probe @ matrix, up - down, up, 1e-11):
                        return matrix
        return None

    def _shortcuts(self, function: Batch) -> Iterator[tuple[Batch, np.ndarray]]:
        """Yield ways to get slopes without differences, each with a probe on which to try it."""
        with suppress(ArithmeticError, ValueError):  # A step need not take an empty distribution.
            empty = function(np.zeros((1, len(self.point))))
            linear = (lambda probes: function(probes) - empty) if empty.any() else function
            yield linear, self._random()

        def rescaled(probes: np.ndarray) -> np.ndarray:
            shares = probes.sum(axis=1, keepdims=True) / self.point.sum()
            return np.where(shares > 0, shares * function(probes / shares), 0.0)

        # A step that divides by the total mass is linear for changes that keep that mass.
        if self.layout.model.total_mass and not isinstance(self.layout.model, RepresentativeModel):
            probe = self._random()
            yield rescaled, probe - probe.mean()

    def _random(self) -> np.ndarray:
        return self.size * self._rng.uniform(-1, 1, (1, len(self.size)))

    def _differences(self, function: Batch, probes: np.ndarray) -> np.ndarray:
        steps = 1e-5 / np.maximum(np.abs(probes) @ (1 / self.size), 1)[:, None]
        moves = steps * probes
        return (function(self.point + moves) - function(self.point - moves)) / (2 * steps)

    def _cell_by_cell(self, slopes: Batch) -> np.ndarray:
        n, rows = len(self.size), []
        probes = np.zeros((min(max(BATCH // n, 16), n), n))
        for first in range(0, n, len(probes)):
            cells = np.arange(first, min(first + len(probes), n))
            probes[cells - first, cells] = self.size[cells]
            rows.append(slopes(probes[: len(cells)]))
            probes[cells - first, cells] = 0.0
        return np.vstack(rows) / self.size[:, None]

    def _from_policies(self, slopes: Batch) -> np.ndarray | None:
        """Suppose that each total sums the grid and the policies, with weights by row.

        That takes a few probes for each row of the distribution, and not one for each cell.
        """
        policy, shape = self.nodes.policy[self.node], self.nodes.distribution[self.node].shape
        grid = self.layout.model.asset_grid()
        if (
            grid is None
            or not shape
            or policy.shape[1:] != shape
            or not 20 <= len(grid) == shape[-1]
        ):
            return None
        by_row = policy.reshape(len(policy), -1, shape[-1])
        found = []
        for row in range(by_row.shape[1]):
            basis = np.linalg.qr(np.column_stack([np.ones(shape[-1]), grid, *by_row[:, row]])).Q
            probes = np.zeros((basis.shape[1], *by_row.shape[1:]))
            probes[:, row] = basis.T
            found.append(basis @ slopes(self.size * probes.reshape(len(probes), -1)))
        return np.vstack(found) / self.size[:, None]


def _agree(found: Any, truth: np.ndarray, level: np.ndarray, within: float = 1e-7) -> bool:
    scale = np.abs(truth) + np.abs(level)
    return bool((np.abs(found - truth) <= within * (scale + 1e-2 * scale.max(initial=0))).all())


@kernel
def _forward_at(steps: Steps, nodes: Nodes, i: int, probes: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(probes)):
        call(steps.forward, (nodes.x[i], nodes.later[i], probes[k], nodes.policy_row[i], out[k]))


@kernel
def _totals_at(steps: Steps, nodes: Nodes, i: int, probes: np.ndarray, out: np.ndarray) -> None:
    count = nodes.at.prices - nodes.at.statistics
    for k in range(len(probes)):
        call(steps.measure, (probes[k], out[k][:count]))
        call(steps.aggregate, (nodes.x[i], probes[k], nodes.policy_row[i], out[k][count:]))
