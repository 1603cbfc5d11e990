"""An oligopoly on a quality ladder: firms pay for research to take customers from each other."""

import sys

import numpy as np

import granular


class QualityLadder(granular.Economy):
    """Firms share a market by logit demand at a fixed markup, and climb at a quadratic cost."""

    n_groups: int = 6
    discount_rate: float = 0.1
    n_rungs: int = 6
    rung_size: float = 0.4  # In log appeal; that of buying nothing is zero.
    research_cost: float = 2.0
    obsolescence: float = 0.3
    demand: tuple[float, ...] = (2.0, 3.0)  # The industry's profit if everyone buys.
    demand_rates: tuple[tuple[float, ...], ...] = ((-0.4, 0.4), (0.2, -0.2))

    reported = ("quality", "research", "value", "concentration")

    def buckets(self):
        grid = granular.Grid(quality=range(self.n_rungs))
        grid["appeal"] = np.exp(self.rung_size * grid["quality"])
        grid["appeal_squared"] = grid["appeal"] ** 2
        return grid

    def moves(self):
        grid = self.buckets()
        return [
            grid.step("innovate", quality=+1),
            grid.step("fall behind", quality=-1, rate=self.obsolescence),
        ]

    def state_rates(self):
        return np.array(self.demand_rates)

    def aggregates(self, histograms):
        total = histograms.total("appeal")
        return {
            "total_appeal": total,
            "concentration": histograms.total("appeal_squared") / total**2,  # Herfindahl's index.
            "demand": [self.demand],  # A row: it varies by aggregate state.
        }

    def conditions(self, groups):
        return {"profit": groups["demand"] * groups["appeal"] / (1 + groups["total_appeal"])}

    def choose(self, conditions, gains):
        return {"research": np.maximum(gains["innovate"], 0) / self.research_cost}

    def flows(self, conditions, policy):
        research = policy["research"]
        return conditions["profit"] - self.research_cost / 2 * research**2, {"innovate": research}


if __name__ == "__main__":
    print("firms  quality  research  concentration")
    for firms in (1, 2, 3) if "--small" in sys.argv else (1, 2, 4, 8, 12):
        found = granular.moments(granular.solve(QualityLadder(n_groups=firms)))
        print(
            f"{firms:5}  {found['mean_quality']:7.3f}  {found['mean_research']:8.3f}  "
            f"{found['mean_concentration']:13.3f}"
        )
