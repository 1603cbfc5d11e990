"""Reading text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from common.errors import InputError
from common.saving.storage import PathLike

MAX_BYTES = 64 * 2**20
CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019"

# UTF-32 first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: PathLike, *, max_bytes: int = MAX_BYTES) -> str:
    """Read a user's text file, whatever its encoding and line ends.

    Parameters
    ----------
    path : path-like
        A file in UTF-8, UTF-16 or UTF-32, or else in a legacy code page. Code pages cannot be
        told apart, so all are read as Windows-1252, which leaves numbers and ASCII names intact.
    max_bytes : int, optional
        The largest size accepted.

    Returns
    -------
    str
        The text, with Unix line ends and no byte-order mark.

    Raises
    ------
    InputError
        If the file is missing, unreadable, too large or not text.
    """
    try:
        with Path(path).expanduser().open("rb") as stream:
            data = stream.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes.")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is cut short or is not a text file.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export a workbook as CSV or plain text.")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    # Text copied from a README may bring its fences. Their lines stay, to keep the numbering.
    return re.sub(r"(?m)^```\w* *$", "", text) if text.lstrip().startswith("```") else text


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    if 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) else "utf-8"
