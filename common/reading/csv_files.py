"""The one reader of users' CSV files, as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

import numpy as np

from common.errors import InputError
from common.parameters.declaring import unknown_name
from common.reading.text import CURLY_QUOTES, MAX_BYTES, read_text
from common.saving.storage import PathLike

Row = tuple[int, list[str]]  # A line's number, and its cells.

# The comma is last, so that in a file of one column it is read as a decimal mark.
DELIMITERS = ";\t|,"
HEADER_LINES = 50
DATES = ("period", "year", "date", "time")
MISSING = ("", ".", "na", "nan", "n/a", "#n/a")
_YEAR_FIRST = re.compile(r"\d{4}([-/: _]?[A-Za-z]?\d{1,2}){0,2}")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?\d{1,3}([., ']\d{3})+([.,]\d+)?")


@dataclass(frozen=True)
class Table:
    """The cells of a file, as `read_table` returns them. ``"K" in table`` looks for a column."""

    path: PathLike
    header: list[str]
    rows: list[Row]
    delimiter: str

    def __contains__(self, name: str) -> bool:
        return bool(self._positions(name))

    def cells(self, name: str) -> list[str]:
        """Return a column's text. Its name may differ in case and spaces, if only one does."""
        if len(positions := self._positions(name)) != 1:
            raise InputError(
                f"{self.path} must have one column named {name}, but has {len(positions)}. "
                f"Its columns are: {', '.join(self.header)}."
            )
        return [cells[positions[0]] for _, cells in self.rows]

    def headings(self, known: Sequence[str]) -> dict[str, str]:
        """Return the heading of each known name that has a column. Refuse any other heading."""
        found: dict[str, str] = {}
        for heading in filter(None, self.header):
            like = (
                [heading] if heading in known else [x for x in known if _fold(x) == _fold(heading)]
            )
            if len(like) != 1:
                raise InputError(f"{self.path}: {unknown_name('column', heading, known)}")
            if like[0] in found:
                raise InputError(f"{self.path} has two columns named {like[0]}.")
            found[like[0]] = heading
        return found

    def numbers(self, name: str, *, missing: bool = False) -> np.ndarray:
        """Return a column of finite numbers, written with decimal points or decimal commas.

        If some may be `missing`, a cell that is empty or says so gives NaN.
        """
        blank, cells = MISSING if missing else (), enumerate(self.cells(name))
        return np.array(
            [np.nan if x.lower() in blank else self._number(name, k, x) for k, x in cells]
        )

    def labels(self, name: str) -> list[str]:
        """Return a column of labels. Warn of two that look like one, spelt in two ways."""
        cells = self.cells(name)
        first: dict[str | float, str] = {}
        for row, cell in enumerate(cells):
            look = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else _look(cell)
            if (other := first.setdefault(look, cell)) != cell:
                problem = f"{name} {cell!r} counts as different from {other!r}. Spell them alike"
                warnings.warn(str(self.fault(row, f"{problem} if they are one.")), stacklevel=2)
                break
        return cells

    def states(self) -> np.ndarray:
        """Return the ``state`` column, as whole numbers from zero."""
        states = self.numbers("state")
        for row in np.flatnonzero((states % 1 != 0) | (states < 0) | (states >= 2**31))[:1]:
            raise self.fault(row, f"state is {states[row]:g}, but states are counted 0, 1, 2, ...")
        return states.astype(np.int64)

    def fault(self, row: int, problem: str) -> InputError:
        """Return an error that names a row's line in the file."""
        return InputError(f"{self.path}, line {self.rows[row][0]}: {problem}")

    def _positions(self, name: str) -> list[int]:
        exact = [k for k, heading in enumerate(self.header) if heading == name]
        return exact or [k for k, x in enumerate(self.header) if _fold(x) == _fold(name)]

    def _number(self, name: str, row: int, cell: str) -> float:
        if not _NUMBER.fullmatch(cell) or np.isinf(value := float(cell.replace(",", "."))):
            found = f"is {cell[:40]!r}" if cell else "is empty"
            problem = f"{name} {found}, but must be a plain number, such as 1 or 0.5."
            hint = " Save the file with no thousands marks." if _GROUPED.fullmatch(cell) else ""
            raise self.fault(row, problem + hint)
        if _THOUSANDS.fullmatch(cell) and self._decimal_marks != {cell[-4]}:
            raise self.fault(
                row,
                f"{name} is {cell!r}, in which {cell[-4]!r} may mark decimals or thousands. Save "
                "the file with commas between cells, decimal points and no thousands marks.",
            )
        return value

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks of the numbers that can be read in only one way."""
        cells = (cell for _, row in self.rows for cell in row)
        clear = (x for x in cells if _NUMBER.fullmatch(x) and not _THOUSANDS.fullmatch(x))
        marks = {mark for cell in clear for mark in ".," if mark in cell}
        return marks or (set() if self.delimiter == ";" and len(self.header) > 1 else {"."})


def read_table(
    path: PathLike, column: str, *, ordered: bool = True, max_bytes: int = MAX_BYTES
) -> Table:
    """Read a CSV file.

    Cells may be separated by commas, semicolons, tabs or bars, or as Excel's ``sep=`` line says.
    Titles above the header, empty rows and lines that start with # are skipped. For encodings,
    see `common.reading.text.read_text`.

    Parameters
    ----------
    path : path-like
    column : str
        A name that the header must have, by which it is found in the first 50 lines.
    ordered : bool
        Whether dates must be in order from the first row to the last.
    max_bytes : int
        The largest size accepted; 64 MiB by default.

    Raises
    ------
    InputError
        If the file is unreadable, too large, has no such header, has a row that does not fit it,
        or has a column of periods or dates that is out of order.
    """
    text = read_text(path, max_bytes=max_bytes)
    delimiter, (start, header) = _find_header(path, text, column)
    width = max(k for k, heading in enumerate(header, 1) if heading)
    rows = list(_rows(path, text, delimiter, start))
    table = Table(path, header[:width], rows, delimiter)
    if not rows:
        raise InputError(f"{path} has no rows below its header, on line {start}.")
    for row, (_, cells) in enumerate(rows):
        if len(cells) < width or any(cells[len(header) :]):
            hint = " Decimal commas need semicolons between cells, and row names a heading."
            hint *= len(cells) > width
            problem = f"the header has {width} cells, but this row has {len(cells)}."
            raise table.fault(row, problem + (hint if delimiter == "," else ""))
    lines = np.array([start, *(line for line, _ in rows)])
    if width == 1 and len(skipped := lines[:-1][np.diff(lines) > 1]):
        # With one column, a missing value looks just like an empty row.
        message = f"{path}, line {skipped[0] + 1}: it has no {column}, so the rows below move up."
        warnings.warn(message, stacklevel=2)
    if ordered:
        _check_order(table)
    return table


def read_states(path: PathLike) -> np.ndarray:
    """Read a path of aggregate states from the ``state`` column of a CSV file."""
    return read_table(path, "state").states()


def _check_order(table: Table) -> None:
    """Refuse dates that run backwards, and periods that skip or repeat."""
    for name in (name for name in DATES if name in table):
        cells = table.cells(name)
        if all(re.fullmatch(r"-?\d{1,9}([.,]0*)?", cell) for cell in cells):
            dates: list[tuple[float, ...]] = [(int(re.split("[.,]", x)[0]),) for x in cells]
        elif all(_YEAR_FIRST.fullmatch(cell) for cell in cells):
            dates = [tuple(map(int, re.findall(r"\d+", cell))) for cell in cells]
        elif all(map(_NUMBER.fullmatch, cells)):  # In 1990.9, 1990.10 only the year is certain.
            dates = [(float(cell.replace(",", ".")) // 1, 0) for cell in cells]
        else:
            continue
        # Only a count says how long a step is. Dates such as 1990Q1 or 199001 do not.
        counted = name == "period" and min(dates) < (10_000,) and set(map(len, dates)) == {1}
        for row, (before, after) in enumerate(pairwise(dates), 1):
            if after < before or (counted and after[0] != before[0] + 1):
                problem = f"{name} {cells[row]} follows {cells[row - 1]}."
                raise table.fault(row, f"{problem} List every period once, in order.")


def _find_header(path: PathLike, text: str, column: str) -> tuple[str, Row]:
    """Return the delimiter and the row that has `column` and the most other names."""
    declared = re.match(r'\s*"?sep=(.)', text, re.IGNORECASE)
    found = []
    for number, line in enumerate(islice(io.StringIO(text), HEADER_LINES), 1):
        for delimiter in declared[1] if declared else DELIMITERS:
            # Line by line, so that a stray quote in a title cannot swallow the header.
            cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
            cells = [_clean(cell) for cell in cells]
            if _fold(column) in map(_fold, cells):
                # NumPy writes its header as a comment; any other header is the likelier one.
                rank = not line.startswith("#"), sum(map(bool, cells))
                found.append((rank, delimiter, (number, [x.lstrip("# ") for x in cells])))
    if not found:
        first = text.strip().partition("\n")[0][:60]
        raise InputError(
            f"{path} needs a header with a column named {column}, within its first {HEADER_LINES} "
            f"lines, but {f'starts with {first!r}' if first else 'is empty'}."
        )
    return max(found, key=lambda item: item[0])[1:]


def _rows(path: PathLike, text: str, delimiter: str, start: int) -> Iterator[Row]:
    lines = islice(io.StringIO(text), start, None)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), start
    try:
        for row in reader:
            cells = [_clean(cell) for cell in row]
            # A spreadsheet's errors, such as #N/A, are no comments.
            if any(cells) and not re.match(r"#(?![A-Z/0]+[!?]|N/A|NV|#+$)", cells[0]):
                yield line + 1, cells
            line = start + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: check the quotes ({error}).") from None


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", cell).strip().strip(CURLY_QUOTES)
    return cell.strip()


def _look(label: str) -> str:
    """Reduce a label to its letters and digits, without case or accents."""
    plain = unicodedata.normalize("NFKD", label.casefold())
    words = re.findall(r"[^\W\d_]+|-?\d+", re.sub("[\u0300-\u036f]", "", plain))
    return " ".join(words) or label


def _fold(name: str) -> str:
    return re.sub(r"[\s_#-]+", "", name.casefold())
