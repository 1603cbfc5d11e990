"""Run the code of the manual's pages and notebooks.

``python -m tests.manual PAGE...`` writes what the code prints back into them.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import types
from pathlib import Path

# A block of Python, and the block of text that shows its output, if there is one.
BLOCK = re.compile(r"^```python\n((?s:.*?))^```\n(?:\n```text\n((?s:.*?))^```\n)?", re.MULTILINE)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def run_page(page):
    """Run a page in the present folder. Return what each block shows and what it printed."""
    module, results = types.ModuleType("page"), []
    sys.modules["page"] = module
    for number, block in enumerate(BLOCK.finditer(page.read_text("utf-8"))):
        file = Path(f"block_{number}.py").absolute()  # Numba needs a file for what it compiles.
        file.write_text(block[1], "utf-8")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[1], file, "exec"), vars(module))
        results.append((block[2], printed.getvalue()))
    return results


def run_notebook(file):
    """Return a notebook as it is stored, and as it is after running it in the present folder."""
    import nbclient
    import nbformat

    stored, fresh = (nbformat.read(file, as_version=4) for _ in range(2))
    return stored, nbclient.NotebookClient(fresh, record_timing=False).execute()


def shown(cell):
    """Return a cell's results as text. Progress, which goes to standard error, is left out."""
    outputs = [x for x in cell.get("outputs", ()) if x.get("name") != "stderr"]
    return "".join(x.get("text") or x["data"]["text/plain"] for x in outputs)


def agree(shown, printed):
    """Tell whether two texts are the same, but for rounding in the last digit of a number."""

    def is_close(old, new):
        digits, _, exponent = old.partition("e")
        if "." not in digits and not exponent:
            return old == new
        last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        return abs(float(old) - float(new)) <= 1.01 * last_digit

    words = [NUMBER.sub("#", text).split() for text in (shown, printed)]
    return words[0] == words[1] and all(map(is_close, *map(NUMBER.findall, (shown, printed))))


def _rewrite(file):
    if file.suffix == ".ipynb":
        import nbformat

        notebook = run_notebook(file)[1]
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]
        nbformat.write(notebook, file)
        return
    printed = (text for _, text in run_page(file))

    def filled(block):
        text = next(printed)
        return block[0] if block[2] is None else f"```python\n{block[1]}```\n\n```text\n{text}```\n"

    file.write_text(BLOCK.sub(filled, file.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    files = [Path(name).absolute() for name in sys.argv[1:]]
    os.environ.pop("MPLBACKEND", None)  # A notebook chooses its own.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for file in files:
            _rewrite(file)
