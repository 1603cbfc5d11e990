"""Extend a solution to the way from a distant start, with anchors along that way.

One path of middling luck leads from the start. Each of its periods is followed by an anchor in
every aggregate state, and those are the branches that its agents expect. So along that path nothing
is extrapolated, and risk has its full effect. The fit is bent to follow the anchors' values beyond
the solved range, which tells the paths around it how values change with the statistic.
"""

from typing import NamedTuple

import numpy as np

from common.errors import ConvergenceError
from common.numerics import fitting
from common.numerics.anderson import Anderson
from common.numerics.fitting import Basis
from rtm.engine import branches
from rtm.engine.beliefs import make_beliefs
from rtm.engine.clearing import Newton, clearing_pass
from rtm.engine.first_guess import make_newton, value_sizes
from rtm.engine.found import Found
from rtm.engine.nodes import Layout
from rtm.engine.passes import Beliefs, note_residuals
from rtm.histories.guides import Advice, SolvedPath, moved_to, trusted
from rtm.solution.result import Solution

LONGEST, BEYOND = 300, 60  # Anchors follow this many horizons at most, and then go on for these.
MOST_SWEEPS, SHORTEST_STRIDE = 80, 0.02
BEND_CELLS, OVERLAP = 8, 0.25  # A bend reaches this share of the way into the solved range.


class _Bend(NamedTuple):
    """A correction of the fit beyond one end of the solved range."""

    basis: Basis
    edge: float
    inward: float  # 1 at the lower end, and -1 at the upper.
    embedding: np.ndarray  # Takes its coefficients to those of the wide basis.
    table: np.ndarray


class Extension:
    """A `Guide` for the paths from one distribution and state.

    Raises
    ------
    ConvergenceError
        If the anchors cannot be solved.
    """

    def __init__(self, solution: Solution, start: np.ndarray, state: int, horizon: int) -> None:
        self.solution, self.layout, self.solved = solution, solution.layout, SolvedPath(solution)
        self.found, self.last = (
            Found.read(self.layout, solution.iterate),
            min(horizon, LONGEST) + BEYOND,
        )
        # From too far the first pass meets NaN. Then the start moves out from the path by steps.
        near = solution.distributions[np.argmax(solution.states == state)]
        for may_bend in (True, False):
            self._allocate(state)
            done, stride = 0.0, 1.0
            while done < 1 and stride >= SHORTEST_STRIDE:
                share, before = min(done + stride, 1.0), self._copy()
                if self._solve(near + share * (start - near) if share < 1 else start, may_bend):
                    done = share
                else:
                    (self.nodes.x[:], self.beliefs), stride = before, stride / 3
            if done == 1:
                break
        else:
            raise ConvergenceError("The anchors on the way from this start could not be solved.")
        self.basis, self.table = self.beliefs.basis, self.beliefs.table
        self.residuals, seen = self.beliefs.residual, self.solved.extent
        covered = np.vstack([self._statistics(), seen.low, seen.low + seen.span])
        self.extent = fitting.basis_for(covered, seen.columns, 1)

    def advise(
        self, horizon: int, state: np.ndarray, statistics: np.ndarray, found: np.ndarray
    ) -> Advice:
        if horizon >= self.last:
            advice = self.solved.advise(horizon, state, statistics, found)
            none = advice.neighbour[..., :0].copy()
            return advice._replace(neighbour=none, neighbour_weight=none.astype(float))
        anchors, beliefs = self._index(horizon, state), self.beliefs
        own = self.origins[horizon - 1, state] if horizon else found
        change = self.solved.carried_over(statistics - self._statistics()[anchors], found - own)
        return Advice(
            moved_to(self.solution, self.nodes.x[anchors], statistics),
            beliefs.neighbour[anchors],
            beliefs.neighbour_weight[anchors],
            beliefs.found[anchors] + change[:, None],
            self.origins[horizon],
        )

    def _index(self, horizon: int | np.ndarray, state: np.ndarray) -> np.ndarray:
        return np.where(horizon > 0, 1 + (horizon - 1) * len(self.layout.chain) + state, 0)

    def _allocate(self, first_state: int) -> None:
        layout, solution, steady = self.layout, self.solution, self.solution.steady
        every = np.arange(len(layout.chain))
        self.horizon = np.append(0, np.repeat(np.arange(1, self.last + 1), len(every)))
        states = np.append(first_state, np.tile(every, self.last))
        self.path = self._index(
            np.arange(self.last), _middling_luck(layout, first_state, self.last)
        )
        x = layout.row(layout.shock_values[states], steady.aggregates)
        x[:, layout.at.prices : layout.at.end] = solution.iterate["rule"][states]
        parents = np.append(-1, np.repeat(self.path, len(every)))
        self.nodes = layout.nodes(x, steady.value, steady.distribution, parents, 0)
        beliefs = make_beliefs(layout, self.nodes, states, solution.basis, self.solved.table, 1)
        going_on = self.horizon < self.last
        beliefs.neighbour[going_on, :, 0] = self._index(self.horizon[going_on, None] + 1, every)
        beliefs.neighbour_weight[going_on] = 1.0
        if "shifts" in solution.iterate:
            shift = np.zeros((len(states), len(every), len(layout.model.statistics)))
            beliefs = beliefs._replace(shift=shift)
        self.beliefs = beliefs

    def _solve(self, start: np.ndarray, may_bend: bool) -> bool:
        """Solve the anchors from this start, going on from their state. Tell whether it worked."""
        layout, solution, nodes = self.layout, self.solution, self.nodes
        floor = solution.tolerance * (0.05 if layout.jumps else 1e-3)
        newton = make_newton(layout, solution.steady, len(nodes.x), floor)
        newton = newton._replace(slope=np.array(solution.iterate["rule"][-1]))
        nodes.distribution[0] = start
        if layout.run(clearing_pass, nodes, self.beliefs, newton, True) >= 0:
            return False
        self.by_shock = branches.shocks_move(layout, nodes, solution.basis.columns)[0]
        self._widen(may_bend)
        mixer, sizes, at = Anderson(10), value_sizes(layout, solution.steady), layout.at
        parts = [nodes.x[:, at.statistics : at.end], nodes.distribution_row, self.beliefs.found]
        parts += [self.beliefs.shift, *(bend.table for bend in self.bends)]
        for count in range(MOST_SWEEPS):
            guess, values = nodes.x[:, at.prices : at.end].copy(), nodes.value_row / sizes
            newton.gaps[:] = 0.0
            if not self._sweep(newton):
                return False
            moved = np.abs(nodes.value_row / sizes - values) / np.maximum(np.abs(values), 1.0)
            if (
                count
                and max((newton.gaps / newton.scale).max(), moved.max()) < 10 * solution.tolerance
            ):
                return True
            step = (nodes.x[:, at.prices : at.end] - guess) / newton.scale
            point = mixer.propose(np.concatenate(parts, axis=None), step.ravel())
            for part, piece in zip(
                parts, np.split(point, np.cumsum([x.size for x in parts])), strict=False
            ):
                part[:] = piece.reshape(part.shape)
            self._apply_bends()
        return False

    def _sweep(self, newton: Newton) -> bool:
        layout, nodes, beliefs = self.layout, self.nodes, self.beliefs
        if layout.run(clearing_pass, nodes, beliefs, newton, False) >= 0:
            return False
        self._refit()
        if layout.run(clearing_pass, nodes, beliefs, newton, True) >= 0:
            return False
        shift, found = branches.next_statistics(layout, nodes, self.found, by_shock=self.by_shock)
        # An anchor's residual already holds the effect of its own found statistics.
        self.origins = np.concatenate([found[self.path], np.zeros_like(found[:1])])
        beliefs.found[:] = trusted(self.solution, found - self.origins[self.horizon])
        if len(beliefs.shift):
            beliefs.shift[:] = shift
        return True

    def _widen(self, may_bend: bool) -> None:
        """Lay the fit out over the range of the anchors too, with a bend where they go far."""
        solved, self.bends = self.solution.basis, []
        wide, reached = solved, self._statistics()[:, solved.columns[:1]]
        if may_bend and reached.size:
            low, span = solved.low[0], solved.span[0]
            ends = [(low, 1.0, reached.min()), (low + span, -1.0, reached.max())]
            ends = [end for end in ends if end[1] * (end[0] - end[2]) > OVERLAP * span]
            wide = _spanning(solved, [end for _, _, end in ends])
            self.bends = [_bend(solved, wide, *end, self.solved.table.shape) for end in ends]
        smooth, slopes = np.split(self.solved.table, [solved.size], axis=1)
        if self.bends:
            smooth = fitting.rebase(solved, np.ascontiguousarray(smooth), wide)
        self.straight = np.concatenate([smooth, slopes], axis=1)
        self.beliefs = self.beliefs._replace(basis=wide, table=self.straight.copy())
        self._refit()

    def _refit(self) -> None:
        beliefs, statistics, values = self.beliefs, self._statistics(), self.nodes.value_row
        missed = values - fitting.predict(beliefs.basis, statistics, beliefs.state, self.straight)
        for bend in self.bends:
            depth = bend.inward * (statistics[:, bend.basis.columns[0]] - bend.edge)
            weight = np.clip(1 - depth / (OVERLAP * self.solution.basis.span[0]), 0, 1)
            data = statistics, beliefs.state, weight, missed
            bend.table[:] = fitting.fit(bend.basis, *data, np.zeros(bend.table.shape))
        self._apply_bends()
        note_residuals(beliefs, statistics, values)

    def _apply_bends(self) -> None:
        self.beliefs.table[:] = self.straight
        for bend in self.bends:
            self.beliefs.table[:, : len(bend.embedding)] += bend.embedding @ bend.table

    def _statistics(self) -> np.ndarray:
        at = self.layout.at
        return np.ascontiguousarray(self.nodes.x[:, at.statistics : at.prices])

    def _copy(self) -> tuple[np.ndarray, Beliefs]:
        changing = {
            name: getattr(self.beliefs, name).copy()
            for name in ("table", "residual", "found", "shift")
        }
        return self.nodes.x.copy(), self.beliefs._replace(**changing)


def _middling_luck(layout: Layout, first: int, periods: int) -> np.ndarray:
    """Return states whose shocks, summed over time, stay as near as they can to their mean."""
    ranges = np.ptp(layout.shock_values, axis=0)
    shocks = layout.shock_values[:, ranges > 0] / ranges[ranges > 0]
    states, odds, ahead = [first], np.eye(len(shocks))[first], np.zeros(shocks.shape[1])
    while len(states) < periods:
        odds = odds @ layout.chain.transition
        after = ahead + shocks - odds @ shocks
        is_possible = layout.chain.transition[states[-1]] > 0
        states.append(int(np.where(is_possible, (after**2).sum(axis=1), np.inf).argmin()))
        ahead = after[states[-1]]
    return np.array(states)


def _spanning(solved: Basis, ends: list[float]) -> Basis:
    """Add cells to a basis until it reaches some ends. If they are too many, all get wider."""
    width, low, span = solved.span[0] / solved.cells, solved.low.copy(), solved.span.copy()
    reach = (np.array([low[0], low[0] + span[0], *ends]) - low[0]) / width
    first, last = np.floor(reach.min()), np.ceil(reach.max() - 1e-9)
    low[0], span[0] = low[0] + first * width, (last - first) * width
    return Basis(solved.columns, low, span, int(min(last - first, max(5 * solved.cells, 64))))


def _bend(
    solved: Basis, wide: Basis, edge: float, inward: float, end: float, shape: tuple[int, ...]
) -> _Bend:
    low, high = sorted([end, edge + inward * OVERLAP * solved.span[0]])
    basis = Basis(solved.columns[:1], np.array([low]), np.array([high - low]), BEND_CELLS)
    line = Basis(np.zeros(1, np.int64), wide.low[:1], wide.span[:1], wide.cells)
    points = wide.low[0] + wide.span[0] * np.linspace(0, 1, 4 * line.size)
    group, terms = np.zeros(len(points), np.int64), np.eye(basis.size)[None]
    # Only its change beyond the edge counts, so that the fit inside stays as it was solved.
    outside = np.where(inward * (points - edge) < 0, points, edge)
    at_points, at_edge = (
        fitting.predict(basis._replace(columns=line.columns), x[:, None].copy(), group, terms)
        for x in (outside, np.full(len(points), edge))
    )
    nothing, weight = np.zeros((1, line.size, basis.size)), np.full(len(points), 1e4)
    embedding = fitting.fit(line, points[:, None], group, weight, at_points - at_edge, nothing)[0]
    return _Bend(basis, edge, inward, embedding, np.zeros((shape[0], basis.size, shape[2])))
