"""An economy laid over its state space: best responses to values, and the rates they imply."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from common.errors import InputError
from common.running.machine import in_parallel
from granular.engine.batches import Batch, batches_of
from granular.engine.residuals import put_errors
from granular.generator.controls import read_gains, read_trade_gains, set_idle_aside, write_rates
from granular.generator.graph import Graph
from granular.interface.checks import check_dict, check_names, describe_bucket, single_moves
from granular.interface.economy import Arrays, Choice, Economy
from granular.interface.variables import Named, fitted
from granular.states.space import StateSpace

# From this many unknowns a process, memory counts for more than a little time.
LARGE = 2**18


@dataclass
class Findings:
    """What a change of policy met with, over all processes."""

    change: float = 0.0
    residual: float = 0.0  # The largest HJB error, if that was asked for.
    notes: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # A place with each fault.
    defect: str | None = None  # A payoff or a rate that no economy may have, and where.

    def merge(self, other: "Findings") -> "Findings":
        """Add what was met with elsewhere."""
        self.change = max(self.change, other.change)
        self.residual = max(self.residual, other.residual)
        self.notes.update(other.notes)
        self.faults.update(other.faults)
        self.examples = other.examples | self.examples
        self.defect = self.defect or other.defect
        return self


def describe(economy: Economy, space: StateSpace, row: int, state: int) -> str:
    """Say where an unknown is, in a user's terms."""
    h = int(np.searchsorted(space.first_row, row, side="right")) - 1
    own = describe_bucket(economy, np.flatnonzero(space.counts[h])[row - space.first_row[h]])
    return (
        f"in histogram {space.counts[h].tolist()}, aggregate state {state}, for a group with {own}"
    )


class Game:
    """The linear system ``(discount_rate I - G) V = payoff`` under the policy last set.

    Parameters
    ----------
    economy : Economy
    space : StateSpace
    threads : int
    forgetful : bool
        Whether `improve` may leave `policy` and `cleared` empty, to save memory; see `choices`.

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

    def __init__(
        self, economy: Economy, space: StateSpace, threads: int, *, forgetful: bool = False
    ) -> None:
        self.economy, self.space = economy, space
        self.controlled = [move.name for move in single_moves(economy) if move.rate is None]
        self.graph = Graph(economy, space, threads)
        self.has_trades = self.graph.has_trades
        self.operator, patterns = self.graph.operator(), self.graph.edges.patterns
        self._moves_alone = ((patterns["control"] >= 0) & (patterns["other"] < 0)).any()
        self.payoff = np.empty(self.operator.shape)
        self.policy: Arrays = {}
        self.cleared: Arrays = {}
        self.holds = False
        self._checked: tuple[str | None, ...] = ()
        large = space.total_rows * self.operator.shape[1] >= LARGE * space.team.size
        # With trades, a choice depends on the one before, and cannot be made again.
        self._forgets = forgetful and large and not self.has_trades
        self._batches = self.graph.schedule.each_part(batches_of, economy, space, large)
        kinds = len(self.controlled) * self.has_trades
        # Of the counterparties in each batch, as (controlled moves, rows, states).
        self._weights = {
            batch.span: np.zeros((kinds, *self.payoff[batch.rows].shape))
            for part in self._batches
            for batch in part
        }

    def improve(self, values: np.ndarray | None, errors: np.ndarray | None = None) -> Findings:
        """Adopt the best response to padded `values`; given None, that to every move barred.

        Given `errors`, also `measure` them, while each batch's rates are still in cache.
        """
        if values is not None:
            self.operator.fill_ghosts(values)
        stores = None if self._forgets else (self.policy, self.cleared)

        def respond(batch: Batch, conditions: Arrays, findings: Findings) -> Arrays:
            choice = self.economy.choose(conditions, self._gains(values, batch))
            return self._keep(_as_choice("choose", choice), batch, findings, stores)

        return self._adopt(respond, values, errors)

    def measure(self, values: np.ndarray, errors: np.ndarray) -> float:
        """Put the HJB errors of padded `values` in `errors`, and return the largest, scaled."""
        A = self.operator
        A.fill_ghosts(values)
        largest = A.schedule.each_part(put_errors, A, self.payoff, values, errors)
        return float(A.team.max(max(largest)))

    def choices(self, values: np.ndarray) -> tuple[Arrays, Arrays]:
        """Return `policy` and `cleared`, given the values that were last responded to."""
        if not self._forgets:
            return self.policy, self.cleared
        stores: tuple[Arrays, Arrays] = {}, {}
        if len(values) < self.graph.edges.first_row[-1]:
            values = np.resize(values, (self.graph.edges.first_row[-1], values.shape[1]))
        self.operator.fill_ghosts(values)

        def respond(batch: Batch, findings: Findings) -> None:
            choice = self.economy.choose(batch.conditions(), self._gains(values, batch))
            self._keep(_as_choice("choose", choice), batch, findings, stores)

        self._each_batch(respond)
        return stores

    def follow(self, given: Arrays) -> Findings:
        """Adopt an approximation's policy, as the economy completes it."""
        zeros, self.policy = self.operator.padded(), {}

        def complete(batch: Batch, conditions: Arrays, findings: Findings) -> Arrays:
            allowed = {name: gain == 0 for name, gain in self._gains(zeros, batch).items()}
            part = {name: array[batch.rows] for name, array in given.items()}
            choice = self.economy.complete(conditions, Named("policy", part), allowed)
            stores = self.policy, self.cleared
            return self._keep(_as_choice("complete", choice), batch, findings, stores)

        return self._adopt(complete)

    def impose(self, policy: Arrays) -> Findings:
        """Adopt a policy that this economy chose."""
        return self._adopt(lambda batch, *_: {name: a[batch.rows] for name, a in policy.items()})

    def deviate(self) -> None:
        """From now on, let a change of policy be one group's alone. The others keep theirs."""
        self.operator.own_rate, self.policy = self.graph.edges.rate.copy(), {}

    @property
    def condition_names(self) -> list[str]:
        """The names of the economy's conditions."""
        return list(self._batches[0][0].stored)

    def condition(self, name: str) -> np.ndarray:
        """Return one of the economy's conditions at every unknown."""
        whole = np.empty(self.operator.shape)
        for batch in (batch for part in self._batches for batch in part):
            whole[batch.rows] = batch.condition(name)
        return whole

    def _gains(self, values: np.ndarray | None, batch: Batch) -> Arrays:
        gains = np.full((len(self.controlled), *self.payoff[batch.rows].shape), -np.inf)
        if values is not None:
            edges, states = self.graph.edges, self.operator.states
            if self._moves_alone:
                read_gains(edges, values, states, batch.span, gains)
            if self.has_trades:
                weights, sums = self._weights[batch.span], np.zeros((len(gains), 256, 4))
                read_trade_gains(edges, values, weights, states, batch.span, sums, gains)
        return Named("controlled move", zip(self.controlled, gains, strict=True))

    def _keep(
        self, choice: Choice, batch: Batch, findings: Findings, stores: tuple[Arrays, Arrays] | None
    ) -> Arrays:
        """Count a batch's notes and faults, store its policy and prices, and return the policy."""
        for tally, marks in ((findings.notes, choice.notes), (findings.faults, choice.faults)):
            tally.update({text: int(np.count_nonzero(at)) for text, at in marks.items()})
        for text, at in choice.faults.items():
            if findings.faults[text] and text not in findings.examples:
                findings.examples[text] = self._describe(batch, *np.argwhere(at)[0])
        if (names := (*choice.policy, None, *choice.prices)) != self._checked:
            check_names("policy", choice.policy, batch.variables)
            check_names("price", choice.prices, [*batch.variables, *choice.policy])
            self._checked = names
        policies, prices = stores or (None, None)
        self._store("price", choice.prices, prices, self.space.n_histograms, slice(*batch.span))
        return self._store("policy", choice.policy, policies, self.space.n_rows, batch.rows)

    def _store(
        self, kind: str, arrays: Arrays, store: Arrays | None, length: int, place: slice
    ) -> Arrays:
        """Give a batch's arrays their full shape, in their `place` in `store` if there is one."""
        shape, kept = (place.stop - place.start, self.operator.shape[1]), {}
        for name, array in arrays.items():
            array = _fitted(f"The {kind} {name}", array, shape)
            if store is None:
                kept[name] = np.asarray(array, float)
                continue
            if name not in store:
                store.setdefault(name, np.empty((length, shape[1])))
            kept[name] = store[name][place]
            kept[name][:] = array
        return kept

    def _adopt(
        self,
        policy_of: Callable[[Batch, Arrays, Findings], Arrays],
        values: np.ndarray | None = None,
        errors: np.ndarray | None = None,
    ) -> Findings:
        def adopt(batch: Batch, findings: Findings) -> None:
            conditions = batch.conditions()
            self._set_flows(batch, conditions, policy_of(batch, conditions, findings), findings)
            self.operator.balance_part(self.economy.discount_rate, batch.span)
            if values is not None and errors is not None:
                largest = put_errors(self.operator, self.payoff, values, errors, batch.span)
                findings.residual = max(findings.residual, largest)

        return self._each_batch(adopt)

    def _each_batch(self, work: Callable[[Batch, Findings], None]) -> Findings:
        @np.errstate(all="ignore")  # Barred moves have infinite gains. NaN is looked for below.
        def each(batches: list[Batch]) -> Findings:
            findings = Findings()
            for batch in batches:
                work(batch, findings)
            return findings

        mine = reduce(Findings.merge, in_parallel(each, self._batches))
        return self.space.team.fold(mine, Findings.merge)

    def _set_flows(
        self, batch: Batch, conditions: Arrays, policy: Arrays, findings: Findings
    ) -> None:
        match self.economy.flows(conditions, Named("policy", policy)):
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
        self.payoff[batch.rows] = _fitted("The payoff", payoff, shape)
        self.payoff[self.operator.vacant_in(batch.span)] = 0.0
        payoff = self.payoff[batch.rows]
        rates = np.empty((len(self.controlled), *shape))
        for k, name in enumerate(self.controlled):
            rates[k] = _fitted(f"The rate of {name!r}", named[name], shape)
        edges, discount = self.graph.edges, self.economy.discount_rate
        if self.operator.own_rate is not None:
            edges = edges._replace(rate=self.operator.own_rate)
        change, unusable = write_rates(edges, rates, discount, self.operator.states, batch.span)
        if self.has_trades:
            self._weigh_counterparties(batch, rates)
            if self.operator.own_rate is None:
                set_idle_aside(edges, self.operator.states, batch.span)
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

    def _weigh_counterparties(self, batch: Batch, intensity: np.ndarray) -> None:
        """Keep the intensities for the next round; but if `holds`, not where a side has emptied."""
        if self.holds and intensity.size:
            first = self.space.first_row[batch.span[0] : batch.span[1] + 1] - batch.rows.start
            open_ = np.repeat(np.add.reduceat(intensity, first[:-1], axis=1) > 0, np.diff(first), 1)
            intensity = np.where(open_, intensity, self._weights[batch.span])
        self._weights[batch.span] = intensity

    def _locate(self, batch: Batch, policy: Arrays, row: Any, state: Any) -> str:
        """Say where a defect is, and its likely cause if it came from `choose`."""
        where = self._describe(batch, row, state)
        for name, array in policy.items():
            if not np.isfinite(x := array[row, state]):
                return f"{where}, whose {name} is {x} (note that a barred move's gain is -inf)"
        return where

    def _describe(self, batch: Batch, row: Any, state: Any) -> str:
        return describe(self.economy, self.space, batch.rows.start + row, state)


def _fitted(what: str, array: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Most arrays fit as they are, and checking them would take longer than computing them."""
    fits = type(array) is np.ndarray and array.shape == shape and array.dtype == float
    return array if fits else fitted(what, array, shape)


def _as_choice(method: str, returned: Choice | Arrays) -> Choice:
    return returned if isinstance(returned, Choice) else Choice(check_dict(method, returned))
