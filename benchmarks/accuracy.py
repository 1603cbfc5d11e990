"""Where each approximation holds: its true errors as the economy changes, beside its claims."""

import math
import shutil
from functools import partial
from pathlib import Path

import pandas as pd

import granular
from benchmarks.tools import table
from common.comparison.figures import draw_sweep, styles_for
from common.comparison.formats import number
from common.display.drawing import caption, legend_of_styles, panels
from granular.comparison.methods.registry import METHODS

ROOT = Path(__file__).parents[1]
APPROXIMATIONS = [name for name in METHODS if name != "exact"]
SCORES = ("mean_regret", "consumption_error")
# Few enough groups to leave room for six levels.
CAPITAL = granular.CapitalEconomy(n_groups=5)
ENTREPRENEURS = granular.EntrepreneurEconomy(n_groups=4)
# What a group knows of the others, from least to most.
KNOWLEDGE = {
    "mean wealth": "moments",
    "and the share talented": partial(granular.methods.moments, statistics=("wealth", "talented")),
    "and instead their wealth": partial(
        granular.methods.moments, statistics=("wealth", "talented_wealth")
    ),
    "every share": "expansion",
}


def grid(levels: int) -> list[float]:
    """Space some levels evenly in logs over the default range."""
    span = CAPITAL.capital_step * (CAPITAL.n_capital - 1)
    return [CAPITAL.capital_min * math.exp(span * k / (levels - 1)) for k in range(levels)]


# By axis: the economy, the parameter swept, and its value at each point.
SWEEPS = {
    "groups": (CAPITAL, "n_groups", {n: n for n in (2, 3, 5, 7, 10)}),
    # With two levels nearly all groups stay at the bottom, where every method is right.
    "levels of capital": (CAPITAL, "capital_grid", {n: grid(n) for n in (3, 4, 5, 6)}),
    "risk aversion": (CAPITAL, "risk_aversion", {x: x for x in (1, 2, 3, 5, 8)}),
    "shock size": (CAPITAL, "productivity", {x: [1.2 - x, 1.2] for x in (0.02, 0.1, 0.2, 0.4)}),
    "talent": (ENTREPRENEURS, "talent", {x: x for x in (1, 1.25, 1.5, 3, 6)}),
    "groups that trade": (granular.BondEconomy(), "n_groups", {n: n for n in (3, 4, 5)}),
}
NAMES = {
    "CapitalEconomy": "Capital",
    "EntrepreneurEconomy": "Entrepreneurs",
    "BondEconomy": "Bonds",
}
# The claims to draw, with a method that makes each.
DRAWN = {"R^2": "krusell-smith", "gap": "rtm", "HJB error": "expansion"}


def measure(
    points: int | None = None,
    cases: Path = ROOT / "results" / "accuracy",
    images: Path = ROOT / "docs" / "images",
) -> str:
    """Run the sweeps, or their first few `points`; draw the figures and return the tables."""
    studies, parts = {}, []
    for axis, (economy, parameter, values) in SWEEPS.items():
        places, name = list(values)[:points], NAMES[type(economy).__name__]
        methods = {method: method for method in APPROXIMATIONS}
        methods |= {k: x for k, x in KNOWLEDGE.items() if axis == "talent" and callable(x)}
        sweep = {parameter: [values[x] for x in places]}
        found = granular.study(economy, sweep, methods, folder=cases / axis.replace(" ", "-"))
        found = found.assign(economy=name, **{axis: [x for x in places for _ in methods]})
        studies[axis] = found[
            found["method"].isin(APPROXIMATIONS) & (found["status"] != "not applicable")
        ]
        parts.append(f"### {name}, by {axis}\n\n{_table(axis, studies[axis], SCORES)}")
        if axis == "talent":
            labels = {x if isinstance(x, str) else k: k for k, x in KNOWLEDGE.items()}
            known = pd.concat(
                found[found["method"] == x].assign(method=k) for x, k in labels.items()
            )
            scores = ("mean_regret", "mean_wealth_error")
            heading = (
                "### Entrepreneurs, by what they know\n\nMean regret / the error in mean wealth."
            )
            parts.append(f"{heading}\n\n{_table(axis, known, scores)}")
    shutil.rmtree(cases)  # They serve an interrupted run. The next one measures anew.

    styles = styles_for(APPROXIMATIONS)
    for score in SCORES:
        figure, axes = panels(len(studies), 2, f"True {score.replace('_', ' ')}", sharey=True)
        for panel, (axis, found) in zip(axes, studies.items(), strict=True):
            draw_sweep(panel, found, axis, score, styles)
            caption(panel, found["economy"].iloc[0])
        legend_of_styles(figure, styles)
        figure.savefig(images / f"accuracy-{score.replace('_', '-')}.png", dpi=100)
    claims = _claims(pd.concat(studies.values()), images)
    return "\n\n".join([*parts, f"### Claims against true regret\n\n{claims}"])


def _table(axis: str, found: pd.DataFrame, scores: tuple[str, ...]) -> str:
    def cell(row: dict) -> str:
        return (
            " / ".join(number(row[x]) for x in scores) if row["status"] == "ok" else row["status"]
        )

    rows = [
        [f"`{method}`" if method in METHODS else method, *map(cell, part.to_dict("records"))]
        for method, part in found.groupby("method", sort=False)
    ]
    return table(["method", *(f"{x:g}" for x in found[axis].unique())], rows)


def _claims(found: pd.DataFrame, images: Path) -> str:
    """Rank each method's cases by its own claim, and by its true regret."""
    found = found[found["mean_regret"] > 1e-12]  # Less is rounding.
    found = found.assign(**{"claim: R^2": 1 - found["claim: R^2"]})
    rows = []
    for method, part in found.groupby("method", sort=False):
        for column in part.filter(like="claim: ").dropna(axis=1, how="all"):
            known = part.dropna(subset=column)
            correlations = [
                f"{x[column].corr(x['mean_regret'], method='spearman'):.2f}" if len(x) > 2 else ""
                for x in (known, known[known["economy"] == "Capital"])
            ]
            claim = column.removeprefix("claim: ").replace("R^2", "1 - R²")
            rows.append([f"`{method}`", claim, len(known), *correlations])

    figure, axes = panels(len(DRAWN), len(DRAWN), "Own claims against true regret", sharey=True)
    styles = {name: style | {"linestyle": ""} for name, style in styles_for(NAMES.values()).items()}
    for panel, (claim, method) in zip(axes, DRAWN.items(), strict=True):
        for name, part in found[found["method"] == method].groupby("economy"):
            panel.loglog(part[f"claim: {claim}"], part["mean_regret"], **styles[name])
        if claim == "R^2":  # It spans less than a power of ten.
            panel.set_xscale("linear")
        panel.set(xlabel=claim.replace("R^2", "1 - R²"))
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        caption(panel, method)
    axes[0].set(ylabel="mean regret")
    legend_of_styles(figure, styles).savefig(images / "accuracy-claims.png", dpi=100)
    return table(
        ["method", "claim", "cases", "rank correlation", "in the capital economy alone"], rows
    )
