"""An economy written from the manual alone, which states nothing for the approximations."""

import numpy as np

import granular


class Fishery(granular.Economy):
    """Owners build boats at a quadratic cost, and crowd each other on one fishing ground."""

    n_groups: int = 4
    discount_rate: float = 0.15
    crowding: float = 0.5
    building_cost: float = 1.5
    wreck_rate: float = 0.1
    luck_rate: float = 0.7
    stock: tuple[float, ...] = (0.7, 1.0, 1.5)
    stock_rates: tuple[tuple[float, ...], ...] = (
        (-0.3, 0.3, 0),
        (0.2, -0.4, 0.2),
        (0.1, 0.5, -0.6),
    )

    def buckets(self):
        grid = granular.Grid(boats=range(4), lucky=[0, 1])
        grid["effort"] = grid["boats"] * (0.5 + grid["lucky"])
        return grid

    def moves(self):
        grid = self.buckets()
        return [
            grid.step("build", boats=+1),
            grid.step("wreck", boats=-1, rate=self.wreck_rate * grid["boats"]),
            grid.jump("find fish", lucky=1, rate=self.luck_rate),
            grid.jump("lose them", lucky=0, rate=self.luck_rate),
        ]

    def state_rates(self):
        return np.array(self.stock_rates)

    def aggregates(self, histograms):
        mean = histograms.mean
        return {"fleet": mean("boats"), "pressure": mean("effort"), "stock": [self.stock]}

    def prices(self, aggregates):
        return {"catch": aggregates["stock"] * np.exp(-self.crowding * aggregates["pressure"])}

    def choose(self, conditions, gains):
        return {"building": np.maximum(gains["build"], 0) / self.building_cost}

    def flows(self, conditions, policy):
        cost = self.building_cost / 2 * policy["building"] ** 2
        return conditions["effort"] * conditions["catch"] - cost, {"build": policy["building"]}
