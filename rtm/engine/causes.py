"""Say why a model has no steady state, or why its grid shapes the one that it has."""

import warnings

import numpy as np

from common.errors import AccuracyWarning, callers_level
from rtm.engine.nodes import Nodes
from rtm.heterogeneous import Heterogeneous
from rtm.interface.model import Model

# Mass at an end of a grid beyond these shares means that the grid shapes the result. An agent at
# the bottom holds little, and so counts for less in the aggregates.
TOP_SHARE, BOTTOM_SHARE = 1e-5, 1e-4


def warn_of_ends(model: Model, masses: np.ndarray, when: str) -> None:
    """Warn if, in any of some periods, mass sits where the asset grid cuts the economy off."""
    for finding in cut_off(model, masses, when):
        warnings.warn(finding, AccuracyWarning, stacklevel=callers_level())


def cut_off(model: Model, masses: np.ndarray, when: str, least: float = 0.0) -> list[str]:
    """Describe each end of the grid that holds too much mass, and more than `least`."""
    if (grid := model.asset_grid()) is None:
        return []
    ends = [(-1, TOP_SHARE, "top", "Raise"), (0, BOTTOM_SHARE, "bottom", "Lower")]
    return [
        f"Up to {share:.3%} of the mass sits at the {end} of the grid ({grid[at]:g}) {when}, "
        f"where assets are cut off. {remedy} the {end} of the grid{_parameter(model, grid[at])}."
        for at, most, end, remedy in (ends[:1] if model.bottom_is_constraint else ends)
        if (share := masses[..., at].reshape(len(masses), -1).sum(1).max()) > max(most, least)
    ]


def no_value(model: Model, nodes: Nodes, where: str) -> str:
    """Explain the NaN that `backward` has just left in the first node."""
    text = f"backward returned NaN or infinity in the steady state at {where}"
    grid, value, policy = model.asset_grid(), nodes.value[0], nodes.policy[0]
    if grid is None or value.shape[-1:] != (len(grid),) or value.shape != policy.shape[1:]:
        return f"{text}."
    broken = ~(np.isfinite(value) & np.isfinite(policy).all(axis=0))
    points = np.flatnonzero(broken.reshape(-1, len(grid)).any(axis=0))
    if not 0 < len(points) < len(grid):
        return f"{text}."
    first, last = grid[points[0]], grid[points[-1]]
    text += f", for assets of {first:g}" + (f" to {last:g}." if last > first else ".")
    for name, chosen in zip(model.policies, policy, strict=True):
        if (chosen[~broken] > 0).all() and (chosen[broken] <= 0).any():
            text += f" There {name} falls to {np.nanmin(chosen[broken]):.3g}."
    first_value = np.asarray(model.initial_value(nodes.now[0]), float)
    if not np.isfinite(first_value).all() or first_value.min() <= 0 < first_value.max():
        text += " If initial_value is a marginal value, it must be positive and finite."
    if points[0] == 0:
        text += (
            " Agents at the lowest point of the grid may be unable to afford any consumption, as "
            "when they have no income, or owe more than the natural borrowing limit. Raise their "
            f"income, or the bottom of the grid{_parameter(model, first)}."
        )
    return text


def endless(model: Model, where: str, unsettled: str | None, steps: int) -> str:
    """Explain a search that has been given up."""
    cause = f"{unsettled} did not settle at {where}" if unsettled else f"the last guess was {where}"
    return f"No steady state was found in {steps:,} steps: {cause}.{without_risk(model)}"


def without_risk(model: Model) -> str:
    """Return a sentence if the agents face no risk of their own, and otherwise nothing."""
    if not isinstance(model, Heterogeneous) or any(map(np.ptp, model.z_chain.values.values())):
        return ""
    return (
        " The agents face no individual risk, so nothing determines how assets are shared among "
        "them. Give them some, or use a representative agent."
    )


def _parameter(model: Model, end: float) -> str:
    """Name the parameter that sets an end of the grid, if one plainly does."""
    names = [
        name
        for name, value in model.to_dict().items()
        if isinstance(value, float) and np.isclose(value, end, rtol=1e-9, atol=0)
        if {"min", "max"} & set(name.split("_"))
    ]
    return f", which is {names[0]}" if len(names) == 1 else ""
