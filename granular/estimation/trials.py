"""An economy's moments as a function of some of its parameters, with their derivatives."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from common.errors import ConvergenceError, EconomyError, InputError
from common.parameters.declaring import check_positive, unknown_name
from granular.interface.economy import Economy
from granular.solution.result import Solution
from granular.solver.solve import solve

Moments = Callable[[Solution], Mapping[str, float]]
TOLERANCE = 1e-10
# Second-order differences, as {steps: weight}: central, then one-sided for the edges.
STENCILS = ({-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})


class Trials:
    """Solves an economy at trial parameters, each time from the last solution.

    Attributes
    ----------
    first, low, high : ndarray, shape (parameters,)
        The economy's own values, and the bounds.
    step : float
        The relative step of differences. The cube root of the tolerance balances their
        truncation against the solver's error, and leaves both near ``step**2``.
    solves : int
    failures : list of str
        The trials that have no solution, each with its cause.
    """

    def __init__(
        self,
        economy: Economy,
        parameters: Mapping[str, tuple[float, float]],
        targets: Sequence[str],
        moments: Moments,
        options: Mapping[str, Any],
    ) -> None:
        self.economy, self.names = economy, list(parameters)
        self.targets, self.moments = targets, moments
        self.options = {"tolerance": TOLERANCE, "progress": False, **options}
        self.last: Any = self.options.pop("start", None)
        self.step = check_positive("tolerance", self.options["tolerance"]) ** (1 / 3)
        ranges = [_range_of(economy, name, ends) for name, ends in parameters.items()]
        self.first, self.low, self.high = np.array(ranges).T
        self.solves = 0
        self.failures: list[str] = []
        # A fault at the start is the caller's to mend, so it is raised.
        self._known: dict[bytes, np.ndarray | None] = {self.first.tobytes(): self.solve(self.first)}

    def solve(self, x: np.ndarray) -> np.ndarray:
        """Return the moments at `x`, and keep the solution as `last`."""
        values = self.economy.to_dict()
        for name, value in zip(self.names, x, strict=True):
            holder, key = _entry(values, name)
            holder[key] = float(value)
        fields = {name.partition("[")[0] for name in self.names}
        economy = self.economy.replace(**{name: values[name] for name in fields})
        self.solves += 1
        try:
            solution = solve(economy, start=self.last, **self.options)
        except (ConvergenceError, InputError):
            if self.last is None or self.solves == 1:
                raise
            solution = solve(economy, **self.options)  # A distant start can be worse than none.
        found = self.moments(solution)
        if not hasattr(found, "keys"):
            raise InputError(f"moments must return a dict by name, but returns {found!r:.60}.")
        for name in self.targets:
            if name not in found:
                raise unknown_name("moment", name, found.keys())
            if not np.isfinite(found[name]):
                raise InputError(f"The moment {name} is {found[name]}.")
        self.last = solution
        return np.array([found[name] for name in self.targets], float)

    def attempt(self, x: np.ndarray) -> np.ndarray | None:
        """Return the moments at `x`; or None, with the cause added to `failures`."""
        if (key := x.tobytes()) not in self._known:
            try:
                self._known[key] = self.solve(x)
            except EconomyError as error:
                self._known[key] = None
                self.failures.append(f"at {self.describe(x)}: {error}")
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

    def scale(self, x: np.ndarray) -> np.ndarray:
        """Return each parameter's own size, kept clear of zero and within its range."""
        width = self.high - self.low
        return np.clip(np.abs(x), 0.01 * np.minimum(width, 1.0), width)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives of the moments; shape (moments, parameters)."""
        return np.column_stack([self._derivative(x, k) for k in range(len(x))])

    def describe(self, x: np.ndarray) -> str:
        """Name a trial by its parameters."""
        return ", ".join(f"{name}={value:.6g}" for name, value in zip(self.names, x, strict=True))

    def _derivative(self, x: np.ndarray, k: int) -> np.ndarray:
        h = self.step * self.scale(x) * (np.arange(len(x)) == k)
        for stencil in STENCILS:
            if all(self.low[k] <= x[k] + n * h[k] <= self.high[k] for n in stencil):
                found = [self.attempt(x + n * h) for n in stencil]
                if all(moments is not None for moments in found):
                    return np.array(list(stencil.values())) @ np.array(found) / h[k]
        cause = f" It failed {self.failures[-1]}" if self.failures else ""
        raise ConvergenceError(
            f"The moments have no derivative in {self.names[k]} at {self.describe(x)}.{cause}"
        )


def _entry(values: dict[str, Any], name: str) -> tuple[Any, Any]:
    """Return the container and the key of a parameter such as ``rates[0][1]``."""
    match = re.fullmatch(r"(\w+)((?:\[\d+\])*)", str(name))
    if not match or match[1] not in values:
        raise unknown_name("parameter", name, values)
    holder: Any = values
    key: Any = match[1]
    for index in map(int, re.findall(r"\d+", match[2])):
        holder, key = holder[key], index
        if not isinstance(holder, list) or index >= len(holder):
            raise InputError(f"There is no {name}: {match[1]} is {values[match[1]]}.")
    return holder, key


def _range_of(economy: Economy, name: str, ends: Any) -> tuple[float, float, float]:
    """Return a parameter's value and its bounds."""
    holder, key = _entry(economy.to_dict(), name)
    if not isinstance(value := holder[key], float):
        hint = f" Name an entry, as in {name}[0]." if isinstance(value, list) else ""
        raise InputError(f"Only real numbers can be estimated, but {name} is {value}.{hint}")
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"The bounds of {name} must be finite (low, high), not {ends!r}.")
    if not low <= value <= high:
        raise InputError(
            f"The search starts at the economy's {name}, {value:g}, which is outside its bounds "
            f"{ends}. Give the economy a value within them."
        )
    return value, low, high
