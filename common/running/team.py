"""Processes that work on one problem together. The base class is a process on its own."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from common.running.machine import available_memory

T = TypeVar("T")


class Team:
    """The collective operations that the library needs, for a single process.

    Code written against this class runs unchanged under MPI, given a subclass that
    communicates. Every member must call the same methods in the same order.
    """

    rank: int = 0
    size: int = 1
    #: The communicator to pass as ``comm`` to the library's functions.
    given: Any = None

    def gather(self, item: T) -> list[T]:
        """Return every member's small Python object, in rank order, on every member."""
        return [item]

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

    def span(self, length: int) -> tuple[int, int]:
        """Return this member's offset, and the total, when all lay `length` items end to end."""
        lengths = self.gather(int(length))
        return sum(lengths[: self.rank]), sum(lengths)

    def memory(self) -> int:
        """Return the bytes available to all members together."""
        return available_memory()

    def failing_together(self) -> AbstractContextManager[None]:
        """Guard a block, so that an error on some members only cannot leave the others waiting."""
        return nullcontext()


ALONE = Team()
