"""The growth model with a closed form: how far is the solved path from the exact one?"""

import sys

import numpy as np

import rtm

model = rtm.models.BrockMirman()
solution = rtm.solve(model, periods=1000 if "--small" in sys.argv else None)

exact = [solution.series["K"][0]]
for A in solution.series["A"][:-1]:
    exact.append(model.alpha * model.beta * A * exact[-1] ** model.alpha)

print(solution)
print(f"Largest relative error in K: {np.abs(solution.series['K'] / exact - 1).max():.1e}")
print(rtm.law_of_motion(solution))  # Every slope is alpha.
