import errno
import itertools
import json
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from common.errors import StorageError
from common.running.team import Team
from common.saving import array_files, folders, manifest, storage

VALUES = np.arange(60.0).reshape(20, 3)


class Threads(Team):
    def __init__(self, rank, slots, barrier):
        self.rank, self.size, self.slots, self.barrier = rank, len(slots), slots, barrier

    def gather(self, item):
        self.slots[self.rank] = item
        self.barrier.wait()
        items = list(self.slots)
        self.barrier.wait()
        return items


def on_team(size, job):
    slots, barrier = [None] * size, threading.Barrier(size, timeout=60)
    with ThreadPoolExecutor(size) as pool:
        futures = [pool.submit(job, Threads(rank, slots, barrier)) for rank in range(size)]
    return [future.exception() or future.result() for future in futures]


def save(path, version=0, **options):
    def extras(folder):
        (folder / "table.csv").write_text(str(version))
        (folder / f"only{version}.csv").write_text("")

    arrays = {"value": VALUES + version, f"only{version}": np.ones(2)}
    defaults = {"kind": "toy", "metadata": {"version": version}, "arrays": arrays, "extras": extras}
    storage.save(path, **(defaults | options))


def version_in(path):
    saved = storage.load(path, kind="toy")
    assert np.array_equal(saved.arrays["value"], VALUES + saved.metadata["version"])
    return saved.metadata["version"]


def listing(version):
    return {"manifest.json", "value.npy", "table.csv", f"only{version}.npy", f"only{version}.csv"}


def flip(file, position):
    data = bytearray(file.read_bytes())
    data[position] ^= 1
    file.write_bytes(data)


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_round_trip(out):
    arrays = {
        "policy.investment": VALUES.T[:, ::2],
        "K": np.array([True, False]),
        "k": np.arange(3, dtype=">i2"),
        "none": np.empty((0, 2)),
        "β": np.array(["low", "high"]),
    }
    metadata = {"n": np.int64(2), "grid": (1.5, -np.inf), "residual": np.nan}
    save(out / "deep", arrays=arrays, metadata=metadata)
    saved = storage.load(out / "deep", kind="toy")
    np.testing.assert_equal(saved.metadata, metadata)
    for name, array in arrays.items():
        np.testing.assert_array_equal(saved.arrays[name], array, strict=True)
        assert isinstance(saved.arrays[name], np.memmap)
        assert not saved.arrays[name].flags.writeable
    document = json.loads((out / "deep/manifest.json").read_text(), parse_constant=pytest.fail)
    assert len({entry["file"].lower() for entry in document["arrays"].values()}) == len(arrays)


def test_members_write_slices_and_share_the_checking(out, monkeypatch):
    monkeypatch.setattr(array_files, "_BLOCK_BYTES", 50)
    slices = [np.empty(0, int), VALUES[:7], VALUES[:0], VALUES[7:]]
    outcomes = on_team(4, lambda team: save(out, arrays={"value": slices[team.rank]}, team=team))
    assert outcomes == [None] * 4
    assert np.array_equal(np.load(out / "value.npy"), VALUES)

    lengths, checksum = [], folders.checksum
    monkeypatch.setattr(folders, "checksum", lambda *a: lengths.append(a[2]) or checksum(*a))
    for saved in on_team(3, lambda team: storage.load(out, kind="toy", team=team)):
        assert np.array_equal(saved.arrays["value"], VALUES)
    assert sum(lengths) == (out / "value.npy").stat().st_size

    flip(out / "value.npy", -1)
    errors = on_team(3, lambda team: storage.load(out, kind="toy", team=team))
    assert all(isinstance(error, StorageError) for error in errors)
    assert storage.load(out, kind="toy", verify=False).arrays["value"].shape == VALUES.shape


def test_one_full_disk_fails_every_member_alike(out, monkeypatch):
    save(out)
    write = array_files.write_slice

    def fail_second(staging, entry, rows, first_row):
        if first_row:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(staging, entry, rows, first_row)

    monkeypatch.setattr(array_files, "write_slice", fail_second)
    errors = on_team(2, lambda team: save(out, 1, team=team))
    assert [type(error) for error in errors] == [StorageError] * 2
    assert {str(error) for error in errors} == {f"Cannot save to {out}: No space left on device."}
    assert version_in(out) == 0
    assert set(os.listdir(out)) == listing(0)


def test_a_bug_in_extras_strands_no_member(out):
    errors = on_team(2, lambda team: save(out, team=team, extras=lambda folder: 1 / 0))
    assert [type(error) for error in errors] == [ZeroDivisionError, StorageError]
    assert not os.listdir(out.parent)


def test_slices_must_agree(out):
    slices = [np.ones(2), np.ones(2, int)]
    errors = on_team(2, lambda team: save(out, arrays={"x": slices[team.rank]}, team=team))
    assert all("differ" in str(error) for error in errors)


@pytest.mark.parametrize(
    "arrays", [{"a/b": VALUES}, {"x": np.array(1.0)}, {"x": np.array([None])}], ids=str
)
def test_unsuitable_arrays_are_refused(out, arrays):
    with pytest.raises(ValueError, match="Array"):
        save(out, arrays=arrays)


@pytest.mark.parametrize("before", ["nothing", "empty", "solution"])
def test_a_kill_at_any_step_leaves_a_whole_solution(tmp_path, monkeypatch, before):
    out = tmp_path / "live/out"
    out.parent.mkdir()
    if before != "nothing":
        out.mkdir()
    if before == "solution":
        save(out)
        (out / "notes.txt").write_text("mine")
    # A copy taken before each change to the disk is what a kill there would leave.
    remains, steps = [], itertools.count()

    def copying(call):
        def wrapper(*args, **kwargs):
            remains.append(shutil.copytree(out.parent, tmp_path / str(next(steps))) / "out")
            return call(*args, **kwargs)

        return wrapper

    with monkeypatch.context() as patch:
        for name in ("fsync", "rename", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, copying(getattr(os, name)))
        save(out, 1)

    found = [version_in(path) if storage.exists(path) else -1 for path in remains]
    assert found == sorted(found)
    assert set(found) == {0 if before == "solution" else -1, 1}
    for path in remains:
        save(path, 2)
        assert version_in(path) == 2
        assert os.listdir(path.parent) == ["out"]
        assert set(os.listdir(path)) - listing(2) == (
            {"notes.txt"} if before == "solution" else set()
        )


def test_replacing_keeps_the_users_files_and_open_arrays(out):
    save(out)
    earlier = storage.load(out, kind="toy")
    for name in ("notes.txt", "table.csv", "only0.csv", "only1.npy"):
        (out / name).write_text("mine")
    save(out, 1)
    kept = {"notes.txt", "table.kept-1.csv", "only0.csv", "only1.kept-1.npy"}
    assert set(os.listdir(out)) == listing(1) | kept
    assert {(out / name).read_text() for name in kept} == {"mine"}
    assert version_in(out) == 1
    assert np.array_equal(earlier.arrays["value"], VALUES)


def test_the_working_directory_can_be_the_target(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(".")
    save(".", 1)
    assert set(os.listdir()) == listing(1)


@pytest.mark.parametrize("attempt", [save, storage.check_target])
@pytest.mark.parametrize("target", [".", "manifest.json", "manifest.json/below"])
def test_foreign_places_are_left_alone(tmp_path, attempt, target):
    (tmp_path / "manifest.json").write_text('{"name": "an app"}')
    with pytest.raises(StorageError, match=r"neither empty|not a folder"):
        attempt(tmp_path / target)
    assert not storage.exists(tmp_path / target)
    assert [file.read_text() for file in tmp_path.iterdir()] == ['{"name": "an app"}']


def test_checking_a_target_writes_nothing_and_sees_a_read_only_disk(out, monkeypatch):
    storage.check_target(out / "deep")
    assert not os.listdir(out.parent)

    def read_only(*args, **kwargs):
        raise OSError(errno.EROFS, "Read-only file system")

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="Read-only"):
        patch.setattr(os, "open", read_only)
        storage.check_target(out)


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        (".", shutil.rmtree, "does not exist"),
        ("manifest.json", os.remove, "not a saved solution"),
        ("manifest.json", lambda f: os.truncate(f, 200), "truncated or altered"),
        ("manifest.json", lambda f: edit(f, '"version": 0', '"version": 1'), "altered"),
        ("manifest.json", lambda f: edit(f, '_version": 1', '_version": 2'), "Upgrade"),
        ("manifest.json", lambda f: manifest.write(f, arrays={}, extras={"../x": 0}), "outside"),
        ("value.npy", os.remove, "value.npy is missing"),
        ("value.npy", lambda f: os.truncate(f, 200), "value.npy has been truncated"),
        ("value.npy", lambda f: flip(f, 22), "value.npy has been altered"),
        ("value.npy", lambda f: flip(f, 300), "value.npy has been altered"),
    ],
)
def test_damage_is_named(out, name, harm, message):
    save(out)
    harm(out / name)
    with pytest.raises(StorageError, match=message):
        storage.load(out, kind="toy")


def test_another_kind_is_refused(out):
    save(out)
    with pytest.raises(StorageError, match="'toy', not 'other'"):
        storage.load(out, kind="other")


def test_a_path_beside_the_solution_leads_to_it(tmp_path):
    save(folder := tmp_path / "unpacked" / "results")
    for path in (folder.parent, folder / "value.npy"):
        with pytest.raises(StorageError, match=r"There is one in .*results\.$"):
            storage.load(path, kind="toy")
    with pytest.raises(StorageError, match="Unpack the archive"):
        storage.load(shutil.make_archive(tmp_path / "sent", "zip", folder), kind="toy")
