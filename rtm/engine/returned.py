"""Check what a model's step returns, and copy it into the solver's rows. Compiled, or in Python."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from common.errors import InputError
from common.native.jit import OPTIONS

# What each result is called in messages.
VALUE, POLICIES = "the value of backward", "the policies of backward"
DISTRIBUTION, STATISTICS = "the distribution of forward", "the statistics of measure"
AGGREGATES, TERMS = "the prices and outputs of aggregate", "the results of expected_terms"

_NO_PAIR = "backward must return two things: the value, and a tuple of the policies."


class Forms(NamedTuple):
    """An example of each argument of the steps, along a first axis of length one.

    They are read-only, and so are the views that take their form.
    """

    now: np.ndarray
    shocks: np.ndarray
    number: np.ndarray
    value: np.ndarray
    policy: np.ndarray
    distribution: np.ndarray


class WrongSize(Exception):
    """A step's results do not fit. The arguments are what, the size or shape, and that wanted."""


def pair(result: Any) -> Any:
    """Return what `backward` returned, if that is a value and the policies."""
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise InputError(_NO_PAIR)
    return result


@overload(pair, inline="always", strict=False)
def _compiled_pair(result: Any) -> Any:
    if not (isinstance(result, types.BaseTuple) and len(result) == 2):
        raise InputError(_NO_PAIR)
    return lambda result: result


def put(out: np.ndarray, source: Any, shape: tuple[int, ...], what: str) -> bool:
    """Copy a number, an array or a tuple of either into `out`. Return whether all is finite.

    The last axes of each table must be as in `shape`, or a transposed one would pass.
    """
    parts = source if isinstance(source, tuple | list) else () if source is None else (source,)
    flat = np.concatenate(parts, axis=None) if parts else np.empty(0)
    if len(flat) != len(out):
        raise WrongSize(what, len(flat), len(out))
    for part in parts if len(shape) > 1 else ():
        _check_axes(np.shape(part), shape, what)
    out[:] = flat
    return bool(np.isfinite(flat).all())


@register_jitable
def _check_axes(found: tuple[int, ...], shape: tuple[int, ...], what: str) -> None:
    shared = min(len(found), len(shape))
    for k in range(1, shared + 1 if shared > 1 else 1):
        if found[-k] != shape[-k]:
            raise WrongSize(what, found, shape)


@overload(put, jit_options=OPTIONS, strict=False)
def _compiled_put(out: Any, source: Any, shape: Any, what: Any) -> Any:
    def number(out: Any, source: Any, shape: Any, what: Any) -> Any:
        return put(out, (source,), shape, what)

    def numbers(out: Any, source: Any, shape: Any, what: Any) -> Any:
        if len(source) != len(out):
            raise WrongSize(what, len(source), len(out))
        finite = True
        for k in range(len(source)):
            out[k] = source[k]
            finite &= np.isfinite(out[k])
        return finite

    def array(out: Any, source: Any, shape: Any, what: Any) -> Any:
        if source.size != len(out):
            raise WrongSize(what, source.size, len(out))
        flat, finite = source.ravel(), True
        for k in range(len(flat)):
            out[k] = flat[k]
            finite &= abs(flat[k]) < np.inf
        return finite

    def table(out: Any, source: Any, shape: Any, what: Any) -> Any:
        finite = put(out, source.ravel(), shape, what)
        _check_axes(source.shape, shape, what)
        return finite

    def first_and_rest(out: Any, source: Any, shape: Any, what: Any) -> Any:
        size = len(out) // len(source)
        return put(out[:size], source[0], shape, what) & put(out[size:], source[1:], shape, what)

    def nothing(out: Any, source: Any, shape: Any, what: Any) -> Any:
        if len(out):
            raise WrongSize(what, 0, len(out))
        return not len(out)  # True, but Numba would give a plain True a type of its own.

    if isinstance(source, types.Array):
        return table if min(source.ndim, len(shape)) > 1 else array
    if isinstance(source, types.Number | types.Boolean):
        return number
    if isinstance(source, types.UniTuple) and isinstance(source.dtype, types.Number):
        return numbers
    if isinstance(source, types.BaseTuple) and len(source):
        return first_and_rest
    if isinstance(source, types.BaseTuple | types.NoneType):
        return nothing
    raise InputError(f"A compiled step must return numbers, arrays or tuples, not {source}.")
