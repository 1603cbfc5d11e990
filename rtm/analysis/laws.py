"""Laws of motion, recovered from a solution that assumed none."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from common.errors import AccuracyWarning, InputError, callers_level
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from rtm.analysis.series import kept_periods, path_of, require_solution, statistic_named, varies
from rtm.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class _Terms:
    """Powers of the statistic and its lags; standardised, or high powers would be collinear."""

    lag: np.ndarray
    power: np.ndarray
    centre: float
    scale: float

    def at(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return ((x[t[..., None] - self.lag] - self.centre) / self.scale) ** self.power

    def names(self, statistic: str) -> list[str]:
        return ["constant"] + [
            statistic + (f"(-{lag})" if lag else "") + (f"^{power}" if power > 1 else "")
            for lag, power in zip(self.lag[1:], self.power[1:], strict=True)
        ]

    def expansion(self) -> np.ndarray:
        """Return the matrix that takes coefficients to those on powers of the plain statistic."""
        matrix = np.zeros((len(self.power), len(self.power)))
        for i, n in enumerate(self.power.tolist()):
            for k in range(n + 1):
                share = comb(n, k) * (-self.centre) ** (n - k) / self.scale**n
                matrix[i, i - n + k if k else 0] += share
        return matrix


@dataclass(frozen=True, eq=False, repr=False)
class LawOfMotion:
    """The rules that `law_of_motion` fits.

    Attributes
    ----------
    statistic : str
    logs : bool
        Whether both sides of each rule are in logs.
    table : DataFrame
        A row for each variable and aggregate state: the ``periods`` fitted, ``r_squared``, and
        the coefficients ``constant``, ``K``, ``K^2``, ``K(-1)`` and so on. Next period's
        statistic is the variable ``K_next``. A state with too few periods has NaN.
    """

    statistic: str
    logs: bool
    table: "pd.DataFrame"
    _solution: Solution
    _terms: _Terms
    _rules: dict[str, np.ndarray]

    def simulate(self, solution: Solution | None = None) -> "pd.DataFrame":
        """Iterate the rules alone, from the end of the burn-in, never correcting the statistic.

        Parameters
        ----------
        solution : Solution, optional
            The same model on other shocks, for a test out of sample; by default, the one fitted.

        Returns
        -------
        DataFrame
            The levels of the statistic and the other variables, by period. A state that has no
            rule gives NaN, and the statistic starts again from the solution's.
        """
        import pandas as pd

        solution = self._solution if solution is None else solution
        if solution.model != self._solution.model:
            raise InputError("The law of motion is that of another model, or other parameters.")
        periods, states = _usable_periods(solution, self._terms.lag.max()), solution.states
        x, motion = (
            np.array(_side(solution, self.statistic, self.logs)),
            self._rules[self.statistic],
        )
        fitted = np.isfinite(motion[states, 0])
        with np.errstate(all="ignore"):  # A polynomial may explode, which is a result too.
            for t in periods[fitted[periods]]:
                following = self._terms.at(x, t) @ motion[states[t]]
                x[t + 1] = following if np.isfinite(following) else np.inf
            terms, paths = self._terms.at(x, periods), {}
            for name, rule in self._rules.items():
                path = np.nan_to_num(
                    (terms * rule[states[periods]]).sum(axis=1), nan=np.inf, posinf=np.inf
                )
                paths[name] = np.where(fitted[periods], path, np.nan)
            known = fitted[periods - 1] | (periods == periods[0])
            paths[self.statistic] = np.where(known, x[periods], np.nan)
            table = pd.DataFrame(paths, pd.Index(periods, name="period"))
            return np.exp(table) if self.logs else table

    def den_haan(self, solution: Solution | None = None) -> "pd.DataFrame":
        """Run Den Haan's (2010) test: compare `simulate` with the solution's own paths.

        Returns
        -------
        DataFrame
            For each variable, the ``max`` and ``mean`` absolute error in percent, and the number
            of ``periods`` compared. The errors are infinite if the rule explodes.
        """
        import pandas as pd

        solution = self._solution if solution is None else solution
        paths = self.simulate(solution)
        actual = pd.DataFrame({name: path_of(solution, name)[paths.index] for name in paths})
        errors = 100 * (paths / actual.set_index(paths.index) - 1).abs()
        with np.errstate(over="ignore"):
            columns = {"max": errors.max(), "mean": errors.mean(), "periods": errors.count()}
        return pd.DataFrame(columns).rename_axis("variable")

    def __repr__(self) -> str:
        return f"Law of motion in {'logs' if self.logs else 'levels'}\n{self.table}"


@within_memory()
def law_of_motion(
    solution: Solution,
    variables: str | Sequence[str] | None = None,
    *,
    statistic: str | None = None,
    order: int = 1,
    lags: int = 0,
    lag_order: int = 1,
    logs: bool = True,
) -> LawOfMotion:
    """Regress next period's statistic, and the prices, on the statistic, by aggregate state.

    The defaults give Krusell and Smith's log-linear rules.

    Parameters
    ----------
    solution : Solution
    variables : str or sequence of str, optional
        The aggregates to explain besides next period's statistic; by default, the model's prices.
    statistic : str, optional
        By default, the first that periods were matched on.
    order : int
        That of the polynomial in the statistic.
    lags, lag_order : int
        The number of its lags, and the order of the polynomial in each.
    logs : bool
        Whether both sides are in logs.

    Returns
    -------
    LawOfMotion

    Warns
    -----
    AccuracyWarning
        If a state has too few periods for a rule.
    """
    import pandas as pd

    require_solution(solution)
    name, lags = statistic_named(solution, statistic), check_count("lags", lags, minimum=0)
    orders = [check_count("order", order), *[check_count("lag_order", lag_order)] * lags]
    x, periods = _side(solution, name, logs), _usable_periods(solution, lags)
    if not varies(x[periods]):
        raise InputError(f"{name} is constant along the path, so it has no law of motion to fit.")
    pairs = [(0, 0)] + [(lag, k + 1) for lag, n in enumerate(orders) for k in range(n)]
    lag, power = np.transpose(pairs)
    terms = _Terms(lag, power, x[periods].mean(), x[periods].std())

    others = solution.model.prices if variables is None else variables
    targets = {name: x[periods + 1]}
    for other in [others] if isinstance(others, str) else others:
        targets.setdefault(other, _side(solution, other, logs)[periods])
    design, n_states = terms.at(x, periods), len(solution.layout.chain)
    groups = [solution.states[periods] == state for state in range(n_states)]
    if rare := [str(state) for state, here in enumerate(groups) if here.sum() <= len(pairs)]:
        message = f"Too few periods to fit {len(pairs)} coefficients in state {', '.join(rare)}"
        if len(rare) == n_states:
            raise InputError(f"{message}. Use a longer path, a lower order or fewer lags.")
        warnings.warn(f"{message}: no rule there.", AccuracyWarning, stacklevel=callers_level())

    rules, rows, expansion = {}, {}, terms.expansion()
    for target, y in targets.items():
        fits = [_regress(design[here], y[here]) for here in groups]
        rules[target] = np.array([rule for rule, _ in fits])
        for state, (rule, r_squared) in enumerate(fits):
            label = f"{name}_next" if target == name else target
            rows[label, state] = [groups[state].sum(), r_squared, *rule @ expansion]
    index = pd.MultiIndex.from_tuples(rows, names=["variable", "state"])
    table = pd.DataFrame(rows.values(), index, ["periods", "r_squared", *terms.names(name)])
    return LawOfMotion(name, logs, table, solution, terms, rules)


def _regress(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    if len(y) <= design.shape[1]:
        return np.full(design.shape[1], np.nan), np.nan
    rule = np.linalg.lstsq(design, y)[0]
    return rule, 1 - np.var(y - design @ rule) / np.var(y) if varies(y) else np.nan


def _side(solution: Solution, name: str, logs: bool) -> np.ndarray:
    path = path_of(solution, name)
    if logs and path.min() <= 0:
        raise InputError(f"{name} falls to {path.min():.3g}, which has no log. Use logs=False.")
    return np.log(path) if logs else path


def _usable_periods(solution: Solution, lags: int) -> np.ndarray:
    """Return the periods outside the burn-in that have a successor and all their lags."""
    periods = kept_periods(solution)
    periods = periods[(periods >= lags) & (periods + 1 < len(solution.states))]
    if not len(periods):
        raise InputError(f"A path of {len(solution.states)} periods is too short for {lags} lags.")
    return periods
