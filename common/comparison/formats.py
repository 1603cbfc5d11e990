"""Rows as tables: data frames, CSV, plain text and LaTeX. Labels stay text in all of them."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from common.comparison.contest import OK, Row, Terms

if TYPE_CHECKING:
    import pandas as pd

#: A row, and the swept parameters that it belongs to, if any.
Entry = tuple[Mapping[str, Any], Row]

_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "*": "{*}"}  # After the end of a row, these would be read as its options.
)


def frame(entries: Sequence[Entry]) -> "pd.DataFrame":
    """Return everything about the rows, with a column ``claim: NAME`` for each kind of claim."""
    import pandas as pd

    rows = [row for _, row in entries]
    parts = (
        [{**settings, "method": row.method, "status": row.status} for settings, row in entries],
        [row.scores for row in rows],
        [{"seconds": row.seconds, "unknowns": row.unknowns} for row in rows],
        [{f"claim: {name}": x for name, x in row.claim.items()} for row in rows],
        [{"message": row.message} for row in rows],
    )
    table = pd.concat([pd.DataFrame(part, range(len(rows))) for part in parts], axis=1)
    return table.astype({"seconds": float, "unknowns": "Int64"})


def short_table(terms: Terms, entries: Sequence[Entry]) -> tuple[list[str], list[list[str]]]:
    """Return the headings and cells of the headline scores, with claims and any failures."""
    statuses = any(row.status != OK for _, row in entries)
    scores = [name.replace("_", " ") for name in terms.headline]
    columns = [*entries[0][0], "method", *["status"] * statuses, *scores, "own claim", "seconds"]
    return columns, [
        [
            *map(setting, settings.values()),
            row.method,
            *[row.status] * statuses,
            *(number(row.scores.get(name)) for name in terms.headline),
            own_claim(row.claim),
            "" if row.seconds is None else f"{row.seconds:.2f}",
        ]
        for settings, row in entries
    ]


def setting(value: Any) -> str:
    """Format a parameter's value."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def write_csv(table: "pd.DataFrame", file: Path) -> None:
    """Write a table, with an apostrophe before any text that a spreadsheet would run."""

    def text(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and re.match(r"\s*[=+@-]|[\t\r]", cell)
        return f"'{cell}" if is_formula else cell

    words = {name: table[name].map(text) for name in table if table[name].dtype.kind == "O"}
    table.assign(**words).to_csv(file, index=False)


def plain(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Align a table as plain text."""
    lines = [columns, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def latex(columns: Sequence[str], rows: Sequence[Sequence[str]], caption: str) -> str:
    """Return a LaTeX table in which every cell is literal text."""

    def escape(text: str) -> str:
        return " ".join(text.split()).translate(_LATEX)

    head, *body = (" & ".join(map(escape, line)) + r" \\" for line in (columns, *rows))
    kinds = {"method": "l", "status": "l", "own claim": "p{8em}"}
    return "\n".join(
        [
            r"\begin{table}\centering\footnotesize",
            rf"\caption{{{escape(caption)}}}",
            rf"\begin{{tabular}}{{{''.join(kinds.get(name, 'r') for name in columns)}}}",
            *(r"\hline", head, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            "\\end{table}\n",
        ]
    )


def own_claim(claim: Mapping[str, float]) -> str:
    """Format a claim, with more digits for an R^2 that starts with nines."""
    return "; ".join(f"{k} {f'{x:.6f}' if 0.99 < x < 1 else number(x)}" for k, x in claim.items())


def number(value: float | None) -> str:
    """Format a score; a missing one is blank."""
    if value is None or math.isnan(value):
        return ""
    return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:.3g}"
