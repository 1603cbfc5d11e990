"""The first-order expansion of a system of equations."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtm.interface.equations import Equations, Stacked
from rtm.linear import derivatives


class Expansion(NamedTuple):
    """``past x(t-1) + now x(t) + future E x(t+1) + shocks u(t) = 0``, in deviations."""

    steady: Mapping[str, np.ndarray]  # The variables, in the order in which x stacks them.
    innovations: tuple[str, ...]
    equations: tuple[int, ...]  # How many rows each named equation has.
    past: np.ndarray
    now: np.ndarray
    future: np.ndarray
    shocks: np.ndarray
    derivatives: str  # How they were taken.

    def balanced(self) -> tuple["Expansion", np.ndarray]:
        """Return the system in units that do not depend on the user's, and each variable's unit.

        Each named equation and variable gets the power of two that brings the coefficients nearest
        to one, by least squares in logs. The innovations only fix what that leaves open.
        """
        rows = [count for count in self.equations if count]
        levels = [np.abs(x) for x in self.steady.values() if x.size]
        columns = [x.size for x in levels]
        size = np.abs(self.past) + np.abs(self.now) + np.abs(self.future)
        size = np.column_stack([size, np.abs(self.shocks).max(axis=1, initial=0.0)])
        for axis, counts in enumerate((rows, [*columns, 1])):
            size = np.maximum.reduceat(size, np.cumsum([0, *counts[:-1]]), axis)
        # A coefficient is rounding error if it is tiny both as it stands and as an elasticity.
        terms = size * [*(x.mean() or 1.0 for x in levels), 1.0]
        real = [a > 1e-13 * a.max(axis=1, keepdims=True) for a in (size, terms)]
        row, column = np.nonzero(np.logical_or(*real))
        weight = np.where(column < len(columns), 1.0, 1e-3)
        design = np.zeros((len(row), len(rows) + len(columns) + 1))
        design[np.arange(len(row)), row] = design[np.arange(len(row)), len(rows) + column] = weight
        powers = np.linalg.lstsq(design[:, :-1], -weight * np.log2(size[row, column]))[0]
        factors, units = np.split(np.repeat(2.0 ** powers.round(), rows + columns), 2)
        past, now, future = (
            factors[:, None] * a * units for a in (self.past, self.now, self.future)
        )
        shocks = factors[:, None] * self.shocks
        return self._replace(past=past, now=now, future=future, shocks=shocks), units


def expand(model: Equations) -> Expansion:
    """Differentiate a system at its steady state, after checking that it is one."""
    system = Stacked(model)
    steady, n, innovations = system.steady, system.n, model.shocks
    scale = np.concatenate([*[system.sizes] * 3, np.ones(len(innovations))])
    jacobian, exact = derivatives.checked_jacobian(
        system,
        system,
        system.point,
        scale=scale,
        move=scale * np.random.default_rng(0).uniform(-1, 1, len(scale)),
        subject=lambda row: (
            f"The equation {system.labels[row]!r} has a kink or a jump at the steady state, so "
            "the model has no linear approximation there."
        ),
    )
    system.check_steady(np.abs(jacobian) @ scale)
    past, now, future, shocks = np.split(jacobian, [n, 2 * n, 3 * n], axis=1)
    method = derivatives.COMPLEX_STEP if exact else derivatives.DIFFERENCES
    return Expansion(steady, innovations, system.counts, past, now, future, shocks, method)
