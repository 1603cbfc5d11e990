"""Several processes writing one file, safely on a network file system.

NFS clients cache whole pages, so two machines that write parts of one page at the same time
can undo each other's bytes. All that NFS promises is that whoever opens a file sees what was
written before another closed it (nfs(5), "close-to-open cache consistency"). So no two members
have a page open at once. First each writes its slice from its first page boundary on. Then, in
turns, each adds the *head* that lies before that boundary.
"""

import os
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

import numpy as np

# The largest unit in which Linux caches a file, and a multiple of Lustre's usual stripe.
PAGE_BYTES = 1 << 21


def head_bytes(start: int, length: int, is_first: bool) -> int:
    """Count the bytes of a slice that share a page with an earlier slice."""
    return 0 if is_first else min(length, -start % PAGE_BYTES)


def turns(start: int, lengths: Sequence[int]) -> list[int]:
    """Give each of some consecutive slices the turn, from 1, to write its head; 0 without one."""
    taken: Counter[int] = Counter()
    result = []
    for at, length in zip(accumulate(lengths, initial=start), lengths, strict=False):
        has_head = head_bytes(at, length, at == start) > 0
        taken[at // PAGE_BYTES] += has_head
        result.append(taken[at // PAGE_BYTES] if has_head else 0)
    return result


def blocks(rows: np.ndarray, most_bytes: int) -> Iterator[memoryview]:
    """Yield the bytes of an array, row by row, without a copy of the whole."""
    step = max(1, most_bytes // (rows[:1].nbytes or 1))
    for start in range(0, len(rows) if rows.size else 0, step):
        yield np.ascontiguousarray(rows[start : start + step]).ravel().view(np.uint8).data


def write(
    file: Path, start: int, data: Iterable[memoryview], wanted: range
) -> list[tuple[int, int]]:
    """Write the `wanted` bytes of a slice, and return the length and CRC-32 of its blocks."""
    sums, at = [], 0
    # Plain writes: cluster file systems handle writes through a memory map badly.
    with open(file, "wb", opener=_existing) as stream:
        stream.seek(start + wanted.start)
        for block in data:
            stream.write(block[max(wanted.start - at, 0) : max(wanted.stop - at, 0)])
            sums.append((len(block), zlib.crc32(block)))
            if (at := at + len(block)) >= wanted.stop:
                break
        stream.flush()
        os.fsync(stream.fileno())
    forget(file)
    return sums


def forget(file: Path) -> None:
    """Drop this machine's cached copy of a file, so that reading it tests what was stored."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), file.open("rb") as stream:
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _existing(path: str, flags: int) -> int:
    # With O_DSYNC, Linux's NFS client does not widen a write to a whole page.
    return os.open(path, flags & ~(os.O_CREAT | os.O_TRUNC) | getattr(os, "O_DSYNC", 0))
