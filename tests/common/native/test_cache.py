"""Machine code is reused when nothing has changed, and never otherwise."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from common.errors import InputError
from common.native import jit
from common.running import progress

TOP = "import math, numba, numpy as np, paper.calibration, typing\n"
HELPER = "T = {}\n@numba.njit{}\ndef helper(): return T"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a user's file afresh, and return its module with `f` newly made a kernel."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "paper").mkdir()

    def forget():
        for name in ("mine", "paper", "paper.calibration"):
            sys.modules.pop(name, None)

    def load(top, expression, calibration=""):
        forget()
        (tmp_path / "paper/calibration.py").write_text(calibration)
        (tmp_path / "mine.py").write_text(f"{TOP}{top}\ndef f(): return {expression}\n")
        importlib.invalidate_caches()
        module = importlib.import_module("mine")
        module.kernel = jit.kernel(module.f)
        return module

    yield load
    forget()


def was_reused(module):
    return bool(module.kernel.stats.cache_hits)


@pytest.mark.parametrize(
    ("top", "expression", "versions"),
    [
        ("g = np.{}", "g(0.5)", ["log", "sqrt"]),
        ("from math import {} as g", "g(0.5)", ["log", "sqrt"]),
        ("T = {}", "T[0] / T[1]", ["(1, 25)", "(12, 5)"]),
        ("T = np.arange(6.0).reshape({})", "T[1, 0]", ["2, 3", "3, 2"]),
        ("T = np.ones(1).view({})", "T[0]", ["float", "np.int64"]),
        ("T = typing.NamedTuple('T', [(x, int) for x in {!r}])(1, 2)", "T.a", ["ab", "ba"]),
        ("kind = np.{}", "kind(2.5)", ["float64", "int64"]),
        ("@numba.njit\ndef helper(x={}): return x", "helper()", [1.0, 2.0]),
        (HELPER.format("{}", "(cache=True)"), "helper()", [1.0, 2.0]),
    ],
)
def test_an_edit_is_compiled_and_no_edit_is_not(load, top, expression, versions):
    found = []
    for version, is_known in zip([*versions, versions[0]], [False, False, True], strict=True):
        module = load(top.format(version), expression)
        found.append(module.kernel())
        assert (found[-1], was_reused(module)) == (pytest.approx(module.f()), is_known)
    assert found[0] == found[2] != found[1]


@pytest.mark.parametrize(
    ("top", "expression"), [("", "paper.calibration.T"), ("c = paper.calibration", "c.T")]
)
def test_an_edit_to_another_module_is_seen(load, top, expression):
    assert [load(top, expression, f"T = {x}").kernel() for x in (1.0, 2.0)] == [1.0, 2.0]


def test_a_helper_compiled_for_an_old_constant_does_not_reach_the_disk(load):
    module = load(
        HELPER.format(0.11, "") + "\n@numba.njit\ndef outer(): return helper()", "outer()"
    )
    assert module.outer() == 0.11
    module.T = 0.22
    assert module.kernel() == 0.22
    module.T = 0.33
    assert jit.kernel(module.f)() == 0.33


def test_only_the_code_that_we_keep_is_named_at_random(load):
    # Numba's cache of a generalised ufunc, as in QuantEcon, needs one name in every process.
    module = load("@numba.njit\ndef helper(x): return x\ndef g(): return helper(2)", "helper(1.0)")
    assert module.kernel() == module.helper(1) == 1
    kept, theirs = (result.fndesc.uid for result in module.helper.overloads.values())
    assert theirs < 10**6 < kept

    assert jit.kernel(module.g)() == 2
    assert all(result.fndesc.uid > 10**6 for result in module.helper.overloads.values())


@pytest.mark.parametrize("how", ["extending.register_jitable", "vectorize"])
def test_a_helper_that_cannot_be_compiled_again_is_not_kept_and_its_change_is_refused(
    load, tmp_path, how
):
    module = load(f"T = 1.0\n@numba.{how}\ndef helper(x): return T * x", "helper(3.0)")
    assert module.kernel() == 3.0
    assert not list(tmp_path.rglob("*.nbc"))
    module.T = 2.0
    with pytest.raises(InputError, match="helper reads something that has changed"):
        jit.kernel(module.f)()


def test_a_full_disk_or_a_damaged_file_costs_only_time(load, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert load("", "1.0").kernel() == 1.0
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert load("", "2.0").kernel() == 2.0
    (only,) = (file for file in (tmp_path / "cache").rglob("*") if file.is_file())
    assert load("", "2.0").kernel() == 2.0

    content = bytearray(only.read_bytes())
    content[len(content) // 2] ^= 1
    only.write_bytes(content)
    module = load("", "1.0")
    assert (module.kernel(), was_reused(module)) == (1.0, False)


def test_bounds_are_checked_on_a_warm_cache(load, monkeypatch):
    source = "", "np.zeros(9)[:2][int(math.sqrt(16))]"
    assert load(*source).kernel() == 0
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        load(*source).kernel()
    monkeypatch.undo()
    numba.config.reload_config()


def test_compiling_is_announced_once(load, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_said", set())
    with progress.Progress("Solving", enabled=False):
        load("", "1.0").kernel()
    assert capsys.readouterr().err == ""
    with progress.Progress("Solving", enabled=True):
        load("", "1.0").kernel()
        assert capsys.readouterr().err == ""
        assert load("", "2.0").kernel() + load("", "3.0").kernel() == 5
    assert capsys.readouterr().err.count("happens once") == 1


def test_a_numba_without_our_private_names_gets_one_warning(load, monkeypatch):
    monkeypatch.delattr("common.native.cache.caching.CompileResultCacheImpl")
    jit._warn_of_no_cache.cache_clear()
    with pytest.warns(RuntimeWarning, match="every run compiles again") as heard:
        assert [load("", x).kernel() for x in ("1.0", "2.0")] == [1.0, 2.0]
    assert len(heard) == 1


@pytest.mark.slow
@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
def test_numbas_debugging_switches_give_the_usual_numbers(switch):
    script = Path(__file__).with_name("small_problems.py")
    subprocess.run([sys.executable, script], env=os.environ | {switch: "1"}, check=True)


@pytest.mark.slow
def test_a_kept_step_may_call_a_parallel_helper(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numba, rtm\n"
        "@numba.njit(parallel=True)\n"
        "def total(n):\n"
        "    found = 0\n"
        "    for k in numba.prange(n): found += k\n"
        "    return found\n"
        "class Mine(rtm.models.BrockMirman):\n"
        "    @rtm.compiled\n"
        "    def triangle(self): return total(101)\n"
        "print(Mine().triangle(), bool(Mine.triangle.dispatcher.stats.cache_hits))\n"
    )
    run = [sys.executable, "mine.py"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [subprocess.check_output(run, cwd=tmp_path, env=environment) for _ in range(2)]
    assert [x.split() for x in printed] == [[b"5050", b"False"], [b"5050", b"True"]]
