"""Recover three parameters of the capital economy from its exact moments."""

import sys

import granular

truth = granular.CapitalEconomy(n_groups=3 if "--small" in sys.argv else 5)
exact = granular.moments(granular.solve(truth))
names = ("mean_capital", "sd_capital", "mean_output", "sd_output", "mean_consumption")
targets = {name: exact[name] for name in names}

result = granular.estimate(
    truth.replace(depreciation=0.09, risk_aversion=2, productivity=(1.0, 1.2)),
    parameters={
        "depreciation": (0.05, 0.2),
        "risk_aversion": (1, 6),
        "productivity[0]": (0.9, 1.2),
    },
    targets=targets,
    # As if each moment had been measured to within one per cent.
    covariance={name: (0.01 * value) ** 2 for name, value in targets.items()},
)
print(result)
print(f"The truth: {truth.depreciation}, {truth.risk_aversion} and {truth.productivity[0]}.")
