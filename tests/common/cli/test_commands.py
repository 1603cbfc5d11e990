import json
import subprocess
import sys
import warnings
from pathlib import Path

import click
import numpy as np
import pytest

from common.cli import commands
from common.errors import AccuracyWarning, ConvergenceError, NotUniqueError, StorageError


def status_of(command, *args):
    with pytest.raises(SystemExit) as caught:
        commands.run(command, args)
    return caught.value.code


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("error", "status"), [(StorageError, 2), (ConvergenceError, 3), (NotUniqueError, 1)]
)
def test_errors_and_warnings_are_one_line_each(capsys, error, status):
    @click.command()
    def fail():
        warnings.warn("Coarse\n  grid.", AccuracyWarning, stacklevel=1)
        raise error("No good.")

    assert status_of(fail) == status
    assert capsys.readouterr() == ("", "Warning: Coarse grid.\nError: No good.\n")


def test_shared_options():
    seen = {}

    @click.command()
    @commands.model_options
    @commands.out_option
    @commands.json_option
    def solve(**options):
        seen.update(options)

    assert status_of(solve, "toy", "--set", "a=1", "--set", "b=2", "--out", "x", "--json") == 0
    assert seen == {"model": "toy", "settings": ("a=1", "b=2"), "out": Path("x"), "as_json": True}


def test_json_is_strict(capsys):
    commands.print_json({"a": np.array([np.nan, 1]), "b": (np.True_, np.int8(2), -np.inf)})
    assert json.loads(capsys.readouterr().out) == {"a": [None, 1], "b": [True, 2, None]}


@pytest.mark.parametrize("width", [10, 45, 200])
def test_tables_cut_nothing_and_ignore_markup(capsys, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    row = ["[bold] :smile: and some more words", -1.23456789e-100, np.int64(123456789012), None]
    commands.print_table("[/title]", ["[/name]", "x", "n", "blank"], [row])
    out = capsys.readouterr().out
    words = {"[/title]", "[/name]", "[bold]", ":smile:", "-1.23457e-100", "123456789012", "blank"}
    assert words <= set(out.split())
    assert max(map(len, out.splitlines())) <= max(width, 46)


def test_import_is_light():
    code = "import sys, common.cli.commands, common.running.progress; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "rich"} & set(modules)
