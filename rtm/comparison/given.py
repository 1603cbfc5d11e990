"""Paths that were computed elsewhere: read from a table or a CSV file, and checked."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from common.errors import InputError
from common.reading.csv_files import read_table
from rtm.interface.model import Model


def read_paths(source: Any, model: Model, states: np.ndarray, label: str) -> pd.DataFrame:
    """Return the model's aggregates that `source` has, under the model's spelling of them.

    Raises
    ------
    InputError
        If the first statistic is missing, a number is, or the path is of other shocks.
    """
    names = [*model.statistics, *model.prices, *model.outputs]
    if isinstance(source, str | os.PathLike):
        table, where = read_table(source, names[0]), str(source)
        found = {name: table.numbers(name) for name in names if name in table}
        found |= {"state": table.states()} if "state" in table else {}
    elif isinstance(source, pd.DataFrame | Mapping):
        where = f"The path {label!r}"
        found = _columns(source, [*names, "state"], where)
    else:
        raise InputError(f"The path {label!r} must be a DataFrame or a file, not {source!r:.60}.")
    if names[0] not in found:
        raise InputError(f"{where} needs a column named {names[0]}.")
    for column in found.values():
        if len(column) != len(states):
            raise InputError(
                f"{where} has {len(column):,} periods, but the shock path has {len(states):,}. "
                "Give a row for every period, burn-in too, and the same periods or shocks."
            )
    given = found.get("state", states)
    for t in np.flatnonzero(given != states)[:1]:
        hint = (
            "Count states from zero." if (given == states + 1).all() else "Give it as the shocks."
        )
        raise InputError(
            f"{where} follows other shocks: its state in period {t} is {given[t]:g}, not "
            f"{states[t]}. {hint}"
        )
    return pd.DataFrame(found)


def _columns(source: Any, names: list[str], where: str) -> dict[str, np.ndarray]:
    found = {}
    for name in names:
        keys = [key for key in source if key == name] or [
            key for key in source if key not in names and str(key).strip().lower() == name.lower()
        ]
        if len(keys) > 1:
            raise InputError(f"{where} has {len(keys)} columns that could be {name}.")
        for key in keys:
            column = np.asarray(source[key])
            if column.ndim != 1 or column.dtype.kind not in "fiu" or not np.isfinite(column).all():
                raise InputError(f"{where} must have a finite number for {name} in every period.")
            found[name] = column.astype(float)
    return found
