import sys

import pytest

from common.running import progress
from common.running.progress import Progress


@pytest.mark.parametrize("enabled", [False, None])
def test_silent_when_off_or_quick(capsys, monkeypatch, enabled):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e4)
    with Progress("Solving", enabled) as report:
        report.update("step")
    assert capsys.readouterr() == ("", "")


def test_a_slow_task_is_reported_without_an_update(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with Progress("Solving") as report:
        report._timer.join()
    assert capsys.readouterr() == ("", "Solving\n")


def test_a_log_gets_a_line_every_two_seconds(capsys, monkeypatch):
    with Progress("Solving", True) as report:
        for second in range(4):
            monkeypatch.setattr(progress, "monotonic", lambda now=second: now)
            report.update(str(second))
    assert capsys.readouterr() == ("", "Solving: 0\nSolving: 2\n")


def test_a_terminal_gets_a_live_line_and_output_stays_put(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with Progress("Solving", True) as report:
        report.update("first")
        report.update("[/last]")
        print("result")
    out, err = capsys.readouterr()
    assert out == "result\n"
    assert "Solving: [/last]" in err
    assert "\x1b[" in err
