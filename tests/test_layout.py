import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("package", ["granular", "rtm"])
def test_a_users_own_common_is_named(package, tmp_path):
    (tmp_path / "common.py").write_text("beta = 0.99\n")
    command = [sys.executable, "-c", f"import {package}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "common.py hides the package common" in done.stderr


@pytest.mark.parametrize(
    "package", ["granular", "rtm", "rtm.blocks", "rtm.models", "rtm.splines", "rtm.staged"]
)
def test_the_public_names_are_those_of_the_manual(package):
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    section = page.split(f"## `{package}`\n")[1].split("\n## ")[0]
    module = importlib.import_module(package)
    assert sorted(re.findall(r"`(\w+)`", section)) == sorted(module.__all__)
    assert all(getattr(module, name).__doc__ for name in module.__all__ if name != "Now")


def test_only_one_folder_uses_the_internals_of_numba():
    # The import contracts cannot tell numba.core from numba.
    internal = re.compile(
        r"numba\.core|from numba import .*\bcore\b|llvmlite|_numba_type_|@intrinsic|lower_builtin"
    )
    files = [file for top in ("common", "granular", "rtm") for file in (ROOT / top).rglob("*.py")]
    users = {file.parent for file in files if internal.search(file.read_text("utf-8"))}
    assert users == {ROOT / "common" / "native"}
