"""Catch the slips that people make when they define an economy or a model."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import CodeType
from typing import Any

from common.errors import AccuracyWarning, InputError


def check_body(name: str, bases: Sequence[type], body: dict[str, Any]) -> None:
    """Refuse a parameter without a type, and warn of a method that looks like a misspelt one."""
    settings = {x for base in bases for x in getattr(base, "__class_vars__", ())}
    public = {key: value for key, value in body.items() if not key.startswith("_")}
    # From Python 3.14 annotations are not in the body, and pydantic gives its own message.
    annotated = body.get("__annotations__", public if _annotates_lazily(body) else {})
    for key, value in public.items():
        plain = isinstance(value, numbers.Number | str | tuple | list)
        if plain and key not in annotated and key not in settings:
            advice = f"To make it a parameter, write {key}: {type(value).__name__} = {value!r:.40}."
            if close := _closest(key, settings):
                advice = f"Did you mean {close}?"
            raise InputError(f"{name}.{key} has no type annotation. {advice}")

    inherited = {
        key
        for base in bases
        for kind in base.__mro__
        for key, value in vars(kind).items()
        if inspect.isfunction(value) and not kind.__module__.startswith("pydantic")
    }
    used = {word for code in map(_code, body.values()) if code for word in names_in(code)}
    for key in (key for key, value in public.items() if _code(value)):
        if key not in inherited | used and (close := _closest(key, inherited - body.keys())):
            warnings.warn(
                f"Nothing in {name} calls its method {key}. Did you mean {close}?",
                AccuracyWarning,
                stacklevel=3,
            )


def _annotates_lazily(body: dict[str, Any]) -> bool:
    return any(key.startswith("__annotate") for key in body)


def _closest(name: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(name, sorted(known), n=1, cutoff=0.88)), None)


def _code(member: Any) -> CodeType | None:
    """Return the code of a method, compiled or not, or of a property."""
    for holder in ("__wrapped__", "func", "fget"):
        member = getattr(member, holder, member)
    return member.__code__ if inspect.isfunction(member) else None


def names_in(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that some code names, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)
