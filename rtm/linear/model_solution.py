"""The linear solution of a `Model`, which can follow a path of its Markov chain."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, InputError, callers_level
from rtm.interface.model import Model
from rtm.linear.shocks import shock_law
from rtm.linear.solution import LinearSolution

if TYPE_CHECKING:
    import pandas as pd


class LinearModelSolution(LinearSolution):
    """A `LinearSolution` whose shocks come from a model's chain."""

    model: Model

    def innovations(self, states: ArrayLike) -> np.ndarray:
        """Return the innovations that take the shocks from their steady values through `states`.

        Parameters
        ----------
        states : array_like of int, shape (periods,)
            States of the model's chain.

        Returns
        -------
        ndarray, shape (periods, shocks)
        """
        chain, path = self.model.shocks(), np.asarray(states)
        usable = path.ndim == 1 and path.size and path.dtype.kind in "iu"
        if not (usable and 0 <= path.min() <= path.max() < len(chain)):
            raise InputError(f"states must be a list of whole numbers from 0 to {len(chain) - 1}.")
        law = shock_law(chain)
        wanted = np.column_stack([chain[name][path] - x for name, x in chain.steady.items()])
        named = [list(chain.values).index(name) for name in law.innovations]
        inverse, draws = np.linalg.inv(law.loading[named]), np.empty((len(path), len(named)))
        reached = np.zeros((len(path) + 1, len(law.sd)))
        for t in range(len(path)):
            expected = law.persistence @ reached[t]
            draws[t] = inverse @ (wanted[t] - expected)[named]
            reached[t + 1] = expected + law.loading @ draws[t]
        if (missed := np.abs(reached[1:] - wanted).max(axis=0) / law.sd).max() > 0.01:
            warnings.warn(
                f"The linear law misses {list(chain.values)[missed.argmax()]} by up to "
                f"{missed.max():.2g} standard deviations: the shocks move together, and their "
                "steady values are not in line with their states.",
                AccuracyWarning,
                stacklevel=callers_level(),
            )
        return draws

    def along(self, states: ArrayLike) -> "pd.DataFrame":
        """Return the shocks, statistics, prices and outputs, in levels, along a path of states.

        The economy enters period 0 from its steady state. Statistics are measured at the start of
        each period, as in `rtm.solve`.
        """
        table = self._table(self.innovations(states)) + self.levels
        values = self.model.shocks().values
        return table.assign(**{name: x[np.asarray(states)] for name, x in values.items()})
