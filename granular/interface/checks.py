"""Check what an economy states about itself, before any state is laid out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from common.errors import InputError
from common.parameters.matrices import check_rates
from granular.interface.economy import Economy, Move, Trade

# Our own columns in tables, and arrays in saved folders.
RESERVED = ("histogram", "state", "groups", "value", "stationary", "time", "duration")
MOST_CONTROLS = np.iinfo(np.int8).max


def require_economy(economy: object) -> None:
    """Raise `InputError` unless this is an economy."""
    if not isinstance(economy, Economy):
        raise InputError(f"An economy such as CapitalEconomy() is needed, not {economy!r:.80}.")


def check_economy(economy: Economy) -> None:
    """Raise `InputError`, naming the bucket, if the buckets, moves or shocks are faulty."""
    require_economy(economy)
    buckets = check_dict("buckets", economy.buckets())
    n_states = len(check_rates("state_rates", economy.state_rates()))
    check_dict("bounds", economy.bounds())
    shapes = {name: getattr(array, "shape", None) for name, array in buckets.items()}
    shape = next(iter(shapes.values()), None)
    if shape is None or len(shape) != 1 or shape[0] < 2 or len(set(shapes.values())) > 1:
        raise InputError(
            "buckets must return NumPy arrays with one entry for each of two or more buckets, "
            f"but their shapes are {shapes}."
        )
    for name, array in buckets.items():
        check_names("bucket attribute", [name], ())
        if not name.isidentifier():
            raise InputError(f"A bucket attribute cannot be named {name!r}.")
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise InputError(f"The bucket attribute {name} must be finite numbers, not {array}.")

    moves = single_moves(economy)
    names = [move.name for move in moves]
    if not 0 < len(names) <= MOST_CONTROLS or len(set(names)) < len(names):
        raise InputError(f"moves must be 1 to {MOST_CONTROLS} with distinct names, not {names}.")
    for move in moves:
        _check_move(economy, move, shape[0], n_states)


def check_dict(method: str, returned: Any) -> dict[str, Any]:
    """Return what one of an economy's methods returned, if it is a mapping."""
    if not isinstance(returned, Mapping):
        raise InputError(f"{method} must return a dict by name, but returns {returned!r:.60}.")
    return dict(returned)


def check_names(kind: str, names: Iterable[str], taken: Iterable[str]) -> None:
    """Refuse a name that would hide another variable: all are looked up by name alone."""
    for name in sorted({*RESERVED, *taken}.intersection(names)):
        raise InputError(f"The {kind} {name!r} has the name of another variable. Rename it.")


def single_moves(economy: Economy) -> list[Move]:
    """Return an economy's moves, with the two sides of each trade in its place."""
    moves, stated = [], economy.moves()
    if not isinstance(stated, Iterable):
        raise InputError(f"moves must return a list of Move or Trade, but returns {stated!r:.60}.")
    for move in stated:
        sides = [move.first, move.second] if isinstance(move, Trade) else [move]
        for side in sides:
            if not isinstance(side, Move) or (len(sides) > 1 and side.rate is not None):
                raise InputError(f"moves must be Move, or Trade of two controlled ones: {move!r}.")
        moves += sides
    return moves


def describe_bucket(economy: Economy, bucket: int | np.integer) -> str:
    """Name a bucket by its attributes."""
    return ", ".join(f"{name}={array[bucket]:g}" for name, array in economy.buckets().items())


def _check_move(economy: Economy, move: Move, n_buckets: int, n_states: int) -> None:
    to = move.to
    if to.shape != (n_buckets,) or to.dtype.kind != "i":
        raise InputError(
            f"The move {move.name!r} must give a whole number for each of the {n_buckets} buckets, "
            f"but gives {to.dtype} of shape {to.shape}."
        )
    for bucket in np.flatnonzero((to < -1) | (to >= n_buckets) | (to == np.arange(n_buckets))):
        raise InputError(
            f"The move {move.name!r} leads from bucket {bucket} "
            f"({describe_bucket(economy, bucket)}) to {to[bucket]}. It must lead to another of the "
            f"buckets 0 to {n_buckets - 1}, or to -1 where it is barred."
        )
    if move.rate is None:
        return
    if np.ndim(move.rate) == 1 and len(np.asarray(move.rate)) == n_buckets == n_states:
        raise InputError(
            f"The rate of {move.name!r} could be by bucket or by aggregate state. Give it the "
            f"shape ({n_buckets}, 1) or (1, {n_states})."
        )
    try:
        rate = move.rates(n_states)
    except ValueError:
        raise InputError(
            f"The rate of {move.name!r} must be a number, or by bucket ({n_buckets}), by aggregate "
            f"state ({n_states}) or both, but has the shape {np.shape(move.rate)}."
        ) from None
    for bucket, state in np.argwhere(~((rate >= 0) & (rate < np.inf)) & (to >= 0)[:, None]):
        raise InputError(
            f"The rate of {move.name!r} is {rate[bucket, state]:g} in aggregate state {state}, for "
            f"a group with {describe_bucket(economy, bucket)}. It must be finite and not negative."
        )
