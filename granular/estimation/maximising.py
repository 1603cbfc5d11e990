"""Climb a log likelihood, and read standard errors and identification from its curvature."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from common.errors import ConvergenceError
from granular.estimation.trials import OutOfSolves, Trials

# Twice the gain that Newton's method predicts: the squared distance, in standard errors.
NEAR, THERE = 1e-4, 1e-11
# Curvatures, once each parameter's own is one: of a ridge, and of what may prove to be one.
FLAT, NEARLY_FLAT = 1e-6, 1e-3
MOST_CLIMBS = 6
# An ascent stays within so many units of its start, since wild trials are slow to fail.
REACH, MOST_ASCENTS = 5.0, 20


class Curvature(NamedTuple):
    """The shape of the log likelihood in the parameters that no bound holds."""

    inverse: np.ndarray  # Of minus the Hessian, with a ridge's curvature raised to `FLAT`.
    covariance: np.ndarray  # The same without the ridges.
    loose: np.ndarray  # Which parameters change along a ridge.
    held: np.ndarray  # Which a bound holds.
    least: float  # The least curvature, which is negative off a maximum.
    is_peak: bool


class Climb:
    """A search by L-BFGS-B, which Newton's method finishes and checks.

    Parameters
    ----------
    trials : Trials
        They measure the log likelihood, followed by its gradient if that is exact.
    n_observations, max_solves : int

    Attributes
    ----------
    best : ndarray, shape (parameters,)
    curvature : Curvature or None
        At `best`, or within a hundredth of a standard error of it.
    """

    def __init__(self, trials: Trials, n_observations: int, max_solves: int) -> None:
        self.trials, self.free, self.size = trials, trials.free, n_observations
        self.max_solves, self.best = max_solves, trials.free.first
        self.curvature: Curvature | None = None
        self._anchor, self._top = trials.last, -np.inf
        self._top = self.height(self.best)
        self.watch: Callable[[float], None] = lambda _: None

    def run(self) -> str | None:
        """Search, and return why that failed, if it did."""
        unit = np.minimum(
            np.where(self.best, np.abs(self.best), 1.0), self.free.high - self.free.low
        )
        try:
            for climb in range(MOST_CLIMBS):
                before = self.height(self.best)
                for _ in range(MOST_ASCENTS):
                    if self._ascend(unit) < 0.99 * REACH:
                        break
                    unit = np.maximum(3 * unit, np.abs(self.best))
                self.curvature = shape = self._measure_curvature()
                distance = self._distance(self.best)
                self._polish()
                if THERE < distance < NEAR and shape.least < NEARLY_FLAT:
                    self.curvature = shape = self._measure_curvature()  # A ridge may bend.
                if distance < NEAR and shape.is_peak:
                    return None
                if climb and self.height(self.best) < before + 1e-6 * distance:
                    break  # It is up against something, such as the end of its equilibrium.
                spread = np.sqrt(np.diag(shape.covariance) * self.size)
                unit = np.where(spread > 0, np.minimum(spread, 10 * self.trials.scale), unit)
        except OutOfSolves:
            return f"max_solves ({self.max_solves}) was too few"
        except ConvergenceError as error:
            return str(error).rstrip(".")
        if distance < NEAR:
            return "it stopped where the likelihood is level, but at no maximum; try another start"
        return (
            "the likelihood still rises where the search stopped. It may have no maximum, or one "
            "beyond where this equilibrium exists or can be solved; try bounds or another start"
        )

    def height(self, x: np.ndarray) -> float:
        """Return the log likelihood, or minus infinity if there is none."""
        found = self._attempt(x)
        return -np.inf if found is None else float(found[0])

    def _attempt(self, x: np.ndarray) -> np.ndarray | None:
        """Start from the best solution, as a far trial may have ended on another equilibrium."""
        trials, solves = self.trials, self.trials.solves
        found = trials.attempt(x)
        if found is not None and trials.solves > solves and found[0] > self._top:
            self._anchor, self._top = trials.last, found[0]
        trials.last = self._anchor
        return found

    def _gradient(self, x: np.ndarray) -> np.ndarray | None:
        if self.trials.solves >= self.max_solves:
            raise OutOfSolves
        if (found := self._attempt(x)) is None or len(found) > 1:
            return None if found is None else found[1:]
        with suppress(ConvergenceError):
            return self.trials.jacobian(x)[0]
        return None

    def _ascend(self, unit: np.ndarray) -> float:
        """Run L-BFGS-B from the best trial, and return how many units it went."""
        origin, low, high = self.best, self.free.low, self.free.high
        self.curvature, base = None, self.height(origin)

        def loss(u: np.ndarray) -> tuple[float, np.ndarray]:
            x = np.clip(origin + u * unit, low, high)
            if (gradient := self._gradient(x)) is None:
                return 1.0, np.zeros(len(u))  # Worse than the start, so the search backs off.
            if self.height(x) > self.height(self.best):
                self.best = x
                self.watch(self.height(x))
            return (base - self.height(x)) / self.size, -gradient * unit / self.size

        bounds = Bounds(*np.clip((np.array([low, high]) - origin) / unit, -REACH, REACH))
        options = {"maxcor": 30, "maxls": 10, "ftol": 1e-8 / self.size, "gtol": 1e-5 / self.size}
        minimize(
            loss, np.zeros(len(unit)), method="L-BFGS-B", jac=True, bounds=bounds, options=options
        )
        return float(np.abs((self.best - origin) / unit).max())

    def _distance(self, x: np.ndarray) -> float:
        gradient, shape = self._gradient(x), self.curvature
        return np.inf if gradient is None or not shape else gradient @ shape.inverse @ gradient

    def _polish(self) -> None:
        """Take Newton's steps. Near the top they go by the gradient, as heights differ by noise."""
        for _ in range(5):
            gradient, shape, distance = (
                self._gradient(self.best),
                self.curvature,
                self._distance(self.best),
            )
            if gradient is None or not shape or distance < THERE:
                return
            x = np.clip(self.best + shape.covariance @ gradient, self.free.low, self.free.high)
            if self._distance(x) > distance / 2 or self.height(x) < self.height(self.best) - NEAR:
                return
            self.best = x

    def _measure_curvature(self) -> Curvature:
        x, trials = self.best, self.trials
        information, gradient = -trials.jacobian(x, self._gradient), self._gradient(x)
        assert gradient is not None
        nearer_top = self.free.high - x < x - self.free.low
        held = trials.on_bounds(x) & ((gradient > 0) == nearer_top)
        own = np.abs(np.diag(information))
        faint = own * trials.scale**2 < 0.01
        idle = np.array([faint[k] and self._is_idle(k) for k in range(len(x))]) | (own == 0)
        kept = ~held & ~idle
        unit = np.eye(len(x))[:, kept] / np.sqrt(own[kept])
        scaled = unit.T @ information @ unit
        # The Hessian is symmetric, so what is not shows the noise in its differences.
        flat = max(FLAT, 10 * np.abs(scaled - scaled.T).max(initial=0.0))
        strengths, directions = np.linalg.eigh((scaled + scaled.T) / 2)
        ridge, loose, moves = np.abs(strengths) < flat, idle.copy(), unit @ directions
        loose[kept] = np.linalg.norm(directions[:, ridge], axis=1) > 0.01
        inverse = moves / np.maximum(np.abs(strengths), flat) @ moves.T
        covariance = moves[:, ~ridge] / np.abs(strengths[~ridge]) @ moves[:, ~ridge].T
        least = strengths.min(initial=1.0)
        return Curvature(inverse, covariance, loose, held & ~idle, least, least > -flat)

    def _is_idle(self, k: int) -> bool:
        """Tell whether even a large change in one parameter leaves the likelihood as it is."""
        x, changes = self.best, []
        for share in (0.5, 0.05, 0.005):
            for sign in (1, -1):
                moved = x + sign * share * max(abs(x[k]), 1.0) * (np.arange(len(x)) == k)
                moved = np.clip(moved, self.free.low, self.free.high)
                if moved[k] != x[k] and np.isfinite(height := self.height(moved)):
                    changes.append(abs(height - self.height(x)))
            if changes:
                return max(changes) < 1e-6
        return False
