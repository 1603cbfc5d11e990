"""The arrays of the repeated transition method, and what can be done to them."""

from collections.abc import Mapping

import numpy as np

from common.errors import InputError
from common.numerics import fitting
from common.numerics.fitting import Basis
from rtm.engine import beliefs as believing
from rtm.engine import branches
from rtm.engine.beliefs import Beliefs, Matching
from rtm.engine.clearing import Newton, clearing_pass
from rtm.engine.first_guess import first_guess, make_newton, value_sizes, with_constant_elasticity
from rtm.engine.found import Found, find_statistics, whole_fit
from rtm.engine.nodes import Layout
from rtm.engine.passes import backward_pass, note_residuals
from rtm.engine.preconditioner import Preconditioner
from rtm.engine.regression import Regression
from rtm.engine.steady import SteadyState
from rtm.engine.steps import forward_pass

# Anchors and the opening burn-in count this much in the fit, so they matter only where it is thin.
MINOR_WEIGHT = 0.05
FIRST_CELLS = 4  # A finer fit would follow the errors of the first iterations.


class Iterate:
    """Paths, distributions and beliefs along one path of shocks, and at its anchors.

    `start` or `restore` fills it. Methods that run the model return a node with NaN, or -1.

    Parameters
    ----------
    layout : Layout
    steady : SteadyState
    states : ndarray of int
        The path of aggregate states.
    burn_in : int
    matching : Matching
    tolerance : float
        The gap at which the paths will be accepted, which says how closely to clear markets.
    """

    beliefs: Beliefs
    newton: Newton
    importance: np.ndarray
    is_calm: bool

    def __init__(
        self,
        layout: Layout,
        steady: SteadyState,
        states: np.ndarray,
        burn_in: int,
        matching: Matching,
        tolerance: float,
    ) -> None:
        self.layout, self.steady, self.states, self.burn_in = layout, steady, states, burn_in
        self.matching, self.columns = matching, matching.columns(layout.model)
        self.neighbours, self.axes = believing.NEIGHBOURS[matching.method], np.empty((0, 0))
        sizes = np.abs([steady[name] for name in layout.guessed])
        self.sizes = np.where(sizes > 1e-8, sizes, 1.0)
        self.value_sizes = value_sizes(layout, steady)
        # Where aggregates jump, a node cannot do much better than the tolerance.
        margin = 0.05 if layout.jumps else 1e-4
        self.floor = max(margin * tolerance / max(self.sizes.max(), 1.0), 1e-14)
        # See `Newton.response`, whose single precision cannot hold huge values.
        is_smooth = not layout.jumps and self.value_sizes.max() < 1e25
        self.trusts = matching.method == "auto" and is_smooth and self.value_sizes.min() > 1e-25
        # The other kinds of matching go without: their fit's range depends on the way they take.
        strength = float(matching.method == "auto" and not layout.jumps)
        self.preconditioner = Preconditioner(layout, steady, self.value_sizes, strength)
        self.distribution_moves = self.statistics_move = False  # With the period's own shock.

    def start(self) -> None:
        """Simulate a first path, under values that are linear in the first statistic."""
        layout, none = self.layout, np.empty(0, int)
        basis, table, self.rule = first_guess(layout, self.steady, self.columns, self.states)
        self.found, self.statistics_move = Found.read(layout, {}), False
        for attempt in range(2):
            self._allocate(none, none, basis, table)
            self.nodes.x[:, layout.at.prices : layout.at.end] = self.rule[self.states]
            if self._seems_calm():  # What is left of an excess would pass for movement.
                self.newton = self.newton._replace(reduction=0.0)
            if (fault := self.clear(onward=True)) < 0 or attempt:
                break
            basis, table = with_constant_elasticity(basis, table)
        self.require(fault)
        self._survey()
        self.require(self.rebuild(min(self.matching.cells, FIRST_CELLS)))

    def restore(self, saved: Mapping[str, np.ndarray], values: np.ndarray) -> None:
        """Continue from what `saved` returned, and the rows of values on the path."""
        n, basis = len(self.states), fitting.basis_of(saved["fit"], self.columns, saved["range"])
        self.rule, self.axes, at = np.array(saved["rule"]), np.array(saved["axes"]), self.layout.at
        self.found, self.statistics_move = Found.read(self.layout, saved), "shifts" in saved
        self._allocate(saved["parents"][n:], saved["node_states"][n:], basis, whole_fit(saved))
        nodes, beliefs, guessed = self.nodes, self.beliefs, slice(at.statistics, at.end)
        nodes.x[:, guessed], nodes.value_row[:n] = saved["guesses"][:, guessed], values
        note_residuals(beliefs, self.statistics(), nodes.value_row[:n])
        for name, array in believing.optional_arrays(beliefs).items():
            array[:] = saved[name]
        self.require(self.clear(onward=True))
        self._survey()

    def saved(self) -> dict[str, np.ndarray]:
        """Return the state of the iteration, which also defines the agents' beliefs."""
        nodes, beliefs, basis = self.nodes, self.beliefs, self.beliefs.basis
        arrays = {
            "guesses": nodes.x,
            "parents": nodes.parent,
            "node_states": beliefs.state,
            "range": np.array([basis.low, basis.span]),
            "fit": beliefs.table[:, : basis.size],
            "rule": self.rule,
            "axes": self.axes,
        }
        if self.found:
            arrays |= self.found.saved() | {"found_fit": beliefs.table[:, basis.size :]}
        return arrays | believing.optional_arrays(beliefs)

    def sweep(self) -> int:
        """Go backward, refit and go forward, with each period clearing its markets."""
        self.newton.gaps[:] = 0.0
        if (fault := self.clear(onward=False)) >= 0:
            return fault
        before = self.beliefs.table.copy()
        self.refit()
        if self.preconditioner.strength:
            self.preconditioner.correct(self.regression(), self.nodes, self.beliefs, before)
        self.match()
        if (fault := self.clear(onward=True)) < 0:
            self.look_ahead()
        return fault

    def verify(self) -> tuple[np.ndarray, float]:
        """Run one sweep of the plain method. Return its gap in each path, and in the beliefs."""
        nodes, beliefs, at = self.nodes, self.beliefs, self.layout.at
        before = beliefs.residual.copy() if self.neighbours else None
        fault = self.layout.run(backward_pass, nodes, beliefs)
        if fault >= 0 or self.layout.run(forward_pass, nodes) >= 0:
            return np.full(len(self.sizes), np.inf), np.inf
        changes = np.abs(self._fit() - beliefs.table).max(axis=(0, 1))
        if before is not None:
            changes = np.maximum(changes, np.abs(beliefs.residual - before).max(axis=0))
        gaps = np.abs(
            nodes.implied[:, : len(self.sizes)] - nodes.x[:, at.statistics : at.next_statistics]
        )
        return gaps.max(axis=0) / np.minimum(self.sizes, 1.0), (changes / self.value_sizes).max()

    def clear(self, *, onward: bool) -> int:
        """Correct the prices and next statistics of every node, forward in time or backward."""
        return self.layout.run(clearing_pass, self.nodes, self.beliefs, self.newton, onward)

    def distrust(self) -> None:
        """From now on, check every Newton step by running the model again."""
        self.trusts = False
        self.newton = self.newton._replace(response=np.zeros((0, 0, 0), np.float32))

    def clear_within(self, excess: float) -> None:
        """From now on, correct any relative excess above this, if the model allows it."""
        if not self.layout.jumps:
            self.floor = max(min(self.floor, excess), 1e-14)
            self.newton = self.newton._replace(floor=self.floor)

    def refit(self) -> None:
        """Fit the beliefs to the values as they stand."""
        self.beliefs.table[:] = self._fit()
        note_residuals(self.beliefs, self.statistics(), self.nodes.value_row)

    def match(self) -> None:
        """Find the nearest periods, if the matching uses them."""
        layout, nodes, beliefs = self.layout, self.nodes, self.beliefs
        if self.matching.method == "nearest":
            believing.match_statistics(beliefs, nodes, self.eligible)
        elif self.matching.method == "distribution":
            if not self.axes.size:
                self.axes = believing.principal_axes(nodes, self.states)
            believing.match_distributions(layout, beliefs, nodes, self.axes, self.eligible)

    def look_ahead(self) -> None:
        """Measure the statistics that the choices bring about in each branch of next period."""
        if self.found or self.statistics_move:
            shift, self.beliefs.found[:] = branches.next_statistics(
                self.layout, self.nodes, self.found, by_shock=self.distribution_moves
            )
            if self.statistics_move:
                self.beliefs.shift[:] = shift

    def find(self, count: int) -> None:
        """Match on up to `count` statistics of the distribution as well, found afresh."""
        beliefs, n_states, size = self.beliefs, len(self.layout.chain), self.beliefs.basis.size
        columns = self.columns[:0] if self.is_calm else self.columns
        self.found = find_statistics(
            self.layout, self.nodes, beliefs.state, columns, self.importance, count
        )
        count = len(self.found.axes)
        table = np.zeros((n_states, size + count, beliefs.table.shape[2]))
        table[:, :size] = beliefs.table[:, :size]
        found = np.zeros((len(beliefs.state), n_states, count))
        self.beliefs = beliefs._replace(table=table, found=found)
        self.preconditioner.forget()
        self.look_ahead()
        self.refit()

    def misfit(self) -> float:
        """Return the RMS of what the fit misses of the values, relative to their sizes."""
        beliefs, kept = self.beliefs, slice(self.burn_in, len(self.states) - self.burn_in)
        missed = beliefs.residual[kept] - self.regression().found_effects(beliefs.table)[kept]
        missed /= self.value_sizes
        return float(np.sqrt(np.vdot(missed, missed) / missed.size))

    def has_outgrown_basis(self) -> bool:
        """Tell whether the path has left the range for which the fit and anchors were laid out."""
        return not (self.is_calm or self.beliefs.basis.covers(self.statistics()))

    def rebuild(self, cells: int) -> int:
        """Fit the basis and the anchors to the range that the path now has."""
        x, old, n, at = self.nodes.x, self.beliefs, len(self.states), self.layout.at
        statistics, newton = self.statistics()[:n], self.newton
        basis = old.basis if self.is_calm else fitting.basis_for(statistics, self.columns, cells)
        spread = statistics[:, self.columns[0]] if len(self.columns) else np.arange(n)
        parents, states = believing.choose_anchors(
            old.transition, self.states, spread, 2 * basis.cells + 3
        )
        smooth, slopes = np.split(old.table, [old.basis.size], axis=1)
        smooth = fitting.rebase(old.basis, np.ascontiguousarray(smooth), basis)
        self._allocate(parents, states, basis, np.concatenate([smooth, slopes], axis=1))
        nodes, beliefs, like = self.nodes, self.beliefs, np.append(np.arange(n), parents + 1)
        nodes.x[:, at.statistics :] = x[like, at.statistics :]
        self.newton.inverse[:n], self.newton.response[:n] = newton.inverse[:n], newton.response[:n]
        nodes.x[n:, at.prices : at.end] += self.rule[states] - self.rule[self.states[parents + 1]]
        beliefs.residual[:n], beliefs.found[:] = old.residual[:n], old.found[like]
        if len(old.shift):
            beliefs.shift[:] = old.shift[like]
        del old, newton
        if (fault := self.clear(onward=True)) < 0:
            self.look_ahead()
        return fault

    def require(self, fault: int) -> None:
        """Raise if a pass stopped at a node, and nothing but the model can be the cause."""
        if fault >= 0:
            raise self.not_finite(fault)

    def not_finite(self, node: int) -> InputError:
        """Return the error that says where a step gave NaN."""
        period = node if node < len(self.states) else self.nodes.parent[node] + 1
        where = f"in period {period}, with aggregate state {self.beliefs.state[node]}"
        return self.layout.not_finite(self.nodes, node, where)

    def statistics(self) -> np.ndarray:
        """Return the model's statistics, a row a node."""
        at = self.layout.at
        return np.ascontiguousarray(self.nodes.x[:, at.statistics : at.prices])

    def paths(self) -> np.ndarray:
        """Return a view of the statistics and prices, a row a period."""
        at = self.layout.at
        return self.nodes.x[: len(self.states), at.statistics : at.next_statistics]

    def regression(self) -> Regression:
        """Return what the values are fitted on. A node's found statistics are those foreseen."""
        nodes, beliefs, statistics = self.nodes, self.beliefs, self.statistics()
        found = beliefs.found[nodes.parent, beliefs.state]
        if self.found:
            found[0] = self.found.of(nodes.distribution_row[0], statistics[0], beliefs.state[0])
        stiffness = 1.0 if self.is_calm else 1e-6
        return Regression(
            beliefs.basis, statistics, beliefs.state, self.importance, found, stiffness
        )

    def _fit(self) -> np.ndarray:
        return self.regression().fit(self.nodes.value_row, self.beliefs.table)

    def _survey(self) -> None:
        """Note what moves along the path. That does not change as the iteration goes on."""
        self.distribution_moves, self.statistics_move = branches.shocks_move(
            self.layout, self.nodes, self.columns
        )
        if self.statistics_move and not len(self.beliefs.shift):
            self.beliefs = self.beliefs._replace(shift=self._no_shift())
        # With next to no risk, or a constant statistic, the path cannot reveal a slope. So the
        # first guess's is kept.
        first = self.columns[:1]
        spread = np.ptp(self.statistics()[:, first], axis=0)
        self.is_calm = self._seems_calm() and bool((spread < 1e-2 * self.sizes[first]).all())

    def _seems_calm(self) -> bool:
        """Tell whether, by the first guess, the shocks hardly move the first statistic."""
        first, n_prices = self.columns[:1], len(self.layout.model.prices)
        spread = np.ptp(self.rule[:-1, n_prices + first], axis=0)
        return bool((spread < 3e-5 * self.sizes[first]).all())

    def _allocate(
        self, parents: np.ndarray, states: np.ndarray, basis: Basis, table: np.ndarray
    ) -> None:
        layout, steady, n = self.layout, self.steady, len(self.states)
        states, parents = np.append(self.states, states), np.append(np.arange(-1, n - 1), parents)
        x = layout.row(layout.shock_values[states], steady.aggregates)
        self.nodes = nodes = layout.nodes(x, steady.value, steady.distribution, parents, n)
        nodes.distribution[0] = layout.model.first_distribution(steady.distribution, nodes.now[0])
        self.beliefs = believing.make_beliefs(layout, nodes, states, basis, table, self.neighbours)
        if self.statistics_move:
            self.beliefs = self.beliefs._replace(shift=self._no_shift())
        newton = make_newton(layout, steady, len(states), self.floor)
        if self.trusts:
            shape = (*newton.inverse.shape[:2], nodes.value_row.shape[1])
            newton = newton._replace(response=np.zeros(shape, np.float32))
        self.newton, period = newton._replace(slope=self.rule[-1]), np.arange(len(states))
        self.preconditioner.forget()
        self.eligible = period >= self.burn_in
        self.importance = np.where(self.eligible & (period < n), 1.0, MINOR_WEIGHT)

    def _no_shift(self) -> np.ndarray:
        return np.zeros((*self.beliefs.found.shape[:2], len(self.layout.model.statistics)))
