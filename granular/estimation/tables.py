"""Columns of numbers from a user's DataFrame or CSV file."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from common.errors import InputError
from common.parameters.declaring import unknown_name
from common.reading.csv_files import read_table
from common.saving.storage import PathLike

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "pd.DataFrame | PathLike"
Fault = Callable[[int, str], InputError]


def read_columns(data: Data, known: list[str]) -> tuple[dict[str, np.ndarray], np.ndarray, Fault]:
    """Return the columns of numbers, a number for each row's market, and a way to name a row."""
    import pandas as pd

    markets: Any
    fault: Fault
    if isinstance(data, str | os.PathLike):
        table = read_table(data, "time", ordered=False)
        headings, fault = table.headings(known), table.fault
        markets = table.labels(headings.pop("market")) if "market" in headings else None
        columns = {name: table.numbers(x, missing=True) for name, x in headings.items()}
        markets = [0] * len(table.rows) if markets is None else [x or None for x in markets]
    elif isinstance(data, pd.DataFrame):
        columns, markets, fault = _read_frame(data, known)
    else:
        raise InputError(f"data must be a DataFrame or the path of a CSV file, not {data!r:.60}.")
    numbers = pd.factorize(pd.Series(markets))[0]
    for row in np.flatnonzero(numbers < 0):
        raise fault(int(row), "market is missing.")
    return columns, numbers, fault


def _read_frame(data: "pd.DataFrame", known: list[str]) -> tuple[dict[str, np.ndarray], Any, Fault]:
    import pandas as pd

    def fault(row: int, problem: str) -> InputError:
        label = data.index[row : row + 1].tolist()[0]
        place = f"Row {label!r}" if data.index.is_unique else f"Row number {row} (label {label!r})"
        return InputError(f"{place} of the data: {problem}")

    levels = [x for x in data.index.names if x in ("time", "market") and x not in data]
    frame, columns = data.reset_index(levels) if levels else data, {}
    for name in frame.columns[~frame.columns.isin(known)]:
        raise unknown_name("column", name, known)
    if "time" not in frame or not frame.columns.is_unique:
        raise InputError(f"The data need time, and each column once, but have {list(frame)}.")
    for name in frame.columns.drop("market", errors="ignore"):
        if frame[name].dtype.kind in "mMc":
            raise InputError(f"{name} must be plain numbers. Count time in the unit of the rates.")
        column = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
        for row in np.flatnonzero(~np.isfinite(column) & frame[name].notna().to_numpy()):
            raise fault(
                int(row), f"{name} is {frame[name].iloc[row]}, but must be a finite number."
            )
        columns[name] = column
    return columns, frame["market"].to_numpy() if "market" in frame else np.zeros(len(frame)), fault
