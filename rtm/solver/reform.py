"""A permanent reform: the path from one steady state to another, and who gains from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from rtm.engine.steady import SteadyState, steady_state
from rtm.interface.model import Model
from rtm.solver.foresight import ForesightPath
from rtm.solver.transition import Transition, solve_path
from rtm.solver.welfare import consumption_equivalents

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Reform:
    """The effects of a permanent change that nobody expected.

    Attributes
    ----------
    before, after : SteadyState
    transition : Transition
        The path from the first to the second.
    """

    before: SteadyState
    after: SteadyState
    transition: Transition
    _path: ForesightPath

    @cached_property
    def gains(self) -> np.ndarray:
        """What the reform is worth in period 0, at each point of the old distribution.

        It is the share by which consumption would have to rise, for ever and without the reform,
        to leave the agent as well off as with it. The model must have a `period_utility`.
        """
        gains = consumption_equivalents(self.before, self._path)
        gains.flags.writeable = False
        return gains

    def gains_by_wealth(self, groups: int = 5) -> "pd.DataFrame":
        """Tabulate `gains` for equal groups of agents, poorest first, and for all together.

        The columns are each group's mean `wealth` before the reform, its mean `gain`, and the
        share of `winners` in it.
        """
        import pandas as pd

        groups, grid = check_count("groups", groups), self._grid()
        mass = self.before.distribution.reshape(-1, len(grid))
        gains = self.gains.reshape(mass.shape)
        # The agents at one point of the grid may straddle several groups.
        ranks, edges = np.cumsum([0, *mass.sum(axis=0)]) / mass.sum(), np.linspace(0, 1, groups + 1)
        overlap = np.diff(np.clip(ranks, edges[:-1, None], edges[1:, None]))
        shares = np.vstack([overlap / np.maximum(np.diff(ranks), 1e-300), np.ones(len(grid))])
        columns = {"wealth": grid, "gain": gains, "winners": gains > 0}
        sizes = shares @ mass.sum(axis=0)
        means = {name: shares @ (mass * x).sum(axis=0) / sizes for name, x in columns.items()}
        return pd.DataFrame(means, [*range(1, groups + 1), "all"]).rename_axis("group")

    def _grid(self) -> np.ndarray:
        model = self.before.model
        if not isinstance(model, Model) or (grid := model.asset_grid()) is None:
            raise InputError(f"{type(model).__name__} has no grid of wealth. Use gains instead.")
        return grid

    def __repr__(self) -> str:
        names = [name for name in self.before.aggregates if name in self.after.aggregates]
        changes = (f"{x} from {self.before[x]:.6g} to {self.after[x]:.6g}" for x in names)
        return f"Reform of {type(self.before.model).__name__}: {', '.join(changes)}."


@within_memory()
def reform(
    before: Model | SteadyState,
    after: Model | None = None,
    *,
    shocks: Mapping[str, ArrayLike] | None = None,
    periods: int = 300,
    tolerance: float | None = None,
) -> Reform:
    """Surprise an economy in its steady state with a permanent change, and solve for its path.

    Parameters
    ----------
    before : Model or SteadyState
    after : Model, optional
        The model with its new parameters, which hold from period 0.
    shocks : mapping of str to array_like, optional
        New levels of some shocks: a number, or a path from period 0 whose last value then lasts.
        A path can announce a reform, or phase it in.
    periods, tolerance
        As in `transition`.

    Examples
    --------
    >>> import rtm
    >>> model = rtm.models.KrusellSmith()
    >>> generous = rtm.reform(model, model.replace(mu=0.4), periods=600)
    >>> gain = generous.gains_by_wealth().loc["all", "gain"]
    >>> print(f"Higher benefits are worth {gain:.2%} of consumption.")
    Higher benefits are worth 0.05% of consumption.
    """
    if after is None and shocks is None:
        raise InputError("A reform needs the changed model, after, or new levels of some shocks.")
    old = before if isinstance(before, SteadyState) else steady_state(before)
    unchanged = after is None or after == old.model
    found, path = solve_path(
        old.model if after is None else after,  # type: ignore[arg-type]
        shocks,
        periods=periods,
        distribution=None if unchanged else old,
        tolerance=tolerance,
        steady=old if unchanged else None,
        for_ever=True,
    )
    return Reform(old, path.steady, found, path)
