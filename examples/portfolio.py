"""Capital and bonds: the bond's price, who holds the risk, and the risk premium's response."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rtm

small = "--small" in sys.argv
sizes = {"n_wealth": 80, "n_z": 3, "max_wealth": 150, "grid_power": 3, "sigma_z": 0.1}
model = rtm.models.Portfolio(**(sizes if small else {}))
solution = rtm.solve(model, periods=200 if small else None)
paths = solution.paths[solution.kept]
print(solution, rtm.diagnose(solution), sep="\n")
print(f"Net bonds are at most {(paths['B'] / paths['K']).abs().max():.1e} of capital.")
print(f"The bond's price has the s.d. {paths['q'].std():.2e}.")
print(f"Its correlation with output is {paths['q'].corr(paths['Y']):.2f}.")

# Capital as a share of net wealth, by thirds of the wealth distribution.
masses, shares = solution.masses()[solution.kept], {}
capital, bonds = (solution.policies[name][solution.kept] for name in ("capital", "bonds"))
below = np.cumsum(masses.sum(axis=1), axis=1)
for k, name in enumerate(("poor", "middle", "rich")):
    # The part of each wealth level's mass that falls within this third.
    inside = np.diff(np.clip(below, k / 3, (k + 1) / 3), prepend=k / 3)
    weights = masses * (inside / np.maximum(masses.sum(axis=1), 1e-300))[:, None]
    shares[name] = (weights * capital).sum(axis=(1, 2)) / (weights * (capital + bonds)).sum(
        axis=(1, 2)
    )
shares = pd.DataFrame(shares, paths.index)
print(shares.describe().loc[["mean", "std"]].round(3))

# A fall in TFP, from the booms in which the middle third holds the least and the most capital.
booms = shares["middle"][paths["state"] == 1]
responses = {
    name: rtm.impulse_response(solution, 0, period=t, horizon=20, paths=20 if small else 200)
    for name, t in (("little", booms.idxmin()), ("much", booms.idxmax()))
}
premium = pd.DataFrame({name: fan.mean["premium"] for name, fan in responses.items()})
print("The quarterly premium's response, in basis points:", (1e4 * premium).head(6), sep="\n")

folder = Path("results/portfolio")
folder.mkdir(parents=True, exist_ok=True)
for name, table, label in (
    ("bond-price", paths["q"], "price of the bond"),
    ("portfolios", shares, "capital / net wealth"),
    ("premium", 1e4 * premium, "premium, basis points"),
):
    figure = table.to_frame() if table.ndim == 1 else table
    figure.plot(ylabel=label).figure.savefig(folder / f"{name}.png", dpi=150, bbox_inches="tight")
