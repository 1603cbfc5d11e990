"""Inequality among a model's agents, in a steady state or period by period."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.numerics.inequality import Inequality
from common.parameters.declaring import unknown_name
from common.running.machine import within_memory
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState
from rtm.interface.model import Model, RepresentativeModel
from rtm.solution.result import Solution
from rtm.solver.cycle import Cycle
from rtm.solver.transition import Transition


@within_memory()
def inequality(
    result: SteadyState | Solution | Transition | Cycle, of: str | ArrayLike | None = None
) -> Inequality:
    """Measure inequality: the Gini coefficient, the Lorenz curve, quantiles and top shares.

    Parameters
    ----------
    result : SteadyState, Solution, Transition or Cycle
        For a path the measures have an entry for each period, burn-in too.
    of : str or array_like, optional
        By default, the assets with which agents start the period: the model's grid. Otherwise
        the name of a policy, or an array that broadcasts to the shape of one.

    Returns
    -------
    Inequality

    Examples
    --------
    >>> import rtm
    >>> steady = rtm.steady_state(rtm.models.Hank())
    >>> rtm.inequality(steady).gini > rtm.inequality(steady, "consumption").gini
    True
    """
    import pandas as pd

    if not isinstance(result, SteadyState | Solution | Transition | Cycle):
        raise InputError(
            "inequality needs a steady state, a solution, a transition or a cycle, not a "
            f"{type(result).__name__}."
        )
    model = result.model if isinstance(result, SteadyState) else result.steady.model
    masses, kind = _masses(result, model), type(model).__name__
    if isinstance(model, RepresentativeModel) or not masses.size:
        raise InputError(f"{kind} has no distribution of agents, and so no inequality.")
    periods = () if isinstance(result, SteadyState) else (len(masses),)
    index = pd.RangeIndex(len(masses), name="period") if periods else None

    if of is None:
        if (grid := model.asset_grid() if isinstance(model, Model) else None) is None:
            raise InputError(
                f"{kind} has no asset grid. Name one of: {', '.join(result.policies)}."
            )
        on_grid = masses.reshape(*periods, -1, len(grid)).sum(axis=-2)
        return Inequality(grid, on_grid, name=getattr(model, "asset_name", "assets"), index=index)
    if isinstance(of, str) and of not in result.policies:
        raise unknown_name("policy", of, result.policies)
    name, values = (of, result.policies[of]) if isinstance(of, str) else ("the variable", of)
    try:
        values = np.broadcast_to(np.asarray(values, float), masses.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"of must name a policy, or be an array that broadcasts to the shape {masses.shape}."
        ) from None
    flat = values.reshape(*periods, -1), masses.reshape(*periods, -1)
    return Inequality(*flat, name=name, index=index)


def _masses(result: SteadyState | Solution | Transition | Cycle, model: Any) -> np.ndarray:
    """Return the mass of agents at each point of the policies."""
    if isinstance(result, Solution):
        return result.masses()
    as_given = not isinstance(model, Model) or type(model).mass is Model.mass
    if isinstance(result, SteadyState):
        if as_given:
            return result.distribution
        return model.mass(Layout(model).resting(result.aggregates), result.distribution)
    if as_given:
        return result.distributions
    layout, paths = Layout(model), result.aggregates if isinstance(result, Cycle) else result.paths
    shocks = np.tile(layout.steady_shocks, (len(result.distributions), 1))
    records = layout.records(layout.row(shocks, result.steady.aggregates))
    for name in (*layout.chain.values, *layout.guessed):
        records[name] = paths[name]
    for name in model.statistics:
        path = np.asarray(paths[name])
        records[f"{name}_next"] = np.append(path[1:], path[0 if isinstance(result, Cycle) else -1])
    return np.array([model.mass(*x) for x in zip(records, result.distributions, strict=True)])
