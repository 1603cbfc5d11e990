"""Check what an economy states about itself, before any state is laid out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from common.errors import InputError
from common.parameters.declaring import unknown_name
from common.parameters.matrices import check_rates
from granular.interface.economy import CommonShock, Economy, Move, Trade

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
    names = [move.name for move in moves + common_shocks(economy)]
    if not 0 < len(names) <= MOST_CONTROLS or len(set(names)) < len(names):
        raise InputError(f"moves must be 1 to {MOST_CONTROLS} with distinct names, not {names}.")
    vacant = vacant_of(economy)
    for move in moves:
        _check_move(economy, move, shape[0], n_states)
    for move in common_shocks(economy):
        _check_shock(economy, move, vacant, n_states)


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
    """Return an economy's moves, with the two sides of each trade in its place, and no shocks."""
    moves, stated = [], economy.moves()
    if not isinstance(stated, Iterable):
        raise InputError(f"moves must return a list of Move or Trade, but returns {stated!r:.60}.")
    for move in (move for move in stated if not isinstance(move, CommonShock)):
        sides = [move.first, move.second] if isinstance(move, Trade) else [move]
        for side in sides:
            if not isinstance(side, Move) or (len(sides) > 1 and side.rate is not None):
                raise InputError(
                    f"moves must be Move, or Trade of two controlled ones, or CommonShock: {move}."
                )
        moves += sides
    return moves


def common_shocks(economy: Economy) -> list[Move]:
    """Return the moves that all groups make at once."""
    moves = [shock.move for shock in economy.moves() if isinstance(shock, CommonShock)]
    for move in moves:
        if not isinstance(move, Move) or move.rate is None:
            raise InputError(f"A CommonShock needs a Move with a rate, not {move!r:.80}.")
    return moves


def shock_map(move: Move) -> np.ndarray:
    """Return the bucket in which a common shock leaves the groups of each bucket."""
    return np.where(move.to < 0, np.arange(len(move.to)), move.to)


def shock_rates(move: Move, n_states: int) -> np.ndarray:
    """Return the rate of a common shock by aggregate state."""
    return np.broadcast_to(np.asarray(move.rate, float), (1, n_states))[0]


def vacant_of(economy: Economy) -> np.ndarray:
    """Tell which buckets are vacant; shape (buckets,)."""
    vacant, shape = (
        np.asarray(economy.vacant_buckets()),
        next(iter(economy.buckets().values())).shape,
    )
    if vacant.dtype != bool or vacant.shape not in ((), shape) or vacant.all():
        raise InputError(
            f"vacant_buckets must return true or false for each of the {shape[0]} buckets, and "
            f"false for some, as in grid['quality'] == 0. It returns {vacant.tolist()!r:.60}."
        )
    return np.broadcast_to(vacant, shape)


def statistics_of(economy: Economy, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """Return the bucket attributes named, or else those that are the economy's statistics."""
    buckets = economy.buckets()
    names = economy.statistics or list(buckets)[:1] if names is None else names
    if not (names := [names] if isinstance(names, str) else list(names)):
        raise InputError("statistics must name at least one bucket attribute.")
    for name in names:
        if name not in buckets:
            raise unknown_name("bucket attribute", name, buckets)
    return {name: buckets[name].astype(float) for name in names}


def exogenous_counts_of(economy: Economy) -> dict[str, np.ndarray]:
    """Return the bucket attributes whose counts move exogenously."""
    counted = statistics_of(economy, economy.exogenous_counts) if economy.exogenous_counts else {}
    for name, has in counted.items():
        controlled = (move.to for move in single_moves(economy) if move.rate is None)
        if not np.isin(has, (0, 1)).all() or any(
            (has[to] != has)[to >= 0].any() for to in controlled
        ):
            raise InputError(
                f"exogenous_counts names {name}, which must be 0 or 1, and which no controlled "
                "move may change."
            )
    return counted


def describe_bucket(economy: Economy, bucket: int | np.integer) -> str:
    """Name a bucket by its attributes."""
    return ", ".join(f"{name}={array[bucket]:g}" for name, array in economy.buckets().items())


def _check_shock(economy: Economy, move: Move, vacant: np.ndarray, n_states: int) -> None:
    if (shape := np.asarray(move.rate).shape) not in ((), (1,), (n_states,), (1, n_states)):
        raise InputError(
            f"The common shock {move.name!r} strikes all buckets at once, so its rate must be a "
            f"number, or by aggregate state ({n_states}), not of the shape {shape}."
        )
    by_state = Move(move.name, move.to, shock_rates(move, n_states)[None])
    _check_move(economy, by_state, len(vacant), n_states)
    for bucket in np.flatnonzero(vacant & ~vacant[shock_map(move)]):
        raise InputError(
            f"The common shock {move.name!r} would fill the vacant bucket with "
            f"{describe_bucket(economy, bucket)}. Bar it there, and state entry as a Move."
        )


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
