"""Nothing that a release offered is lost. Each JSON file here lists a release and never changes."""

import json
from itertools import takewhile
from pathlib import Path

import pytest

from tests.released import offered

RELEASES = [json.loads(file.read_text("utf-8")) for file in Path(__file__).parent.glob("*.json")]


def breaks(old, new):
    """Yield the ways in which a call that fitted the old signature could fail or change."""

    def names(words):
        return [word.partition("=")[0] for word in words if word != "*"]

    def positional(words):
        return names(takewhile(lambda word: word != "*", words))

    if positional(new)[: len(positional(old))] != positional(old):
        yield "its positional arguments have changed"
    yield from (f"{name} is gone" for name in names(old) if name not in names(new))
    yield from (f"{word} no longer holds" for word in old if "=" in word and word not in new)
    yield from (f"{word} is now required" for word in names(new) if word in new and word not in old)


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        (["a", "b=1", "c=0", "*", "d=2", "e=3"], False),
        (["a=0", "b=1", "d=2"], False),
        (["b=1", "a", "*", "d=2"], True),
        (["a", "*", "b=1", "d=2"], True),
        (["a", "b=2", "*", "d=2"], True),
        (["a", "b=1"], True),
        (["a", "b=1", "*", "d=2", "e"], True),
    ],
)
def test_a_break_is_told_from_an_addition(new, is_break):
    assert any(breaks(["a", "b=1", "*", "d=2"], new)) == is_break


def test_names_arguments_defaults_and_flags_are_kept():
    today = offered.calls()
    released = [entry for release in RELEASES for entry in release["calls"].items()]
    assert len(released) > 500
    assert [name for name, _ in released if name not in today] == []
    found = [f"{name}: {x}" for name, old in released for x in breaks(old, today[name])]
    # The default matching now removes an error that the old one left, and never reported.
    assert found == ["rtm.solve: matching='smooth' no longer holds"]


@pytest.mark.slow
def test_json_keys_are_kept():
    today = offered.json_keys()
    released = [entry for release in RELEASES for entry in release["json"].items()]
    assert len(released) >= 12
    assert [(line, key) for line, keys in released for key in keys if key not in today[line]] == []
