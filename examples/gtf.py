"""One solve of Krusell and Smith's economy, and then recessions, growth and new shocks from it."""

import sys
from pathlib import Path

import rtm

periods, paths = (400, 50) if "--small" in sys.argv else (None, 1000)
solution = rtm.solve(rtm.models.KrusellSmith(), periods=periods)

# The same recession hits a boom with little capital, and one with much.
booms = solution.paths[solution.kept].query("state == 1")["K"]
fans = {
    name: rtm.impulse_response(solution, 0, period=period, paths=paths, relative=True)
    for name, period in {"recession_poor": booms.idxmin(), "recession_rich": booms.idxmax()}.items()
}
fans["growth"] = rtm.growth_path(solution, {"A": 0.95}, paths=paths)

folder = Path("results") / "gtf"
folder.mkdir(parents=True, exist_ok=True)
for name, fan in fans.items():
    print(name, fan, sep="\n", end="\n\n")
    fan.table().to_csv(folder / f"{name}.csv")
    fan.figure(["K", "Y", "C", "I"]).savefig(folder / f"{name}.png")

print("On new shocks:", rtm.simulate(solution, seed=1)[["K", "Y", "C"]].describe(), sep="\n")
