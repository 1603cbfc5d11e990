"""Processes that work on one problem together. The base class is a process on its own."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from common.running.machine import available_memory, within_memory

T = TypeVar("T")


class Team:
    """The collective operations that the library needs, for a single process.

    Code written against this class runs unchanged under MPI, given a subclass that
    communicates. Every member must call the same methods in the same order.
    """

    rank: int = 0
    size: int = 1
    #: How many members share this process's machine.
    on_node: int = 1
    #: The communicator to pass as ``comm`` to the library's functions.
    given: Any = None

    def gather(self, item: T) -> list[T]:
        """Return every member's small Python object, in rank order, on every member."""
        return [item]

    def collect(self, item: T) -> list[T]:
        """As `gather`, but only rank 0 gets the list. The others get an empty one."""
        items = self.gather(item)
        return [] if self.rank else items

    def deal(self, items: Sequence[T]) -> T:
        """Give each member its own of rank 0's `items`. The others' are ignored."""
        return self.gather(items)[0][self.rank]

    def first(self, item: T | None) -> T | None:
        """Return on every member the item of the lowest rank that has one."""
        return next((x for x in self.gather(item) if x is not None), None)

    def fold(self, item: T, join: Callable[[T, T], T]) -> T:
        """Combine the members' small Python objects, in rank order, and give all the result."""
        return reduce(join, self.gather(item))

    def sum(self, value: Any) -> Any:
        """Add a number or an array over the members."""
        return value

    def max(self, value: Any) -> Any:
        """Take the elementwise maximum of a number or an array over the members."""
        return value

    def exchange(
        self, outgoing: np.ndarray, counts: Sequence[int], expected: Sequence[int] | None = None
    ) -> tuple[np.ndarray, list[int]]:
        """Send the next ``counts[r]`` rows to member ``r``; return the rows and counts received.

        Given the counts `expected`, only members with something to send each other communicate.
        """
        return outgoing, list(counts)

    def route(
        self, counts: Sequence[int], expected: Sequence[int]
    ) -> Callable[[np.ndarray, np.ndarray], None]:
        """Prepare an `exchange` that recurs, so that its cost is by neighbour and not by member.

        The function returned takes the outgoing rows, and a contiguous array for the incoming.
        """

        def send(outgoing: np.ndarray, incoming: np.ndarray) -> None:
            incoming[:] = self.exchange(outgoing, counts, expected)[0]

        return send

    def span(self, length: int) -> tuple[int, int]:
        """Return this member's offset, and the total, when all lay `length` items end to end."""
        lengths = self.gather(int(length))
        return sum(lengths[: self.rank]), sum(lengths)

    def memory(self) -> int:
        """Return the bytes available to all members together."""
        return available_memory()

    def failing_together(self) -> AbstractContextManager[None]:
        """Guard a block, so that an error on some members only cannot leave the others waiting."""
        return within_memory()

    def agreeing(self) -> AbstractContextManager[None]:
        """Guard a block, so that an error on any member is raised on all, and they can go on."""
        return nullcontext()


ALONE = Team()
