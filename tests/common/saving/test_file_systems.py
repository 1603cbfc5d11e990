"""Saving where the rules are not those of a local Linux disk. Each test imitates one rule."""

import os
import subprocess
import sys
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import granular
import rtm
from common.errors import AccuracyWarning, StorageError
from common.saving import array_files, slices, storage
from tests.common.saving.test_storage import VALUES, listing, on_team, save, version_in

PAGE = 64


class Network:
    """Clients that cache whole pages, and write them back only when all have finished a step."""

    def __init__(self):
        self.dirty, self.lock = [], threading.Lock()

    def write(self, file, start, data, wanted):
        blocks = list(data)
        low, high = start + wanted.start, start + wanted.stop
        if high > low:
            first = low // PAGE * PAGE
            pages = bytearray(file.read_bytes()[first : -(-high // PAGE) * PAGE])
            pages[low - first : high - first] = b"".join(blocks)[wanted.start : wanted.stop]
            self.dirty.append((file, first, pages))
        return [(len(block), zlib.crc32(block)) for block in blocks]

    def flush(self):
        with self.lock:
            while self.dirty:
                file, first, pages = self.dirty.pop()
                with file.open("r+b") as stream:
                    stream.seek(first)
                    stream.write(pages)

    def save(self, out, cuts):
        parts = np.split(VALUES, cuts)

        def member(team):
            gather = team.gather
            team.gather = lambda item: (gather(None), self.flush(), gather(item))[-1]
            save(out, arrays={"value": parts[team.rank]}, team=team)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(slices, "PAGE_BYTES", PAGE)
            patch.setattr(slices, "write", self.write)
            return on_team(len(parts), member)


@given(st.lists(st.integers(0, 20), min_size=1, max_size=6).map(sorted))
def test_no_two_members_hold_a_page_at_once(tmp_path_factory, cuts):
    out = tmp_path_factory.mktemp("nfs") / "out"
    assert set(Network().save(out, cuts)) == {None}
    assert version_in(out) == 0


def test_bytes_that_members_undo_are_noticed_before_the_earlier_copy_goes(tmp_path, monkeypatch):
    save(tmp_path, 1)
    monkeypatch.setattr(slices, "head_bytes", lambda *_: 0)  # All write at once.
    errors = Network().save(tmp_path, [7, 13])
    assert all("does not read back" in str(error) for error in errors)
    assert version_in(tmp_path) == 1
    assert set(os.listdir(tmp_path)) == listing(1)


@pytest.mark.parametrize("cuts", [[1, 2, 3, 9], [0, 8, 8, 16]])
def test_slices_longer_and_shorter_than_a_page_join_up(tmp_path, monkeypatch, cuts):
    monkeypatch.setattr(slices, "PAGE_BYTES", PAGE)
    monkeypatch.setattr(array_files, "_BLOCK_BYTES", 50)
    parts = np.split(np.asfortranarray(VALUES), cuts)
    on_team(5, lambda team: save(tmp_path, arrays={"value": parts[team.rank]}, team=team))
    assert version_in(tmp_path) == 0


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such locks")
def test_saves_to_one_folder_take_turns(tmp_path):
    def attempt(version):
        storage.check_target(tmp_path / "out")
        save(tmp_path / "out", version)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(attempt, range(12)))
    assert set(os.listdir(tmp_path / "out")) == listing(version_in(tmp_path / "out"))
    assert os.listdir(tmp_path) == ["out"]


@pytest.fixture
def windows(monkeypatch):
    """Let nothing move, replace or delete a file that is mapped or named in the list returned."""
    if not (maps := Path("/proc/self/maps")).exists():
        pytest.skip("the imitation needs Linux")
    open_elsewhere = []

    def guarded(call):
        def wrapper(*paths, **options):
            held = [line.split(maxsplit=5)[-1] for line in maps.read_text().splitlines()]
            for path in map(os.path.abspath, paths):
                if any(Path(x).is_relative_to(path) for x in [*held, *open_elsewhere]):
                    raise PermissionError(13, "The file is in use by another process")
            return call(*paths, **options)

        return wrapper

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return open_elsewhere


@pytest.mark.filterwarnings("error:The (results are saved|checkpoint)")
def test_on_windows_a_loaded_solution_can_be_saved_over(tmp_path, windows, monkeypatch):
    monkeypatch.setattr(storage, "CAN_MAP", False)
    granular.solve(granular.CapitalEconomy(n_groups=2)).save(tmp_path)
    loaded = granular.load(tmp_path)
    granular.solve(loaded.economy.replace(n_groups=3), start=loaded).save(tmp_path)
    assert len(np.load(tmp_path / "values.npy")) > len(loaded.values)
    assert not loaded.values.flags.writeable


@pytest.mark.filterwarnings("ignore:Not converged", "error:The (results are saved|checkpoint)")
@pytest.mark.parametrize(
    "solve",
    [
        lambda **options: granular.solve(granular.CapitalEconomy(n_groups=2), **options),
        lambda **options: rtm.solve(rtm.models.BrockMirman(), periods=200, **options),
    ],
    ids=["granular", "rtm"],
)
def test_resuming_holds_no_file_of_the_checkpoint(tmp_path, windows, solve):
    assert not solve(checkpoint=tmp_path, max_iterations=1, strict=False).converged
    solution = solve(checkpoint=tmp_path, checkpoint_seconds=0, resume=True)
    assert np.array_equal(np.load(tmp_path / "values.npy"), solution.values)


def test_a_file_that_is_open_elsewhere_loses_nothing(tmp_path, windows):
    save(tmp_path)
    windows.append(tmp_path / "table.csv")
    save(tmp_path)  # It need not change.
    with pytest.warns(AccuracyWarning, match=r"table\.csv cannot be replaced"):
        save(tmp_path, 1)
    assert version_in(tmp_path) == 1
    with pytest.raises(StorageError, match="close it"):
        save(tmp_path, 2)
    windows.clear()
    save(tmp_path, 2)
    assert (version_in(tmp_path), set(os.listdir(tmp_path))) == (2, listing(2))


def test_a_solve_runs_without_what_only_unix_has():

    code = (
        "import os, signal, sys, tempfile, psutil\n"
        "sys.modules.update(fcntl=None, resource=None)\n"
        "del signal.SIGUSR1\n"
        "for name in ('sched_getaffinity', 'posix_fadvise', 'O_DSYNC'): vars(os).pop(name, None)\n"
        "import granular\n"
        "with tempfile.TemporaryDirectory() as out:\n"
        "    granular.solve(granular.CapitalEconomy(n_groups=2), checkpoint=out)\n"
        "    assert granular.load(out).converged"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
