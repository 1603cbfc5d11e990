"""The discrete-time methods against their benchmarks, and RTM against Krusell and Smith's."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import rtm
from benchmarks.tools import table
from common.comparison.formats import number
from rtm.comparison.methods.krusell_smith import krusell_smith
from rtm.models import MODELS

SCORES = ("path_error_max", "path_error_rms", "consistency_max", "sd_K")
RIVALS = {
    "krusell-smith": "",
    "krusell-smith-lee": "2e-4",
    "khan-thomas": "below 1e-5",
    "corporate-cash": "",
}


def measure() -> str:
    """Return a table for each representative model, and one for the heterogeneous ones."""
    parts = [_scoreboard(name) for name in ("brock-mirman", "rbc-irreversible")]
    columns = ["model", "mean squared difference", "Lee's", "largest difference", "lowest R²"]
    columns += ["Den Haan", "consistency", "RTM's CPU time over the algorithm's"]
    with threadpool_limits(1):
        rivals = table(columns, [_rivals(name) for name in RIVALS])
    return "\n\n".join([*parts, f"### RTM against the Krusell-Smith algorithm\n\n{rivals}"])


def _scoreboard(name: str) -> str:
    scores = rtm.compare(MODELS[name](), progress=False).scores
    rows = [
        [f"`{method}`", *(number(row.get(x)) or row["status"] for x in SCORES)]
        for method, row in scores.items()
    ]
    own = number(scores["time-iteration"]["claim"]["own error"])
    found = table(["method", *(x.replace("_", " ") for x in SCORES)], rows)
    return f"### `{name}`\n\n{found}\n\nTime iteration's last refinement moved its path by {own}."


def _rivals(name: str) -> list[str]:
    model = MODELS[name]()
    first = model.statistics[0]
    solved, seconds = _timed(partial(rtm.solve, model, progress=False))
    rival, its_seconds = _timed(partial(krusell_smith, model, solved.states, solved.burn_in))
    difference = (rival.result.series[first] - solved.series[first])[solved.kept]
    gaps = rtm.consistency(solved, rival.result.paths)[first]
    return [
        f"`{name}`",
        number(np.mean(difference**2)),
        RIVALS[name],
        number(np.abs(difference).max() / solved.steady[first]),
        f"{rival.claim['R^2']:.6f}",
        number(rival.claim["Den Haan"]),
        number(gaps.abs().max() / solved.steady[first]),
        f"{seconds / its_seconds:.1f}",
    ]


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result and CPU time of a second run, since the first may compile."""
    work()
    began = time.process_time()
    return work(), time.process_time() - began
