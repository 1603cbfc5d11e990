"""Say, in a model's own terms, why its steps cannot be compiled or run."""

import re
from collections.abc import Sequence
from pathlib import Path

import numba

from common.errors import InputError
from common.parameters.declaring import unknown_name
from rtm.engine.returned import WrongSize
from rtm.interface.model import Model

# Numba's messages are long, with the cause near the top and the innermost place first.
_ATTRIBUTE = re.compile(r"Unknown attribute '(\w+)' of type Snapshot")
_NOISE = re.compile("mode pipeline|Resolution failure")
_PLACE = re.compile(r'File "([^"]+)", line (\d+):')
_HOME = Path(__file__).parents[2]
_OURS = (
    Path(numba.__file__).parent,
    _HOME / "common",
    Path(__file__).parent,
    _HOME / "rtm/blocks.py",
)
# The second is how Numba fails on an operation in place.
_WRITES = re.compile(r"setitem\(readonly|^'NoneType' object has no attribute 'args'")
_READ_ONLY = "A step must not change its arguments. Work on a copy."


def not_compiled(model: Model, step: str, fields: Sequence[str], error: Exception) -> InputError:
    """Return the error for a step that Numba has refused."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    if isinstance(error, KeyError):  # Numba's answer to a field that a record lacks.
        cause = str(unknown_name("field of now", str(error.args[0]), fields))
    elif _WRITES.search(text):
        cause = _READ_ONLY
    elif missing := _ATTRIBUTE.search(text):
        cause = _not_offered(model, missing[1])
    else:
        lines = [line for line in text.splitlines() if line.strip() and not _NOISE.search(line)]
        cause = re.sub(r"Snapshot_[^(]*\(.*", "self", " ".join(lines[:2]))[:400].strip()
    places = [place for place in _PLACE.findall(text) if not _is_ours(place[0])]
    where = " ({}, line {})".format(*places[0]) if places else ""
    return InputError(f"{type(model).__name__}.{step} cannot be compiled{where}. {cause}")


def wrong_size(model: Model, error: WrongSize) -> InputError:
    """Return the error for a step whose results do not fit."""
    what, found, wanted = error.args
    amount = f"the shape {found}" if isinstance(found, tuple) else f"{found} numbers"
    return InputError(
        f"{type(model).__name__} returned {amount} as {what}, not {wanted}. "
        "Check its names, initial_value, initial_distribution and policy_shape."
    )


def undefined_terms(model: Model, wanted: Sequence[str], found: int) -> InputError:
    """Return the error for names in `expects` that `expected_terms` does not match."""
    return InputError(
        f"{type(model).__name__} expects {', '.join(wanted)}, which its shocks, statistics and "
        f"prices do not include. So expected_terms must return {len(wanted)} numbers, not {found}."
    )


def recursive_terms(model: Model) -> InputError:
    """Return the error for an expected term that is itself made of expectations."""
    return InputError(
        f"What {type(model).__name__} expects may depend on shocks, statistics and prices, but not "
        "on expectations. Make such a quantity a price, and state its equation in aggregate."
    )


def annotate(error: Exception, fields: Sequence[str]) -> None:
    """Add advice to an exception from a plain step, whose traceback shows the place."""
    if missing := re.match(r"'record' object has no attribute '(\w+)'", str(error)):
        error.add_note(str(unknown_name("field of now", missing[1], fields)))
    elif "read-only" in str(error):
        error.add_note(_READ_ONLY)


def _is_ours(file: str) -> bool:
    return any(Path(file).resolve().is_relative_to(place.resolve()) for place in _OURS)


def _not_offered(model: Model, name: str) -> str:
    if not hasattr(model, name):
        return str(unknown_name("attribute", name, model.snapshot._fields))
    if callable(getattr(model, name)):
        return f"It calls {name}, so put @rtm.compiled on that too."
    return f"self offers only public parameters and properties that hold numbers, unlike {name}."
