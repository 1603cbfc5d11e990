"""What the lower bound on interest does to a HANK economy, which linearisation cannot see."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rtm

small = "--small" in sys.argv
model = rtm.models.Hank(**({"n_z": 3, "n_assets": 40, "max_assets": 60} if small else {}))
periods, paths = (500, 100) if small else (None, 2000)
bound, free = (rtm.solve(x, periods=periods) for x in (model, model.replace(floor=0)))
print(bound, rtm.inequality(bound.steady), sep="\n")


def long_run(solution):
    """Return the means, in per cent. Weighting the states exactly removes most sampling noise."""
    x, steady = solution.paths[solution.kept], solution.steady
    gaps = {
        "output gap": x.Y / steady["Y"] - 1,
        "annual inflation gap": 4 * np.log(x.Pi / steady["Pi"]),
        "time at the bound": x["R"] <= solution.model.floor,
    }
    return 100 * model.shocks().stationary @ pd.DataFrame(gaps).groupby(x.state).mean()


means = pd.DataFrame({"with the bound": long_run(bound), "without": long_run(free)})
print(
    "\nHow far risk pulls the means from the steady state, in per cent:", means.round(3), sep="\n"
)

# Households turn more patient: in a boom, and in a slump, where the rate falls to its bound.
responses = {}
for name, state in {"away from the bound": 1, "at the bound": 3}.items():
    fan = rtm.impulse_response(bound, state + 1, state=state, horizon=12, paths=paths)
    responses[name] = fan.mean.loc[1:, ["Y", "Pi", "R"]] / fan.mean.loc[1, "d"]
responses = pd.concat(responses, axis=1).rename_axis("quarter")
print("\nResponses to 1% more patience, in per cent:", responses.head(5).round(3), sep="\n")

folder = Path("results/hank")
folder.mkdir(parents=True, exist_ok=True)
output = responses.xs("Y", axis=1, level=1).plot(ylabel="output, %", style=["--", "-"])
output.figure.savefig(folder / "responses.pdf", bbox_inches="tight")
