"""What an approximation method is given, and what it gives back."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, InfeasibleError, InputError
from common.parameters.declaring import unknown_name
from common.parameters.editing import up_to_date
from granular.engine.game import Findings, Game
from granular.engine.spaces import build_space
from granular.generator.backend import Backend
from granular.generator.chain import Chain
from granular.generator.choosing import choose_backend
from granular.interface.checks import require_economy, vacant_of
from granular.interface.economy import Arrays, Economy
from granular.interface.variables import bucket_variables, market
from granular.solution.result import Solution
from granular.states.restriction import Restriction, check_restriction
from granular.states.space import StateSpace

#: How often a market is cleared anew with the counterparties that it gave last.
MOST_CLEARINGS = 50


@dataclass(frozen=True)
class Approximation:
    """A policy or a value, with what the method behind it says of itself.

    Attributes
    ----------
    policy : array_like or mapping of str to array_like, optional
        Consumption at each unknown, or the economy's policies by name.
    claim : mapping of str to float
        The method's own measures of its accuracy, such as ``{"R^2": 0.9999}``.
    unknowns : int, optional
        The size of the problem that it solved.
    details : mapping
        Anything else worth keeping, such as a law of motion.
    values : array_like or callable, optional
        In place of a policy, a group's value at each unknown. The policy is then the economy's
        `choose` at its gains. A function is given arrays of own buckets, of histograms (one in each
        row, the group itself included) and of aggregate states.
    """

    policy: Any = field(default=None, repr=False)
    claim: Mapping[str, float] = field(default_factory=dict)
    unknowns: int | None = None
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    values: Any = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if (self.policy is None) == (self.values is None):
            given = "None" if self.policy is None else "both"
            raise InputError(f"The method returned {given} instead of a policy or values.")


class States:
    """All the unknowns of an economy, with nothing of its solution.

    ``states[name]`` has the shape of `Solution.values`, (rows, aggregate states), for any bucket
    attribute, aggregate, price or condition (such as ``"income"``), and for ``"state"``.

    Parameters
    ----------
    economy : Economy
    restriction : Restriction, optional
    comm : mpi4py communicator, optional
        Ranks that each hold a slice of the states, the same as `solve` gives them.

    Attributes
    ----------
    economy : Economy
    shape : (int, int)
    histograms : ndarray, shape (histograms, buckets)
    histogram, bucket : ndarray of int, shape (rows,)
        Each row's histogram and own bucket.
    """

    def __init__(
        self,
        economy: Economy,
        restriction: Restriction | None = None,
        *,
        comm: Any = None,
        _known: tuple[StateSpace, Backend] | None = None,
    ) -> None:
        require_economy(economy := up_to_date(economy))
        self.economy, self.restriction = economy, check_restriction(restriction)
        self.backend = _known[1] if _known else choose_backend("auto", comm, None)
        self.space = _known[0] if _known else build_space(economy, self.restriction, self.backend)
        self.shape = (self.space.n_rows, len(economy.state_rates()))
        self.histograms = self.space.counts
        self.histogram, self.bucket = self.space.rows()

    def __getitem__(self, name: str) -> np.ndarray:
        buckets = self.economy.buckets()
        if name == "state":
            return np.tile(np.arange(self.shape[1]), (self.shape[0], 1))
        if name in buckets:
            return np.repeat(buckets[name][self.bucket, None], self.shape[1], axis=1)
        if name in self._market:
            return self._market[name][self.histogram]
        if name in self._game.condition_names:
            return self._game.condition(name)
        if name in (by_bucket := bucket_variables(self.economy, self.histograms)):
            return by_bucket[name][self.histogram, self.bucket]
        raise unknown_name("variable", name, self._names())

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def weights(self, distribution: np.ndarray) -> np.ndarray:
        """Return the probability that a given group is at each unknown, from that of states.

        Vacant places are no groups.
        """
        vacant = vacant_of(self.economy)
        shares = self.histograms[self.histogram, self.bucket] / self.economy.n_groups
        weights = distribution[self.histogram] * (shares * ~vacant[self.bucket])[:, None]
        return weights / (self.space.team.sum(weights.sum()) or np.nan) if vacant.any() else weights

    def idle(self) -> Arrays:
        """Return the policies of groups that may make no controlled move."""
        self._game.policy = {}
        self._game.improve(None)
        return self._game.policy

    def complete(self, policy: "Policy") -> Arrays:
        """Return all the economy's policies, given a method's. Barred moves are not made.

        Raises
        ------
        InfeasibleError
            If the policy is impossible somewhere, as where consumption is not positive.
        """
        self.impose(self._game, policy)
        return self._game.policy

    def chain(self, policy: "Policy") -> Chain:
        """Return the economy's Markov chain if all follow `policy`; valid until the next call."""
        self.impose(self._game, policy)
        return Chain(self._game.graph, self.backend)

    def new_game(self) -> Game:
        """Lay the economy over these states, for use beyond the next call."""
        game = self._game
        del self._game
        return game

    def ask(self, method: Callable[["States"], Any]) -> Any:
        """Call a method on these states. If it fails on one rank, it fails on all."""
        if self.space.team.size > 1:
            self._game  # noqa: B018  Laid out now, so that the method need not wait for the others.
        with self.space.team.agreeing():
            return method(self)

    def impose(self, game: Game, policy: "Policy") -> Findings:
        """Make all groups in `game` follow a policy."""
        policy = self.ask(policy) if callable(policy) else policy
        game.cleared = {}
        if isinstance(policy, Approximation) and policy.values is not None:
            return self._choose(game, policy.values)
        policy = policy.policy if isinstance(policy, Approximation) else policy
        given = policy if isinstance(policy, Mapping) else {"consumption": policy}
        with self.space.team.agreeing():
            shaped = {name: self._shaped(name, array) for name, array in given.items()}
        findings = game.follow(shaped)
        for cause, count in findings.faults.items():
            if count:
                total = self.space.total_rows * self.shape[1]
                raise InfeasibleError(
                    f"The policy is infeasible: at {count:,} of {total:,} unknowns {cause}, as "
                    f"{findings.examples[cause]}."
                )
        if findings.defect:
            raise InfeasibleError(f"The policy is infeasible: {findings.defect}.")
        return findings

    def _choose(self, game: Game, values: Any) -> Findings:
        """Make all groups respond to some values."""
        padded, game.policy = game.operator.padded(), {}
        own = padded[: self.shape[0]]
        with self.space.team.agreeing():
            if callable(values):
                rows = self.bucket, self.histograms[self.histogram].astype(int)
                by_state = [values(*rows, np.full(len(own), z)) for z in range(self.shape[1])]
                values = np.transpose(by_state)
            own[:] = self._shaped("values", values)
        own[vacant_of(self.economy)[self.bucket]] = 0.0
        if count := self.space.team.sum(np.count_nonzero(~np.isfinite(own))):
            raise InfeasibleError(f"The values are NaN or infinite at {count:,} unknowns.")
        for _ in range(MOST_CLEARINGS if game.has_trades else 1):
            if (findings := game.improve(padded)).change <= 1e-12:
                break
        if findings.defect:
            raise InfeasibleError(f"The policy is infeasible: {findings.defect}.")
        for cause, count in findings.faults.items():
            if count:
                warnings.warn(
                    f"At {count:,} of {self.space.total_rows * self.shape[1]:,} unknowns, "
                    f"{cause}. The economy's stand-in for a choice is scored there.",
                    AccuracyWarning,
                    stacklevel=4,
                )
        return Findings()  # No barred move is asked for.

    def _names(self) -> dict[str, None]:
        by_bucket = bucket_variables(self.economy, self.histograms[:1])
        names = [*self.economy.buckets(), *self._market, *by_bucket, *self._game.condition_names]
        return dict.fromkeys(["state", *names])

    @cached_property
    def _game(self) -> Game:
        return Game(self.economy, self.space, self.backend.threads(self.shape[0] * self.shape[1]))

    @cached_property
    def _market(self) -> Arrays:
        aggregates, prices = market(self.economy, self.histograms)
        return aggregates | prices

    def _shaped(self, name: str, given: Any) -> np.ndarray:
        try:
            array = np.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError(f"A policy must be an array of numbers, not {given!r:.80}.") from None
        if array.shape not in (self.shape, (self.shape[0] * self.shape[1],), ()):
            whose = "this rank's slice of " * (self.space.team.size > 1)
            raise InputError(
                f"{name} must have the shape {self.shape} of {whose}the states, not {array.shape}."
            )
        return array.reshape(self.shape) if array.ndim else np.full(self.shape, array)


def states_of(solution: Solution) -> States:
    """Return the states that a solution is on, shared among ranks as it is."""
    return States(solution.economy, solution.restriction, _known=(solution.space, solution.backend))


#: Consumption at each unknown, policies by name, an `Approximation`, or a function of `States`
#: that returns one of those.
Policy = np.ndarray | Mapping[str, np.ndarray] | Approximation | Callable[[States], Any]
