"""The distribution from which a path starts, and whether it goes with the path's shocks."""

import warnings
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, InputError, callers_level
from rtm.blocks import lottery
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
    if isinstance(start, SteadyState) and isinstance(start.model, Model):
        given = _regridded(given, start.model, model)
    if given.shape != shape or not np.isfinite(given).all():
        raise InputError(f"The distribution must be finite numbers, in the shape {shape}.")
    mass, total = model.mass(layout.resting(steady.aggregates), given), model.total_mass
    if mass.min() < -1e-8:
        raise InputError(f"The distribution must have no negative mass, but has {mass.min():.3g}.")
    if total is not None and abs(mass.sum() - total) > 1e-5 * total:
        raise InputError(f"The distribution must sum to {total:g}, not {mass.sum():.7g}.")
    return given


def _regridded(distribution: np.ndarray, source: Model, model: Model) -> np.ndarray:
    """Move the masses to `model`'s asset grid, if they lie on another, and keep their mean."""
    old, new = source.asset_grid(), model.asset_grid()
    if old is None or new is None or distribution.shape[-1] != len(old) or np.array_equal(old, new):
        return distribution
    rows = distribution.reshape(-1, len(old))
    mass, beyond = np.abs(rows).sum(axis=0), np.abs(old - np.clip(old, new[0], new[-1]))
    if mass @ beyond > 1e-6 * (mass @ np.abs(old)):
        raise InputError(
            f"{mass[beyond > 0].sum() / mass.sum():.2g} of the starting distribution lies outside "
            f"this model's grid, which runs from {new[0]:g} to {new[-1]:g}. Widen it to cover the "
            f"old one, from {old[0]:g} to {old[-1]:g}."
        )
    moved = lottery(rows, np.broadcast_to(old, rows.shape), new)
    return moved.reshape(*distribution.shape[:-1], len(new))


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
    if type(model).first_distribution is Model.first_distribution:
        return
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
            stacklevel=callers_level(),
        )


def check_steady(model: Model, steady: SteadyState | None) -> SteadyState | None:
    """Return what a user gave as the option `steady`, if that is None or this model's."""
    if not isinstance(steady, SteadyState | None):
        raise InputError(f"steady must be a SteadyState, not a {type(steady).__name__}.")
    if steady is not None and steady.model != model:
        raise InputError("steady is the steady state of another model.")
    return steady
