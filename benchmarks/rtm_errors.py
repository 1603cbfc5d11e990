"""The errors that ``matching="auto"`` claims, beside the true ones at tiny shocks."""

import warnings
from functools import cached_property, partial

import numpy as np

import rtm
from benchmarks.drawing import Draw
from benchmarks.rtm_calibrations import FAMILIES
from benchmarks.tools import table
from rtm import blocks
from rtm.comparison.tiny import first_order_paths, true_errors, with_tiny_shocks
from rtm.models import CorporateCash, Hank, KhanThomas, KrusellSmith


class Patience(rtm.Heterogeneous):
    """Households with wage risk, in thirds that differ in patience for good; annual."""

    betas: tuple[float, ...] = (0.88, 0.92, 0.96)
    n_assets: int = 80
    policies = ("saving",)
    grid_sizes = ("n_assets",)

    @cached_property
    def grid(self) -> np.ndarray:
        return blocks.power_grid(0, 250, self.n_assets, 3)

    @cached_property
    def beta(self) -> np.ndarray:
        return self.z_chain["beta"][:, None]

    def individual_shocks(self) -> rtm.MarkovChain:
        skill = blocks.rouwenhorst("z", 0.9, 0.2, 3)
        values = {"z": np.tile(skill["z"], 3) / (skill.stationary @ skill["z"])}
        values["beta"] = np.repeat(self.betas, 3)
        return rtm.MarkovChain(
            values, np.kron(np.eye(3), skill.transition), dict.fromkeys(values, 1)
        )

    def initial_distribution(self) -> np.ndarray:
        return np.outer(np.tile([1, 2, 1], 3), np.ones(self.n_assets)) / (12 * self.n_assets)

    def shocks(self) -> rtm.MarkovChain:
        return blocks.rouwenhorst("A", 0.8, 0.015, 3)

    def brackets(self) -> dict[str, tuple[float, float]]:
        return {"K": (5.5, 7.0)}

    def initial_value(self, now: rtm.Now) -> np.ndarray:
        return 1 / (self.z[:, None] + 0.05 * self.grid)

    @rtm.compiled
    def backward(self, now: rtm.Now, future: rtm.Future) -> tuple:
        output = now.A * now.K**0.36
        worth = self.beta * blocks.mix(self.z_transition, blocks.expectation(future))
        gross, pay = 0.92 + 0.36 * output / now.K, 0.64 * output * self.z
        value, saving, _ = blocks.endogenous_grid(worth, self.grid, gross, pay, 1.0)
        return value, (saving,)

    @rtm.compiled
    def aggregate(self, now: rtm.Now, distribution: np.ndarray, policy: np.ndarray) -> tuple:
        return ()


def gini(steady: rtm.SteadyState) -> float:
    """Return that of wealth."""
    mass, grid = steady.distribution.sum(axis=0), steady.model.asset_grid()
    return float(mass @ np.abs(grid[:, None] - grid) @ mass / (2 * mass @ grid))


def drawn(name: str) -> rtm.Model:
    """Return a calibration on which the estimate was not tuned."""
    return FAMILIES[name].draw(Draw(name, 101))


DRAWN = ("hank", "krusell-smith", "krusell-smith-lee", "khan-thomas")
CASES = {
    "`hank`": Hank,
    "`hank`, indexed bonds": lambda: Hank(indexed=True),
    "`krusell-smith`": KrusellSmith,
    "`khan-thomas`": KhanThomas,
    "`corporate-cash`": CorporateCash,
    "unequal patience": Patience,
} | {f"`{name}`, drawn at random": partial(drawn, name) for name in DRAWN}


def rows(name: str) -> list[list[str]]:
    """Solve one case with each matching, and return a row for each aggregate that varies."""
    model = with_tiny_shocks(CASES[name]())
    with warnings.catch_warnings(action="ignore", category=rtm.AccuracyWarning):
        options = {"periods": 800, "progress": False}
        smooth, auto = (rtm.solve(model, matching=x, **options) for x in ("smooth", "auto"))
    truth = first_order_paths(auto.steady, auto.states)
    before, after = true_errors(smooth, truth), true_errors(auto, truth)
    if isinstance(model, Patience):
        name += f", with a wealth Gini of {gini(auto.steady):.2f}"
    found = auto.found_statistics.shape[1]
    return [
        [name, x, f"{before[x]:.2%}", found, f"{auto.errors[x]:.3%}", f"{after[x]:.3%}"]
        for x in after
    ]


def measure() -> str:
    """Return the table."""
    columns = ["model", "aggregate", "`smooth`: true error", "`auto`: statistics found"]
    lines = [row for name in CASES for row in rows(name)]
    return table([*columns, "claimed error", "true error"], lines)
