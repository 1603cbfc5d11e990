import subprocess
import sys
import time

import numpy as np
import pytest

from common.errors import TooLargeError
from common.running import interruption, machine

MB = 10**6


@pytest.fixture(autouse=True)
def outside_slurm(monkeypatch):
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "JOB_ID", "JOB_END_TIME"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)


@pytest.mark.parametrize(
    ("line", "home", "names"),
    [
        ("0::/job/step", "", ("memory.max", "memory.current", "")),
        (
            "4:memory:/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ),
    ],
)
def test_a_control_group_leaves_what_no_process_uses(tmp_path, monkeypatch, line, home, names):
    (limit, use, prefix), job = names, tmp_path / home / "job"
    (job / "step").mkdir(parents=True)
    (job / "step" / limit).write_text("max\n")
    (job / limit).write_text(f"{5000 * MB}\n")
    (job / use).write_text(f"{4990 * MB}\n")
    cached = f"{prefix}active_file {20 * MB}\n{prefix}inactive_file {30 * MB}\n"
    (job / "memory.stat").write_text(f"anon {4900 * MB}\n{cached}")
    (tmp_path / "cgroup").write_text(line + "\n")
    monkeypatch.setattr(machine, "_PROC", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    assert (machine.available_memory(), machine.available_memory(4)) == (60 * MB, 15 * MB)
    with machine.memory_shared_by(4):
        assert machine.available_memory() == pytest.approx(15 * MB, abs=5 * MB)


def test_slurms_grant_counts_without_a_control_group(monkeypatch):
    each = machine.resident_memory() // 2**20 + 100
    monkeypatch.setenv("SLURM_MEM_PER_CPU", str(each))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert machine.available_memory(3) == pytest.approx(100 * 2**20, rel=0.1)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    assert machine.available_memory() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_ulimit_is_for_each_process():
    code = (
        "import resource; from common.running import machine\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2 * 10**8,) * 2)\n"
        "print(machine.available_memory(), machine.available_memory(4))"
    )
    alone, shared = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    assert 0 < alone < 200 * MB
    assert shared == pytest.approx(alone, rel=0.05)


def test_running_out_of_memory_comes_with_advice():
    with pytest.raises(TooLargeError, match=r"ran out.*PiB.*smaller"), machine.within_memory():
        np.empty(2**50)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("0:07", 7), ("59:01", 3541), ("4:00:00", 14400), ("2-01:00:30", 176430), ("UNLIMITED", None)],
)
def test_slurms_durations_are_read(text, seconds):
    assert interruption.read_duration(text) == seconds


def test_the_end_of_the_job_is_read_where_slurm_cannot_be_asked(monkeypatch):
    assert interruption.slurm_seconds_left() is None
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 36000))
    assert interruption.slurm_seconds_left() == pytest.approx(36000, abs=600)
