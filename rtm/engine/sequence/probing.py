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
from rtm.interface.model import RepresentativeModel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Batch = Callable[[np.ndarray], np.ndarray]  # Takes a row for each probe, and returns one.
PARTS = 4  # The parts into which each round splits a run of cells.
BATCH = 2**17  # The numbers in a batch of probes, which should stay in the processor's cache.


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
        return self._recover(partial(self._run, _forward_at, len(self.point)), self._sparse)

    def weights(self) -> np.ndarray:
        """Return what a unit of mass at each cell adds to the statistics, prices and outputs."""
        count = len(self.layout.model.statistics) + self.nodes.report.shape[1]
        if not len(self.point):
            return np.empty((0, count))
        function = partial(self._run, _totals_at, count)
        return self._recover(function, self._from_policies, self._cell_by_cell)

    def _run(self, loop: Any, width: int, distributions: np.ndarray) -> np.ndarray:
        out = np.empty((len(distributions), width))
        self.layout.run(loop, self.nodes, self.node, distributions, out)
        return out

    def _recover(self, function: Batch, *methods: Callable[[Batch], Any]) -> Any:
        """Return the first matrix, with a row for each cell, that a random probe confirms."""
        differences = partial(self._differences, function)
        for slopes, probe in self._shortcuts(function):
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                truth = differences(probe)
                up, down = slopes(np.vstack([np.maximum(probe, 0), np.maximum(-probe, 0)]))
                for method in methods if self._agree(up - down, truth, up) else ():
                    matrix = method(slopes)
                    if matrix is not None and self._agree(probe @ matrix, up - down, up, 1e-11):
                        return matrix
        probe = self._random()
        for method in methods[:-1]:
            matrix, level = method(differences), differences(np.abs(probe))
            if matrix is not None and self._agree(probe @ matrix, differences(probe), level):
                return matrix
        return methods[-1](differences)

    def _shortcuts(self, function: Batch) -> Iterator[tuple[Batch, np.ndarray]]:
        """Yield ways to get slopes without differences, each with a probe on which to try it."""
        with suppress(ArithmeticError, ValueError):  # A step need not take an empty distribution.
            empty = function(np.zeros((1, len(self.point))))
            yield (
                (lambda probes: function(probes) - empty) if empty.any() else function,
                (self._random()),
            )

        def rescaled(probes: np.ndarray) -> np.ndarray:
            shares = probes.sum(axis=1, keepdims=True) / self.point.sum()
            return np.where(shares > 0, shares * function(probes / shares), 0.0)

        # A step that divides by the total mass is linear for changes that keep that mass.
        if self.layout.model.total_mass and not isinstance(self.layout.model, RepresentativeModel):
            probe = self._random()
            yield rescaled, probe - probe.mean()

    def _random(self) -> np.ndarray:
        return self.size * self._rng.uniform(-1, 1, (1, len(self.size)))

    @staticmethod
    def _agree(found: Any, truth: np.ndarray, level: np.ndarray, within: float = 1e-7) -> bool:
        scale = np.abs(truth) + np.abs(level)
        return bool((np.abs(found - truth) <= within * (scale + 1e-2 * scale.max(initial=0))).all())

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
        if policy.shape[1:] != shape or np.shape(grid) != shape[-1:] or shape[-1] < 20:
            return None
        by_row = policy.reshape(len(policy), -1, shape[-1])
        found = []
        for row in range(by_row.shape[1]):
            basis = np.linalg.qr(np.column_stack([np.ones(shape[-1]), grid, *by_row[:, row]])).Q
            probes = np.zeros((basis.shape[1], *by_row.shape[1:]))
            probes[:, row] = basis.T
            found.append(basis @ slopes(self.size * probes.reshape(len(probes), -1)))
        return np.vstack(found) / self.size[:, None]

    def _sparse(self, slopes: Batch) -> "csr_array":
        """Find where each cell's mass goes, by splitting the cells into ever shorter runs.

        Runs whose mass goes to different places share a probe. So the number of probes grows with
        the logarithm of the number of cells, and with the most cells that feed any one.
        """
        from scipy.sparse import csr_array

        n, weight = len(self.size), self.size * self._rng.uniform(1, 2, len(self.size))
        length, starts, reached = PARTS, np.array([0, n]), np.arange(n)
        while length < n:
            length *= PARTS
        probes = np.zeros((max(BATCH // (PARTS * n), 4) * PARTS, n))
        while length > 1:
            runs, ends = _share_probes(starts, reached, n)
            found = np.zeros((PARTS, len(reached)))
            for first in range(0, len(ends) - 1, len(probes) // PARTS):
                batch = ends[first : first + len(probes) // PARTS + 1]
                _fill(probes, runs, batch, length, weight, 1.0)
                _collect(
                    slopes(probes[: PARTS * (len(batch) - 1)]), runs, batch, starts, reached, found
                )
                _fill(probes, runs, batch, length, weight, 0.0)
            starts, reached, entries = _split(starts, reached, found)
            length //= PARTS
        starts = starts[: n + 1]
        entries /= np.repeat(weight, np.diff(starts))
        return csr_array((entries, reached.astype(np.int32), starts.astype(np.int32)), (n, n))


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


# Below, run r of the cells sends mass to the cells ``reached[starts[r] : starts[r + 1]]``.


@kernel
def _share_probes(starts: np.ndarray, reached: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Order the runs in groups that reach no cell twice. Return them, and the groups' ends."""
    waiting, taken_by = np.arange(len(starts) - 1), np.full(n, -1)
    runs, ends = np.empty(len(waiting), np.int64), np.zeros(len(waiting) + 1, np.int64)
    left, placed, group = len(waiting), 0, 0
    while left:
        count, left = left, 0
        for k in range(count):
            run, free = waiting[k], True
            for entry in range(starts[run], starts[run + 1]):
                if taken_by[reached[entry]] == group:
                    free = False
                    break
            if free:
                for entry in range(starts[run], starts[run + 1]):
                    taken_by[reached[entry]] = group
                runs[placed], placed = run, placed + 1
            else:
                waiting[left], left = run, left + 1
        group += 1
        ends[group] = placed
    return runs, ends[: group + 1]


@kernel
def _fill(
    probes: np.ndarray,
    runs: np.ndarray,
    ends: np.ndarray,
    length: int,
    weight: np.ndarray,
    factor: float,
) -> None:
    """Give each group a probe for each part of its runs."""
    for group in range(len(ends) - 1):
        for run in runs[ends[group] : ends[group + 1]]:
            for part in range(PARTS):
                first = run * length + part * length // PARTS
                for cell in range(first, min(first + length // PARTS, len(weight))):
                    probes[PARTS * group + part, cell] = factor * weight[cell]


@kernel
def _collect(
    slopes: np.ndarray,
    runs: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    reached: np.ndarray,
    found: np.ndarray,
) -> None:
    """Note what each part of each run sends to each cell that the run reaches."""
    for group in range(len(ends) - 1):
        for run in runs[ends[group] : ends[group + 1]]:
            for part in range(PARTS):
                for entry in range(starts[run], starts[run + 1]):
                    found[part, entry] = slopes[PARTS * group + part, reached[entry]]


@kernel
def _split(
    starts: np.ndarray, reached: np.ndarray, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make each part a run. Return their starts, the cells that they reach, and with what."""
    count = 0
    for entry in found.ravel():
        count += entry != 0
    firsts = np.zeros(PARTS * (len(starts) - 1) + 1, np.int64)
    cells, entries, count = np.empty(count, np.int64), np.empty(count), 0
    for run in range(len(starts) - 1):
        for part in range(PARTS):
            for k in range(starts[run], starts[run + 1]):
                if found[part, k] != 0:
                    cells[count], entries[count], count = reached[k], found[part, k], count + 1
            firsts[PARTS * run + part + 1] = count
    return firsts, cells, entries
