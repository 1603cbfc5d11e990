import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {"common": {"granular", "rtm"}, "granular": {"rtm"}, "rtm": {"granular"}}


def imported_packages(source):
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            found.add(node.module)
    return {name.partition(".")[0] for name in found}


def test_lazy_and_dotted_imports_are_seen():
    source = "import a.b, c\nfrom . import d\ndef f():\n    from e.g import h"
    assert imported_packages(source) == {"a", "c", "e"}


@pytest.mark.parametrize("package", [name for name in FORBIDDEN if (ROOT / name).is_dir()])
def test_imports_run_one_way(package):
    offences = {
        str(file.relative_to(ROOT)): wrong
        for file in (ROOT / package).rglob("*.py")
        if (wrong := imported_packages(file.read_bytes()) & FORBIDDEN[package])
    }
    assert not offences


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
