"""Run the benchmarks named, or all of them, and rewrite their sections of the figures page."""

import importlib
import os
import re
import sys
from pathlib import Path

# SciPy's baselines are faster without BLAS threads; measure them at their best.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
SECTION = r"(<!-- benchmark: {0} -->\n).*?(<!-- end -->)"

for name in sys.argv[1:] or re.findall(r"<!-- benchmark: (\w+) -->", PAGE.read_text()):
    text = importlib.import_module(f"benchmarks.{name}").measure()
    print(text, flush=True)
    pattern = re.compile(SECTION.format(name), re.DOTALL)
    PAGE.write_text(pattern.sub(lambda m, text=text: f"{m[1]}{text}\n{m[2]}", PAGE.read_text()))
