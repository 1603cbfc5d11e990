"""Moments of the aggregates along the path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from common.errors import InputError
from common.parameters.declaring import check_positive, unknown_name
from common.running.machine import within_memory
from rtm.analysis.sampling import error_of_mean, error_of_sd, errors_of_cycle
from rtm.analysis.series import aggregates, path_of, require_solution, varies
from rtm.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd

TRENDS = ("linear", "hp")


def moments(solution: Solution, *, standard_errors: bool = False) -> dict[str, float]:
    """Return ``mean_X`` and ``sd_X`` for every aggregate X, in levels and outside the burn-in.

    ``mean_K`` is always there: a model with no K reports its first statistic under that name too.
    With `standard_errors`, ``mean_X_se`` and ``sd_X_se`` say how much another seed would move them.
    """
    require_solution(solution)
    found = {
        f"{kind}_{name}": float(moment(path[solution.kept]))
        for name, path in aggregates(solution).items()
        for kind, moment in (("mean", np.mean), ("sd", np.std))
    }
    errors = moment_errors(solution) if standard_errors else {}
    return found | {f"{name}_se": error for name, error in errors.items()}


def moment_errors(solution: Solution) -> dict[str, float]:
    """Return the standard error of each of the `moments`, under its name."""
    return {
        f"{kind}_{name}": error(path[solution.kept])
        for name, path in aggregates(solution).items()
        for kind, error in (("mean", error_of_mean), ("sd", error_of_sd))
    }


@within_memory()
def business_cycle(
    solution: Solution,
    variables: str | Sequence[str] | None = None,
    *,
    logs: bool = True,
    trend: str | None = None,
    smoothing: float = 1600.0,
    window: slice | None = None,
    standard_errors: bool = False,
) -> "pd.DataFrame":
    """Tabulate business-cycle moments.

    Parameters
    ----------
    solution : Solution
    variables : str or sequence of str, optional
        Aggregates or shocks; by default, the model's statistics, prices and outputs.
    logs : bool
        Whether to take logs. A variable that is not always positive stays in levels.
    trend : {"linear", "hp"}, optional
        A trend to remove first: a straight line, or Hodrick and Prescott's.
    smoothing : float
        The parameter of the HP filter; 1600 is usual for quarters.
    window : slice, optional
        The periods to use; by default, those outside the burn-in.
    standard_errors : bool
        Add a column such as ``sd_se`` for each moment: how much another seed would move it.

    Returns
    -------
    DataFrame
        A row a variable. ``mean`` is of the level, and ``logs`` says what the rest are of: ``sd``,
        ``relative_sd`` (to that of Y), ``skewness``, ``kurtosis`` (3 if normal),
        ``autocorrelation`` and ``correlation`` (with Y). What is undefined is NaN: the shape of
        a constant, or a comparison with Y in a model that has none.

    Examples
    --------
    >>> solution = rtm.solve(rtm.models.BrockMirman())  # Consumption is a fixed share of output.
    >>> print(f"{rtm.business_cycle(solution, trend='hp').loc['C', 'relative_sd']:.3f}")
    1.000
    """
    import pandas as pd

    require_solution(solution)
    if trend is not None and trend not in TRENDS:
        raise unknown_name("trend", trend, TRENDS)
    check_positive("smoothing", smoothing)
    model, periods = solution.model, _check_window(solution, window)
    if variables is None:
        variables = (*model.statistics, *model.prices, *model.outputs)

    def cycle(name: str) -> tuple[np.ndarray, bool]:
        x = path_of(solution, name)[periods]
        logged = logs and bool(x.min() > 0)
        if not varies(x):
            return np.zeros(len(x)), logged
        return _detrend(np.log(x) if logged else x, trend, smoothing), logged

    output = cycle("Y")[0] if "Y" in solution.series else np.nan * solution.states[periods]
    rows = {}
    for name in [variables] if isinstance(variables, str) else variables:
        x, logged = cycle(name)
        with np.errstate(all="ignore"):
            rows[name] = {
                "mean": path_of(solution, name)[periods].mean(),
                "logs": logged,
                "sd": x.std(),
                "relative_sd": x.std() / output.std(),
                "skewness": np.mean(x**3) / x.std() ** 3,
                "kurtosis": np.mean(x**4) / x.std() ** 4,
                "autocorrelation": np.corrcoef(x[1:], x[:-1])[0, 1],
                "correlation": np.corrcoef(x, output)[0, 1],
            }
            if standard_errors:
                errors = {"mean": error_of_mean(path_of(solution, name)[periods])}
                rows[name] |= {
                    f"{k}_se": e for k, e in (errors | errors_of_cycle(x, output)).items()
                }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def _check_window(solution: Solution, window: slice | None) -> slice:
    window, n = solution.kept if window is None else window, len(solution.states)
    whole = int | np.integer | None
    is_run = isinstance(window, slice) and window.step in (None, 1)
    if not (is_run and all(isinstance(x, whole) for x in (window.start, window.stop))):
        raise InputError(f"window must be a run of periods, as in slice(100, 500), not {window}.")
    if (window.stop or 0) > n or len(solution.states[window]) < 4:
        raise InputError(f"window must hold at least 4 of the periods 0 to {n - 1}, and no others.")
    return window


def _detrend(x: np.ndarray, trend: str | None, smoothing: float) -> np.ndarray:
    x, n = x - x.mean(), len(x)
    if trend == "linear":
        time = np.arange(n) - (n - 1) / 2
        return x - time * (time @ x) / (time @ time)
    if trend == "hp":
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
        return x - spsolve((sparse.eye_array(n) + smoothing * bend.T @ bend).tocsc(), x)
    return x
