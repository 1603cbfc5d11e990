"""Solve one economy and print what it took. As a script it runs on any release of the library."""

import json
import resource
import sys
import time
from typing import Any

import psutil

import granular


def main(case: dict[str, Any]) -> dict[str, Any]:
    """Time the solve and the moments, after a smaller economy has loaded the kernels."""
    model = {"capital": granular.CapitalEconomy, "bonds": granular.BondEconomy}[case["model"]]
    limits = granular.Restriction(means=case["means"]) if "means" in case else None
    smaller = model(**case["parameters"] | case["warm_up"])
    granular.moments(granular.solve(smaller, threads=1, progress=False))
    at_rest, economy, runs = psutil.Process().memory_info().rss, model(**case["parameters"]), []
    for threads in case["threads"]:
        began = time.perf_counter()
        solution = granular.solve(economy, restriction=limits, threads=threads, progress=False)
        run = {"threads": threads, "seconds": time.perf_counter() - began}
        run["products"] = sum(step.products for step in solution.history)
        if not runs:
            began, first = time.perf_counter(), {"unknowns": solution.n_unknowns}
            first["mean_value"] = granular.moments(solution)["mean_value"]
            first["moments_seconds"] = time.perf_counter() - began
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            first["bytes"] = peak * (1 if sys.platform == "darwin" else 1024) - at_rest
        runs.append(run)
        del solution
    return first | {"runs": runs}


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
