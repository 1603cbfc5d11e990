"""The Markov chain of the economy's states (histogram, aggregate state)."""

from contextlib import closing
from functools import cached_property

import numpy as np

from common.errors import ConvergenceError, NotUniqueError
from common.native.jit import kernel
from granular.generator.backend import Backend
from granular.generator.edges import END, Edges, run_of
from granular.generator.graph import Graph
from granular.generator.krylov import Correction, LinearSolver, Watch
from granular.generator.operator import Operator
from granular.states.halo import Halo
from granular.states.neighbours import distinct

# The stationary distribution's net flows, as a share of its gross flows.
IMBALANCE = 1e-14
# A few are usual, but a nearly absorbing state can take over a dozen.
MOST_CORRECTIONS = 50


class Chain:
    """Moves expectations back in time and distributions forward.

    Functions and distributions have shape (histograms owned, aggregate states).
    """

    def __init__(self, graph: Graph, backend: Backend) -> None:
        self.graph, self.backend, self.team = graph, backend, graph.space.team
        edges = graph.edges
        self.forward = self._operator(
            edges.first_edge, edges.target, edges.movers, edges.rate, graph.switching, graph.halo
        )
        self.forward.balance(0.0)

    @cached_property
    def backward(self) -> Operator:
        """The transpose of `forward`. Rates of edges from ghosts come from their owners."""
        graph, space, edges = self.graph, self.graph.space, self.graph.edges
        source = np.repeat(
            np.arange(space.n_histograms, dtype=np.uint32), np.diff(edges.first_edge[::END])
        )
        target, movers, rate = edges.target, edges.movers, edges.rate
        leaving = np.flatnonzero(target >= space.n_histograms)
        leaving = leaving[np.argsort(target[leaving], kind="stable")]
        keys = graph.halo.keys[target[leaving] - space.n_histograms]
        sent = np.diff(np.searchsorted(keys, space.key_ranges)).tolist()
        to_keys, from_keys, their_movers, their_rate = (
            self.team.exchange(array, sent)[0]
            for array in (keys, space.keys[source[leaving]], movers[leaving], rate[leaving])
        )
        halo = Halo(space, distinct(from_keys))
        if len(to_keys):
            source = np.concatenate([source, halo.find(from_keys).astype(np.uint32)])
            target = np.concatenate([target, space.find(to_keys).astype(np.uint32)])
        first_edge, order = _sort_by_target(source, target, np.array(graph.parts))
        operator = self._operator(
            first_edge,
            source[order],
            _take_from_both(movers, their_movers, order),
            _take_from_both(rate, their_rate, order),
            graph.switching.T,
            halo,
        )
        operator.outflow, operator.transpose_of = self.forward.outflow, self.forward
        return operator

    def advance(self, x: np.ndarray, time: float, *, distribution: bool) -> np.ndarray:
        """Return ``x exp(G time)`` for a distribution, or ``exp(G time) x`` for a function.

        Uniformisation writes the exponential as a Poisson mixture of powers of a stochastic
        matrix, so nothing cancels and the truncation error is below 1e-15.
        """
        A = self.backward if distribution else self.forward
        speed = self.team.max((A.outflow - np.diag(A.switching)).max(initial=0.0))
        if not speed * time:
            return np.array(x, float)
        padded, change, result = A.padded(), np.empty(A.shape), np.zeros(A.shape)
        power = padded[: len(x)]
        power[:] = x
        for weight in _poisson_weights(speed * time):
            result += weight * power
            A.multiply(padded, change)
            power -= change / speed
        return result

    def connected(self) -> bool:
        """Tell whether some histogram can be reached from all, were every move to be used."""
        A, halo = self.forward, self.graph.halo
        edges, ones = A.edges, np.ones((len(A.edges.target), 1))
        moves = self._operator(
            edges.first_edge, edges.target, edges.movers, ones, np.zeros((1, 1)), halo
        )
        return _anchor(moves) is not None

    def stationary(self, start: np.ndarray | None = None, watch: Watch | None = None) -> np.ndarray:
        """Find the stationary distribution, from an estimate that `watch` was shown, if any."""
        anchor = _anchor(self.forward)
        if anchor is None:
            raise NotUniqueError(
                "The stationary distribution is not unique: the states fall into several "
                "closed classes, so the long run depends on the start. Conditional "
                "distributions and expected paths from a given state still exist."
            )
        with closing(self.backend.linear_solver(self.backward)) as solver:
            recurrent = _highest_reached(self.backward, anchor) > 0
            return self._balance_flows(recurrent, solver, start, watch)

    def follow(self, p: np.ndarray) -> np.ndarray:
        """Take one rough step from `p`, the stationary distribution of nearly the same rates."""
        flows = np.empty(p.shape)
        padded = self.backward.padded()
        padded[: len(p)] = p
        self.backward.multiply(padded, flows)
        with closing(self.backend.linear_solver(self.backward)) as solver:
            step, _, trouble = self._correction(solver, flows, 1e-5)
            p = np.maximum(p - step, 0.0)
        total = self.team.sum(p.sum())
        return self.stationary() if trouble or not 0 < total < np.inf else p / total

    def _correction(self, solver: LinearSolver, flows: np.ndarray, reduction: float) -> Correction:
        # The shift keeps every pivot positive, even that of an absorbing histogram.
        leaving = self.forward.outflow - np.diag(self.forward.switching)
        self.forward.balance(1e-10 * self.team.max(leaving.max(initial=0.0)))
        try:
            return solver.solve(flows, reduction)
        finally:
            self.forward.balance(0.0)

    def _balance_flows(
        self,
        recurrent: np.ndarray,
        solver: LinearSolver,
        start: np.ndarray | None,
        watch: Watch | None,
    ) -> np.ndarray:
        """Solve ``p G = 0`` on the closed class, by inverse iteration with a tiny shift."""
        A, team, trouble = self.backward, self.team, None
        leaving = A.outflow - np.diag(A.switching)
        padded, flows = A.padded(), np.empty(A.shape)
        p = padded[: len(recurrent)]
        p[:] = recurrent if start is None else recurrent * np.maximum(start, 0.0)
        if not 0 < team.sum(p.sum()) < np.inf:
            p[:] = recurrent
        p /= team.sum(p.sum())
        if watch:
            solver.watch = lambda step: watch(lambda: p - step())
        for _ in range(MOST_CORRECTIONS):
            A.multiply(padded, flows)
            net, gross = team.sum(np.array([np.abs(flows).sum(), (p * leaving).sum()]))
            if net <= IMBALANCE * gross:
                p.flags.writeable = False
                return p
            reduction = max(1e-7, 0.1 * IMBALANCE * gross / net)
            step, _, trouble = self._correction(solver, flows, reduction)
            p -= step
            p *= recurrent / team.sum(p.sum())
            np.maximum(p, 0.0, out=p)
            p /= team.sum(p.sum())
            if watch:
                watch(p.view)
        raise ConvergenceError(
            f"The stationary distribution did not converge: its flows are out of balance by "
            f"{net / gross:.1e} ({trouble or 'the rates span too many orders of magnitude'}).",
            residual=net / gross,
        )

    def _operator(
        self,
        first_edge: np.ndarray,
        target: np.ndarray,
        movers: np.ndarray,
        rate: np.ndarray,
        switching: np.ndarray,
        halo: Halo,
    ) -> Operator:
        """The same sweeps serve the chain, as a generator with one slot a histogram."""
        first_row = np.arange(self.graph.space.n_histograms + len(halo.keys) + 1)
        zero = np.zeros(len(target), np.uint8)
        edges = Edges(first_row, first_edge, first_row, target, movers, zero, zero, zero[:0], rate)
        return Operator(edges, self.graph.parts, switching, halo.fill_histograms, self.team)


def _take_from_both(first: np.ndarray, second: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Index the concatenation of two arrays without making it."""
    if not len(first):
        return second[order]
    result = np.take(first, order, axis=0, mode="clip")
    late = np.flatnonzero(order >= len(first))
    result[late] = second[order[late] - len(first)]
    return result


def _poisson_weights(mean: float) -> np.ndarray:
    from scipy.special import gammaln

    k = np.arange(int(mean + 10 * np.sqrt(mean)) + 30)
    weights = np.exp(k * np.log(mean) - mean - gammaln(k + 1))
    weights = weights[np.cumsum(weights[::-1])[::-1] > 1e-16]
    return weights / weights.sum()


def _anchor(A: Operator) -> np.ndarray | None:
    """Mark one state that all states can reach; None if there are several closed classes."""
    team = A.team
    label = team.span(A.outflow.size)[0] + np.arange(A.outflow.size).reshape(A.shape)
    # Of the highest labels that the states can reach, the lowest is a recurrent state's.
    highest = _highest_reached(A, label)
    lowest = -team.max(-highest.min(initial=np.inf))
    if team.max(highest.max(initial=0.0)) > lowest and team.max(
        int((_highest_reached(A, label == lowest) == 0).any())
    ):
        return None
    return label == lowest


def _highest_reached(A: Operator, label: np.ndarray) -> np.ndarray:
    """Return for each state the highest label among the states that it can reach."""
    padded = A.padded()
    padded[: len(label)] = label
    while True:
        A.fill_ghosts(padded)
        if not A.team.max(int(_pass_labels(A.edges, A.columns[0], padded, len(label)))):
            return padded[: len(label)]


@kernel
def _pass_labels(edges: Edges, columns: np.ndarray, label: np.ndarray, n_histograms: int) -> bool:
    changed = False
    for visit in range(2 * n_histograms):  # Down and up again.
        h = n_histograms - 1 - visit if visit < n_histograms else visit - n_histograms
        for z in range(len(columns)):
            highest = label[h, z]
            for edge in range(edges.first_edge[END * h], edges.first_edge[END * h + END]):
                if edges.rate[edge, z] > 0:
                    highest = max(highest, label[edges.target[edge], z])
            for other in range(len(columns)):
                if columns[other, z] > 0:
                    highest = max(highest, label[h, other])
            changed |= highest > label[h, z]
            label[h, z] = highest
    return changed


@kernel
def _sort_by_target(
    source: np.ndarray, target: np.ndarray, parts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sort the edges into the histograms owned by target and run, by counting."""
    n_histograms = parts[-1, 1]
    part_of = np.empty(n_histograms, np.int32)
    for k in range(len(parts)):
        for h in range(parts[k, 0], parts[k, 1]):
            part_of[h] = k
    first = np.zeros(END * n_histograms + 2, np.int64)
    order = np.empty(0, np.int64)
    for placing in range(2):
        for edge in range(len(source)):
            h = int(target[edge])
            if h < n_histograms:
                run = END * h + run_of(
                    h, source[edge], (parts[part_of[h], 0], parts[part_of[h], 1])
                )
                if placing:
                    order[first[run + 1]] = edge
                first[run + 2 - placing] += 1
        if not placing:
            for run in range(1, len(first)):
                first[run] += first[run - 1]
            order = np.empty(first[-1], np.int64)
    return first[:-1], order
