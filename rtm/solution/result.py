"""A discrete-time economy solved along a path of aggregate shocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from common.errors import InputError
from common.numerics.fitting import Basis, basis_of, predict
from common.parameters.declaring import check_count
from common.results import Outcome
from common.saving.storage import PathLike
from rtm.engine.beliefs import Matching
from rtm.engine.found import Found, whole_fit
from rtm.engine.iteration import Step
from rtm.engine.nodes import Layout
from rtm.engine.rounds import are_constant
from rtm.engine.steady import SteadyState
from rtm.interface.model import Future, Model
from rtm.solution import writing

if TYPE_CHECKING:
    import pandas as pd


class Period(NamedTuple):
    """One period, as the model's steps see it."""

    now: Any
    future: Future
    distribution: np.ndarray
    policy: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Outcome):
    """The equilibrium along a path, as `solve` and `load` return it. Arrays are read-only.

    Attributes
    ----------
    model : Model
    steady : SteadyState
    states : ndarray of int, shape (periods,)
        The aggregate state of each period.
    burn_in : int
        The periods at each end that moments and diagnostics leave out.
    series : mapping of str to ndarray, shape (periods,)
        The shocks, statistics, prices and outputs. `paths` has them as a table.
    implied : mapping of str to ndarray, shape (periods,)
        The statistics and prices that the agents' choices imply; see also `guessed`.
    values, distributions : ndarray
    policies : mapping of str to ndarray
        With the period as the first axis. The distribution is that at the period's start.
    matching : Matching
        Its `method`, the statistics it is `on`, and the `cells` of the smooth fit.
    history : tuple of Step
        The gaps, damping and seconds of each iteration.
    tolerance : float
    failure : str or None
        Why the solve did not converge.
    seconds : float
        The duration of the solve, steady state included.
    errors : mapping of str to float, or None
        For each statistic and price, the estimated RMS error from matching, as a share of its
        standard deviation; zero if it is constant. Only ``matching="auto"`` estimates them.
    error_limit : str or None
        What kept those errors from their target, if anything did.
    """

    model: Model
    steady: SteadyState
    states: np.ndarray
    burn_in: int
    series: Mapping[str, np.ndarray]
    implied: Mapping[str, np.ndarray]
    values: np.ndarray
    policies: Mapping[str, np.ndarray]
    distributions: np.ndarray
    matching: Matching
    history: tuple[Step, ...]
    tolerance: float
    failure: str | None
    seconds: float
    iterate: Mapping[str, np.ndarray]  # What `Iterate.saved` and `Rounds.saved` returned.
    errors: Mapping[str, float] | None = None
    error_limit: str | None = None

    def __post_init__(self) -> None:
        groups = (self.series, self.implied, self.policies, self.iterate)
        arrays = [array for group in groups for array in group.values()]
        for array in (self.states, self.values, self.distributions, *arrays):
            array.flags.writeable = False

    @property
    def residual(self) -> float:
        """The larger of the last iteration's two gaps; see `Step`."""
        return max(self.history[-1].gap, self.history[-1].value_gap)

    @property
    def kept(self) -> slice:
        """The periods outside the burn-in."""
        return slice(self.burn_in, len(self.states) - self.burn_in)

    @property
    def paths(self) -> "pd.DataFrame":
        """A table with a row for every period, burn-in too: ``state``, then `series`."""
        import pandas as pd

        return pd.DataFrame({"state": self.states, **self.series}).rename_axis("period")

    @property
    def guessed(self) -> dict[str, np.ndarray]:
        """The statistics and prices on which the agents acted."""
        layout, x = self.layout, self.iterate["guesses"][: len(self.states)]
        return {name: x[:, layout.fields.index(name)] for name in layout.guessed}

    @cached_property
    def layout(self) -> Layout:
        """The names and shapes of the model's variables."""
        return Layout(self.model)

    @cached_property
    def basis(self) -> Basis:
        """The basis of the smooth fit ``iterate["fit"]`` of values on the statistics."""
        columns = self.matching.columns(self.model)
        return basis_of(self.iterate["fit"], columns, self.iterate["range"])

    @cached_property
    def value_rows(self) -> np.ndarray:
        """A row a period: the `values`, then the outcomes of what the model `expects`."""
        return self.layout.value_rows(self.values, self.iterate["guesses"])

    @property
    def found_statistics(self) -> np.ndarray:
        """The statistics of the distribution that ``matching="auto"`` found, a column each."""
        n, found = len(self.states), Found.read(self.layout, self.iterate)
        return found.of(
            self.distributions.reshape(n, self.distributions[0].size),
            self._statistics(),
            self.states,
        )

    @cached_property
    def constant_statistics(self) -> tuple[str, ...]:
        """Those matched on that stay constant, although there are shocks."""
        names = self.layout.guessed
        paths = np.column_stack([self.series[name][self.kept] for name in names])
        sizes = np.abs([self.steady[name] for name in names])
        constant = are_constant(paths, np.where(sizes > 1e-8, sizes, 1.0))
        if constant.all() and not np.ptp(self.layout.shock_values, axis=0).any():
            return ()
        return tuple(name for name in self.matching.on if constant[names.index(name)])

    def fitted_values(self) -> np.ndarray:
        """Return the `value_rows` that each period's statistics predict, found ones included."""
        states, table = np.array(self.states), whole_fit(self.iterate)
        fitted, found = (
            predict(self.basis, self._statistics(), states, table),
            self.found_statistics,
        )
        for state, slopes in enumerate(table[:, self.basis.size :]):
            fitted[states == state] += found[states == state] @ slopes
        return fitted

    def _statistics(self) -> np.ndarray:
        x, at = self.iterate["guesses"][: len(self.states)], self.layout.at
        return np.array(x[:, at.statistics : at.prices], order="C")

    def masses(self) -> np.ndarray:
        """Return the mass of agents at each point of the policies, with the period first."""
        if type(self.model).mass is Model.mass:
            return self.distributions
        records = self.layout.records(self.iterate["guesses"])
        return np.array(
            [self.model.mass(*x) for x in zip(records, self.distributions, strict=False)]
        )

    def period(self, t: int) -> Period:
        """Return the arguments with which the model's steps were called in period `t`."""
        if (t := check_count("period", t, minimum=0)) >= len(self.states):
            raise InputError(f"period must be below {len(self.states)}, not {t}.")
        layout, saved, at = self.layout, self.iterate, self.layout.at
        x, n_states = np.array(saved["guesses"][t : t + 1]), len(layout.chain)
        following = np.repeat(x[:, at.next_statistics : at.end], n_states, axis=0)
        if "shifts" in saved:
            following += saved["shifts"][t]
        value = predict(self.basis, following, np.arange(n_states), np.array(saved["fit"]))
        if "found_fit" in saved:
            value += np.einsum("sk,skv->sv", saved["found_next"][t], saved["found_fit"])
        if "lenders" in saved:
            value += np.einsum(
                "sk,skv->sv", saved["loans"][t], saved["residuals"][saved["lenders"][t]]
            )
        value = value[:, : self.values[0].size].reshape(n_states, *self.values.shape[1:])
        value = np.ascontiguousarray(value)
        if t + 1 < len(self.states):
            value[self.states[t + 1]] = self.values[t + 1]
        odds = layout.chain.transition[self.states[t]]
        return Period(
            layout.records(x)[0],
            Future(value, odds, layout.records(layout.shock_values)),
            np.array(self.distributions[t]),
            np.array([policy[t] for policy in self.policies.values()]),
        )

    def save(self, path: PathLike) -> None:
        """Write the solution to a folder, atomically; `rtm.load` reads it back."""
        writing.save(self, path)

    def __repr__(self) -> str:
        name = type(self.model).__name__
        return f"Solution of {name} over {len(self.states):,} periods. {self.verdict}"
