"""Differences among firms matter for the cycle when investment has a floor, and not otherwise."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rtm
from rtm.models import IrreversibleFirms, IrreversibleFirmsRepresentative

figure = Figure(figsize=(9, 6), layout="constrained")
for axes, irreversible in zip(figure.subplots(2, sharex=True), (True, False), strict=True):
    title = "With the floor" if irreversible else "Without it"
    for kind, style in ((IrreversibleFirms, "-"), (IrreversibleFirmsRepresentative, "--")):
        model = kind(irreversible=irreversible)
        solution = rtm.solve(model, periods=300 if "--small" in sys.argv else None)
        cycle = rtm.business_cycle(solution, ["Y", "C", "I"])[["mean", "sd", "skewness"]]
        print(f"\n{title}: {solution}", cycle.round(3), sep="\n")
        print(rtm.diagnose(solution), rtm.spearman_test(solution), sep="\n")
        gap = 100 * np.log(solution.paths.K[solution.kept] / solution.steady["K"])
        axes.plot(gap, style, label="many firms" if kind is IrreversibleFirms else "one firm")
    axes.set(title=title, ylabel="K, % from its steady state")
axes.set_xlabel("year")
axes.legend()

folder = Path("results/irreversible_firms")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "capital.png")
