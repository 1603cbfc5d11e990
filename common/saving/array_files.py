"""Lay out an array as a .npy file that several processes write and check, each its own slice."""

import io
import math
import zlib
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from common.errors import StorageError
from common.running.team import Team
from common.saving import folders, manifest, slices

# Slices are checksummed in blocks, so that many readers can share the work of one writer.
_BLOCK_BYTES = 1 << 25


class Share(NamedTuple):
    """Where a member's slice of each array starts, and in which of the turns it adds its head."""

    first_row: dict[str, int]
    turn: dict[str, int]
    turns: int


def share_out(entries: dict[str, dict[str, Any]], members: list[dict[str, Any]]) -> list[Share]:
    """Return each member's share, given the shapes and types of its slices."""
    firsts, turns = {}, {}
    for name, entry in entries.items():
        lengths = [member[name][0][0] for member in members]
        firsts[name] = list(accumulate(lengths, initial=0))
        turns[name] = slices.turns(_offset(entry, 0), [n * _row_bytes(entry) for n in lengths])
    most = max(map(max, turns.values()), default=0)
    return [
        Share({x: firsts[x][rank] for x in entries}, {x: turns[x][rank] for x in entries}, most)
        for rank in range(len(members))
    ]


def describe(members: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Work out each whole array's file, shape and type from the members' shapes and types."""
    if any(member.keys() != members[0].keys() for member in members):
        raise ValueError("Every member must save the same arrays.")
    entries: dict[str, dict[str, Any]] = {}
    for name in members[0]:
        parts = [member[name] for member in members]
        if not all(part.isidentifier() for part in name.split(".")):
            raise ValueError(f"Array name {name!r} must be identifiers joined by dots.")
        if any(not shape or dtype.kind not in "biufcSU" for shape, dtype in parts):
            raise ValueError(f"Array {name!r} must have an axis, and hold numbers or text.")
        # An empty slice has no say: its owner may not know the type.
        filled = [(shape, dtype) for shape, dtype in parts if shape[0]] or parts[:1]
        forms = {(shape[1:], dtype.str) for shape, dtype in filled}
        if len(forms) > 1:
            raise ValueError(f"The slices of {name!r} differ in shape or type.")
        row, dtype = forms.pop()
        # K and k would be one file on macOS and Windows.
        twins = sum(other.casefold() == name.casefold() for other in entries)
        entries[name] = {
            "file": f"{name}-{twins + 1}.npy" if twins else f"{name}.npy",
            "shape": (sum(shape[0] for shape, _ in parts), *row),
            "dtype": dtype,
        }
    return entries


def _header(entry: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": entry["dtype"], "fortran_order": False, "shape": entry["shape"]}
    )
    return stream.getvalue()


def _row_bytes(entry: dict[str, Any]) -> int:
    return np.dtype(entry["dtype"]).itemsize * math.prod(entry["shape"][1:])


def _offset(entry: dict[str, Any], row: int) -> int:
    return len(_header(entry)) + row * _row_bytes(entry)


def create(staging: Path, entry: dict[str, Any]) -> None:
    """Make an array's file, with its header and room for all the slices."""
    with (staging / entry["file"]).open("xb") as stream:
        stream.write(_header(entry))
        stream.truncate(_offset(entry, entry["shape"][0]))


def write_slice(
    staging: Path, entry: dict[str, Any], rows: np.ndarray, first_row: int
) -> list[tuple[int, int]]:
    """Write rows, less their head, in their place. Return each block's length and checksum."""
    if rows.size == 0:
        return []
    start = _offset(entry, first_row)
    body = range(slices.head_bytes(start, rows.nbytes, not first_row), rows.nbytes)
    return slices.write(staging / entry["file"], start, slices.blocks(rows, _BLOCK_BYTES), body)


def write_head(staging: Path, entry: dict[str, Any], rows: np.ndarray, first_row: int) -> None:
    """Write the first bytes of a slice, which `write_slice` left out."""
    start = _offset(entry, first_row)
    head = range(slices.head_bytes(start, rows.nbytes, not first_row))
    slices.write(staging / entry["file"], start, slices.blocks(rows, len(head)), head)


def check_slice(
    staging: Path, entry: dict[str, Any], first_row: int, blocks: list[tuple[int, int]]
) -> None:
    """Raise `StorageError` unless a slice reads back as `write_slice` wrote it."""
    _read_back(staging / entry["file"], _offset(entry, first_row), blocks)


def checked_header(staging: Path, entry: dict[str, Any]) -> list[tuple[int, int]]:
    """Read the header back, and return its length and checksum as a list of one block."""
    blocks = [(len(_header(entry)), zlib.crc32(_header(entry)))]
    _read_back(staging / entry["file"], 0, blocks)
    return blocks


def _read_back(file: Path, start: int, blocks: list[tuple[int, int]]) -> None:
    slices.forget(file)
    for length, crc in blocks:
        if folders.checksum(file, start, length) != crc:
            raise StorageError(
                f"{file.name} does not read back from {file.parent.parent} as it was written, so "
                "nothing was replaced. The disk or the network file system is at fault."
            )
        start += length


def check_share(file: Path, blocks: list[list[int]], team: Team, verify: bool) -> None:
    """Check a file's size, and the blocks centred in this member's stretch of it."""
    if not file.is_file():
        raise manifest.damaged(file, "is missing")
    size, expected = file.stat().st_size, sum(length for length, _ in blocks)
    if size != expected:
        fault = "truncated" if size < expected else "altered"
        raise manifest.damaged(file, f"has been {fault} ({size:,} bytes, not {expected:,})")
    start = 0
    for length, crc in blocks if verify else blocks[:1]:
        mine = (start + length // 2) * team.size // size == team.rank
        if mine and folders.checksum(file, start, length) != crc:
            raise manifest.damaged(file, "has been altered (its checksum does not match)")
        start += length
