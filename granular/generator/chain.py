"""The Markov chain of the economy's states (histogram, aggregate state)."""

from functools import cached_property

import numpy as np

from common.native.jit import kernel
from granular.generator.backend import Backend
from granular.generator.edges import EARLIER, END, IDLE, LATER, OUTSIDE, Edges, chain_edges
from granular.generator.graph import Graph
from granular.generator.long_run import LongRun
from granular.generator.operator import Operator
from granular.generator.reaching import anchor_of
from granular.generator.solving import Watch
from granular.states.halo import Halo
from granular.states.neighbours import distinct
from granular.states.space import starts


class Chain:
    """Moves expectations back in time and distributions forward.

    Functions and distributions have shape (histograms owned, aggregate states).
    """

    def __init__(self, graph: Graph, backend: Backend) -> None:
        self.graph, self.backend, self.team = graph, backend, graph.space.team
        edges = graph.edges.of_chain(len(graph.edges.first_row) - 1)
        self.forward = Operator(edges, graph.switching, graph.schedule)
        self.forward.balance(0.0)

    @cached_property
    def backward(self) -> Operator:
        """The transpose of `forward`. Rates of edges from ghosts come from their owners."""
        n_owned, (halo, incoming) = self.graph.space.n_histograms, self._incoming()
        edges = reversed_edges(self.forward.edges, incoming).of_chain(n_owned + len(halo.keys))
        operator = Operator(edges, self.graph.switching.T, self.graph.schedule.with_halo(halo))
        operator.outflow, operator.transpose_of = self.forward.outflow, self.forward
        return operator

    @cached_property
    def speed(self) -> float:
        """The largest rate of leaving a state."""
        A = self.forward
        return float(self.team.max((A.outflow - np.diag(A.switching)).max(initial=0.0)))

    def advance(self, x: np.ndarray, time: float, *, distribution: bool) -> np.ndarray:
        """Return ``x exp(G time)`` for a distribution, or ``exp(G time) x`` for a function.

        Uniformisation writes the exponential as a Poisson mixture of powers of a stochastic
        matrix, so nothing cancels and the truncation error is below 1e-15.
        """
        A = self.backward if distribution else self.forward
        if not self.speed * time:
            return np.array(x, float)
        padded, change, result = A.padded(), np.empty(A.shape), np.zeros(A.shape)
        power = padded[: len(x)]
        power[:] = x
        for weight in _poisson_weights(self.speed * time):
            result += weight * power
            A.multiply(padded, change)
            power -= change / self.speed
        return result

    def connected(self) -> bool:
        """Tell whether some histogram can be reached from all, were every move to be used."""
        edges = self.forward.edges._replace(rate=np.ones((len(self.forward.edges.target), 1)))
        return anchor_of(Operator(edges, np.zeros((1, 1)), self.graph.schedule)) is not None

    def stationary(self, start: np.ndarray | None = None, watch: Watch | None = None) -> np.ndarray:
        """Find the stationary distribution, from an estimate that `watch` was shown, if any."""
        return self._long_run().find(start, watch)

    def follow(self, p: np.ndarray) -> np.ndarray:
        """Take one rough step from `p`, the stationary distribution of nearly the same rates."""
        return self._long_run().follow(p)

    def _long_run(self) -> LongRun:
        return LongRun(self.backward, self.backend, self.graph.space.counts, self.speed)

    def _incoming(self) -> tuple[Halo, Edges]:
        """Return the histograms of other processes that lead here, and their edges that do."""
        space, edges, halo = self.graph.space, self.forward.edges, self.graph.schedule.halo
        assert halo is not None
        leaving = np.flatnonzero(edges.target >= space.n_histograms if len(halo.keys) else [])
        leaving = leaving[np.argsort(edges.target[leaving], kind="stable")]
        at = np.searchsorted(edges.first_edge, leaving.astype(edges.first_edge.dtype), "right") - 1
        keys = halo.keys[edges.target[leaving] - space.n_histograms]
        rate = edges.rate[leaving] * edges.patterns["movers"][edges.pattern[leaving], None]
        sent = np.diff(np.searchsorted(keys, space.key_ranges)).tolist()
        to_keys, from_keys, run, rate = (
            self.team.exchange(array, sent)[0]
            for array in (keys, space.keys[at // END], at % END, rate)
        )
        halo = Halo(space, distinct(from_keys))
        at = END * np.searchsorted(halo.keys, from_keys) + run
        order, first_edge = np.argsort(at), starts(np.bincount(at, minlength=END * len(halo.keys)))
        return halo, chain_edges(first_edge, space.find(to_keys[order]), rate[order])


def reversed_edges(own: Edges, incoming: Edges) -> Edges:
    """Turn round the edges that lead to the histograms owned, from them and from the ghosts."""
    n_owned, n_states = len(own.first_edge) // END, own.rate.shape[1]
    free, sides = np.zeros(END * n_owned, np.int64), ((own, 0), (incoming, n_owned))
    for edges, first_source in sides:
        _reverse(edges, first_source, free, np.empty(0, np.uint32), np.empty((0, n_states)))
    first_edge = starts(free)
    source, rate = np.empty(first_edge[-1], np.uint32), np.empty((first_edge[-1], n_states))
    free[:] = first_edge[:-1]
    for edges, first_source in sides:
        _reverse(edges, first_source, free, source, rate)
    del free
    return chain_edges(first_edge, source, rate)


def _poisson_weights(mean: float) -> np.ndarray:
    from scipy.special import gammaln

    k = np.arange(int(mean + 10 * np.sqrt(mean)) + 30)
    weights = np.exp(k * np.log(mean) - mean - gammaln(k + 1))
    weights = weights[np.cumsum(weights[::-1])[::-1] > 1e-16]
    return weights / weights.sum()


@kernel(allocates=False)
def _reverse(
    edges: Edges, first_source: int, free: np.ndarray, source: np.ndarray, rate: np.ndarray
) -> None:
    """Put each edge in the `free` place of its target's run or, without room, only count it."""
    for h in range(len(edges.first_edge) // END):
        for run in range(IDLE):
            back = EARLIER if run == LATER else LATER if run == EARLIER else OUTSIDE
            for edge in range(edges.first_edge[END * h + run], edges.first_edge[END * h + run + 1]):
                at = END * np.int64(edges.target[edge]) + back
                if at < len(free):
                    if len(source):
                        source[free[at]] = first_source + h
                        movers = edges.patterns[edges.pattern[edge]]["movers"]
                        for z in range(rate.shape[1]):
                            rate[free[at], z] = movers * edges.rate[edge, z]
                    free[at] += 1
