"""Describing a user's code neither fails nor imports what a library leaves for later."""

import importlib
import sys

from common.parameters.description import Description


def test_what_fails_when_looked_at_is_hidden():
    class Touchy:
        def __getattr__(self, name):
            raise RuntimeError("Do not look.")

    touchy = Touchy()
    assert Description(lambda: touchy).hidden == [touchy]


def test_a_librarys_late_import_is_not_made(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "some_library.py").write_text("def f():\n    import only_on_windows\n")
    (folder / "only_on_windows.py").write_text("")
    monkeypatch.syspath_prepend(folder)
    function = importlib.import_module("some_library").f
    assert Description(function).hidden == [function]
    assert "only_on_windows" not in sys.modules
