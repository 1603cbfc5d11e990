"""Solve the published seven-group economy, and draw the paper's Figures I to V."""

from pathlib import Path

import granular

solution = granular.solve(granular.CapitalEconomy())
print(solution)
print(granular.consumption_fits(solution).round(3).to_string(index=False))

folder = Path("results/capital")
folder.mkdir(parents=True, exist_ok=True)
for name, figure in granular.capital_figures(solution).items():
    figure.savefig(folder / f"{name}.png", dpi=150)
print(f"The figures are in {folder}.")
