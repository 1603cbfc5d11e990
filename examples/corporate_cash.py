"""Lee (2022): firms' cash makes the business cycle nonlinear. Pass --small for a short path."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rtm

BAD, GOOD = 0, 1
model, periods = rtm.models.CorporateCash(), 400 if "--small" in sys.argv else 1200
solution = rtm.solve(model, periods=periods)
paths = solution.paths[solution.kept]

print(rtm.business_cycle(solution).round(4))
print(f"Cash / output: {(paths.CA / paths.Y).mean():.2%}")
print(f"Consumption / output: {(paths.C / paths.Y).mean():.2%}")

# Policies have two kinks: where a firm starts to save, and where it reaches its target.
steady, kinks = solution.steady.policies, Figure(layout="constrained")
ax = kinks.subplots(subplot_kw={"xlabel": "cash", "ylabel": "next period's cash"})
for z in (0, model.n_z // 2, model.n_z - 1):
    label = f"z = {model.z_chain['z'][z]:.3f}"
    print(f"Target cash at {label}: {steady['target'][z, 0]:.3f}")
    ax.plot(model.grid, steady["cash"][z], label=label)
ax.legend(title="steady state")

# No law of motion was assumed, so we can ask which would have done, also on other shocks.
print(rtm.law_of_motion(solution))
other = rtm.solve(model, periods=periods, seed=1)
laws = {
    "log-linear": rtm.law_of_motion(solution),
    **{f"order {n}": rtm.law_of_motion(solution, order=n, logs=False) for n in (1, 2, 5)},
    "order 5, 7 lags": rtm.law_of_motion(solution, order=5, lags=7, lag_order=3, logs=False),
}
print("\nR^2", pd.DataFrame({k: law.table.r_squared for k, law in laws.items()}).T, sep="\n")
for title, sample in {"in sample": solution, "out of sample": other}.items():
    errors = pd.DataFrame({k: law.den_haan(sample)["max"] for k, law in laws.items()})
    print(f"\nLargest error of the rule alone, {title}, in percent\n{errors.T.round(3)}")

# How strongly consumption responds to a switch in TFP depends on the cash that firms bring to it.
response, cash = 100 * np.log(paths.C).diff().abs(), paths.CA.shift()
cash = (cash - cash.mean()) / cash.std()
responses = Figure(layout="constrained")
ax = responses.subplots(subplot_kw={"xlabel": "lagged cash, in s.d.", "ylabel": "|change in C|, %"})
for label, before, after in (("good to bad", GOOD, BAD), ("bad to good", BAD, GOOD)):
    switch = (paths.state.shift() == before) & (paths.state == after)
    x, y = cash[switch], response[switch]
    print(f"{label}: slope {np.polyfit(x, y, 1)[0]:.3f}, R^2 {x.corr(y) ** 2:.3f}, {len(x)} cases")
    ax.plot(x, y, ".", label=label)
ax.legend()

folder = Path("results/corporate_cash")
folder.mkdir(parents=True, exist_ok=True)
for name, figure in (rtm.figures(solution) | {"kinks": kinks, "responses": responses}).items():
    figure.savefig(folder / f"{name}.png", dpi=150)
print(f"The figures are in {folder}.")
