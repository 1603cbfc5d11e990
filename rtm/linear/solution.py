"""A linear solution, and what follows from it: responses, moments and simulations."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, EconomyError, InputError, callers_level
from common.parameters.declaring import Parameters, check_count, unknown_name
from common.running.machine import within_memory
from rtm.linear import qz
from rtm.linear.bounds import Nonlinear, warn_of_kinks

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from rtm.linear.sequence_space import SequenceSpace
    from rtm.linear.state_space import Matrices, StateSpace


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
    excess_roots : int
        Stable roots beyond those that a unique solution has.
    derivatives : str
        How the derivatives were taken.
    method : {"sequence", "qz"}
        Under the first, `transition`, `impact` and `roots` are computed when they are first used,
        which is slow on a large grid, and raises `TooLargeError` if they would not fit.
    seconds : float
    """

    model: Parameters
    verdict: str
    steady: Mapping[str, np.ndarray]
    shocks: tuple[str, ...]
    excess_roots: int
    derivatives: str
    method: str
    seconds: float
    _form: "StateSpace | SequenceSpace"
    _nonlinear: Nonlinear | None  # None if the user already knows what the solution ignores.

    @property
    def transition(self) -> np.ndarray:
        """The matrix on last period's variables."""
        return self._matrices().transition

    @property
    def impact(self) -> np.ndarray:
        """The matrix on this period's innovations."""
        return self._matrices().impact

    @property
    def roots(self) -> np.ndarray:
        """The moduli of the system's roots, in increasing order."""
        return self._form.dense.roots

    @property
    def levels(self) -> "pd.Series":
        """The steady state of the variables that are numbers."""
        import pandas as pd

        return pd.Series({name: float(x) for name, x in self.steady.items() if not x.ndim})

    @property
    def explanation(self) -> str:
        """The verdict, in a sentence."""
        detail = self._form.detail
        count = f"{abs(self.excess_roots)} stable root{'s' * (abs(self.excess_roots) != 1)}"
        unmatched = "the unstable roots do not belong to the forward-looking variables"
        return {
            qz.UNIQUE: f"There is a unique stable solution{'; ' * bool(detail)}{detail}.",
            qz.INDETERMINATE: f"The model is indeterminate: it has {count} too many.",
            qz.UNSTABLE: "There is no stable solution: "
            + (f"it has {count} too few." if self.excess_roots < 0 else f"{unmatched}."),
            qz.SINGULAR: f"The system is singular: {detail}.",
        }[self.verdict]

    @within_memory()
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
        before = self._at_rest()
        for name, deviation in (start or {}).items():
            if name not in before:
                raise unknown_name("variable", name, before)
            before[name][...] = deviation
        if start and len(start) < len(before):
            for name in start.keys() - (states := self._unique().states):
                raise InputError(
                    f"Last period's {name} has no effect on this one. Start from some of the "
                    f"states, {', '.join(states)}, or from all the variables."
                )
        return self._follow(draws, before, arrays=True)

    @within_memory()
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
        table = self._table(draws)
        sizes = self.levels.abs()  # A rise stays positive where the steady state is negative.
        return table / sizes.where(sizes > self._form.rounding, 1.0) if relative else table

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

        rounding = dict(zip(self.levels.index, self._unique().rounding, strict=True))
        return response_figure(self, rounding, shocks, variables, horizon, relative)

    @within_memory()
    def simulate(self, periods: int, *, seed: int = 0) -> "pd.DataFrame":
        """Return a path in levels, from the steady state, under normal innovations."""
        rng = np.random.default_rng(check_count("seed", seed, minimum=0))
        draws = rng.standard_normal((check_count("periods", periods), len(self.shocks)))
        return self._table(draws) + self.levels

    @within_memory()
    def covariance(self, lag: int = 0) -> "pd.DataFrame":
        """Return the covariance of each row's variable with each column's, `lag` earlier.

        It is NaN for a variable with a unit root, such as a price level.
        """
        import pandas as pd

        total = self._covariances(check_count("lag", lag, 0)).sum(axis=0)
        return pd.DataFrame(total, self.levels.index, self.levels.index, float)

    def moments(self) -> "pd.DataFrame":
        """Return each variable's steady state, standard deviation and autocorrelation.

        A variable with a unit root has an infinite standard deviation.
        """
        variance = np.maximum(np.diag(self.covariance()), 0.0)
        lagged = np.diag(self.covariance(1)) / np.where(self._moves(variance), variance, np.nan)
        sd = np.where(np.isnan(variance), np.inf, variance**0.5)
        return self.levels.to_frame("steady_state").assign(sd=sd, autocorrelation=lagged)

    def variance_decomposition(self) -> "pd.DataFrame":
        """Return each shock's share in each variance; NaN for a constant, or under a unit root."""
        import pandas as pd

        parts = np.diagonal(self._covariances(0), axis1=1, axis2=2).T
        total = parts.sum(axis=1)
        shares = parts / np.where(self._moves(total), total, np.nan)[:, None]
        return pd.DataFrame(shares, self.levels.index, list(self.shocks))

    def _unique(self) -> "StateSpace | SequenceSpace":
        if self.verdict != qz.UNIQUE:
            raise DeterminacyError(self)
        return self._form

    def _matrices(self) -> "Matrices":
        if (dense := self._unique().dense).verdict != qz.UNIQUE:
            exact = replace(self, verdict=dense.verdict, excess_roots=dense.excess, _form=dense)
            raise DeterminacyError(exact)
        return dense.matrices

    def _at_rest(self) -> dict[str, np.ndarray]:
        return {name: np.zeros(value.shape) for name, value in self.steady.items()}

    def _follow(
        self, draws: np.ndarray, before: Mapping[str, np.ndarray], *, arrays: bool
    ) -> dict[str, np.ndarray]:
        """Return the paths, and warn if they cross a kink. That takes one period more."""
        longer = np.vstack([draws, np.zeros(len(self.shocks))])
        paths = self._unique().paths(longer, before, arrays)
        if self._nonlinear is not None and len(draws) and self.shocks:
            known = {name: paths[name] for name in self._impact}
            warn_of_kinks(self._nonlinear, known, before, longer, self._impact)
        return {name: path[:-1] for name, path in paths.items()}

    @cached_property
    def _impact(self) -> dict[str, np.ndarray]:
        each = [self._form.paths(u[None], self._at_rest(), False) for u in np.eye(len(self.shocks))]
        return {name: np.concatenate([paths[name] for paths in each]) for name in each[0]}

    def _moves(self, variance: np.ndarray) -> np.ndarray:
        return variance > np.maximum(self._form.rounding, 1e-10 * self.levels.abs().to_numpy()) ** 2

    def _table(self, draws: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        paths = self._follow(draws, self._at_rest(), arrays=False)
        names = [name for name, x in self.steady.items() if not x.ndim]
        return pd.DataFrame({name: paths[name] for name in names}).rename_axis("period")

    def _covariances(self, lag: int) -> np.ndarray:
        """Return each shock's part in the covariances of the variables that are numbers."""
        form, names = self._unique(), self.levels.index
        parts = np.zeros((len(self.shocks), len(names), len(names)))
        for k, part in enumerate(parts):
            part[:] = form.covariance(k, lag)
        if lag == 0:
            self.simulate(500)  # The moments are those of such paths, which may cross a kink.
        if (wanders := np.isnan(variance := np.diag(parts.sum(axis=0)))).any() and lag == 0:
            cause = f"A shock has permanent effects (a unit root) on {', '.join(names[wanders])}"
            if not self._moves(variance).any():
                raise InputError(f"{cause}, so variances do not exist.")
            warnings.warn(
                f"{cause}, whose moments do not exist.", AccuracyWarning, stacklevel=callers_level()
            )
        return parts

    def __repr__(self) -> str:
        size = sum(value.size for value in self.steady.values())
        name = type(self.model).__name__
        return f"Linear solution of {name}, {size:,} variables. {self.explanation}"
