"""A solved economy."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.parameters.declaring import check_count, unknown_name
from common.results import Outcome
from common.saving.storage import PathLike
from granular.engine.game import Game
from granular.engine.iteration import Step
from granular.generator.assembly import assemble
from granular.generator.backend import Backend
from granular.generator.chain import Chain
from granular.generator.graph import Graph
from granular.interface.checks import vacant_of
from granular.interface.economy import Arrays, Economy
from granular.interface.variables import bucket_variables, market
from granular.solution import writing
from granular.states.histograms import Histograms
from granular.states.restriction import Restriction
from granular.states.space import StateSpace

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Outcome):
    """The equilibrium of a granular economy, as `solve` and `load` return it.

    Each histogram has a row for each bucket that it occupies, in bucket order. Arrays are
    read-only. Under MPI they are this rank's slice, and all ranks must make the same calls.

    Attributes
    ----------
    economy : Economy
    restriction : Restriction
    values : ndarray, shape (rows, aggregate states)
    policies : mapping of str to ndarray, shape (rows, aggregate states)
    history : tuple of Step
        The residual, policy change, products, damping weight and seconds of each iteration.
    tolerance : float
    failure : str or None
        Why the solve did not converge.
    notes : mapping of str to int
        How many unknowns needed each special treatment that the economy reports.
    seconds : float
        The duration of the solve.
    """

    economy: Economy
    restriction: Restriction
    space: StateSpace
    values: np.ndarray
    policies: Mapping[str, np.ndarray]
    history: tuple[Step, ...]
    tolerance: float
    failure: str | None
    notes: Mapping[str, int]
    seconds: float
    cleared: Mapping[str, np.ndarray] = field(default_factory=dict)  # Prices from `Choice`.
    backend: Backend = field(default_factory=Backend)
    known: InitVar[Mapping[str, Any] | None] = None

    def __post_init__(self, known: Mapping[str, Any] | None) -> None:
        for array in (self.values, *self.policies.values(), *self.cleared.values()):
            array.flags.writeable = False
        self.__dict__.update(known or {})  # Cached properties that need not be computed again.

    @property
    def residual(self) -> float:
        """The largest HJB error under `policies`, scaled down where its terms exceed 10,000."""
        return self.history[-1].residual if self.history else np.inf

    @property
    def n_unknowns(self) -> int:
        """The number of values: one for each row and aggregate state."""
        return self.space.total_rows * self.values.shape[1]

    @property
    def n_states(self) -> int:
        """The number of states of the economy: one for each histogram and aggregate state."""
        return self.space.total_histograms * self.values.shape[1]

    @property
    def histograms(self) -> np.ndarray:
        """The number of groups in each bucket; shape (histograms, buckets)."""
        return self.space.counts

    @property
    def aggregates(self) -> Arrays:
        """The aggregates by name, each of shape (histograms, aggregate states)."""
        return dict(self._market[0])

    @property
    def prices(self) -> Arrays:
        """The prices by name, each of shape (histograms, aggregate states)."""
        return {**self._market[1], **self.cleared}

    @property
    def reported(self) -> list[str]:
        """The variables whose moments are reported."""
        position = next(iter(self.economy.buckets()))
        return list(self.economy.reported or (position, *self.policies, "value", *self.prices))

    def series(self, name: str) -> np.ndarray:
        """Return a variable in each state of the economy; shape (histograms, aggregate states).

        Parameters
        ----------
        name : str
            An aggregate or a price; or ``"value"``, a policy, or a bucket's attribute or
            variable, for its mean over the groups. That leaves out vacant buckets, and is NaN
            where all places are vacant.
        """
        economy, buckets, vacant = self.economy, self.economy.buckets(), vacant_of(self.economy)
        if name in (of_economy := self.aggregates | self.prices):
            return of_economy[name]
        if name in buckets and not vacant.any():  # It needs no array of the unknowns' size.
            mean = Histograms(self.histograms, buckets, economy.n_groups).mean(name)
            return np.repeat(mean[:, None], self.values.shape[1], axis=1)
        return self.space.mean_over_groups(self._of_groups(name), vacant)

    def _of_groups(self, name: str) -> np.ndarray:
        """Return a group's own variable at each unknown."""
        buckets, kept = self.economy.buckets(), {"value": self.values, **self.policies}
        if name in kept:
            return kept[name]
        if name in buckets:
            return np.broadcast_to(buckets[name][self.space.rows()[1], None], self.values.shape)
        # In batches, since the economy's own work on them may take far more room than the result.
        batches = np.array_split(self.histograms, len(self.histograms) // 2**13 + 1)
        if name in (by_bucket := bucket_variables(self.economy, batches[0])):
            return np.concatenate([bucket_variables(self.economy, x)[name][x > 0] for x in batches])
        known = [*self.aggregates, *self.prices, *buckets, *kept, *by_bucket]
        raise unknown_name("variable", name, known)

    def index(self, histogram: ArrayLike) -> int:
        """Return the row of `histograms` that equals `histogram`, which may be nested."""
        found = self.space.locate(histogram, self.economy.buckets())
        if found < 0:
            raise InputError(f"The histogram {histogram!r} belongs to another process.")
        return found

    def lookup(self, histogram: ArrayLike, state: int, **own: float) -> dict[str, Any]:
        """Return all that is known of one group in one state of the economy.

        Parameters
        ----------
        histogram : array_like of int
            The number of groups in each bucket, this one included.
        state : int
            The aggregate state, counted from zero.
        **own
            Attributes that pick out the group's bucket, such as ``level=2, employed=1``.

        Returns
        -------
        dict
            The columns of `to_frame`.
        """
        state, buckets = self.check_state(state), self.economy.buckets()
        index = self.space.locate(histogram, buckets)
        for name in own:
            if name not in buckets:
                raise unknown_name("bucket attribute", name, buckets)
        columns = self._columns(np.array([index] if index >= 0 else [], int))
        match = columns["state"] == state
        for name, wanted in own.items():
            match &= np.isclose(columns[name], wanted, rtol=1e-9, atol=0)
        here = [{name: a[i].item() for name, a in columns.items()} for i in np.flatnonzero(match)]
        found = [group for groups in self.space.team.gather(here) for group in groups]
        if len(found) != 1:
            raise InputError(
                f"{len(found)} occupied buckets of the histogram {histogram!r} match {own}. "
                f"Pick out exactly one, by any of: {', '.join(buckets)}."
            )
        return found[0]

    def to_frame(self, histograms: ArrayLike | None = None) -> "pd.DataFrame":
        """Return a table with a row for each unknown, in the order of ``values.ravel()``.

        Its columns are ``histogram`` (a row of `histograms`), ``state``, ``groups`` (the number
        in the group's bucket), the bucket's attributes and variables, ``value``, the policies,
        the aggregates and the prices.

        Parameters
        ----------
        histograms : array_like of int or bool, optional
            Limit the table to these rows of `histograms`.
        """
        import pandas as pd

        chosen = np.arange(self.space.n_histograms)
        if histograms is not None:
            wanted = np.atleast_1d(histograms)
            chosen = chosen[wanted] if wanted.size else chosen[:0]
        return pd.DataFrame(self._columns(chosen), copy=False)

    def generator(self, *, aggregate: bool = False) -> "csr_array":
        """Return the equilibrium generator G as a SciPy matrix.

        Parameters
        ----------
        aggregate : bool
            By default G follows one group and the economy around it, in the order of
            ``values.ravel()``, so that ``discount_rate V = payoff + G V``. If true, it follows
            the economy alone, in the order of ``series(name).ravel()``.
        """
        self.space.require_whole("generator")
        operator = self.chain.forward if aggregate else self._graph.operator()
        operator.balance(0.0)
        return -assemble(operator)

    def save(self, path: PathLike) -> None:
        """Write the solution to a folder, atomically; `granular.load` reads it back."""
        writing.save(self, path)

    def check_state(self, state: int) -> int:
        """Return `state` as an integer, if it is one of the aggregate states."""
        if (state := check_count("state", state, minimum=0)) >= self.values.shape[1]:
            raise InputError(
                f"state must be below {self.values.shape[1]}, not {state}: it counts from zero."
            )
        return state

    @cached_property
    def chain(self) -> Chain:
        """The Markov chain of the economy's states."""
        return Chain(self._graph, self.backend)

    @cached_property
    def _stationary(self) -> np.ndarray:
        return self.chain.stationary(vars(self).get("_stationary_estimate"))

    @cached_property
    def _graph(self) -> Graph:
        return self._lay_out().graph

    def _lay_out(self) -> Game:
        """Put the economy under these policies. The graph is kept, since analyses need it."""
        game = Game(self.economy, self.space, self.backend.threads(self.values.size))
        game.impose(dict(self.policies))
        vars(self)["_graph"] = game.graph
        return game

    @cached_property
    def _market(self) -> tuple[Arrays, Arrays]:
        return market(self.economy, self.histograms)

    def _columns(self, chosen: np.ndarray) -> Arrays:
        position, bucket = self.space.rows(chosen)
        histogram, n_states = chosen[position], self.values.shape[1]
        slot = np.arange(len(position)) - np.searchsorted(position, position)
        rows = self.space.first_row[histogram] + slot
        aggregates, prices = market(self.economy, self.histograms[chosen])
        by_bucket = bucket_variables(self.economy, self.histograms[chosen])
        prices |= {name: array[chosen] for name, array in self.cleared.items()}
        columns = {
            "histogram": histogram[:, None],
            "state": np.arange(n_states),
            "groups": self.histograms[histogram, bucket, None].astype(int),
            **{name: array[bucket, None] for name, array in self.economy.buckets().items()},
            **{name: array[position, bucket] for name, array in by_bucket.items()},
            **{name: a[rows] for name, a in {"value": self.values, **self.policies}.items()},
            **{name: array[position] for name, array in (aggregates | prices).items()},
        }
        return {k: np.broadcast_to(a, (len(rows), n_states)).flatten() for k, a in columns.items()}

    def __repr__(self) -> str:
        return (
            f"Solution of {type(self.economy).__name__} with {self.economy.n_groups} groups: "
            f"{self.n_unknowns:,} unknowns, {self.n_states:,} states. {self.verdict}"
        )
