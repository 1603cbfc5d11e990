"""An economy solved by expansion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from common.errors import InputError
from common.parameters.declaring import check_count, check_positive, unknown_name
from common.saving.storage import PathLike
from granular.analysis.distributions import check_times
from granular.expansion.basis import Values
from granular.expansion.figures import draw
from granular.expansion.long_run import ratio
from granular.expansion.paths import Paths, Simulator
from granular.expansion.variables import Variables, along, in_batches
from granular.expansion.writing import save
from granular.interface.economy import Economy
from granular.states.space import check_counts

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None
#: A variable with more values than this is put in so many bins.
BINS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Expansion:
    """An approximate equilibrium, as `expand` and `load` return it.

    Under MPI every rank holds all of it, and all ranks must make the same calls.

    Attributes
    ----------
    economy : Economy
    moments, standard_errors : mapping of str to float
        The keys are those of `granular.moments`. A standard error is that of the simulation, and
        leaves out the error of the expansion, which the next three attributes measure.
    hjb_error : float
        The mean size of the HJB equation's error on fresh histograms, in the units of
        `Economy.welfare_gain`: for the built-in savers, as a share of consumption.
    degree_change : float
        The mean change in the first policy from the expansion of one degree less, as a share of it.
    small_regret : float
        The true mean regret of the same expansion with `small_groups` groups, few enough for that
        to be found exactly. NaN if it could not be.
    small_groups : int or None
    settled : bool
        Whether the simulation behind `moments` passed its checks.
    warnings : tuple of str
        What needs attention.
    options : mapping
        The degree, directions, statistics, samples, paths, horizon and seed that were used.
    n_unknowns : int
        The number of coefficients.
    seconds : float
    """

    economy: Economy
    moments: Mapping[str, float]
    standard_errors: Mapping[str, float]
    hjb_error: float
    degree_change: float
    small_regret: float
    small_groups: int | None
    settled: bool
    warnings: tuple[str, ...]
    options: Mapping[str, Any]
    n_unknowns: int
    seconds: float
    _values: Values = field(kw_only=True)
    _paths: Paths = field(kw_only=True)
    _simulator: Simulator = field(kw_only=True)

    @property
    def verdict(self) -> str:
        """A sentence on the expansion's error."""
        known = f"with {self.small_groups} groups {self.small_regret:.1e}"
        return (
            f"HJB error {self.hjb_error:.1e}; change from the degree below "
            f"{self.degree_change:.1e}; true regret "
            f"{known if np.isfinite(self.small_regret) else 'unknown'}."
        )

    def to_frame(self, histograms: ArrayLike) -> "pd.DataFrame":
        """Return values, policies and prices, in the columns of `Solution.to_frame`.

        Parameters
        ----------
        histograms : array_like of int, shape (histograms, buckets) or (buckets,)
            Any histograms. The expansion is less accurate in those that the economy never nears.
        """
        import pandas as pd

        given: Any = histograms
        is_list = isinstance(given, Sequence | np.ndarray) and len(given) and np.ndim(given[0])
        found = Variables(
            self._values, np.array([self._check(x) for x in (given if is_list else [given])])
        )
        batch, h = found.batch, found.batch.histogram
        columns = {
            "histogram": h[:, None],
            "state": np.arange(batch.shape[1]),
            "groups": batch.counts[h, batch.bucket, None],
            **found.of_groups,
            **{name: x[h] for name, x in found.of_economy.items()},
        }
        for cause, at in found.choice.faults.items():
            if at.any():
                where = batch.describe(np.argwhere(at)[0, 0])
                raise InputError(f"The expansion does not reach this far: {where}, {cause}.")
        return pd.DataFrame(
            {k: np.broadcast_to(x, batch.shape).ravel() for k, x in columns.items()}
        )

    def lookup(self, histogram: ArrayLike, state: int, **own: float) -> dict[str, Any]:
        """Return all that is known of one group in one state, as `Solution.lookup` does."""
        table, buckets = self.to_frame([self._check(histogram)]), self.economy.buckets()
        table = table[table["state"] == self._check_state(state)]
        for name, wanted in own.items():
            if name not in buckets:
                raise unknown_name("bucket attribute", name, buckets)
            table = table[np.isclose(table[name], wanted, rtol=1e-9, atol=0)]
        if len(table) != 1:
            raise InputError(
                f"{len(table)} occupied buckets of the histogram {histogram!r} match {own}. "
                f"Pick out exactly one, by any of: {', '.join(buckets)}."
            )
        return {str(name): x for name, x in table.to_dict("records")[0].items()}

    def simulate(
        self,
        horizon: float,
        *,
        seed: int = 0,
        histogram: ArrayLike | None = None,
        state: int | None = None,
        variables: Names = None,
        points: int = 1001,
    ) -> "pd.DataFrame":
        """Draw a path jump by jump, and return it at evenly spaced `points` in time.

        The columns are ``time``, ``state``, ``histogram`` (a tuple of counts) and the variables.
        The other arguments are those of `granular.simulate`.
        """
        import pandas as pd

        dates = np.linspace(0, check_positive("horizon", horizon), check_count("points", points, 2))
        rng = np.random.default_rng(check_count("seed", seed, minimum=0))
        path = self._run(self._starts(1, histogram, state, rng)[0], dates, rng)
        histograms = [tuple(counts) for counts in path.counts[0].tolist()]
        columns = {"time": dates, "state": path.state[0], "histogram": histograms}
        return pd.DataFrame(
            columns | {k: x[0] for k, x in along(self._values, path, variables).items()}
        )

    def impulse_response(
        self,
        times: ArrayLike,
        *,
        from_state: int,
        to_state: int,
        histogram: ArrayLike | None = None,
        variables: Names = None,
        paths: int | None = None,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """Return the expected path after the aggregate state jumps, less that had it not.

        It is the mean over so many pairs of `paths`; by default as many as the moments used, and
        at least 32. The standard error of a variable ``x`` is the column ``se_x``. The other
        arguments are those of `granular.impulse_response`.
        """
        import pandas as pd

        times, after = check_times("times", times), self._check_state(to_state)
        n = max(32, self.options["paths"]) if paths is None else check_count("paths", paths, 2)
        rng, (dates, order) = (
            np.random.default_rng(check_count("seed", seed, 0)),
            np.unique(times, return_inverse=True),
        )
        start, origin = self._starts(n, histogram, self._check_state(from_state), rng)
        both = Paths(np.tile(start.counts, (2, 1)), np.append(start.state, np.full(n, after)))
        series = along(self._values, self._run(both, dates, rng, twins=True), variables)
        # Pairs that start on one stationary path count as one observation.
        among = (np.unique(origin)[:, None] == origin).astype(float)
        table: dict[str, np.ndarray] = {}
        for name, x in series.items():
            if not np.isnan(x).any():
                mean, error = ratio(among @ (x[n:] - x[:n]), among.sum(axis=1, keepdims=True))
                table |= {name: mean[order], f"se_{name}": error[order]}
            elif variables is not None:
                raise InputError(f"{name} is not defined in every state, so it has no response.")
        return pd.DataFrame(table, pd.Index(times, name="time"))

    def distribution(
        self, name: str, *, across: str = "states", bins: int | None = None
    ) -> "pd.DataFrame":
        """Return the stationary ``probability`` of each value, with its ``standard_error``.

        The arguments are those of `granular.marginal_distribution`. A variable with more than 40
        values, other than a bucket's attribute across groups, is put in 40 bins by default.
        """
        import pandas as pd

        if across not in ("states", "groups"):
            raise unknown_name("value of across", across, ["states", "groups"])
        parts, first = [], 0
        for found, state in in_batches(self._values, self._paths):
            if across == "groups" and name not in found.of_economy:
                parts.append(
                    (found.by_row(name, state), found.groups, first + found.batch.histogram)
                )
            else:
                parts.append(
                    (found.series(name, state), np.ones(len(state)), first + np.arange(len(state)))
                )
            first += len(state)
        x, weight, place = map(np.concatenate, zip(*parts, strict=True))
        x, path, weight = (
            x[weight > 0].astype(float),
            place[weight > 0] // self._paths.state.shape[1],
            weight[weight > 0],
        )
        labels, index = _classes(x, bins, across == "groups" and name in self.economy.buckets())
        mass = np.zeros((len(self._paths.state), len(labels)))
        np.add.at(mass, (path, index), weight)
        probability, error = ratio(mass, mass.sum(axis=1, keepdims=True))
        return pd.DataFrame(
            {"probability": probability, "standard_error": error}, pd.Index(labels, name=name)
        )

    def figures(self) -> "dict[str, Figure]":
        """Draw the ``distributions``, a ``path``, the ``policy`` and any ``response``."""
        return draw(self)

    def save(self, path: PathLike) -> None:
        """Write the expansion to a folder, atomically; `granular.load` reads it back."""
        save(self, path)

    def _run(
        self, start: Paths, dates: np.ndarray, rng: np.random.Generator, twins: bool = False
    ) -> Paths:
        with threadpool_limits(1):
            return self._simulator.run(
                self._values.respond, start, dates, rng, exact=True, twins=twins
            )

    def _starts(
        self, n: int, histogram: ArrayLike | None, state: int | None, rng: np.random.Generator
    ) -> tuple[Paths, np.ndarray]:
        """Draw what is not given from the stationary paths, and say which starts share a path."""
        seen = self._paths
        fits = (
            np.full(seen.state.shape, True)
            if state is None
            else seen.state == self._check_state(state)
        )
        if histogram is not None:
            states = rng.choice(seen.state.ravel(), n) if state is None else np.full(n, state)
            return Paths(np.tile(self._check(histogram), (n, 1)), states), np.arange(n)
        if not fits.any():
            raise InputError(f"The stationary paths never reach state {state}. Give a histogram.")
        path, date = rng.choice(np.argwhere(fits), n).T
        return Paths(seen.counts[path, date], seen.state[path, date]), path

    def _check(self, histogram: ArrayLike) -> np.ndarray:
        counts = check_counts(histogram, self.economy.n_groups, self.economy.buckets())
        if not self._values.rules.bounds.hold(counts[None])[0]:
            raise InputError(f"The economy's bounds rule out the histogram {histogram!r}.")
        return counts

    def _check_state(self, state: int) -> int:
        if (state := check_count("state", state, minimum=0)) >= (n := self._values.rules.n_states):
            raise InputError(f"state must be below {n}, not {state}: it counts from zero.")
        return state

    def __repr__(self) -> str:
        return (
            f"Expansion of {type(self.economy).__name__} with {self.economy.n_groups:,} groups: "
            f"{self.n_unknowns:,} coefficients. {self.verdict}"
        )


def _classes(x: np.ndarray, bins: int | None, discrete: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values or the bins' midpoints, with NaN last, and each item's place."""
    known = ~np.isnan(x)
    values = np.unique(x[known])
    values = values[np.diff(values, prepend=-np.inf) > 1e-12 * abs(values)]
    lower = values
    if len(values) > 1 and (bins is not None or (len(values) > BINS and not discrete)):
        edges = np.linspace(
            values[0], values[-1], check_count("bins", BINS if bins is None else bins) + 1
        )
        values, lower = (edges[1:] + edges[:-1]) / 2, edges[:-1]
    index = np.where(known, np.searchsorted(lower, x, side="right") - 1, len(values))
    return values if known.all() else np.append(values, np.nan), index
