"""Krusell and Smith's economy in two calibrations: their log-linear rule, recovered not assumed."""

import sys
from pathlib import Path

import rtm

for model in ("krusell-smith", "krusell-smith-lee"):
    solution = rtm.solve(rtm.models.MODELS[model](), periods=300 if "--small" in sys.argv else None)
    print(solution, solution.steady, sep="\n")
    print(rtm.law_of_motion(solution), rtm.diagnose(solution), sep="\n\n", end="\n\n")

    folder = Path("results") / model.replace("-", "_")
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in rtm.figures(solution).items():
        figure.savefig(folder / f"{name}.png")
