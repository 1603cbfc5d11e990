import io

import numpy as np
import pytest

from common.errors import InputError
from common.reading.text import read_text

TEXT = "# café, 5 €\nx = 1\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", name) for name in [*UNICODE, "cp1252"]]
    + [("\ufeff", name) for name in [*UNICODE, "utf-32-le", "utf-32-be"]],
)
def test_every_form_gives_the_clean_text(tmp_path, newline, mark, encoding):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


def test_other_code_pages_keep_their_ascii(tmp_path):
    (tmp_path / "f").write_bytes("# 資本、\nx = 1\n".encode("shift_jis"))
    assert read_text(tmp_path / "f").splitlines()[1] == "x = 1"


def test_unusable_files_are_refused(tmp_path):
    file, archive = tmp_path / "f", io.BytesIO()
    with pytest.raises(InputError, match="Cannot read"):
        read_text(file)
    np.savez(archive, x=np.arange(5))
    for data, message in [
        (archive.getvalue(), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"x" * 1001, "limit of 1,000 bytes"),
    ]:
        file.write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_text(file, max_bytes=1000)
