"""Clear a market in which each group's order is linear in x, within a range of x.

The orders are six arrays by row and aggregate state. A group lends ``resources - x thrift`` while
x is below `stop`, and borrows ``x appetite - resources`` once x is above `start`; `groups` counts
those who do so.
"""

import numpy as np

from common.native.jit import inlined, kernel

RESOURCES, THRIFT, APPETITE, STOP, START, GROUPS = range(6)


@kernel
def clear(orders: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return the highest bid, the lowest ask, and the clearing x or NaN, in each state.

    `first` is the first row of each histogram.

    Excess lending is piecewise linear and falling in x. Its kinks, where groups stop lending or
    start borrowing, narrow the bracket to one piece, on which the root is exact.
    """
    result = np.full((3, len(first), orders.shape[2]), np.nan)
    for h, z in np.ndindex(len(first), orders.shape[2]):
        book = orders[:, first[h] : first[h + 1] if h + 1 < len(first) else orders.shape[1], z]
        low, high = book[START].min(), book[STOP].max()
        result[0, h, z], result[1, h, z] = high, low
        if high > low * (1 + 1e-12):
            for kink in book[STOP : START + 1].flat:
                if low < kink < high:
                    level, slope = _excess_lending(book, kink)
                    low, high = (kink, high) if level > slope * kink else (low, kink)
            level, slope = _excess_lending(book, (low + high) / 2)
            result[2, h, z] = min(max(level / slope, low), high) if slope else low
    return result


@inlined
def _excess_lending(book: np.ndarray, x: float) -> tuple[float, float]:
    """Return the line ``level - slope * x`` that excess lending follows at `x`."""
    level = slope = 0.0
    for row in range(book.shape[1]):
        lends, borrows = x < book[STOP, row], x > book[START, row]
        if lends or borrows:
            level += book[GROUPS, row] * book[RESOURCES, row]
            slope += book[GROUPS, row] * book[THRIFT if lends else APPETITE, row]
    return level, slope
