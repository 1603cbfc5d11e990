"""A user's data, from a table or a file: checked, and matched with an economy's states."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, InputError, callers_level
from common.parameters.declaring import check_positive, unknown_name
from granular.analysis.sampling import bucket_columns
from granular.estimation.tables import Data, read_columns
from granular.interface.variables import bucket_variables
from granular.solution.result import Solution

KINDS = ("snapshots", "events", "aggregates")


class Observations:
    """The rows of some data, by market and then by time.

    Attributes
    ----------
    time : ndarray, shape (rows,)
    opens : ndarray of bool, shape (rows,)
        Whether a row is its market's first.
    duration : ndarray, shape (rows,)
        For events: how long each state was seen to last.
    exact, noisy : dict of str to ndarray, shape (rows,)
        What was seen, with NaN where it is missing.
    noise : dict of str to float
    """

    def __init__(
        self, data: Data, kind: str, noise: Mapping[str, float] | None, solution: Solution
    ) -> None:
        solution.space.require_whole("A likelihood")
        self.kind, self.noise = kind, _check_options(kind, noise)
        variables = _variables(solution)
        known = ["time", "market", "duration", *_exact_names(solution), *variables]
        for name in self.noise:
            if name not in variables:
                raise unknown_name("variable", name, variables)
        columns, markets, self._fault = read_columns(data, list(dict.fromkeys(known)))
        self._rows = np.arange(len(markets))
        self.time, duration = columns.pop("time"), columns.pop("duration", None)
        self._check_columns(columns, duration is not None, solution)
        self._check_counts(columns, solution)
        seen = np.isfinite([*columns.values()]).sum(axis=0) > 0
        self._refuse(np.isnan(self.time) & seen, lambda _: "time is missing.")
        if kind == "events":
            self._refuse(~seen, lambda _: "the state is missing, but events leave no gaps.")

        order = np.argsort(markets, kind="stable")
        self._rows = order[~np.isnan(self.time[order])]
        time, same = self.time[self._rows], np.diff(markets[self._rows], prepend=-1) == 0
        self._refuse(
            same & (np.diff(time, prepend=0.0) <= 0),
            lambda k: (
                f"time {time[k]:.10g} follows {time[k - 1]:.10g}. List each market's dates once "
                "and in order, and name the markets in a column called market."
            ),
        )
        self._rows = rows = self._rows[seen[self._rows]]
        self.time, self.opens = self.time[rows], np.diff(markets[rows], prepend=-1) != 0
        self.noisy = {name: columns.pop(name)[rows] for name in self.noise}
        self.exact = {name: column[rows] for name, column in columns.items()}
        self.duration = self._stays(None if duration is None else duration[rows])
        if not len(rows) or (kind != "aggregates" and not self.duration.any()):
            raise InputError("The data follow no market over time, so they have no likelihood.")
        if kind != "aggregates" and len(lone := np.flatnonzero(self.opens & (self.duration == 0))):
            problem = f"its market has no other date, so it adds nothing ({len(lone)} such rows)."
            warnings.warn(
                str(self.fault(lone[0], problem)), AccuracyWarning, stacklevel=callers_level()
            )
        self._features: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def fault(self, row: int | np.integer, problem: str) -> InputError:
        """Return an error that names a row as the user knows it."""
        return self._fault(int(self._rows[row]), problem)

    def match(self, solution: Solution) -> None:
        """Find the states that agree with each row. A sweep of like solutions shares the work."""
        features = {name: _feature(solution, name) for name in self.exact}
        if features and all(
            np.array_equal(x, self._features.get(name, ()), equal_nan=True)
            for name, x in features.items()
        ):
            return
        self._features = {}
        of_states = np.zeros((solution.n_states, len(features) + 1), int)
        of_rows = np.zeros((len(self), len(features) + 1), int)
        for k, (name, feature) in enumerate(features.items()):
            of_states[:, k], of_rows[:, k] = self._code(name, feature)
        # Rows that lack the same columns share one labelling of the states.
        patterns, self._pattern = np.unique(of_rows >= 0, axis=0, return_inverse=True)
        self._labels, self._label = [], np.empty(len(self), int)
        self._state, matches = np.empty(len(self), int), np.empty(len(self), int)
        for k, given in enumerate(patterns):
            rows = np.flatnonzero(self._pattern == k)
            both = np.concatenate([of_states[:, given], of_rows[rows][:, given]])
            _, first, label = np.unique(both, axis=0, return_index=True, return_inverse=True)
            labels, self._label[rows] = np.split(label, [solution.n_states])
            self._labels.append(labels)
            self._state[rows] = first[self._label[rows]]
            matches[rows] = np.bincount(labels, minlength=len(first))[self._label[rows]]
        self._refuse(matches == 0, lambda k: f"no state of the economy has {self.describe(k)}.")
        if self.kind != "aggregates":
            self._refuse(
                matches > 1,
                lambda k: (
                    f"{matches[k]:,} states have {self.describe(k)}, but {self.kind} must show the "
                    "whole state. Add the counts or the column state, or use the kind aggregates."
                ),
            )
        self._features = features

    @property
    def states(self) -> np.ndarray:
        """The state in each row of snapshots or events, once they are matched."""
        return self._state

    def agreeing(self, row: int) -> np.ndarray:
        """Tell which states agree with what a row shows exactly, once it is matched."""
        return self._labels[self._pattern[row]] == self._label[row]

    def describe(self, row: int | np.integer) -> str:
        """Say what a row shows."""
        cells = ((name, x[row]) for name, x in (self.exact | self.noisy).items())
        return ", ".join(f"{name}={x:.10g}" for name, x in cells if not np.isnan(x))

    def _refuse(self, bad: np.ndarray, problem: Callable[[Any], str]) -> None:
        if len(rows := np.flatnonzero(bad)):
            first = rows[np.argmin(self._rows[rows])]
            raise self.fault(first, problem(first))

    def _check_columns(
        self, columns: dict[str, Any], has_duration: bool, solution: Solution
    ) -> None:
        if has_duration and self.kind != "events":
            raise InputError("The data have durations, so they are spells: use the kind events.")
        for name in self.noise.keys() - columns.keys():
            raise InputError(f"There is noise for {name}, but the data have no such column.")
        for name in sorted(columns.keys() - self.noise.keys() - set(_exact_names(solution))):
            raise InputError(
                f"The column {name} follows from the groups' choices, so it can only be seen with "
                "noise. Leave it out, or use the kind aggregates and give its noise."
            )
        if not columns:
            raise InputError("The data need counts, bucket_0 and so on, or aggregates beside time.")

    def _check_counts(self, columns: dict[str, np.ndarray], solution: Solution) -> None:
        names = [name for name in bucket_columns(solution) if name in columns]
        counts = np.array([columns[name] for name in names]).reshape(len(names), len(self))
        self._refuse(
            ((counts < 0) | (counts % 1 > 0)).any(axis=0),
            lambda k: f"counts must be whole and not negative, but are {counts[:, k].tolist()}.",
        )
        total, n = np.nansum(counts, axis=0), solution.economy.n_groups
        whole = (~np.isnan(counts)).sum(axis=0) == solution.histograms.shape[1]
        self._refuse(
            (total > n) | (whole & (total < n)),
            lambda k: f"the counts add up to {total[k]:g}, but the economy has {n} groups.",
        )

    def _stays(self, given: np.ndarray | None) -> np.ndarray:
        """Return the time to each market's next row, and after its last the duration given."""
        closes = np.roll(self.opens, -1)
        gaps = np.where(closes, 0.0, np.roll(self.time, -1) - self.time)
        if given is None:
            return gaps
        self._refuse(closes & ~(given >= 0), lambda _: "duration is missing or negative.")
        self._refuse(
            ~closes & (np.abs(given - gaps) > 1e-3 * gaps + 1e-5 * np.abs(self.time)),
            lambda k: f"duration is {given[k]:g}, but the next event is {gaps[k]:g} later.",
        )
        return np.where(closes, given, gaps)

    def _code(self, name: str, feature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Number a variable's distinct values, in each state and each row; -1 if it is missing."""
        values, seen = np.unique(feature[~np.isnan(feature)]), self.exact[name]
        size = np.abs(values).max(initial=0.0)
        values = values[np.diff(values, prepend=-np.inf) > 1e-12 * size]
        of_states, of_rows = (
            np.searchsorted((values[1:] + values[:-1]) / 2, x) for x in (feature, seen)
        )
        nearest = values[of_rows] if len(values) else np.full(len(seen), np.inf)
        slack = 1e-5 * np.abs(seen) + 1e-12 * size if (values % 1).any() else 0.0
        self._refuse(
            np.abs(nearest - seen) > slack,
            lambda k: (
                f"no state of the economy has {name}={seen[k]:.10g}. "
                f"The nearest value is {nearest[k]:.10g}."
            ),
        )
        return np.where(np.isnan(feature), -1, of_states), np.where(np.isnan(seen), -1, of_rows)


def _exact_names(solution: Solution) -> list[str]:
    """Name what is known of a state without solving for anybody's choices."""
    given = [name for name in solution.aggregates | solution.prices if name not in solution.cleared]
    return ["state", "histogram", *bucket_columns(solution), *solution.economy.buckets(), *given]


def _variables(solution: Solution) -> list[str]:
    economy = solution.economy
    own = [*economy.buckets(), *bucket_variables(economy, solution.histograms[:1]), "value"]
    return [*solution.aggregates, *solution.prices, *own, *solution.policies]


def _feature(solution: Solution, name: str) -> np.ndarray:
    """Return a column's value in each state."""
    histogram, state = np.divmod(np.arange(solution.n_states), solution.values.shape[1])
    if name in ("state", "histogram"):
        return (state if name == "state" else histogram).astype(float)
    if name in (buckets := bucket_columns(solution)):
        return solution.histograms[histogram, buckets.index(name)].astype(float)
    return solution.series(name).astype(float).ravel()


def _check_options(kind: str, noise: Any) -> dict[str, float]:
    if kind not in KINDS:
        raise unknown_name("kind of data", kind, KINDS)
    if not isinstance(noise, Mapping | None):
        raise InputError(f"noise must give a standard deviation by variable, not {noise!r:.60}.")
    if noise and kind != "aggregates":
        raise InputError(f"{kind.capitalize()} have no noise. Use the kind aggregates.")
    return {name: check_positive(f"The noise of {name}", x) for name, x in (noise or {}).items()}
