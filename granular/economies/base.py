"""What an economy tells the solver. It says nothing of states, indices or processes."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from common.parameters import Count, Parameters, Positive, unknown_name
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
    rate : ndarray or None
        The rate of an exogenous move, broadcast to (buckets, aggregate states). None for a
        controlled move, whose rate comes from `Economy.flows`.
    """

    name: str
    to: np.ndarray
    rate: np.ndarray | float | None = None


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
    """

    policy: Arrays
    notes: Arrays = field(default_factory=dict)
    faults: Arrays = field(default_factory=dict)


class Groups:
    """A batch of groups, each in its own state of the economy.

    ``groups[name]`` is an attribute of the group's bucket, an aggregate or a price. All these
    arrays have the shape (groups, aggregate states), and must not be changed.
    """

    def __init__(
        self, buckets: Arrays, bucket: np.ndarray, market: Arrays, histogram: np.ndarray
    ) -> None:
        self._sources = [(buckets, bucket), (market, histogram)]
        self._known: Arrays = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._known:
            self._known[name] = self._gather(name)
        return self._known[name]

    def _gather(self, name: str) -> np.ndarray:
        for tables, index in self._sources:
            if name in tables:
                return np.take(tables[name], index, axis=0)
        raise unknown_name("variable", name, [key for tables, _ in self._sources for key in tables])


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
    reported: ClassVar[Sequence[str]] = ("value",)

    @abstractmethod
    def buckets(self) -> Arrays:
        """Return the attributes of the buckets, each of shape (buckets,).

        List first the position on the asset grid: states are ordered by it, and its two ends
        are the ends of the grid.
        """

    @abstractmethod
    def moves(self) -> Sequence[Move]:
        """Return the moves open to a group."""

    def state_rates(self) -> np.ndarray:
        """Return the generator of the exogenous aggregate state."""
        return np.zeros((1, 1))

    def bounds(self) -> Mapping[str, Interval]:
        """Return the intervals in which the means of bucket attributes must stay."""
        return {}

    def aggregates(self, histograms: Histograms) -> Arrays:
        """Return the aggregates, each broadcast to (histograms, aggregate states)."""
        return {}

    def prices(self, aggregates: Arrays) -> Arrays:
        """Return the prices that go with some aggregates, in the same shape."""
        return {}

    def conditions(self, groups: Groups) -> Arrays:
        """Return what `choose` and `flows` need to know of the groups. It is computed once."""
        return {}

    @abstractmethod
    def choose(self, conditions: Arrays, gains: Arrays) -> Choice:
        """Maximise the flow payoff plus, for each controlled move, its rate times its gain.

        ``gains[move]`` is the change in a group's value if it makes that move, and minus
        infinity where the move is barred.
        """

    @abstractmethod
    def flows(self, conditions: Arrays, policy: Arrays) -> tuple[np.ndarray, Arrays]:
        """Return the flow payoff under a policy, and the rate of each controlled move."""

    def complete(self, conditions: Arrays, policy: Arrays, allowed: Arrays) -> Choice:
        """Turn an approximation's policy into what `flows` needs, with faults where it cannot be.

        ``allowed[move]`` is false where that move is barred. By default the policy is taken as
        it is, and must name all that `choose` returns.
        """
        return Choice(policy)

    def welfare_gain(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Express a rise in value in natural units; by default, as a flow payoff for ever."""
        return self.discount_rate * (new - old)
