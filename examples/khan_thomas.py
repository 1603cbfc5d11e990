"""Khan and Thomas's question: does lumpy investment by firms matter for the aggregates?"""

import sys
from pathlib import Path

import rtm

periods = 300 if "--small" in sys.argv else None
solution = rtm.solve(rtm.models.KhanThomas(), periods=periods)
frictionless = rtm.solve(rtm.models.KhanThomas(xi_bar=0), periods=periods)

print(solution, solution.steady, rtm.law_of_motion(solution), sep="\n")
for title, economy in {"With fixed costs": solution, "Without": frictionless}.items():
    print(f"\n{title}:\n{rtm.business_cycle(economy, ['Y', 'C', 'I', 'N']).round(3)}")

folder = Path("results/khan_thomas")
folder.mkdir(parents=True, exist_ok=True)
for name, figure in rtm.figures(solution).items():
    figure.savefig(folder / f"{name}.png")
