"""Starting real jobs, and comparing what they find. This process itself never starts MPI."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import granular
from granular import CapitalEconomy

HERE = Path(__file__).parent
SCRIPTS = HERE.parents[2] / "mpi_scripts"
MODELS = HERE / "mpi_models.py"
FAULTY = f"{MODELS}:Faulty"
GRANULAR = (sys.executable, "-m", "granular")
# Only a guard against hanging: it leaves time to compile every kernel on a busy machine.
TIMEOUT = 600
CLOSE = {"rtol": 0, "atol": 1e-8}
# Open MPI must be told that root may run it, on more ranks than cores, and not over a network.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^tcp,uct,ofi,openib",
}


def launcher():
    own = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    return shlex.split(os.environ.get("MPIEXEC", "")) or ([own] if own else [])


@cache
def is_open_mpi():
    return "open-mpi" in subprocess.check_output([*launcher(), "--version"], text=True)


def await_file(name, is_running):
    deadline = time.monotonic() + TIMEOUT
    while not Path(name).exists():
        assert is_running()
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def started(*command, ranks=None, cwd=None, **environment):
    launch = [*launcher(), "-n", ranks] if ranks else []
    with subprocess.Popen(
        [str(word) for word in (*launch, *command)],
        cwd=cwd,
        env=OPEN_MPI | dict(os.environ) | {name: str(value) for name, value in environment.items()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:  # Ranks that outlived their launcher would spin for ever.
                for member in (*psutil.Process(process.pid).children(recursive=True), process):
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


def finish(process, status):
    """Wait for `status`, or for any failure if that is None, and return both outputs."""
    out, err = process.communicate(timeout=TIMEOUT)
    assert process.returncode != 0 if status is None else process.returncode == status, out + err
    # Open MPI adds a banner of its own when a rank fails, and at times a line from PMIx.
    err = re.sub(r"(?m)^\[[\w.-]+:\d+\] PMIX ERROR.*\n", "", err)
    return out, re.sub(r"(?ms)^-{70,}\n.*?^-{70,}\n", "", err) if status else err


def run(*command, status=0, **options):
    with started(*command, **options) as process:
        return finish(process, status)


def solving(*args, model="capital", groups=3):
    return (*GRANULAR, "solve", model, "--set", f"n_groups={groups}", *args)


def threads_seen():
    """Tell whether each rank of `Watched` used one thread or two. A pool may swap its second."""
    seen = Counter(file.name.partition("-")[0] for file in Path().glob("*.thread"))
    return [min(count, 2) for count in seen.values()]


def without(*packages):
    """Return the start of a program that cannot import these packages."""
    return f"import sys; sys.modules.update(dict.fromkeys({packages})); "


@cache
def local(groups):
    return granular.solve(CapitalEconomy(n_groups=groups))


def assert_close(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        if isinstance(expected[name], pd.DataFrame):
            pd.testing.assert_frame_equal(found[name], expected[name], obj=name, **CLOSE)
        elif isinstance(expected[name], dict):
            assert_close(found[name], expected[name])
        else:
            assert np.shape(found[name]) == np.shape(expected[name]), name
            np.testing.assert_allclose(found[name], expected[name], err_msg=name, **CLOSE)


def assert_same_solution(found, expected):
    assert found.converged
    assert_close(
        *({"h": s.histograms, "values": s.values, **s.policies} for s in (found, expected))
    )
