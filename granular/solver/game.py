"""An economy laid over its state space: best responses to values, and the rates they imply."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from common.jit import kernel
from common.machine import in_parallel
from granular.economies.base import Arrays, Choice, Economy, Groups
from granular.solver.edges import END, Edges, Part, split
from granular.solver.graph import Graph
from granular.states.histograms import Histograms
from granular.states.space import StateSpace

# The economy works on batches this large: they stay in cache, yet NumPy's overhead is small.
BATCH_UNKNOWNS = 2**15
u = np.uint64


@dataclass
class Report:
    """What a change of policy met with, over all processes."""

    change: float = 0.0
    notes: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # A place with each fault.

    def merge(self, other: "Report") -> None:
        self.change = max(self.change, other.change)
        self.notes.update(other.notes)
        self.faults.update(other.faults)
        self.examples = other.examples | self.examples


def describe(economy: Economy, space: StateSpace, row: int, state: int) -> str:
    """Say where an unknown is, in a user's terms."""
    h = int(np.searchsorted(space.first_row, row, side="right")) - 1
    bucket = np.flatnonzero(space.counts[h])[row - space.first_row[h]]
    own = ", ".join(f"{name}={array[bucket]:g}" for name, array in economy.buckets().items())
    return (
        f"in histogram {space.counts[h].tolist()}, aggregate state {state}, for a group with {own}"
    )


def market(economy: Economy, counts: np.ndarray) -> tuple[Arrays, Arrays]:
    """Return the aggregates and the prices of some histograms, as (histograms, states) views."""
    aggregates = economy.aggregates(Histograms(counts, economy.buckets(), economy.n_groups))
    shape = (len(counts), len(economy.state_rates()))
    aggregates, prices = (
        {name: np.broadcast_to(array, shape) for name, array in arrays.items()}
        for arrays in (aggregates, economy.prices(aggregates))
    )
    return aggregates, prices


class Game:
    """The linear system ``(discount_rate I - G) V = payoff`` under the policy last set.

    Attributes
    ----------
    operator : Operator
    payoff : ndarray, shape (rows, aggregate states)
    policy : dict of str to ndarray, shape (rows, aggregate states)
    """

    def __init__(self, economy: Economy, space: StateSpace, threads: int) -> None:
        self.economy, self.space = economy, space
        moves, switching = economy.moves(), economy.state_rates()
        self.controlled = [move.name for move in moves if move.rate is None]
        self.graph = Graph(space, moves, switching, threads)
        self.operator = self.graph.operator()
        self.payoff = np.empty(self.operator.shape)
        self.policy: Arrays = {}
        self._buckets = {
            name: np.repeat(array[:, None], len(switching), axis=1)
            for name, array in economy.buckets().items()
        }
        self._batches = in_parallel(self._prepare, self.graph.parts)

    def improve(self, values: np.ndarray | None) -> Report:
        """Adopt the best response to padded `values`; given None, that to every move barred."""
        if values is not None:
            self.operator.fill_ghosts(values)

        def respond(batch: Part, rows: slice, conditions: Arrays, report: Report) -> Arrays:
            choice = self.economy.choose(conditions, self._gains(values, batch, rows))
            return self._keep(choice, rows, report)

        return self._adopt(respond)

    def follow(self, given: Arrays) -> Report:
        """Adopt an approximation's policy, as the economy completes it."""
        zeros, self.policy = self.operator.padded(), {}

        def complete(batch: Part, rows: slice, conditions: Arrays, report: Report) -> Arrays:
            allowed = {name: gain == 0 for name, gain in self._gains(zeros, batch, rows).items()}
            part = {name: array[rows] for name, array in given.items()}
            return self._keep(self.economy.complete(conditions, part, allowed), rows, report)

        return self._adopt(complete)

    def deviate(self) -> None:
        """From now on, let a change of policy be one group's alone. The others keep theirs."""
        self.operator.own_rate, self.policy = self.graph.edges.rate.copy(), {}

    @property
    def condition_names(self) -> list[str]:
        """The names of the economy's conditions."""
        return list(self._batches[0][0][1])

    def condition(self, name: str) -> np.ndarray:
        """Return one of the economy's conditions at every unknown."""
        pieces, first = [], self.space.first_row
        for (low, high), conditions in (batch for part in self._batches for batch in part):
            shape = (first[high] - first[low], self.operator.shape[1])
            pieces.append(np.broadcast_to(conditions[name], shape))
        return np.concatenate(pieces)

    def impose(self, policy: Arrays) -> Report:
        """Adopt a given policy."""
        self.policy = policy
        return self._adopt(lambda batch, rows, *_: {name: a[rows] for name, a in policy.items()})

    def _gains(self, values: np.ndarray | None, batch: Part, rows: slice) -> Arrays:
        gains = np.full((len(self.controlled), *self.payoff[rows].shape), -np.inf)
        if values is not None:
            _read_gains(self.graph.edges, self.graph.control, values, batch, gains)
        return dict(zip(self.controlled, gains, strict=True))

    def _keep(self, choice: Choice, rows: slice, report: Report) -> Arrays:
        """Store a batch's policy, and count its notes and faults."""
        for tally, marks in ((report.notes, choice.notes), (report.faults, choice.faults)):
            tally.update({text: int(np.count_nonzero(at)) for text, at in marks.items()})
        for text, at in choice.faults.items():
            if report.faults[text] and text not in report.examples:
                row, state = np.argwhere(at)[0]
                report.examples[text] = describe(self.economy, self.space, rows.start + row, state)
        for name, array in choice.policy.items():
            if name not in self.policy:
                self.policy.setdefault(name, np.empty(self.operator.shape))
            self.policy[name][rows] = array
        return choice.policy

    def _adopt(self, policy_of: Callable[[Part, slice, Arrays, Report], Arrays]) -> Report:
        edges, discount = self.graph.edges, self.economy.discount_rate
        if self.operator.own_rate is not None:
            edges = edges._replace(rate=self.operator.own_rate)

        @np.errstate(all="ignore")  # The solver looks for NaN itself, and says where it is.
        def work(batches: list[tuple[Part, Arrays]]) -> Report:
            report = Report()
            for batch, conditions in batches:
                rows = slice(edges.first_row[batch[0]], edges.first_row[batch[1]])
                policy = policy_of(batch, rows, conditions, report)
                self.payoff[rows], named = self.economy.flows(conditions, policy)
                rates = np.empty((len(self.controlled), *self.payoff[rows].shape))
                for k, name in enumerate(self.controlled):
                    rates[k] = named[name]
                change = _write_rates(edges, self.graph.control, rates, discount, batch)
                report.change = max(report.change, change)
            return report

        total = Report()
        for reports in self.space.team.gather(in_parallel(work, self._batches)):
            for report in reports:
                total.merge(report)
        self.operator.balance(discount)
        return total

    @np.errstate(all="ignore")
    def _prepare(self, part: Part) -> list[tuple[Part, Arrays]]:
        """Cut a part into batches, each with what the economy wants to know of it."""
        rows = self.space.first_row[part[0] : part[1] + 1] - self.space.first_row[part[0]]
        batches = []
        for low, high in split(rows, rows[-1] * self.operator.shape[1] // BATCH_UNKNOWNS + 1):
            histograms = slice(part[0] + low, part[0] + high)
            histogram, bucket = self.space.rows(histograms)
            aggregates, prices = market(self.economy, self.space.counts[histograms])
            groups = Groups(self._buckets, bucket, aggregates | prices, histogram)
            batches.append(((histograms.start, histograms.stop), self.economy.conditions(groups)))
        return batches


@kernel
def _read_gains(
    edges: Edges, control: np.ndarray, values: np.ndarray, batch: Part, gains: np.ndarray
) -> None:
    """Write what each controlled move adds to the value of the group that makes it."""
    first = edges.first_row[batch[0]]
    for h in range(batch[0], batch[1]):
        for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
            if control[edge] >= 0:
                row = edges.first_row[u(h)] + edges.slot[edge]
                after = edges.first_row[edges.target[edge]] + edges.arrival[edge]
                for z in range(values.shape[1]):
                    gain = values[u(after), z] - values[u(row), z]
                    gains[u(control[edge]), u(row - first), z] = gain


@kernel
def _write_rates(
    edges: Edges, control: np.ndarray, rates: np.ndarray, discount: float, batch: Part
) -> float:
    """Copy the controlled rates to their edges; return the largest relative change."""
    first, change = edges.first_row[batch[0]], 0.0
    for h in range(batch[0], batch[1]):
        for edge in range(u(edges.first_edge[END * h]), u(edges.first_edge[END * h + END])):
            if control[edge] >= 0:
                row = edges.first_row[u(h)] + edges.slot[edge] - first
                for z in range(rates.shape[2]):
                    rate = rates[u(control[edge]), u(row), z]
                    if abs(rate - edges.rate[edge, z]) > change * (discount + rate):
                        change = abs(rate - edges.rate[edge, z]) / (discount + rate)
                    edges.rate[edge, z] = rate
    return change
