"""Public spending does more for output when many households are at their floor on investment."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rtm
from rtm.models import FiscalHouseholds, FiscalRepresentative

economies = {
    "households": FiscalHouseholds(max_assets=2.5),  # A few outgrow the default grid in booms.
    "representative": FiscalRepresentative(),
    "GHH": FiscalRepresentative(ghh=True),
}
moments, slopes = {}, {}
for name, model in economies.items():
    solution = rtm.solve(model, periods=300 if "--small" in sys.argv else None)
    print(solution, rtm.diagnose(solution), rtm.spearman_test(solution), "", sep="\n")
    moments[name] = rtm.business_cycle(solution, ["Y", "C", "I"])[["mean", "sd", "skewness"]]

    x = solution.paths[solution.kept]
    terms = {"G": x.G, "G multiplier": x.G * x.multiplier, "log K": np.log(x.K)}
    regressors = pd.DataFrame(terms | {"log A": np.log(x.A), "constant": 1.0})
    slopes[name] = pd.Series(np.linalg.lstsq(regressors, x.Y, rcond=None)[0], regressors.columns)
    if name == "households":
        folder = Path("results/fiscal")
        folder.mkdir(parents=True, exist_ok=True)
        for title, figure in rtm.figures(solution).items():
            figure.savefig(folder / f"{title}.png")

print(f"Means of levels, and the rest of logs:\n{pd.concat(moments).round(3)}\n")
print(f"Regressions of Y:\n{pd.DataFrame(slopes).T.round(3)}")
