"""One shock, two histories; and growth under risk against growth under perfect foresight."""

import sys
from pathlib import Path

import rtm

small = "--small" in sys.argv
# The poorer economy, from which growth starts, lies below the default grid.
model = rtm.models.FiscalHouseholds(min_assets=1.0, max_assets=2.5, grid_power=2)
solution = rtm.solve(model, periods=300 if small else None)
print(solution, rtm.diagnose(solution), rtm.spearman_test(solution), "", sep="\n")
paths, fans = 20 if small else 200, {}

# From the middle state, TFP falls by two standard deviations, which is two of its levels.
x = solution.paths[solution.kept]
calm, slump = x[x.state == model.first_state], model.first_state - 2 * model.n_g
for name, t in {"few": calm.multiplier.idxmin(), "many": calm.multiplier.idxmax()}.items():
    fans[name] = rtm.impulse_response(
        solution, slump, period=t, horizon=20, paths=paths, relative=True
    )
    impact = ", ".join(f"{v} {fans[name].mean[v][1]:+.2%}" for v in ("Y", "C", "I"))
    print(f"With {x.constrained[t]:.0%} constrained and K = {x.K[t]:.3f}, on impact: {impact}")

growth = fans["growth"] = rtm.growth_path(solution, {"A": 0.95}, horizon=60, paths=paths)
print("\nFrom the steady state with 5% less TFP:")
print(growth.table().loc[[0, 1, 2, 5, 10, 20, 60], ["mean_K", "foresight_K"]].round(4))

folder = Path("results/fiscal_responses")
folder.mkdir(parents=True, exist_ok=True)
for name, fan in fans.items():
    fan.figure(["Y", "C", "I", "K"]).savefig(folder / f"{name}.png")
