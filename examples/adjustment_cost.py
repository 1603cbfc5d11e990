"""Capital with a quadratic cost: the first unit is free to install, so no group is inactive."""

import sys

import numpy as np

import granular


class AdjustmentCost(granular.Economy):
    """Investing at the rate i costs ``cost / 2 * i**2 * capital``. Utility is logarithmic."""

    n_groups: int = 7
    discount_rate: float = 0.1
    cost: float = 10.0
    depreciation: float = 0.12
    capital_share: float = 0.6
    levels: tuple[float, ...] = (0.84, 1.41, 2.38, 4.0)

    def buckets(self):
        grid = granular.Grid(capital=self.levels, employed=[0, 1])
        grid["lump"] = grid.gap("capital", +1)
        return grid

    def moves(self):
        grid = self.buckets()
        wear = self.depreciation * grid["capital"] / grid.gap("capital", -1)
        return [
            grid.step("grow", capital=+1),
            grid.step("wear out", capital=-1, rate=wear),
            grid.jump("lose job", employed=0, rate=0.3),
            grid.jump("find job", employed=1, rate=5.7),
        ]

    def state_rates(self):
        return np.array([[-0.5, 0.5], [0.1, -0.1]])

    def bounds(self):
        return {"employed": (1 / self.n_groups, None)}  # With nobody at work there is no income.

    def aggregates(self, histograms):
        mean = histograms.mean
        return {"K": mean("capital"), "L": mean("employed"), "Z": [[1.1, 1.2]]}

    def prices(self, aggregates):
        alpha, Z, ratio = self.capital_share, aggregates["Z"], aggregates["K"] / aggregates["L"]
        return {"rent": alpha * Z * ratio ** (alpha - 1), "wage": (1 - alpha) * Z * ratio**alpha}

    def conditions(self, groups):
        income = groups["rent"] * groups["capital"] + groups["wage"] * groups["employed"]
        return {"income": income, "capital": groups["capital"], "lump": groups["lump"]}

    def choose(self, conditions, gains):
        q = np.maximum(gains["grow"], 0) / conditions["lump"]  # Zero where growth is barred.
        # The positive root of the first-order condition, cost * i = q * consumption.
        x = q * conditions["income"] / self.cost
        return {"investment": 2 * x / (1 + np.sqrt(1 + 2 * x * q * conditions["capital"]))}

    def flows(self, conditions, policy):
        i, capital = policy["investment"], conditions["capital"]
        consumption = conditions["income"] - self.cost / 2 * i**2 * capital
        return np.log(consumption), {"grow": i * capital / conditions["lump"]}


def inaction(solution):
    """Return the share of unknowns below the top of the grid that neither invest nor divest."""
    table = solution.to_frame().query("capital < capital.max()")
    return (table.filter(["investment", "divestment"]) == 0).all(axis=1).mean()


if __name__ == "__main__":
    own = AdjustmentCost(n_groups=3 if "--small" in sys.argv else 7)
    linear = granular.CapitalEconomy(
        n_groups=own.n_groups, capital_grid=own.levels, risk_aversion=1
    )
    for label, economy in (("linear cost (built in)", linear), ("quadratic cost", own)):
        solution = granular.solve(economy)
        capital = granular.moments(solution)["mean_capital"]
        print(f"{label:24}inactive: {inaction(solution):5.1%}   mean capital: {capital:.3f}")
