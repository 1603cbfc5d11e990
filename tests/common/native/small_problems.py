"""Solve a small problem of each kind, for the tests of Numba's debugging switches."""

import numpy as np

import granular
import rtm

economy = granular.CapitalEconomy(n_groups=2)
assert abs(granular.moments(granular.solve(economy))["mean_capital"] - 2.442676) < 1e-6
assert granular.solve(granular.BondEconomy(n_groups=2)).converged

model = rtm.models.BrockMirman()
paths = rtm.solve(model, periods=300).series
saved = model.alpha * model.beta * paths["A"] * paths["K"] ** model.alpha
np.testing.assert_allclose(paths["K"][1:], saved[:-1], rtol=1e-4)

households = rtm.models.KrusellSmith(beta=0.9, n_assets=8, max_assets=20.0)
assert rtm.steady_state(households).residual < 1e-6
