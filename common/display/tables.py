"""Tables in the terminal."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, with floats to six significant digits and None as a blank.

    Text wraps between words. A table that is still too wide overruns the terminal, since a
    number cut short would mislead.
    """
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table

    cells = [[_format(value) for value in row] for row in rows]
    console = Console(markup=False, emoji=False, highlight=False)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    widths, floors = [], []
    for index, heading in enumerate(columns):
        entries = [row[index] for row in cells if row[index]]
        table.add_column(heading, justify="right" if all(map(_is_numeral, entries)) else "left")
        widths.append(max(map(cell_len, [heading, *entries])))
        floors.append(max(map(cell_len, " ".join([heading, *entries]).split()), default=0))
    # Rich would shrink columns below their longest word, so share out the width here.
    gaps = 3 * (len(columns) - 1)
    if sum(widths) + gaps > console.width:  # Headings wrap before cells do.
        widths = [max([x, *(cell_len(row[k]) for row in cells)]) for k, x in enumerate(floors)]
    while sum(widths) + gaps > console.width and widths != floors:
        widths[max(range(len(widths)), key=lambda index: widths[index] - floors[index])] -= 1
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for row in cells:
        table.add_row(*row)
    console.size = (max(console.width, sum(widths) + gaps + 2), console.height)
    if title:
        console.print(title, style="bold")
    console.print(table)
    console.print()


def _format(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.6g}"
    return "" if value is None else str(value)


def _is_numeral(text: str) -> bool:
    try:
        float(text.replace(",", "").removesuffix("%"))
    except ValueError:
        return False
    return True
