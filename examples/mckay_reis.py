"""Households who cannot borrow, in a New Keynesian economy: what do they change?"""

import sys
from pathlib import Path

import pandas as pd

import rtm

model = rtm.models.McKayReis(**({"n_knots": 15, "n_bins": 25} if "--small" in sys.argv else {}))
steady, solution = rtm.steady_state(model), rtm.linearise(model)
at_limit = steady.distribution[steady.policies["saving"] == 0].sum()
print(solution, f"{at_limit:.1%} of the impatient households save nothing.", sep="\n")
print(solution.moments().join(solution.variance_decomposition()).loc[list(model.plotted)].round(4))

economies = {"both kinds": solution, "textbook": rtm.linearise(model.replace(nu=0, B=0))}
output = {
    name: 100 * economy.impulse_response("monetary", horizon=6, relative=True)["y"]
    for name, economy in economies.items()
}
print("Output after a monetary easing, in per cent:", pd.DataFrame(output).round(3), sep="\n")

for phi in (1.005, 1.02):
    found = rtm.linearise(model.replace(nu=0, phi=phi), strict=False)
    print(f"With nu = 0 and phi = {phi}: {found.explanation}")

folder = Path("results/mckay-reis")
folder.mkdir(parents=True, exist_ok=True)
solution.figure().savefig(folder / "responses.png", dpi=150)
