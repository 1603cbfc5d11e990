"""Minimise the weighted distance between an economy's moments and their targets."""

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from granular.estimation.trials import Trials

#: The methods, and whether each uses derivatives.
METHODS = {
    "least_squares": True,
    "L-BFGS-B": True,
    "SLSQP": True,
    "Nelder-Mead": False,
    "Powell": False,
}


class _OutOfSolves(Exception):
    pass


class Search:
    """One run of an optimiser. `best` is the best trial so far, and `least` its objective."""

    def __init__(self, trials: Trials, goal: np.ndarray, root: np.ndarray) -> None:
        self.trials, self.goal, self.root = trials, goal, root
        self.best, self.least = trials.first, np.inf
        self.residuals(trials.first)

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
        # Optimisers see parameters near [1, 2], as they size their steps by the start, and an
        # objective that starts at one, as some of their tolerances are absolute.
        trials, first = self.trials, self.trials.first
        width = np.minimum(trials.high - trials.low, 10 * np.maximum(np.abs(first), 1.0))
        start, size = 1 + np.minimum((first - trials.low) / width, 1.0), self.least**0.5 or 1.0
        bounds = Bounds(start + (trials.low - first) / width, start + (trials.high - first) / width)

        def point(u: np.ndarray) -> np.ndarray:
            if trials.solves >= max_solves:
                raise _OutOfSolves
            return np.clip(first + (u - start) * width, trials.low, trials.high)

        def gaps(u: np.ndarray) -> np.ndarray:
            return self.residuals(point(u)) / size

        def slopes(u: np.ndarray) -> np.ndarray:
            return self.root @ trials.jacobian(point(u)) * width / size

        def gradient(u: np.ndarray) -> np.ndarray:
            return 2 * gaps(u) @ slopes(u) if np.isfinite(gaps(u)).all() else np.zeros(len(u))

        noise = trials.step**2
        try:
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
        except _OutOfSolves:
            return f"max_solves ({max_solves}) was too few"
        return None if result.success else f"{method} reports: {result.message}"

    def stopped_short(self, jacobian: np.ndarray) -> str | None:
        """Try a short step downhill: an optimiser that meets failed trials may claim success."""
        trials, x, least = self.trials, self.best, self.least
        scale, gaps = trials.scale(x), self.residuals(x)
        slopes, reach = self.root @ jacobian * scale, 10 * trials.step
        room = np.where(gaps @ slopes > 0, x - trials.low, trials.high - x) / scale
        step = np.linalg.lstsq(slopes * (room > reach), -gaps, rcond=100 * trials.step**2)[0]
        if (length := np.abs(step).max()) <= reach:
            return None
        found = trials.attempt(np.clip(x + step * scale * reach / length, trials.low, trials.high))
        if found is None:
            return "better parameters seem to lie where the economy cannot be solved"
        if np.sum((self.root @ (found - self.goal)) ** 2) < least * (1 - trials.step**2):
            return "the optimiser stopped where the objective still falls"
        return None
