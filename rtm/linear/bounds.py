"""Notice when a linear path crosses a kink, such as a bound that is slack in the steady state.

The model's own equations are evaluated on the lines from the steady state to the path's extreme
periods. A smooth equation bends gradually along such a line, and one with a bound all at once.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from common.errors import AccuracyWarning, callers_level
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState
from rtm.engine.steps import foresight_pass, forward_pass
from rtm.interface.equations import Equations, Stacked
from rtm.interface.model import RepresentativeModel
from rtm.linear.expansion import Expansion

Variables = Mapping[str, np.ndarray]
Line = Callable[[float], np.ndarray]
SMALL = 10  # Among many agents, larger arrays are grids, whose interpolation has harmless kinks.


class Period(NamedTuple):
    """The deviations of one period of a path, with the last period's and those expected next."""

    past: Variables
    now: Variables
    future: Variables
    innovations: np.ndarray

    def stacked(self) -> np.ndarray:
        """Return them all in one vector."""
        parts = *self.past.values(), *self.now.values(), *self.future.values()
        return np.concatenate([*parts, self.innovations], None)


class Nonlinear(Protocol):
    """A model's own equations. Those that involve arrays above `largest` are left out."""

    largest: float

    def at(self, period: Period, share: float) -> np.ndarray:
        """Return some of their results, a `share` of the way from the steady state."""

    def negligible(self, period: Period) -> np.ndarray:
        """Return how far each result may leave its tangent without notice."""

    def blame(self, kinks: Mapping[int, Callable[[], float]]) -> str:
        """Name a result with a kink, if any. `kinks` find where the suspects have one, or NaN."""


class OfEquations:
    """The residuals of a system, other than those on grids."""

    def __init__(self, model: Equations, expansion: Expansion) -> None:
        self._system = Stacked(model, expansion.steady)
        parts = expansion.past, expansion.now, expansion.future
        sizes = [x.size for x in expansion.steady.values()]
        self.largest = SMALL if _has_grids(model, expansion.steady) else np.inf
        large = np.repeat(np.greater(sizes, self.largest), sizes)
        on_grids = np.any([part[:, large].any(axis=1) for part in parts], axis=0)
        self._rows = np.flatnonzero(~on_grids)
        self._slopes = np.abs(np.hstack([x[self._rows] for x in (*parts, expansion.shocks)]))

    def at(self, period: Period, share: float) -> np.ndarray:
        return self._system(self._system.point + share * period.stacked())[self._rows]

    def negligible(self, period: Period) -> np.ndarray:
        return self._slopes @ (2e-3 * np.abs(period.stacked()) + 1e-9 * np.abs(self._system.point))

    def blame(self, kinks: Mapping[int, Callable[[], float]]) -> str:
        found = (self._system.labels[self._rows[k]] for k, find in kinks.items() if find() > 0)
        return next((f"the equation {label!r}" for label in found), "")


class OfSteps:
    """A model's value, prices and outputs in one period.

    Each of many agents meets kinks of its own. So `aggregate` then gets their steady choices, and
    a kink in the value counts only if agents far apart meet it at the same place.
    """

    largest: float = SMALL

    def __init__(self, layout: Layout, steady: SteadyState) -> None:
        model, self._layout, self._steady = layout.model, layout, steady
        self._rest = layout.row(np.tile(layout.steady_shocks, (2, 1)), steady.aggregates)
        self._one_agent = isinstance(model, RepresentativeModel)
        self._names = (*model.prices, *model.outputs)
        self._samples = np.unique(np.linspace(0.1, 0.9, 7) * steady.value.size // 1).astype(int)

    def at(self, period: Period, share: float) -> np.ndarray:
        layout, steady, at, x = self._layout, self._steady, self._layout.at, self._rest.copy()
        for row, deviations in zip(x, (period.now, period.future), strict=True):
            moves = [deviations[name] for name in layout.fields[: at.next_statistics]]
            row[: at.next_statistics] += share * np.array(moves)
        x[:, at.next_statistics : at.end] = x[-1, at.statistics : at.prices]
        value, distribution = steady.value, steady.distribution
        if one_agent := self._one_agent and "value" in period.now:
            value = value + share * period.future["value"].reshape(np.shape(value))
            distribution = distribution + share * period.past["next_distribution"]
        nodes = layout.nodes(x, value, distribution, np.array([-1, 0]), 2)
        nodes.value_row[-1] = layout.value_rows(np.array([value]), x[-1:])[0]
        layout.run(foresight_pass, nodes)
        if not one_agent:
            nodes.policy[:] = list(steady.policies.values())
        layout.run(forward_pass, nodes)
        return np.append(nodes.report[0], nodes.value_row[0, self._samples])

    def negligible(self, period: Period) -> np.ndarray:
        # An aggregate that is zero may be the difference of large ones.
        largest = max(map(abs, self._steady.aggregates.values()), default=0.0)
        moves = [1e-2 * abs(period.now[name]) + 1e-9 * largest for name in self._names]
        return np.append(moves, 1e-7 * np.abs(self._steady.value).ravel()[self._samples])

    def blame(self, kinks: Mapping[int, Callable[[], float]]) -> str:
        model, count = type(self._layout.model).__name__, len(self._names)
        for row, find in kinks.items():
            if row < count and find() > 0:
                return f"{self._names[row]} in {model}.aggregate"
        values = [find for row, find in kinks.items() if row >= count]
        if len(values) >= (most := max(len(self._samples) - 1, 1)):
            places = np.array([find() for find in values])
            if (np.abs(places - places[:, None]) < 0.01).sum(axis=1).max() >= most:
                return f"the value in {model}.backward"
        return ""


def warn_of_kinks(
    model: Nonlinear, paths: Variables, before: Variables, draws: np.ndarray, impact: Variables
) -> None:
    """Warn of a kink that `paths` cross. They run a period beyond those that matter.

    `impact` has the effect of each innovation, by variable.
    """
    for t in sorted(set(_extremes(paths, model.largest))):
        period = Period(
            {name: x[t - 1] if t else before[name] for name, x in paths.items()},
            {name: x[t] for name, x in paths.items()},
            {
                name: x[t + 1] - np.tensordot(draws[t + 1], impact[name], 1)
                for name, x in paths.items()
            },
            draws[t],
        )
        # Far from the steady state the equations may not be defined.
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            if culprit := model.blame(
                _suspects(cache(partial(model.at, period)), model.negligible(period))
            ):
                break
    else:
        return
    warnings.warn(
        f"The path crosses a kink of {culprit}, such as a bound that is slack in the "
        "steady state. The linear solution ignores it, and so breaks the bound. rtm.solve and "
        "rtm.transition respect the bounds of a Model.",
        AccuracyWarning,
        stacklevel=callers_level(),
    )


def _has_grids(model: Equations, steady: Variables) -> bool:
    """Tell whether a system states a cross-section, or has an array that tails off like one."""
    arrays = [x for x in steady.values() if x.size > SMALL]
    return type(model).cross_section is not Equations.cross_section or any(
        abs(x.min()) < 1e-3 * x.max() for x in arrays
    )


def _extremes(paths: Variables, largest: float) -> Iterator[int]:
    for path in paths.values():
        if 0 < path[0].size <= largest:
            columns = path[:-1].reshape(len(path) - 1, -1)
            yield from columns.argmax(axis=0).tolist() + columns.argmin(axis=0).tolist()


def _suspects(line: Line, negligible: np.ndarray) -> dict[int, Callable[[], float]]:
    """Return the rows of `line` that may have a kink between 0 and 1, and a search for each."""
    rest, near, end = map(line, (0.0, 1e-4, 1.0))
    slope = (near - rest) / 1e-4
    missed = end - rest - slope
    if not (matters := np.abs(missed) > negligible).any():
        return {}
    # What a smooth function's tangent misses grows about as the square of the distance.
    squares = 16 * (line(0.25) - rest - slope / 4), 4 * (line(0.5) - rest - slope / 2)
    abrupt = np.abs(squares - missed).max(axis=0) > np.abs(missed) / 2
    rows = np.flatnonzero(abrupt & matters).tolist()
    return {row: partial(_kink, line, row, abs(missed[row]) / 2) for row in rows}


def _kink(line: Line, row: int, least: float) -> float:
    """Close in on a row's sharpest bend. Return its place if the slope changes by `least` there."""
    low, high, before = 0.0, 1.0, 0.0
    for _ in range(4):
        points = np.linspace(low, high, 9)
        bends = np.abs(np.diff([line(x)[row] for x in points], 2)) / ((high - low) / 8)
        # A smooth bend shrinks fourfold at each round, and a kink by half at most.
        if not bends.max() > max(least / 4, before / 3):
            return np.nan
        low, high, before = points[bends.argmax()], points[bends.argmax() + 2], bends.max()
    width = high - low
    slopes = np.diff([line(low + k * width)[row] for k in range(-2, 4)]) / width
    far_left, left, _, right, far_right = slopes
    # Rounding errors would change the slope on each side too.
    noise = abs(far_left - left) + abs(far_right - right)
    return high if abs(right - left) > max(least, 30 * noise) else np.nan
