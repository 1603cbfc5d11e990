"""An economy laid over its state space: best responses to values, and the rates they imply."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from common.errors import InputError
from common.running.machine import in_parallel
from granular.generator.controls import (
    read_gains,
    read_trade_gains,
    weigh_counterparties,
    write_rates,
)
from granular.generator.edges import Part, split
from granular.generator.graph import Graph
from granular.interface.checks import check_dict, check_names, describe_bucket, single_moves
from granular.interface.economy import Arrays, Choice, Economy
from granular.interface.variables import Named, fitted, groups_in
from granular.states.space import StateSpace

# The economy works on batches this large: they stay in cache, yet NumPy's overhead is small.
BATCH_UNKNOWNS = 2**15


@dataclass
class Findings:
    """What a change of policy met with, over all processes."""

    change: float = 0.0
    notes: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # A place with each fault.
    defect: str | None = None  # A payoff or a rate that no economy may have, and where.

    def merge(self, other: "Findings") -> None:
        self.change = max(self.change, other.change)
        self.notes.update(other.notes)
        self.faults.update(other.faults)
        self.examples = other.examples | self.examples
        self.defect = self.defect or other.defect


def describe(economy: Economy, space: StateSpace, row: int, state: int) -> str:
    """Say where an unknown is, in a user's terms."""
    h = int(np.searchsorted(space.first_row, row, side="right")) - 1
    own = describe_bucket(economy, np.flatnonzero(space.counts[h])[row - space.first_row[h]])
    return (
        f"in histogram {space.counts[h].tolist()}, aggregate state {state}, for a group with {own}"
    )


class Batch(NamedTuple):
    """Some consecutive histograms, with what the economy wants to know of their rows."""

    span: Part
    rows: slice
    conditions: Arrays
    weights: np.ndarray  # (controlled moves, rows, states): of counterparties, if there are trades.


class Game:
    """The linear system ``(discount_rate I - G) V = payoff`` under the policy last set.

    Attributes
    ----------
    operator : Operator
    payoff : ndarray, shape (rows, aggregate states)
    policy : dict of str to ndarray, shape (rows, aggregate states)
    cleared : dict of str to ndarray, shape (histograms, aggregate states)
        The prices that came with the policy.
    holds : bool
        Whether a market that closes keeps its last counterparties, and not all equally. Without
        that, one on the verge of closing can open and close for ever.
    """

    def __init__(self, economy: Economy, space: StateSpace, threads: int) -> None:
        self.economy, self.space = economy, space
        self.controlled = [move.name for move in single_moves(economy) if move.rate is None]
        self.graph = Graph(economy, space, threads)
        self.has_trades = bool((self.graph.controls.other >= 0).any())
        self.operator = self.graph.operator()
        self.payoff = np.empty(self.operator.shape)
        self.policy: Arrays = {}
        self.cleared: Arrays = {}
        self.holds = False
        self._taken = set(economy.buckets())  # The names that a policy cannot have.
        self._batches = in_parallel(self._prepare, self.graph.parts)

    def improve(self, values: np.ndarray | None) -> Findings:
        """Adopt the best response to padded `values`; given None, that to every move barred."""
        if values is not None:
            self.operator.fill_ghosts(values)

        def respond(batch: Batch, findings: Findings) -> Arrays:
            choice = self.economy.choose(batch.conditions, self._gains(values, batch))
            return self._keep("choose", choice, batch, findings)

        return self._adopt(respond)

    def follow(self, given: Arrays) -> Findings:
        """Adopt an approximation's policy, as the economy completes it."""
        zeros, self.policy = self.operator.padded(), {}

        def complete(batch: Batch, findings: Findings) -> Arrays:
            allowed = {name: gain == 0 for name, gain in self._gains(zeros, batch).items()}
            part = {name: array[batch.rows] for name, array in given.items()}
            choice = self.economy.complete(batch.conditions, Named("policy", part), allowed)
            return self._keep("complete", choice, batch, findings)

        return self._adopt(complete)

    def impose(self, policy: Arrays) -> Findings:
        """Adopt a policy that this economy chose."""
        return self._adopt(lambda batch, _: {name: a[batch.rows] for name, a in policy.items()})

    def deviate(self) -> None:
        """From now on, let a change of policy be one group's alone. The others keep theirs."""
        self.operator.own_rate, self.policy = self.graph.edges.rate.copy(), {}

    @property
    def condition_names(self) -> list[str]:
        """The names of the economy's conditions."""
        return list(self._batches[0][0].conditions)

    def condition(self, name: str) -> np.ndarray:
        """Return one of the economy's conditions at every unknown."""
        whole = np.empty(self.operator.shape)
        for batch in (batch for part in self._batches for batch in part):
            whole[batch.rows] = batch.conditions[name]
        return whole

    def _gains(self, values: np.ndarray | None, batch: Batch) -> Arrays:
        gains = np.full((len(self.controlled), *self.payoff[batch.rows].shape), -np.inf)
        edges, controls = self.graph.edges, self.graph.controls
        if values is not None:
            read_gains(edges, controls, values, batch.span, gains)
            if self.has_trades:
                read_trade_gains(edges, controls, values, batch.weights, batch.span, gains)
        return Named("controlled move", zip(self.controlled, gains, strict=True))

    def _keep(
        self, method: str, choice: Choice | Arrays, batch: Batch, findings: Findings
    ) -> Arrays:
        """Store a batch's policy and prices, and count its notes and faults."""
        choice = choice if isinstance(choice, Choice) else Choice(check_dict(method, choice))
        for tally, marks in ((findings.notes, choice.notes), (findings.faults, choice.faults)):
            tally.update({text: int(np.count_nonzero(at)) for text, at in marks.items()})
        for text, at in choice.faults.items():
            if findings.faults[text] and text not in findings.examples:
                findings.examples[text] = self._describe(batch, *np.argwhere(at)[0])
        for kind, arrays, store, length, place in (
            ("policy", choice.policy, self.policy, self.space.n_rows, batch.rows),
            ("price", choice.prices, self.cleared, self.space.n_histograms, slice(*batch.span)),
        ):
            for name, array in arrays.items():
                if name not in store:
                    rivals = choice.policy if kind == "price" else ()
                    check_names(kind, [name], [*self._taken, *rivals])
                    store.setdefault(name, np.empty((length, self.operator.shape[1])))
                store[name][place] = fitted(f"The {kind} {name}", array, store[name][place].shape)
        return {name: self.policy[name][batch.rows] for name in choice.policy}

    def _adopt(self, policy_of: Callable[[Batch, Findings], Arrays]) -> Findings:
        @np.errstate(all="ignore")  # Barred moves have infinite gains. NaN is looked for below.
        def work(batches: list[Batch]) -> Findings:
            findings = Findings()
            for batch in batches:
                self._set_flows(batch, policy_of(batch, findings), findings)
            return findings

        total = Findings()
        for found in self.space.team.gather(in_parallel(work, self._batches)):
            for findings in found:
                total.merge(findings)
        self.operator.balance(self.economy.discount_rate)
        return total

    def _set_flows(self, batch: Batch, policy: Arrays, findings: Findings) -> None:
        match self.economy.flows(batch.conditions, Named("policy", policy)):
            case (payoff, Mapping() as named):
                pass
            case other:
                raise InputError(
                    f"flows must return the payoff and a dict of rates, but returns {other!r:.60}."
                )
        if named.keys() != set(self.controlled):
            raise InputError(
                f"flows must return the rates of the controlled moves, {self.controlled}, "
                f"but returns {list(named)}."
            )
        shape = self.payoff[batch.rows].shape
        self.payoff[batch.rows] = fitted("The payoff", payoff, shape)
        vacant = self.graph.vacant_rows
        self.payoff[
            vacant[slice(*np.searchsorted(vacant, [batch.rows.start, batch.rows.stop]))]
        ] = 0
        payoff = self.payoff[batch.rows]
        rates = np.empty((len(self.controlled), *shape))
        for k, name in enumerate(self.controlled):
            rates[k] = fitted(f"The rate of {name!r}", named[name], shape)
        edges, discount = self.graph.edges, self.economy.discount_rate
        if self.operator.own_rate is not None:
            edges = edges._replace(rate=self.operator.own_rate)
        change, unusable = write_rates(edges, self.graph.controls, rates, discount, batch.span)
        if self.has_trades:
            weigh_counterparties(edges.first_row, batch.span, rates, self.holds, batch.weights)
        findings.change = max(findings.change, change)
        if not np.isfinite(payoff).all():
            row, state = np.argwhere(~np.isfinite(payoff))[0]
            where = self._locate(batch, policy, row, state)
            findings.defect = f"the payoff is {payoff[row, state]} {where}"
        elif unusable >= 0:
            kind, row, state = np.unravel_index(unusable, rates.shape)
            findings.defect = (
                f"the rate of {self.controlled[kind]!r} is {rates[kind, row, state]:g} "
                f"{self._locate(batch, policy, row, state)}"
            )

    def _locate(self, batch: Batch, policy: Arrays, row: Any, state: Any) -> str:
        """Say where a defect is, and its likely cause if it came from `choose`."""
        where = self._describe(batch, row, state)
        for name, array in policy.items():
            if not np.isfinite(x := array[row, state]):
                return f"{where}, whose {name} is {x} (note that a barred move's gain is -inf)"
        return where

    def _describe(self, batch: Batch, row: Any, state: Any) -> str:
        return describe(self.economy, self.space, batch.rows.start + row, state)

    @np.errstate(all="ignore")
    def _prepare(self, part: Part) -> list[Batch]:
        """Cut a part into batches."""
        first, n_states, batches = self.space.first_row, self.operator.shape[1], []
        sizes = first[part[0] : part[1] + 1] - first[part[0]]
        for low, high in split(sizes, sizes[-1] * n_states // BATCH_UNKNOWNS + 1):
            low, high = part[0] + low, part[0] + high
            rows = slice(first[low], first[high])
            groups = groups_in(self.economy, self.space.counts[low:high])
            kept = len(self.controlled) * self.has_trades, first[high] - first[low], n_states
            self._taken.update(groups)
            conditions = check_dict("conditions", self.economy.conditions(groups))
            frozen = Named("condition", {name: _read_only(a) for name, a in conditions.items()})
            batches.append(Batch((low, high), rows, frozen, np.zeros(kept)))
        return batches


def _read_only(condition: Any) -> Any:
    """Conditions are computed once, so ``income -= cost`` would change the economy each round."""
    if isinstance(condition, np.ndarray):
        condition = condition.view()
        condition.flags.writeable = False
    return condition
