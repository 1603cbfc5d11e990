"""Minimise the weighted distance between an economy's moments and their targets."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from granular.derivatives.responses import NotDifferentiable
from granular.estimation.trials import OutOfSolves, Trials
from granular.solution.result import Solution

#: The methods, and whether each uses derivatives.
METHODS = {
    "least_squares": True,
    "L-BFGS-B": True,
    "SLSQP": True,
    "Nelder-Mead": False,
    "Powell": False,
}


class Search:
    """One run of an optimiser. `best` is the best trial so far, and `least` its objective.

    `exact` gives the moments' Jacobian in a solution. Without it, whole solves are differenced.
    """

    def __init__(
        self,
        trials: Trials,
        goal: np.ndarray,
        root: np.ndarray,
        exact: Callable[[Solution], np.ndarray] | None,
    ) -> None:
        self.trials, self.goal, self.root, self.exact = trials, goal, root, exact
        self.best, self.least = trials.free.first, np.inf
        self.residuals(self.best)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives of the moments; shape (moments, parameters)."""
        if self.exact:
            try:
                return self.exact(self.trials.solution_at(x))
            except NotDifferentiable:
                self.exact = None
        return self.trials.jacobian(x)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Return the weighted gaps. They are infinite if `x` fails, so that optimisers back off."""
        if (found := self.trials.attempt(x)) is None:
            return np.full(len(self.root), np.inf)
        gaps = self.root @ (found - self.goal)
        if gaps @ gaps < self.least:
            self.best, self.least = x, float(gaps @ gaps)
        return gaps

    def run(self, method: str, max_solves: int) -> str | None:
        """Search, and return why that failed, if it did."""
        free, trials = self.trials.free, self.trials
        width = np.minimum(free.high - free.low, 10 * np.maximum(np.abs(free.first), 1.0))
        try:
            failure = self._descend(method, width, max_solves)
            trials.jacobian(self.best)
            while (width > 100 * trials.scale).any():  # It was too coarse for a small parameter.
                width = np.minimum(width, 10 * trials.scale)
                failure = self._descend(method, width, max_solves) and failure
                trials.jacobian(self.best)
        except OutOfSolves:
            return f"max_solves ({max_solves}) was too few"
        return failure

    def _descend(self, method: str, width: np.ndarray, max_solves: int) -> str | None:
        # Optimisers see parameters near [1, 2], as they size their steps by the start, and an
        # objective that starts at one, as some of their tolerances are absolute.
        trials, first = self.trials, self.best
        start, size = 1 + np.minimum((first - trials.free.low) / width, 1.0), self.least**0.5 or 1.0
        bounds = Bounds(
            start + (trials.free.low - first) / width, start + (trials.free.high - first) / width
        )

        def point(u: np.ndarray) -> np.ndarray:
            if trials.solves >= max_solves:
                raise OutOfSolves
            return np.clip(first + (u - start) * width, trials.free.low, trials.free.high)

        def gaps(u: np.ndarray) -> np.ndarray:
            return self.residuals(point(u)) / size

        def slopes(u: np.ndarray) -> np.ndarray:
            return self.root @ self.jacobian(point(u)) * width / size

        def gradient(u: np.ndarray) -> np.ndarray:
            return 2 * gaps(u) @ slopes(u) if np.isfinite(gaps(u)).all() else np.zeros(len(u))

        noise = trials.step**2
        if method == "least_squares":
            limits = {"xtol": noise / 10, "ftol": noise / 1e3, "gtol": 1e-15}
            result = least_squares(gaps, start, slopes, bounds, max_nfev=max_solves, **limits)
        else:
            result = minimize(
                lambda u: np.sum(gaps(u) ** 2),
                start,
                method=method,
                jac=gradient if METHODS[method] else None,
                bounds=bounds,
                tol=noise**2 * 10 if METHODS[method] else noise,
                options={"maxiter": max_solves},
            )
        return None if result.success else f"{method} reports: {result.message}"

    def stopped_short(self, jacobian: np.ndarray) -> str | None:
        """Try a short step downhill: an optimiser that meets failed trials may claim success."""
        trials, x, least = self.trials, self.best, self.least
        scale, gaps = trials.scale, self.residuals(x)
        slopes, reach = self.root @ jacobian * scale, 10 * trials.step
        room = np.where(gaps @ slopes > 0, x - trials.free.low, trials.free.high - x) / scale
        step = np.linalg.lstsq(slopes * (room > reach), -gaps, rcond=100 * trials.step**2)[0]
        if (length := np.abs(step).max()) <= reach:
            return None
        found = trials.attempt(
            np.clip(x + step * scale * reach / length, trials.free.low, trials.free.high)
        )
        if found is None:
            return "better parameters seem to lie where the economy cannot be solved"
        if np.sum((self.root @ (found - self.goal)) ** 2) < least * (1 - trials.step**2):
            return "the optimiser stopped where the objective still falls"
        return None

    def jagged(
        self, jacobian: np.ndarray, levels: np.ndarray, widths: tuple[int, ...]
    ) -> np.ndarray:
        """Tell in which parameters the moments jump: there, longer steps give other slopes."""
        trials, found = self.trials, np.zeros(len(self.best), bool)
        last = trials.last
        for k, (near, scale) in enumerate(zip(jacobian.T, trials.scale, strict=True)):
            for times in widths:
                if wide := trials.column(self.best, k, scale=times * scale):
                    gap = (wide[0] - near) * (np.abs(wide[0] - near) * scale > 1e-4 * levels)
                    apart, *sizes = (np.linalg.norm(self.root @ x) for x in (gap, near, wide[0]))
                    found[k] |= apart > 0.2 * max(sizes)
            if found[k]:  # A long step may have led to another equilibrium.
                trials.last = last
        trials.last = last
        return found
