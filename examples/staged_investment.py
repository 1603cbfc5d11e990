"""Staged investment: the echo of a shock, and why a second one hurts most after a surge."""

import sys
from pathlib import Path

import pandas as pd

import rtm
from rtm import staged

small = "--small" in sys.argv
model = rtm.models.StagedInvestment()
steady = rtm.steady_state(model)
print(steady, pd.Series(staged.investment_moments(steady)).head(12).round(3), sep="\n")

path = staged.echo(steady, periods=35 if small else 50)
general = staged.responses(path)[:25]
partial = staged.responses(staged.echo(steady, fixed_prices=True))[:25]
echo = pd.DataFrame({"general equilibrium": general["I"], "fixed prices": partial["I"]})
sizes = pd.DataFrame({"large firms": general["I_large"], "small firms": general["I_small"]})
others = general[["Y", "C", "L", "K", "stage"]].rename(columns={"stage": "mean stage"})

parts = staged.decompose(path, (3, 4, 5) if small else range(2, 12))
second = parts.observations.xs(0, level="third").rename_axis("year of the second shock")
print(second.round(2).to_string())
print(f"The direct effect is {parts.direct:.1f}%, with R^2 {parts.r_squared:.2f}.")
impacts = second[["response", "large", "small"]].rename(columns={"response": "all"})

masses = {"stationary": steady.distribution}
masses |= {f"year {year}": path.distributions[year - 1] for year in (4, 5)}
stages = pd.DataFrame({name: (x * model.large(x)).sum(axis=(1, 2)) for name, x in masses.items()})
stages = (stages / stages.sum()).set_axis(stages.index + 1).rename_axis("stage")

change = "% from the stationary level"
figures = {
    "echo": echo.plot(ylabel=f"investment, {change}", marker="."),
    "sizes": sizes.plot(ylabel=f"investment, {change}", marker="."),
    "aggregates": others.plot(ylabel=change),
    "second-shock": impacts.plot.bar(ylabel=f"investment on impact, {change}", rot=0),
    "stages": stages.plot.bar(ylabel="share of large firms", rot=0),
    "fragility": parts.observations.plot.scatter(
        "fragility", "response", xlabel=f"fragility, {change}", ylabel="investment on impact, %"
    ),
}
figures["second-shock"].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
folder = Path("results/staged_investment")
folder.mkdir(parents=True, exist_ok=True)
for name, axes in figures.items():
    axes.figure.savefig(folder / f"{name}.png", dpi=150, bbox_inches="tight")
