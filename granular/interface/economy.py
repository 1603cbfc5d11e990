"""What an economy tells the solver. It says nothing of states, indices or processes."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.parameters.declaring import Count, Parameters, Positive, unknown_name
from granular.states.enumeration import Interval
from granular.states.histograms import Histograms

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Move:
    """A way for one group to change its bucket.

    Attributes
    ----------
    name : str
    to : ndarray of int, shape (buckets,)
        Where it leads from each bucket; -1 where it is barred.
    rate : array_like, optional
        The rate of an exogenous move: a number, or by bucket, by aggregate state, or both. Left
        out for a controlled move, whose rate comes from `Economy.flows`.
    """

    name: str
    to: np.ndarray
    rate: ArrayLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "to", np.asarray(self.to))

    def rates(self, n_states: int) -> np.ndarray:
        """Return the exogenous rate by bucket and aggregate state; zero for a controlled move."""
        rate = np.asarray(0.0 if self.rate is None else self.rate, float)
        by_bucket = rate.shape == self.to.shape
        return np.broadcast_to(rate[:, None] if by_bucket else rate, (len(self.to), n_states))


@dataclass(frozen=True)
class Trade:
    """Two controlled moves that two groups make at once.

    For each side, `Economy.flows` returns an intensity. Two given groups trade at the rate
    ``intensity of the first * intensity of the second``. A side's gain is averaged over the
    possible counterparties, weighed by their intensities in the iteration before, or equally if
    none has any.
    """

    first: Move
    second: Move


@dataclass(frozen=True)
class CommonShock:
    """An exogenous move that all groups make at once. Those for whom it is barred stay put.

    Its rate is a number, or by aggregate state.
    """

    move: Move


@dataclass(frozen=True)
class Choice:
    """The groups' best response.

    Attributes
    ----------
    policy : dict of str to ndarray
        The controls, and whatever else about the choice the solution should keep.
    notes : dict of str to ndarray of bool
        Unknowns worth counting, by description. The solution reports the counts.
    faults : dict of str to ndarray of bool
        Unknowns whose problem has no solution, by cause. `policy` holds a stand-in there, so
        that the iteration can go on; a fault that is left at the end fails the solve.
    prices : dict of str to ndarray, shape (histograms, aggregate states)
        Prices that clear a market given these choices, and the like; NaN where there is none.
    """

    policy: Arrays
    notes: Arrays = field(default_factory=dict)
    faults: Arrays = field(default_factory=dict)
    prices: Arrays = field(default_factory=dict)


class Groups(Mapping[str, np.ndarray]):
    """A batch of groups, each in its own state of the economy.

    ``groups[name]`` is an attribute or a variable of the group's bucket, an aggregate or a price;
    ``"state"``, the aggregate state; ``"groups"``, the number in its bucket; or ``"histogram"``,
    which counts the batch's histograms from zero. A histogram's rows, one for each occupied bucket,
    are all in one batch, and consecutive. The arrays have the shape (rows, aggregate states).
    """

    def __init__(
        self,
        buckets: Arrays,
        market: Arrays,
        own: Arrays,
        n_states: int,
        by_bucket: Arrays | None = None,
    ) -> None:
        self._buckets, self._market, self._n_states = buckets, market, n_states
        self._by_bucket = by_bucket or {}  # Of the shape (histograms, buckets, aggregate states).
        self._own = dict(own)  # By row: "bucket", "histogram" and, if it is known, "groups".
        self._bucket, self._histogram = self._own.pop("bucket"), own["histogram"]

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._market:
            return np.take(self._market[name], self._histogram, axis=0)
        if name in self._by_bucket:
            return self._by_bucket[name][self._histogram, self._bucket]
        if name == "state":
            return np.tile(np.arange(self._n_states), (len(self._bucket), 1))
        if name in self._buckets:
            table = np.repeat(self._buckets[name][:, None], self._n_states, axis=1)
            return np.take(table, self._bucket, axis=0)
        if name in self._own:
            own = self._own[name]  # Counts are fractional in a limit of many groups.
            own = own if own.dtype.kind == "f" else own.astype(int)
            return np.repeat(own[:, None], self._n_states, axis=1)
        raise unknown_name("variable", name, self)

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __iter__(self) -> Iterator[str]:
        return iter([*self._own, "state", *self._buckets, *self._by_bucket, *self._market])

    def __len__(self) -> int:
        return len(list(iter(self)))


class Economy(Parameters):
    """An economy of equal groups that move among finitely many buckets.

    Attributes
    ----------
    n_groups : int
        The number of groups.
    discount_rate : float
        The rate at which payoffs are discounted.
    """

    n_groups: Count
    discount_rate: Positive

    #: The variables whose means and standard deviations `granular.moments` reports.
    #: By default: the first bucket attribute, the policies, the value and the prices.
    reported: ClassVar[Sequence[str]] = ()
    #: Other names for some of those moments.
    aliases: ClassVar[Mapping[str, str]] = {}
    #: The bucket attributes by whose means approximations summarise a histogram.
    #: By default: the first.
    statistics: ClassVar[Sequence[str]] = ()
    #: Attributes of zero or one that no controlled move changes, such as being unemployed.
    #: Approximations know how many groups have each.
    exogenous_counts: ClassVar[Sequence[str]] = ()
    #: The policies from which `complete` derives all the others, if it can.
    controls: ClassVar[Sequence[str]] = ()

    @abstractmethod
    def buckets(self) -> Arrays:
        """Return the attributes of the buckets, each of shape (buckets,).

        List first the position on the asset grid: states are ordered by it, and its two ends
        are the ends of the grid.
        """

    @abstractmethod
    def moves(self) -> Sequence[Move | Trade | CommonShock]:
        """Return the moves open to a group, and the shocks that move all groups at once."""

    def vacant_buckets(self) -> ArrayLike:
        """Tell, by bucket, which hold empty places rather than groups. By default none does.

        A move into one is an exit, for good: there is no payoff there, and the value is zero.
        A move out of one is the entry of a new group, whose gain is its whole value. Means over
        groups leave the empty places out.
        """
        return False

    def state_rates(self) -> np.ndarray:
        """Return the generator of the exogenous aggregate state."""
        return np.zeros((1, 1))

    def bounds(self) -> Mapping[str, Interval]:
        """Return the intervals in which the means of bucket attributes must stay."""
        return {}

    def aggregates(self, histograms: Histograms) -> Arrays:
        """Return the aggregates, each broadcast to (histograms, aggregate states).

        A flat array is by histogram. One by aggregate state is a row: ``[values]``.
        """
        return {}

    def prices(self, aggregates: Arrays) -> Arrays:
        """Return the prices that go with the aggregates, which come in their full shape."""
        return {}

    def bucket_variables(self, histograms: Histograms) -> Arrays:
        """Return what depends on both the histogram and the bucket, such as a firm's own price.

        Each has the shape (histograms, buckets), or (histograms, buckets, aggregate states).
        """
        return {}

    def conditions(self, groups: Groups) -> Arrays:
        """Return what `choose` and `flows` need to know of the groups. It is computed once.

        By default it is all their variables. Picking out a few saves memory.
        """
        return dict(groups)

    @abstractmethod
    def choose(self, conditions: Arrays, gains: Arrays) -> Choice | Arrays:
        """Maximise the flow payoff plus, for each controlled move, its rate times its gain.

        ``gains[move]`` is the change in a group's value if it makes that move, and minus
        infinity where the move is barred. Return the policies by name, or a `Choice`.
        """

    @abstractmethod
    def flows(self, conditions: Arrays, policy: Arrays) -> tuple[np.ndarray, Arrays]:
        """Return the flow payoff under a policy, and the rate of each controlled move."""

    def complete(self, conditions: Arrays, policy: Arrays, allowed: Arrays) -> Choice:
        """Turn an approximation's policy into what `flows` needs, with faults where it cannot be.

        ``allowed[move]`` is false where that move is barred. By default the policy is taken as
        it is, and must name all that `choose` returns; if that is one policy, a bare array will do.
        """
        barred = {name: np.full(at.shape, -np.inf) for name, at in allowed.items()}
        choice = self.choose(conditions, barred)
        names = list(choice.policy if isinstance(choice, Choice) else choice)
        if len(names) == 1 and list(policy) == ["consumption"]:  # So a bare array is named.
            return Choice({names[0]: policy["consumption"]})
        if set(names) != set(policy):
            raise InputError(
                f"A policy for {type(self).__name__} must be a dict of {names}, not of "
                f"{list(policy)}. To derive some from the others, define complete."
            )
        return Choice(policy)

    def choose_at_prices(
        self, conditions: Arrays, gains: Arrays, prices: Arrays
    ) -> tuple[Arrays, np.ndarray, Arrays]:
        """Return the best policy, payoff and rates of a group that takes prices as given.

        Only regret in an economy with trades needs it. `prices` are those of a `Choice`, by row.
        For a side of a trade, the rate is that at which the group trades with anybody.
        """
        raise InputError(
            f"To score a policy, {type(self).__name__} must define choose_at_prices: a group that "
            "deviates trades at the prices that the others set."
        )

    def welfare_gain(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Express a rise in value in natural units; by default, as a flow payoff for ever."""
        return self.discount_rate * (new - old)
