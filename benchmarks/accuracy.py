"""Where each approximation holds: its true errors as groups, lumps and risk change."""

import math
import shutil
from pathlib import Path

import pandas as pd

import granular
from benchmarks.tools import table
from common.comparison.figures import draw_sweep, styles_for
from common.comparison.formats import number
from common.display.drawing import legend_of_styles, panels
from granular.comparison.methods.registry import METHODS

ROOT = Path(__file__).parents[1]
APPROXIMATIONS = [name for name in METHODS if name != "exact"]
SCORES = ("mean_regret", "consumption_error")
# Few enough groups to leave room for six levels of capital.
BASE = granular.CapitalEconomy(n_groups=5)


def grid(levels: int) -> list[float]:
    """Space some levels evenly in logs over the default range."""
    span = BASE.capital_step * (BASE.n_capital - 1)
    return [BASE.capital_min * math.exp(span * k / (levels - 1)) for k in range(levels)]


# By axis: the parameter swept, and its value at each point.
SWEEPS = {
    "groups": ("n_groups", {n: n for n in (2, 3, 5, 7, 10, 16)}),
    # With two levels nearly all groups stay at the bottom, where every method is right.
    "levels of capital": ("capital_grid", {n: grid(n) for n in (3, 4, 5, 6)}),
    "risk aversion": ("risk_aversion", {x: x for x in (1, 2, 3, 5, 8)}),
    "shock size": ("productivity", {x: [1.2 - x, 1.2] for x in (0.02, 0.1, 0.2, 0.4)}),
}


def measure(
    points: int | None = None,
    cases: Path = ROOT / "results" / "accuracy",
    images: Path = ROOT / "docs" / "images",
) -> str:
    """Run the sweeps, or their first few `points`; draw the figures and return the tables."""
    studies = {}
    for axis, (parameter, values) in SWEEPS.items():
        places = list(values)[:points]
        sweep = {parameter: [values[x] for x in places]}
        found = granular.study(BASE, sweep, APPROXIMATIONS, folder=cases / parameter)
        studies[axis] = found.assign(**{axis: [x for x in places for _ in APPROXIMATIONS]})

    shutil.rmtree(cases)  # They serve an interrupted run. The next one measures anew.

    styles = styles_for(APPROXIMATIONS)
    for score in SCORES:
        title = f"True {score.replace('_', ' ')} in the capital economy"
        figure, axes = panels(4, 2, title, sharey=True)
        for panel, (axis, found) in zip(axes, studies.items(), strict=True):
            draw_sweep(panel, found, axis, score, styles)
        legend_of_styles(figure, styles)
        figure.savefig(images / f"accuracy-{score.replace('_', '-')}.png", dpi=110)
    return "\n\n".join(f"### By {axis}\n\n{_table(axis, x)}" for axis, x in studies.items())


def _table(axis: str, found: pd.DataFrame) -> str:
    def cell(row: dict) -> str:
        return (
            " / ".join(number(row[x]) for x in SCORES) if row["status"] == "ok" else row["status"]
        )

    rows = [
        [f"`{method}`", *map(cell, part.to_dict("records"))]
        for method, part in found.groupby("method", sort=False)
    ]
    return table(["method", *(f"{x:g}" for x in found[axis].unique())], rows)
