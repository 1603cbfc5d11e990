"""A linear solution, and what follows from it exactly: responses, moments and simulations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import EconomyError, InputError
from common.parameters.declaring import Parameters, check_count, unknown_name
from rtm.interface.equations import unstack
from rtm.linear import qz

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class DeterminacyError(EconomyError):
    """A linearised model has no unique stable solution. `solution` has its verdict and roots."""

    def __init__(self, solution: "LinearSolution") -> None:
        super().__init__(solution.explanation)
        self.solution = solution


@dataclass(frozen=True, eq=False, repr=False)
class LinearSolution:
    """``x(t) = transition x(t-1) + impact u(t)``, in deviations from the steady state.

    The tables cover the variables that are numbers, not arrays.

    Attributes
    ----------
    model : Model or Equations
    verdict : {"unique", "indeterminate", "no stable solution", "singular"}
    steady : mapping of str to ndarray
        The variables at the steady state, in the order in which x stacks them.
    shocks : tuple of str
        The innovations u, each with variance one.
    roots : ndarray
        The moduli of the system's roots, in increasing order.
    excess_roots : int
        Stable roots beyond those that a unique solution has.
    derivatives : str
        How the derivatives were taken.
    seconds : float
    """

    model: Parameters
    verdict: str
    steady: Mapping[str, np.ndarray]
    shocks: tuple[str, ...]
    roots: np.ndarray
    excess_roots: int
    derivatives: str
    seconds: float
    _matrices: tuple[np.ndarray, np.ndarray] | None

    @property
    def transition(self) -> np.ndarray:
        """The matrix on last period's variables."""
        return self._unique()[0]

    @property
    def impact(self) -> np.ndarray:
        """The matrix on this period's innovations."""
        return self._unique()[1]

    @property
    def levels(self) -> "pd.Series":
        """The steady state of the variables that are numbers."""
        import pandas as pd

        return pd.Series({name: float(x) for name, x in self.steady.items() if not x.ndim})

    @property
    def explanation(self) -> str:
        """The verdict, in a sentence."""
        largest = self.roots[self.roots < qz.STABLE_BELOW].max(initial=0.0)
        count = f"{abs(self.excess_roots)} stable root{'s' * (abs(self.excess_roots) != 1)}"
        unmatched = "the unstable roots do not belong to the forward-looking variables"
        return {
            qz.UNIQUE: f"There is a unique stable solution; its largest root is {largest:.4f}.",
            qz.INDETERMINATE: f"The model is indeterminate: it has {count} too many.",
            qz.UNSTABLE: "There is no stable solution: "
            + (f"it has {count} too few." if self.excess_roots < 0 else f"{unmatched}."),
            qz.SINGULAR: "The system is singular: an equation is redundant, or a variable unused.",
        }[self.verdict]

    def paths(
        self, innovations: ArrayLike, start: Mapping[str, ArrayLike] | None = None
    ) -> dict[str, np.ndarray]:
        """Return every variable's deviation, arrays too, under some innovations.

        Parameters
        ----------
        innovations : array_like, shape (periods, shocks)
        start : mapping of str to array_like, optional
            Deviations in the period before the first: of some states, or of all the variables.
        """
        draws = np.asarray(innovations, float)
        if draws.ndim != 2 or draws.shape[1] != len(self.shocks) or not np.isfinite(draws).all():
            raise InputError(
                f"innovations must be finite, with a column for each of {self.shocks}."
            )
        before = {name: np.zeros(value.shape) for name, value in self.steady.items()}
        for name, deviation in (start or {}).items():
            if name not in before:
                raise unknown_name("variable", name, before)
            before[name][...] = deviation
        states, on_states = self._states
        if start and len(start) < len(before):
            matters = unstack(np.atleast_2d(self.transition.any(axis=0)), self.steady)
            carried = [name for name, at in matters.items() if at.any()]
            for name in start.keys() - carried:
                raise InputError(
                    f"Last period's {name} has no effect on this one. Start from some of the "
                    f"states, {', '.join(carried)}, or from all the variables."
                )
        path, state = draws @ self.impact.T, np.concatenate(list(before.values()), None)[states]
        lagged, step = np.empty((len(path), len(states))), on_states[states]
        for t in range(len(path)):
            lagged[t], state = state, step @ state + path[t, states]
        return unstack(path + lagged @ on_states.T, self.steady)

    def impulse_response(
        self, shock: str, *, horizon: int = 40, size: float = 1.0, relative: bool = False
    ) -> "pd.DataFrame":
        """Return the deviations after an innovation of `size` standard deviations in period 0.

        If `relative`, they are shares of the steady state's size, or levels where that is zero.
        """
        if shock not in self.shocks:
            raise unknown_name("shock", shock, self.shocks)
        draws = np.zeros((check_count("horizon", horizon), len(self.shocks)))
        draws[0, self.shocks.index(shock)] = size
        table = self._table(self.paths(draws))
        sizes = self.levels.abs()  # A rise stays positive where the steady state is negative.
        return table / sizes.where(sizes > 1e-12, 1.0) if relative else table

    def figure(
        self,
        shocks: str | Sequence[str] | None = None,
        variables: str | Sequence[str] | None = None,
        *,
        horizon: int = 40,
        relative: bool = True,
    ) -> "Figure":
        """Draw the responses to innovations of one standard deviation.

        Parameters
        ----------
        shocks, variables : str or sequence of str, optional
            By default all the shocks, and the model's `plotted` variables or else all.
        horizon : int
        relative : bool
            Whether to give per cent of the steady state, where that is not zero, and percentage
            points for the model's `rates`.
        """
        from rtm.linear.plots import response_figure

        return response_figure(self, shocks, variables, horizon, relative)

    def simulate(self, periods: int, *, seed: int = 0) -> "pd.DataFrame":
        """Return a path in levels, from the steady state, under normal innovations."""
        rng = np.random.default_rng(check_count("seed", seed, minimum=0))
        draws = rng.standard_normal((check_count("periods", periods), len(self.shocks)))
        return self._table(self.paths(draws)) + self.levels

    def covariance(self, lag: int = 0) -> "pd.DataFrame":
        """Return the exact covariance of each row's variable with each column's, `lag` earlier."""
        import pandas as pd

        total = sum(
            self._covariance(k, check_count("lag", lag, 0)) for k in range(len(self.shocks))
        )
        return pd.DataFrame(total, self.levels.index, self.levels.index, float)

    def moments(self) -> "pd.DataFrame":
        """Return each variable's steady state, standard deviation and autocorrelation."""
        variance = np.maximum(np.diag(self.covariance()), 0.0)
        lagged = np.diag(self.covariance(1)) / np.where(self._moves(variance), variance, np.nan)
        return self.levels.to_frame("steady_state").assign(sd=variance**0.5, autocorrelation=lagged)

    def variance_decomposition(self) -> "pd.DataFrame":
        """Return each shock's share in each variable's variance; NaN for a constant."""
        import pandas as pd

        parts = np.column_stack([np.diag(self._covariance(k, 0)) for k in range(len(self.shocks))])
        total = parts.sum(axis=1)
        shares = parts / np.where(self._moves(total), total, np.nan)[:, None]
        return pd.DataFrame(shares, self.levels.index, list(self.shocks))

    def _unique(self) -> tuple[np.ndarray, np.ndarray]:
        if self._matrices is None:
            raise DeterminacyError(self)
        return self._matrices

    def _moves(self, variance: np.ndarray) -> np.ndarray:
        return variance > (1e-10 * np.maximum(self.levels.abs().to_numpy(), 1e-2)) ** 2

    def _table(self, paths: Mapping[str, np.ndarray]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({name: paths[name] for name in self.levels.index}).rename_axis("period")

    def _covariance(self, shock: int, lag: int) -> np.ndarray:
        """Return one shock's part in the covariances of the variables that are numbers."""
        (states, on_states), impact = self._states, self.impact[:, shock]
        places = unstack(np.arange(len(impact)), self.steady)
        rows, spread = [places[name] for name in self.levels.index], self._state_variances[shock]
        with_all = on_states @ (spread @ on_states[rows].T) + np.outer(impact, impact[rows])
        for _ in range(lag):
            with_all = on_states @ with_all[states]
        return with_all[rows]

    @cached_property
    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables that matter for the next period, and their columns of `transition`."""
        states = np.flatnonzero(self.transition.any(axis=0))
        return states, self.transition[:, states]

    @cached_property
    def _state_variances(self) -> np.ndarray:
        """Sum each shock's series of covariances, doubling the number of terms at each step."""
        states, on_states = self._states
        impact, power = self.impact[states].T, on_states[states]
        # Factors of the variances stay narrow, since few directions are ever reached.
        factors = [column[:, None] for column in impact]
        for _ in range(30):
            added = [power @ factor for factor in factors]
            if all(
                np.abs(a).max(initial=0) <= 1e-13 * np.abs(f).max(initial=0)
                for a, f in zip(added, factors, strict=True)
            ):
                return np.array([factor @ factor.T for factor in factors])
            factors, power = (
                [_compress(np.hstack(x)) for x in zip(factors, added, strict=True)],
                power @ power,
            )
        raise InputError("A shock has permanent effects (a unit root), so variances do not exist.")

    def __repr__(self) -> str:
        size = sum(value.size for value in self.steady.values())
        name = type(self.model).__name__
        return f"Linear solution of {name}, {size:,} variables. {self.explanation}"


def _compress(factor: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    return (left * sizes)[:, sizes >= 1e-15 * sizes.max(initial=0.0)]
