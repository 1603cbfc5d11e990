"""Krusell and Smith's economy as Lee (2022) calibrates it."""

import numpy as np

from common.parameters.declaring import Matrix, NonNegative, Positive
from rtm.interface.compiling import compiled
from rtm.interface.model import Now
from rtm.models.krusell_smith import CRUMB, Savers


class KrusellSmithLee(Savers):
    """Lee's (2022) calibration of Krusell and Smith: no tax, and the unemployed work a little.

    Under its transition matrix unemployment depends on history. As in Lee's, prices use the mean
    for each aggregate state, so the labour and goods markets clear only on average.

    Parameters
    ----------
    z_unemployed : float
        The labour of the unemployed, relative to that of the employed.
    alpha, beta, delta, sigma, productivity, transition, n_assets, max_assets, grid_power
        As for `KrusellSmith`.
    """

    z_unemployed: NonNegative = 0.25
    transition: Matrix = (
        (0.525, 0.35, 0.03125, 0.09375),
        (0.035, 0.84, 0.0025, 0.1225),
        (0.09375, 0.03125, 0.292, 0.583),
        (0.0099, 0.1151, 0.0245, 0.8505),
    )
    max_assets: Positive = 500.0
    grid_power: Positive = 5.0

    @compiled
    def labor(self, now: Now) -> float:
        return 1 - (1 - self.z_unemployed) * now.u

    @compiled
    def income(self, now: Now, wage: float) -> np.ndarray:
        return np.array([max(self.z_unemployed, CRUMB) * wage, wage])
