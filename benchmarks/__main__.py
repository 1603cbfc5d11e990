"""Run the benchmarks named, or all of them, and rewrite their sections of the docs."""

import importlib
import os
import re
import sys
import time
from importlib.metadata import version
from pathlib import Path

# SciPy's baselines are faster without BLAS threads; measure them at their best.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]
SECTION = r"(<!-- benchmark: {0} -->\n).*?(<!-- end -->)"

pages: dict[str, list[Path]] = {}
for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
    for name in re.findall(r"<!-- benchmark: (\w+) -->", page.read_text("utf-8")):
        pages.setdefault(name, []).append(page)
if unknown := [name for name in sys.argv[1:] if name not in pages]:
    sys.exit(f"No page has a section for {unknown[0]}. Choose from: {', '.join(pages)}.")

for name in sys.argv[1:] or pages:
    began = time.perf_counter()
    text = importlib.import_module(f"benchmarks.{name}").measure()
    if ROOT / "README.md" not in pages[name] and name != "machine":
        text += f"\n\nMeasured with version {version('granular-economies')}."
    print(f"{text}\n\n{name} took {time.perf_counter() - began:.0f} s.\n", flush=True)
    pattern = re.compile(SECTION.format(name), re.DOTALL)
    for page in pages[name]:
        filled = pattern.sub(lambda m, text=text: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8"))
        page.write_text(filled, "utf-8")
