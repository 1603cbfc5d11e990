"""Some numbers of an equilibrium as a function of its parameters, with their differences."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError, EconomyError, InputError
from common.parameters.declaring import check_positive, unknown_name
from granular.derivatives.differences import SMALL, differentiate
from granular.estimation.parameters import Free
from granular.solution.result import Solution
from granular.solver.solve import solve

TOLERANCE = 1e-10
# A checkpoint belongs to one set of parameters, so trials cannot share one.
SOLVE_OPTIONS = [
    name
    for name in inspect.signature(solve).parameters
    if not name.startswith(("economy", "checkpoint", "resume", "time_limit"))
]
Measure = Callable[[Solution], np.ndarray]
Function = Callable[[np.ndarray], np.ndarray | None]


class OutOfSolves(Exception):
    """Ends an optimiser's run from within."""


class Trials:
    """Solves an economy at trial parameters, each time from the last solution, and measures it.

    Attributes
    ----------
    last : Solution
    step : float
        The relative step of differences. The cube root of the tolerance balances their
        truncation against the solver's error, and leaves both near ``step**2``.
    scale : ndarray, shape (parameters,)
        What those steps were relative to, in the last Jacobian.
    solves : int
    failures : list of str
        The trials that have no solution, each with its cause.
    unsolved : list of str
        Those of them whose parameters were sound, but whose solve failed.
    """

    def __init__(self, free: Free, measure: Measure, options: Mapping[str, Any]) -> None:
        for name in options:
            if name not in SOLVE_OPTIONS:
                raise unknown_name("option", name, SOLVE_OPTIONS)
        self.free, self.measure = free, measure
        self.options = {"tolerance": TOLERANCE, "progress": False, **options}
        self.last: Any = self.options.pop("start", None)
        self.step = check_positive("tolerance", self.options["tolerance"]) ** (1 / 3)
        self.scale, self.solves = np.maximum(np.abs(free.first), SMALL), 0
        self.failures: list[str] = []
        self.unsolved: list[str] = []
        # A fault at the start is the caller's to mend, so it is raised.
        self._known: dict[bytes, np.ndarray | None] = {free.first.tobytes(): self.solve(free.first)}

    def solve(self, x: np.ndarray) -> np.ndarray:
        """Return the measures at `x`, and keep the solution as `last`."""
        economy = self.free.at(x)
        self.solves += 1
        with warnings.catch_warnings():  # It matters only at the estimates, which are solved again.
            warnings.filterwarnings("ignore", "The values agree", AccuracyWarning)
            try:
                solution = solve(economy, start=self.last, **self.options)
            except (ConvergenceError, InputError):
                if self.last is None or self.solves == 1:
                    raise
                solution = solve(economy, **self.options)  # A distant start can be worse than none.
        found, self.last = self.measure(solution), solution
        return found

    def solution_at(self, x: np.ndarray) -> Solution:
        """Return the solution at `x`, which is often the last."""
        if self.last.economy != self.free.at(x):
            self.solve(x)
        return self.last

    def attempt(self, x: np.ndarray) -> np.ndarray | None:
        """Return the measures at `x`; or None, with the cause added to `failures`."""
        if (key := x.tobytes()) not in self._known:
            try:
                self._known[key] = self.solve(x)
            except EconomyError as error:
                self._known[key] = None
                self.failures.append(f"at {self.free.describe(x)}: {error}")
                self.unsolved += [] if isinstance(error, InputError) else self.failures[-1:]
        return self._known[key]

    def last_is_reproduced(self) -> bool:
        """Tell whether a solve from scratch finds `last`: a warm start may lead elsewhere."""
        self.solves += 1
        try:
            fresh = solve(self.last.economy, **self.options).values
        except ConvergenceError:
            return False
        apart = np.abs(fresh - self.last.values) > 100 * self.step**2 * (1 + np.abs(fresh))
        return not self.last.space.team.max(int(apart.any()))

    def jacobian(self, x: np.ndarray, function: Function | None = None) -> np.ndarray:
        """Difference the measures, or another function; shape (measures, parameters)."""
        columns, scale = [], self.scale.copy()
        for k, name in enumerate(self.free.names):
            if (found := self.column(x, k, function)) is None:
                cause = f" It failed {self.failures[-1]}" if self.failures else ""
                where = self.free.describe(x)
                raise ConvergenceError(f"There is no derivative in {name} at {where}.{cause}")
            columns.append(found[0])
            scale[k] = found[1]
        self.scale = scale
        return np.column_stack(columns)

    def column(
        self, x: np.ndarray, k: int, function: Function | None = None, scale: float | None = None
    ) -> tuple[np.ndarray, float] | None:
        """Return one parameter's derivatives and its scale, unless trials fail on both sides."""
        along = partial(_along, function or self.attempt, x, k)
        bounds, here = (self.free.low[k], self.free.high[k]), along(x[k])
        found = here and differentiate(along, x[k], here, self.step, bounds, scale)
        return (np.array([*found.slopes.values()]), found.scale) if found else None

    def on_bounds(self, x: np.ndarray) -> np.ndarray:
        """Tell which parameters sit on a bound."""
        low, high = self.free.low, self.free.high
        return np.minimum(x - low, high - x) < 0.1 * self.step * np.minimum(self.scale, high - low)


def _along(function: Function, x: np.ndarray, k: int, value: float) -> dict[int, float] | None:
    found = function(np.where(np.arange(len(x)) == k, value, x))
    return None if found is None else dict(enumerate(found))
