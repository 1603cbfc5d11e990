"""Solve the five-group bond economy, loosen its borrowing limit, and draw its distributions."""

from pathlib import Path

import granular

for min_bonds in (-1, -2, -3):
    solution = granular.solve(granular.BondEconomy(min_bonds=min_bonds))
    found = granular.moments(solution)
    print(
        f"With a limit of {min_bonds}, bonds trade {found['trade_probability']:.1%} of the time, "
        f"at a mean yield of {found['mean_bond_yield']:.2%}; "
        f"{found['share_at_bottom']:.1%} of groups are at the limit."
    )

folder = Path("results/bonds")
folder.mkdir(parents=True, exist_ok=True)
for name, figure in granular.bond_figures(solution).items():
    figure.savefig(folder / f"{name}.png", dpi=150)
print(f"The figures for the last limit are in {folder}.")
