"""A cycle without shocks, the echo that a large shock leaves, and models that have no echo."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rtm

small = "--small" in sys.argv
periods = 70 if small else 80
model = rtm.models.StagedTwoTypes(**({"n_capital": 60, "large_mass": 0.43} if small else {}))
steady = rtm.steady_state(model)
start = model.with_stages(steady.distribution, [0.2764, 0.2613, 0.2412, 0.2211])
cycle = rtm.cycle(model, start, 4, steady=steady)
print(steady, cycle, sep="\n")

# Large firms that may never accelerate keep their stage shares, so they are freed for a while.
shocks = {"A": 1 - 0.18 * 0.8145 ** np.arange(periods), "free": np.ones(20)}
echo = rtm.permanent_echo(model, shocks, 4, periods=periods, steady=steady)
print(echo.cycle)

figure = Figure(figsize=(11, 7), layout="constrained")
(phases, fall), (ripple, others) = figure.subplots(2, 2)
for name in ("I", "I_large", "Y", "C", "K"):
    levels = np.tile(cycle.aggregates[name], 3)
    phases.plot(np.arange(1, 13), 100 * (levels / levels.mean() - 1), marker=".", label=name)
phases.set(title="The cycle from uneven stage shares", ylabel="% from the mean")
phases.legend(ncols=5, loc="upper center")
phases.margins(y=0.2)

fall.plot(np.arange(1, 41), 100 * (echo.transition.paths["I"][:40] / steady["I"] - 1))
fall.set_title("Investment after an 18% fall in A")
lasting = np.tile(echo.cycle.aggregates["I"], 3)
ripple.plot(periods + np.arange(1, 13), 100 * (lasting / steady["I"] - 1), marker=".")
ripple.set_title("The ripple that it leaves for ever")

costs = {"Khan-Thomas": {}, "Gourio-Kashyap": {"xi_sd": 0.001}, "Frictionless": {"xi_bar": 0}}
for label, options in costs.items():
    firms = rtm.models.KhanThomas(**options)
    path = rtm.transition(firms, {"A": np.exp(-0.014 * 0.859 ** np.arange(50))}, periods=50)
    others.plot(np.arange(1, 16), 100 * (path.paths["I"][:15] / path.steady["I"] - 1), label=label)
others.set_title("Investment without stages, after a 1.4% fall in A")
others.legend()
for axes in (fall, ripple, others):
    axes.set_ylabel("% from the steady state")
for axes in figure.axes:
    axes.set_xlabel("year")

folder = Path("results/staged_cycle")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "cycle.png")
print(f"The figure is in {folder}.")
