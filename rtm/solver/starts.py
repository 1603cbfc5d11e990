"""The distribution from which a path starts, and whether it goes with the path's shocks."""

import warnings
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, InputError
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.steady import SteadyState
from rtm.engine.steps import forward_pass
from rtm.interface.model import Model, Now

UNSUITED = "The distribution does not go with the shocks"


def check_distribution(layout: Layout, steady: SteadyState, start: Any) -> np.ndarray:
    """Return a user's array, or a steady state's distribution, if the model can start from it."""
    model, shape = layout.model, steady.distribution.shape
    try:
        given = np.array(getattr(start, "distribution", start), float, order="C", ndmin=1)
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.shape != shape or not np.isfinite(given).all():
        raise InputError(f"The distribution must be finite numbers, in the shape {shape}.")
    mass, total = model.mass(layout.resting(steady.aggregates), given), model.total_mass
    if mass.min() < -1e-8:
        raise InputError(f"The distribution must have no negative mass, but has {mass.min():.3g}.")
    if total is not None and abs(mass.sum() - total) > 1e-5 * total:
        raise InputError(f"The distribution must sum to {total:g}, not {mass.sum():.7g}.")
    return given


def on_impact(layout: Layout, steady: SteadyState, shocks: np.ndarray) -> np.ndarray:
    """Return the distribution as a surprise finds it: shocks may move it, as by ending jobs."""
    x = layout.row(np.array([layout.steady_shocks, shocks]), steady.aggregates)
    nodes = layout.nodes(x, steady.value, steady.distribution, np.array([-1, 0]), 2)
    nodes.policy[:] = list(steady.policies.values())
    layout.run(forward_pass, nodes)
    return nodes.distribution[1]


def misplaced(model: Model, distribution: np.ndarray, now: Now) -> float:
    """Return the share of a distribution that `first_distribution` would move; 0 if negligible."""
    moved = np.abs(model.first_distribution(distribution.copy(), now) - distribution).sum()
    size = np.abs(distribution).sum()
    return float(moved / size / 2) if moved > 1e-4 * size else 0.0


def warn_if_unsuited(layout: Layout, steady: SteadyState, nodes: Nodes) -> None:
    """Warn if a path's shocks say one thing and its distributions another, as of unemployment."""
    model = layout.model
    if misplaced(model, steady.distribution, layout.resting(steady.aggregates)):
        return  # This first_distribution picks a start, and says nothing of the shocks.
    shares = [
        misplaced(model, *x) for x in zip(nodes.distribution[:-1], nodes.now[:-1], strict=True)
    ]
    if max(shares):
        warnings.warn(
            f"{UNSUITED}, so not all markets clear: in period {np.argmax(shares)}, the model's "
            f"first_distribution would move {max(shares):.2%} of the mass.",
            AccuracyWarning,
            stacklevel=3,
        )
