"""A floor under investment binds in recessions, and so skews the business cycle."""

import sys
from pathlib import Path

import rtm

periods = 600 if "--small" in sys.argv else None
solution = rtm.solve(rtm.models.RbcIrreversible(), periods=periods)
reversible = rtm.solve(rtm.models.RbcIrreversible(phi=0), periods=periods)

print(solution)
print(f"The floor binds in {(solution.series['multiplier'] > 0).mean():.1%} of all periods.")
for title, economy in {"With the floor": solution, "With a floor of zero": reversible}.items():
    print(f"\n{title}:\n{rtm.business_cycle(economy, ['Y', 'C', 'I']).round(3)}")

folder = Path("results/rbc_irreversible")
folder.mkdir(parents=True, exist_ok=True)
for name, figure in rtm.figures(solution).items():
    figure.savefig(folder / f"{name}.png")
