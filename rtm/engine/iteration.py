"""The repeated transition loop.

The plain method solves backward at guessed paths, moves the distribution forward, and mixes a
sliver of the implied paths into the guess: investment is so sensitive to prices that more would
diverge. Here each period instead takes a Newton step towards clearing its own markets, on the way
back and again on the way forward, and Anderson's method combines the recent iterates. The fixed
point is the same, and only a sweep of the plain method is trusted to say that it has been reached.
"""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from common.numerics import fitting
from common.numerics.anderson import Anderson
from common.numerics.fitting import Basis
from rtm.engine import beliefs as believing
from rtm.engine.beliefs import Matching
from rtm.engine.clearing import clearing_pass
from rtm.engine.first_guess import first_guess, make_newton, with_constant_elasticity
from rtm.engine.nodes import Layout
from rtm.engine.passes import backward_pass, note_residuals
from rtm.engine.steady import SteadyState
from rtm.engine.steps import branch_pass, forward_pass

# Anchors and the opening burn-in count this much in the fit, so they matter only where it is thin.
MINOR_WEIGHT = 0.05
FIRST_CELLS = 4  # A finer fit would follow the errors of the first iterations.
PATIENCE, LEAST_WEIGHT, MOST_REBUILDS = 30, 0.1, 20


class Step(NamedTuple):
    """One iteration.

    Attributes
    ----------
    gap : float
        The largest undamped difference between implied and guessed paths, in any period.
    value_gap : float
        The largest relative change in the values that agents expect in unrealised states.
    damping : float
        The weight on the old guess in the update that follows.
    seconds : float
    """

    gap: float
    value_gap: float
    damping: float
    seconds: float


class RepeatedTransitions:
    """Iterating over this yields a `Step`; after each, `nodes` holds consistent paths.

    Parameters
    ----------
    layout : Layout
    steady : SteadyState
    states : ndarray of int
        The path of aggregate states.
    burn_in : int
    how : Matching
    damping : float or None
        None adapts it.
    memory : int
        That of Anderson's method.
    tolerance : float
    """

    def __init__(
        self,
        layout: Layout,
        steady: SteadyState,
        states: np.ndarray,
        burn_in: int,
        how: Matching,
        damping: float | None,
        memory: int,
        tolerance: float,
    ) -> None:
        self.layout, self.steady, self.states, self.burn_in = layout, steady, states, burn_in
        self.how, self.tolerance, self.mixer = how, tolerance, Anderson(memory)
        self.adaptive, self.weight = damping is None, 1 - (damping or 0.0)
        self.columns = how.columns(layout.model)
        self.finished, self.axes = False, np.empty((0, 0))
        sizes = np.abs([steady[name] for name in layout.guessed])
        self.sizes = np.where(sizes > 1e-8, sizes, 1.0)
        values = np.abs(layout.steady_row(steady))
        self.value_sizes = np.maximum(values, np.median(values) or values.max() or 1.0)

    def start(self) -> None:
        """Simulate a first path, under values that are linear in the first statistic."""
        basis, table, self.rule = first_guess(self.layout, self.steady, self.columns, self.states)
        for attempt in range(2):
            self._allocate(np.empty(0, int), np.empty(0, int), basis, table)
            self.nodes.x[:, self.layout.at.prices : self.layout.at.end] = self.rule[self.states]
            if (fault := self._clear(onward=True)) < 0 or attempt:
                break
            basis, table = with_constant_elasticity(basis, table)
        self._require(fault)
        self._rebuild(min(self.how.cells, FIRST_CELLS))

    def restore(self, saved: Mapping[str, np.ndarray], values: np.ndarray) -> None:
        """Continue from what `saved` returned, and the values on the path."""
        n = len(self.states)
        self.rule = np.array(saved["rule"])
        basis = fitting.basis_of(saved["fit"], self.columns, saved["range"])
        self._allocate(saved["parents"][n:], saved["node_states"][n:], basis, saved["fit"])
        self.nodes.x[:], self.axes = saved["guesses"], np.array(saved["axes"])
        if self.how.method != "smooth":
            self.beliefs.neighbour[:], self.beliefs.neighbour_weight[:] = (
                saved["lenders"],
                saved["loans"],
            )
            self.beliefs.residual[:] = saved["residuals"]
        else:
            self.nodes.value_row[:n] = self.layout.value_rows(values, self.nodes.x)
            note_residuals(self.beliefs, self._statistics(), self.nodes.value_row[:n])
        self._require(self._clear(onward=True))

    def saved(self) -> dict[str, np.ndarray]:
        """Return the state of the iteration, which also defines the agents' beliefs."""
        nodes, beliefs = self.nodes, self.beliefs
        arrays = {
            "guesses": nodes.x,
            "parents": nodes.parent,
            "node_states": beliefs.state,
            "range": np.array([beliefs.basis.low, beliefs.basis.span]),
            "fit": beliefs.table,
            "rule": self.rule,
            "axes": self.axes,
        }
        if self.how.method != "smooth":
            arrays |= {
                "lenders": beliefs.neighbour,
                "loans": beliefs.neighbour_weight,
                "residuals": beliefs.residual,
            }
        return arrays

    def __iter__(self) -> Iterator[Step]:
        best, idle, rebuilds, retreat = np.inf, 0, 0, None
        point, threshold = self._pack(), self.tolerance
        while not self.finished:
            began, fault = time.perf_counter(), self._sweep()
            image = self._pack()
            step, value_gap = self._weigh(image, point)
            size = np.inf if fault >= 0 else float(np.sqrt(step @ step))
            if size == np.inf and retreat is None and rebuilds and self._may_damp():
                # The basis was rebuilt around a stray path, so no good point is left. Start again.
                self.weight /= 2
                self.start()
                point, best, idle, rebuilds = self._pack(), np.inf, 0, 0
                continue
            if size == np.inf and (
                retreat is None or (self.mixer.is_fresh and not self._may_damp())
            ):
                self._require(fault)
            coarse = self.beliefs.basis.cells < self.how.cells and not self._is_calm()
            refine = coarse and (value_gap < 5e-3 or idle >= 5)
            if size < np.inf:
                gap = float((self.newton.gaps / np.minimum(self.newton.scale, 1.0)).max())
                self.finished = idle >= 3 * PATIENCE
                if (max(gap, value_gap) <= threshold and not coarse) or self.finished:
                    estimate = max(gap, value_gap)
                    gap, value_gap = self.verify()
                    # The plain gaps are larger, as errors add up over time; allow for that.
                    threshold = estimate * min(0.5, self.tolerance / max(gap, value_gap, 1e-300))
                    self.finished |= max(gap, value_gap) <= self.tolerance
                yield Step(gap, value_gap, 1 - self.weight, time.perf_counter() - began)

            idle = 0 if size < 0.9 * best else idle + 1
            if size < 0.9 * best:
                best, retreat = size, (point, image)
            if self.finished:
                return
            if size > 30 * best or size == np.inf or (idle == PATIENCE and self._may_damp()):
                # Go back to the best point, and on from it more cautiously.
                assert retreat is not None
                if self._may_damp() and (idle == PATIENCE or self.mixer.is_fresh):
                    self.weight, idle = self.weight / 2, 0
                self.mixer.reset()
                point = self._unpack(self._damped(*retreat))
            elif refine or (rebuilds < MOST_REBUILDS and self._has_outgrown_basis()):
                self._unpack(self._damped(point, image))
                self._rebuild(self.how.cells if refine else self.beliefs.basis.cells)
                point, best, idle, rebuilds, retreat = self._pack(), np.inf, 0, rebuilds + 1, None
            else:
                point = self._unpack(self.mixer.propose(self._damped(point, image), step))

    def verify(self) -> tuple[float, float]:
        """Run one sweep of the plain method, and return its gaps in the paths and the beliefs."""
        nodes, beliefs, at = self.nodes, self.beliefs, self.layout.at
        before = self._pack()
        self._require(self.layout.run(backward_pass, nodes, beliefs))
        self._require(self.layout.run(forward_pass, nodes))
        table = beliefs.table.copy()
        beliefs.table[:] = self._fit()
        value_gap = self._weigh(self._pack(), before)[1]
        beliefs.table[:] = table
        gaps = np.abs(nodes.implied - nodes.x[:, at.statistics : at.end])[:, : len(self.sizes)].max(
            axis=0
        )
        return float((gaps / np.minimum(self.sizes, 1.0)).max()), value_gap

    def _sweep(self) -> int:
        """Go backward, refit and go forward. Return a node with NaN, or -1."""
        self.newton.gaps[:] = 0.0
        if (fault := self._clear(onward=False)) >= 0:
            return fault
        self.beliefs.table[:] = self._fit()
        note_residuals(self.beliefs, self._statistics(), self.nodes.value_row)
        self._match()
        return self._clear(onward=True)

    def _fit(self) -> np.ndarray:
        beliefs, values = self.beliefs, self.nodes.value_row
        data = (self._statistics(), beliefs.state, self.importance, values)
        return fitting.fit(beliefs.basis, *data, beliefs.table, 1.0 if self._is_calm() else 1e-6)

    def _is_calm(self) -> bool:
        """With next to no risk the path cannot reveal a slope, so the first guess's is kept."""
        column = len(self.layout.model.prices) + self.columns[0]
        return bool(np.ptp(self.rule[:-1, column]) < 3e-5 * self.sizes[self.columns[0]])

    def _clear(self, *, onward: bool) -> int:
        return self.layout.run(clearing_pass, self.nodes, self.beliefs, self.newton, onward)

    def _has_outgrown_basis(self) -> bool:
        return not (self._is_calm() or self.beliefs.basis.covers(self._statistics()))

    def _may_damp(self) -> bool:
        return self.adaptive and self.weight / 2 >= LEAST_WEIGHT

    def _damped(self, point: np.ndarray, image: np.ndarray) -> np.ndarray:
        return image if self.weight == 1 else point + self.weight * (image - point)

    def _match(self) -> None:
        """Find the nearest periods, if the matching uses them."""
        nodes, beliefs, at = self.nodes, self.beliefs, self.layout.at
        if self.how.method == "nearest":
            here, following = (
                nodes.x[:, a + self.columns] / beliefs.basis.span
                for a in (at.statistics, at.next_statistics)
            )
            believing.find_neighbours(
                beliefs, here, [following] * len(self.layout.chain), self.eligible
            )
        elif self.how.method == "distribution":
            if not self.axes.size:
                self.axes = believing.principal_axes(nodes, self.states)
            branch, wanted = np.empty(nodes.distribution_row.shape), []
            for shocks in self.layout.shock_values:
                later = np.tile(shocks, (len(branch), 1))
                self.layout.run(branch_pass, nodes, np.arange(len(branch)), later, branch)
                wanted.append(branch @ self.axes)
            believing.find_neighbours(
                beliefs, nodes.distribution_row @ self.axes, wanted, self.eligible
            )

    def _rebuild(self, cells: int) -> None:
        """Fit the basis and the anchors to the range that the path now has."""
        old, old_beliefs, n, at = self.nodes, self.beliefs, len(self.states), self.layout.at
        statistics = self._statistics()[:n]
        basis = fitting.basis_for(statistics, self.columns, cells)
        basis = old_beliefs.basis if self._is_calm() else basis
        parents, states = believing.choose_anchors(
            old_beliefs.transition, self.states, statistics[:, self.columns[0]], 2 * basis.cells + 3
        )
        inverse = self.newton.inverse
        self._allocate(
            parents, states, basis, fitting.rebase(old_beliefs.basis, old_beliefs.table, basis)
        )
        self.nodes.x[:n], self.newton.inverse[:n] = old.x[:n], inverse[:n]
        self.nodes.x[n:, at.statistics :] = old.x[parents + 1, at.statistics :]
        self.nodes.x[n:, at.prices : at.end] += (
            self.rule[states] - self.rule[self.states[parents + 1]]
        )
        self.beliefs.residual[:n] = old_beliefs.residual[:n]
        self.mixer.reset()
        del old, old_beliefs
        self._require(self._clear(onward=True))

    def _allocate(
        self, parents: np.ndarray, states: np.ndarray, basis: Basis, table: np.ndarray
    ) -> None:
        layout, steady, n = self.layout, self.steady, len(self.states)
        states, parents = np.append(self.states, states), np.append(np.arange(-1, n - 1), parents)
        x = layout.row(layout.shock_values[states], steady.aggregates)
        self.nodes = layout.nodes(x, steady.value, steady.distribution, parents, n)
        self.nodes.distribution[0] = layout.model.first_distribution(
            steady.distribution, self.nodes.now[0]
        )
        neighbours = believing.NEIGHBOURS[self.how.method]
        self.beliefs = believing.make_beliefs(layout, self.nodes, states, basis, table, neighbours)
        # Where aggregates jump, a node cannot do much better than the tolerance.
        margin = 0.05 if layout.jumps else 1e-4
        floor = max(margin * self.tolerance / max(self.sizes.max(), 1.0), 1e-14)
        self.newton = make_newton(layout, steady, len(states), floor)._replace(slope=self.rule[-1])
        period = np.arange(len(states))
        self.eligible = period >= self.burn_in
        self.importance = np.where(self.eligible & (period < n), 1.0, MINOR_WEIGHT)

    def _require(self, fault: int) -> None:
        """Raise if a pass stopped at a node, and nothing but the model can be the cause."""
        if fault >= 0:
            period = fault if fault < len(self.states) else self.nodes.parent[fault] + 1
            where = f"in period {period}, with aggregate state {self.beliefs.state[fault]}"
            raise self.layout.not_finite(self.nodes, fault, where)

    def _statistics(self) -> np.ndarray:
        return np.ascontiguousarray(
            self.nodes.x[:, self.layout.at.statistics : self.layout.at.prices]
        )

    def _parts(self) -> list[np.ndarray]:
        """The arrays that make up an iterate."""
        nodes, beliefs, at = self.nodes, self.beliefs, self.layout.at
        parts = [nodes.x[:, at.statistics : at.end], beliefs.table, nodes.distribution_row]
        return parts if self.how.method == "smooth" else [*parts, beliefs.residual]

    def _pack(self) -> np.ndarray:
        return np.concatenate(self._parts(), axis=None)

    def _split(self, point: np.ndarray) -> list[np.ndarray]:
        parts = self._parts()
        pieces = np.split(point, np.cumsum([part.size for part in parts])[:-1])
        return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]

    def _unpack(self, point: np.ndarray) -> np.ndarray:
        for part, piece in zip(self._parts(), self._split(point), strict=True):
            part[:] = piece
        return point

    def _weigh(self, image: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the relative changes that steer the acceleration, and the largest in a belief."""
        new, old = self._split(image), self._split(point)
        paths = (new[0] - old[0])[:, : len(self.sizes)] / self.sizes
        table = (new[1] - old[1]) / self.value_sizes
        largest = np.abs(table).max()
        if self.how.method != "smooth":
            largest = max(largest, (np.abs(new[3] - old[3]).max(axis=0) / self.value_sizes).max())
        return np.concatenate([x / np.sqrt(x.size) for x in (paths, table)], None), float(largest)
