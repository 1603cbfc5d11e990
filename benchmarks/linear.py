"""The time of a linear solution of some built-in models, warm."""

import warnings

import rtm
from benchmarks.tools import best_of, table

MODELS = {**rtm.models.MODELS, **rtm.models.SYSTEMS}
NAMES = ("krusell-smith", "khan-thomas", "corporate-cash", "hank", "mckay-reis")


def measure() -> str:
    """Time each at its default size. A model remembers its steady state, so each is a new one."""
    rows = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The linear solution ignores")
        for name in NAMES:
            seconds = best_of(2, lambda name=name: rtm.linearise(MODELS[name]()))
            rows.append([f"`{name}`", f"{seconds:.2f}"])
    return table(["model", "steady state and `linearise`, s"], rows)
