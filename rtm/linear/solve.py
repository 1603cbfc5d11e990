"""Linearise a model and solve it."""

import time
import warnings
from typing import overload

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError, InputError
from rtm.interface.equations import Equations
from rtm.interface.model import Model
from rtm.linear import qz
from rtm.linear.expansion import Expansion, expand
from rtm.linear.model_solution import LinearModelSolution
from rtm.linear.solution import DeterminacyError, LinearSolution
from rtm.linear.stacking import expand_model


@overload
def linearise(model: Model, *, strict: bool = True) -> LinearModelSolution: ...
@overload
def linearise(model: Equations, *, strict: bool = True) -> LinearSolution: ...
def linearise(model: Equations | Model, *, strict: bool = True) -> LinearSolution:
    """Solve a model to first order around its steady state, by Reiter's (2009) method.

    Parameters
    ----------
    model : Equations or Model
    strict : bool
        If false, a model without a unique stable solution is returned with its ``verdict``.

    Raises
    ------
    DeterminacyError
        Unless there is exactly one stable solution.
    InputError
        If the model has no meaningful linear approximation.
    """
    began = time.perf_counter()
    if not isinstance(model, Equations | Model):
        raise InputError(f"linearise needs a model or a system of equations, not {model!r}.")
    expansion = expand_model(model) if isinstance(model, Model) else expand(model)
    found = qz.solve_sims(*_canonical_form(expansion))
    solution = (LinearModelSolution if isinstance(model, Model) else LinearSolution)(
        model,
        found.verdict,
        expansion.steady,
        expansion.innovations,
        found.roots,
        found.excess,
        expansion.derivatives,
        time.perf_counter() - began,
        None if found.G is None or found.H is None else _checked(expansion, found.G, found.H),
    )
    if len(close := found.roots[np.abs(found.roots - 1) < 1e-4]):
        warnings.warn(
            f"A root of {close[0]:.8f} is so close to one that the verdict may turn on rounding.",
            AccuracyWarning,
            stacklevel=2,
        )
    if strict and found.verdict != qz.UNIQUE:
        raise DeterminacyError(solution)
    return solution


def _canonical_form(expansion: Expansion) -> tuple[np.ndarray, ...]:
    """Give each equation that looks ahead a forecast error.

    It is dated back one period if it can be. If it also looks back, it gets a variable for its
    expectation.
    """
    ahead = expansion.future.any(axis=1)
    behind = expansion.past.any(axis=1) | expansion.shocks.any(axis=1)
    dated, both = np.flatnonzero(ahead & ~behind), np.flatnonzero(ahead & behind)
    n, m = len(expansion.now), len(both)
    size = np.abs(expansion.future[both]).max(axis=1, initial=0.0)
    G0, G1 = np.zeros((2, n + m, n + m))
    G0[:n, :n], G0[n:, :n] = expansion.now, expansion.future[both] / size[:, None]
    G0[both, n + np.arange(m)] = size
    G1[:n, :n], G1[n:, n:] = -expansion.past, np.eye(m)
    G0[dated, :n], G1[dated, :n] = expansion.future[dated], -expansion.now[dated]
    Psi = np.vstack([-expansion.shocks, np.zeros((m, len(expansion.innovations)))])
    return G0, G1, Psi, np.eye(n + m)[:, np.append(dated, n + np.arange(m))]


def _checked(expansion: Expansion, G: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the expectations from the solution, and confirm that it solves the equations."""
    n = len(expansion.now)
    transition, impact = G[:n, :n] * expansion.past.any(axis=0), H[:n].copy()
    solved, given = np.hstack([transition, impact]), np.hstack([expansion.past, expansion.shocks])
    on_now = expansion.now + expansion.future @ transition
    terms = np.abs(on_now) @ np.abs(solved).max(axis=1) + np.abs(given).max(axis=1)
    residual = (
        np.abs(on_now @ solved + given).max(axis=1) / np.maximum(terms, 1e-6 * terms.max())
    ).max()
    if not residual < 1e-7:
        raise ConvergenceError(
            f"The linear solution misses its equations by {residual:.1e}: they are too close to "
            "singular. Rescale the variables, or drop those that are nearly redundant.",
            residual=residual,
        )
    transition.flags.writeable = impact.flags.writeable = False
    return transition, impact
