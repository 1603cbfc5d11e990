"""The code of the manual and of the docstrings runs, and prints what they show."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

from tests import manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_CODE = [page for page in PAGES if manual.BLOCK.search(page.read_text("utf-8"))]
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts)
    for package in ("common", "granular", "rtm")
    for file in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in file.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_outputs_may_differ_in_their_last_digit_only():
    assert manual.agree("K  2.399, regret 2e-08\n", "K 2.400, regret 3e-08")
    assert not manual.agree("K 2.399", "K 2.401")
    assert not manual.agree("3312 histograms", "3313 histograms")
    assert not manual.agree("True", "False")


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page):
    for shown, printed in manual.run_page(page):
        assert shown is None or manual.agree(shown, printed), printed


@pytest.mark.slow
def test_the_notebook_displays_its_results_progress_and_figure(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    stored, fresh = manual.run_notebook(ROOT / "docs" / "krusell-smith.ipynb")
    for old, new in zip(stored.cells, fresh.cells, strict=True):
        assert manual.agree(manual.shown(old), manual.shown(new)), manual.shown(new)
    outputs = [output for cell in fresh.cells for output in cell.get("outputs", ())]
    assert any("\rSolving: iteration" in output.get("text", "") for output in outputs)
    assert {"text/html", "image/png"} <= {kind for x in outputs for kind in x.get("data", ())}


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_a_docstring_prints_what_it_shows(module):
    packages = {name: importlib.import_module(name) for name in ("granular", "rtm")}
    result = doctest.testmod(
        importlib.import_module(module),
        extraglobs=packages,
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    assert result.attempted > 0
    assert result.failed == 0


def test_links_in_the_manual_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def test_every_measured_table_has_a_benchmark_and_has_been_written():
    for page in PAGES:
        marked = re.findall(
            r"(?s)<!-- benchmark: (\w+) -->(.*?)<!-- end -->", page.read_text("utf-8")
        )
        for name, table in marked:
            assert (ROOT / "benchmarks" / f"{name}.py").exists(), f"{page.name} asks for {name}"
            assert table.strip(), f"Run python -m benchmarks {name}"
