"""The entrepreneurs' scoreboard, for the README."""

import granular
from benchmarks.tools import table
from common.comparison.formats import number, own_claim

SCORES = ("mean_regret", "consumption_error", "mean_wealth_error")


def measure(groups: int = 6) -> str:
    """Score every built-in method, once its kernels are loaded."""
    granular.compare(granular.EntrepreneurEconomy(n_groups=2))
    rows = [
        [
            f"`{method}`" + ("" if row["status"] == "ok" else f" ({row['status']})"),
            *(number(row.get(name)) for name in SCORES),
            own_claim(row["claim"]),
            f"{row['seconds']:.1f}",
        ]
        for method, row in granular.compare(
            granular.EntrepreneurEconomy(n_groups=groups)
        ).scores.items()
    ]
    return table(["method", *(x.replace("_", " ") for x in SCORES), "own claim", "seconds"], rows)
