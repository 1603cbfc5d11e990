"""The impatient households of the McKay-Reis model: they work, save in bonds and cannot borrow.

A policy is given by its `knots`: for each skill, the consumption at which each of a fixed set of
savings is chosen. All but the steady state carries complex numbers, for exact derivatives.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from common.errors import ConvergenceError


class Choices(NamedTuple):
    """What households do, by skill and bonds brought in."""

    saving: np.ndarray
    consumption: np.ndarray
    hours: np.ndarray


@dataclass(frozen=True, eq=False)
class Impatient:
    """The households' problem. `wage` is always after tax, and `R` the gross real return."""

    beta: float
    psi1: float
    psi2: float
    skills: np.ndarray  # A column.
    transition: np.ndarray
    savings: np.ndarray  # At the knots.
    bins: np.ndarray

    def hours(self, consumption: Any, pay: Any) -> Any:
        """Return the hours at which their marginal disutility is worth the pay."""
        return (pay / (self.psi1 * consumption)) ** (1 / self.psi2)

    def consumption(self, unearned: Any, earned: Any) -> Any:
        """Solve ``c = unearned + earned * c**(-1 / psi2)``: the budget, with hours optimal."""
        power, z, a = 1 / self.psi2, np.real(unearned), np.real(earned)
        # The budget is concave in c, so Newton's method rises to the root from this bound.
        broke = a ** (1 / (1 + power))
        c = np.maximum(z, broke * (1 - np.minimum(z, 0) / broke) ** -self.psi2)
        for _ in range(200):
            work = c**-power
            slope = 1 + power * a * work / c
            step = (z + a * work - c) / slope
            if not (np.abs(step) > 1e-13 * c).any():
                break
            c = c + step
        return c + (unearned + earned * work - c) / slope  # The last step has the derivatives.

    def choose(self, knots: np.ndarray, wage: Any, wealth: np.ndarray) -> Choices:
        """Interpolate saving in wealth. Budget and labour supply then hold exactly."""
        pay = wage * self.skills
        needed = knots + self.savings - pay * self.hours(knots, pay)
        saving = np.array([_interpolate(wealth, row, self.savings) for row in needed])
        c = self.consumption(wealth - saving, pay * self.hours(1.0, pay))
        return Choices(saving, c, self.hours(c, pay))

    def euler(self, knots: np.ndarray, wage: Any, R: Any) -> np.ndarray:
        """Return the knots that are optimal, given the next period's knots and prices."""
        later = self.choose(knots, wage, R * self.savings).consumption
        return 1 / (self.beta * R * self.transition @ (1 / later))

    def advance(self, mass: np.ndarray, saving: np.ndarray) -> np.ndarray:
        """Share savers between the bins on either side, keeping their assets; then mix skills."""
        below, up = _locate(saving, self.bins)
        moved = np.zeros(mass.shape, np.result_type(mass, up))
        skill = np.arange(len(mass))[:, None]
        np.add.at(moved, (skill, below), mass * (1 - up))
        np.add.at(moved, (skill, below + 1), mass * up)
        return self.transition.T @ moved

    def steady_knots(self, wage: float, R: float, start: np.ndarray | None) -> np.ndarray:
        """Iterate on the Euler equation: the method of endogenous gridpoints."""
        knots = wage * self.skills / 3 + 0.05 * self.savings if start is None else start
        for _ in range(50_000):
            knots, before = self.euler(knots, wage, R), knots
            if not (change := np.abs(knots / before - 1).max()) > 1e-14:
                break
        if not change <= 1e-14:
            raise ConvergenceError(
                f"The impatient households' policy did not settle (change {change:.1e}). Lower "
                "betah, or use more knots.",
                residual=change,
            )
        return knots

    def steady_mass(self, saving: np.ndarray) -> np.ndarray:
        """Solve for the histogram that `advance` leaves as it is."""
        below, up = _locate(saving, self.bins)
        places = np.arange(len(self.bins))
        lottery = (below[..., None] == places) * (1 - up[..., None])
        lottery += (below[..., None] + 1 == places) * up[..., None]
        flows = np.einsum("st,sij->tjsi", self.transition, lottery).reshape(saving.size, -1)
        balance = flows - np.eye(saving.size)
        balance[0] = 1.0  # One balance is redundant, and the total takes its place.
        mass = np.maximum(np.linalg.solve(balance, np.eye(1, saving.size)[0]), 0.0)
        return (mass / mass.sum()).reshape(saving.shape)


def _locate(x: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the interval that holds each x, and how far along it is. The ends cut x off."""
    below = np.clip(np.searchsorted(grid.real, x.real, side="right") - 1, 0, len(grid) - 2)
    along = (x - grid[below]) / (grid[below + 1] - grid[below])
    return below, np.where(along.real < 0, 0.0, np.where(along.real > 1, 1.0, along))


def _interpolate(x: np.ndarray, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    below, along = _locate(x, grid)
    return values[below] + along * (values[below + 1] - values[below])
