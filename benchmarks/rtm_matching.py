"""The time and memory of ``matching="auto"``, beside those of ``"smooth"``."""

import json
import resource
import sys
import time
import warnings

import rtm
from benchmarks.tools import run_module, table

NAMES = ("krusell-smith", "khan-thomas", "corporate-cash", "hank")


def measure() -> str:
    """Return a row for each model."""
    rows = []
    for name in NAMES:
        smooth, auto = (run_module(__name__, name, how).result for how in ("smooth", "auto"))
        iterations = (x["iterations"] for x in (smooth, auto))
        ratios = (f"{auto[key] / smooth[key]:.2f}" for key in ("seconds", "memory"))
        rows.append([f"`{name}`", *iterations, *ratios])
    columns = ["model", "iterations of `smooth`", "of `auto`"]
    return table([*columns, "ratio of times", "ratio of memory"], rows)


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    warnings.simplefilter("ignore", rtm.AccuracyWarning)
    model, options = rtm.models.MODELS[sys.argv[1]](), {"matching": sys.argv[2], "progress": False}
    rtm.solve(model, periods=60, max_iterations=8, strict=False, **options)
    before, began = _peak(), time.process_time()
    iterations = rtm.solve(model, **options).iterations
    seconds, memory = time.process_time() - began, _peak() - before
    print(json.dumps({"seconds": seconds, "iterations": iterations, "memory": memory}))
