"""Several methods on one model and one path of shocks."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from common.comparison.contest import OK, Attempt, Curve, Row, Terms, label_methods
from common.comparison.scoreboard import Scoreboard, hold
from common.errors import AccuracyWarning, EconomyError, InputError, callers_level
from common.parameters.declaring import unknown_name
from common.running.machine import within_memory
from rtm.comparison.given import read_paths
from rtm.comparison.methods.foresight import foresight
from rtm.comparison.methods.krusell_smith import krusell_smith
from rtm.comparison.methods.time_iteration import time_iteration
from rtm.comparison.scores import score
from rtm.comparison.tiny import first_order_paths, true_errors, with_tiny_shocks
from rtm.engine.nodes import Layout
from rtm.interface.model import Model, RepresentativeModel
from rtm.linear.solve import linearise
from rtm.models.brock_mirman import BrockMirman
from rtm.solution.result import Solution
from rtm.solver.paths import shock_path
from rtm.solver.solve import solve

Method = str | Callable[[Model, np.ndarray], Any]
METHODS = ("rtm", "krusell-smith", "linear", "foresight", "time-iteration")
GLOBAL = ("rtm", "krusell-smith")


@within_memory()
def compare(
    model: Model,
    methods: Method | Sequence[Method] | Mapping[str, Method] | None = None,
    *,
    periods: int | None = None,
    burn_in: int | None = None,
    seed: int = 100,
    shocks: ArrayLike | None = None,
    paths: Mapping[str, Any] | None = None,
    tiny_shocks: bool = True,
    progress: bool | None = None,
) -> Scoreboard:
    """Score solution methods on one path of shocks.

    Errors are against the closed form of `BrockMirman`, against time iteration in any other
    representative model with one statistic, and otherwise against RTM, which is not exact.
    There the global methods also get a true error, from a second run with tiny shocks.
    A method that raises or does not converge gets a row that says so.

    Parameters
    ----------
    model : Model
    methods : list, or dict by label, optional
        Functions of the model and the states that return paths, and names: "rtm", "krusell-smith",
        "linear", "foresight" and "time-iteration". By default, all of those that apply.
    periods, burn_in, seed, shocks
        The path of aggregate states, as for `solve`.
    paths : mapping of str to DataFrame or path-like, optional
        Paths computed elsewhere, by label: tables or CSV files with a row for every period, and a
        column for the first statistic, for ``state`` and for any other aggregates.
    tiny_shocks : bool
        Whether to make that second run, which about doubles the time.
    progress : bool, optional
        Whether to report on standard error. By default, only long runs do.

    Returns
    -------
    Scoreboard

    Raises
    ------
    InputError
        If a method is unknown or not for this kind of model, or a path is of other shocks.
    ConvergenceError
        If RTM or the benchmark fails.
    """
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # `solve` gives them.
        states, burn_in = shock_path(Layout(model), periods, burn_in, seed, shocks)
    if not model.statistics:
        raise InputError(
            f"{type(model).__name__} has no statistic, whose path methods are scored on."
        )
    usual = [name for name in METHODS if not _obstacle(model, name)]
    chosen = label_methods(usual if methods is None else methods, partial(_checked, model))
    if not isinstance(paths, Mapping | None):
        raise InputError(f"paths must map labels to tables or files, not {paths!r:.60}.")
    for label, source in (paths or {}).items():
        if str(label) in chosen:
            raise InputError(f"A method and a path are both called {label!r}. Rename the path.")
        chosen[str(label)] = read_paths(source, model, states, label)

    with threadpool_limits(1):  # As in `solve`, so that times are comparable.
        solved = solve(
            model, periods=len(states), burn_in=burn_in, progress=progress, seed=seed, shocks=shocks
        )
        contest = PathContest(solved)
        board = hold(contest, chosen, progress)
        caption, rows = contest.terms.caption, []
        for row in board._rows:
            if methods is None and row.method in contest.refused:
                caption += f" Left out, {row.method}: {row.message}"
            else:  # The time of a path computed elsewhere is unknown.
                is_given = isinstance(chosen[row.method], pd.DataFrame)
                rows.append(replace(row, seconds=None) if is_given else row)
        if tiny_shocks and not contest.is_exact:
            caption += _score_at_tiny_shocks(solved, chosen, rows)
    return Scoreboard(replace(contest.terms, benchmark=caption), tuple(rows))


def _score_at_tiny_shocks(solved: Solution, chosen: Mapping[str, Any], rows: list[Row]) -> str:
    """Add a true error to the rows of the global methods. Return a sentence for the caption."""
    states, truth, scored = np.array(solved.states), None, False
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # Given before.
        for k, row in enumerate(rows):
            method = chosen[row.method]
            if row.status != OK or not (isinstance(method, str) and method in GLOBAL):
                continue
            try:
                model = with_tiny_shocks(solved.model)
                if truth is None:
                    truth = first_order_paths(replace(solved.steady, model=model), states)
            except EconomyError as error:
                return f" Nor is the first-order solution exact at tiny shocks: {error}"
            try:
                errors = true_errors(_SOLVERS[method](model, states, solved.burn_in).result, truth)
            except EconomyError as error:
                rows[k] = replace(row, message=f"{row.message} At tiny shocks: {error}".strip())
            else:
                worst, scored = max(errors.values(), default=0.0), True
                rows[k] = replace(row, scores={**row.scores, "tiny_shock_error": worst})
    return scored * (
        " Only tiny_shock_error is a true error: the worst RMS error in a statistic or price, as "
        "a share of its s.d., with shocks so small that the first-order solution is exact."
    )


class PathContest:
    """Runs methods on the shocks of RTM's solution, and judges their paths by a benchmark."""

    def __init__(self, solved: Solution) -> None:
        self.solved, model, first = solved, solved.model, solved.model.statistics[0]
        self.refused: set[str] = set()  # The methods that turned out not to apply.
        self._done = {"rtm": replace(_claiming(solved), earlier_seconds=solved.seconds)}
        if type(model) is BrockMirman:
            self.benchmark, caption = _closed_form(model, solved), "the closed form."
        elif not _obstacle(model, "time-iteration"):
            exact = self._ahead("time-iteration")
            self.benchmark = exact.result.paths
            caption = f"time iteration, whose own error is about {exact.claim['own error']:.0e}."
        else:
            self.benchmark, caption = solved.paths, ""
        self.is_exact = bool(caption)
        caption = (
            f"Errors are against {caption}"
            if caption
            else ("No benchmark is exact: path errors are differences from RTM.")
        )
        self.terms = Terms(
            title=f"{type(model).__name__}, {len(solved.states):,} periods",
            benchmark=f"{caption} They are shares of steady-state {first}.",
            headline=(
                "path_error_max",
                "path_error_rms",
                *["tiny_shock_error"] * (not self.is_exact),
                "euler_mean_log10",
                "den_haan_max",
                "consistency_max",
            ),
            plotted=("path_error_rms", "consistency_rms"),
            axes=(first, f"RMS path error, as a share of steady-state {first}"),
        )

    def run(self, method: Any) -> Attempt:
        model, burn_in = self.solved.model, self.solved.burn_in
        states = np.array(self.solved.states)
        if isinstance(method, str):
            try:
                return self._done.get(method) or _SOLVERS[method](model, states, burn_in)
            except InputError:  # Some obstacles, such as a kink, show only on trying.
                self.refused.add(method)
                raise
        if callable(method):
            return Attempt(read_paths(method(model, states), model, self.solved.states, "returned"))
        if "state" not in method:
            message = "It has no state column, so its shocks are taken on trust."
            warnings.warn(message, AccuracyWarning, stacklevel=callers_level())
        return Attempt(method)

    def judge(self, result: Any) -> tuple[Mapping[str, float], Curve | None]:
        if isinstance(result, pd.DataFrame):
            self._warn_if_early(result)
        return score(result, self.benchmark, self.solved)

    def _warn_if_early(self, paths: pd.DataFrame) -> None:
        name = self.solved.model.statistics[0]
        given, true = paths[name].to_numpy(), self.benchmark[name].to_numpy()
        if np.std(given[:-1] - true[1:]) < np.std(given - true) / 3:
            warnings.warn(
                f"Its {name} seems to be that at the end of each period, as Dynare dates it. Give "
                "that at the start: move the column down a row.",
                AccuracyWarning,
                stacklevel=callers_level(),
            )

    def _ahead(self, name: str) -> Attempt:
        """Run a method before its turn, and keep the result with its time."""
        began, attempt = time.perf_counter(), self.run(name)
        self._done[name] = replace(attempt, earlier_seconds=time.perf_counter() - began)
        return attempt


def _claiming(solved: Solution) -> Attempt:
    claim = {"own error": max(solved.errors.values())} if solved.errors else {}
    return Attempt(solved, {"gap": solved.residual} | claim)


def _rtm(model: Model, states: np.ndarray, burn_in: int) -> Attempt:
    return _claiming(solve(model, shocks=states, burn_in=burn_in, progress=False))


def _linear(model: Model, states: np.ndarray, burn_in: int) -> Attempt:
    return Attempt(linearise(model).along(states))


_SOLVERS = {
    "rtm": _rtm,
    "krusell-smith": krusell_smith,
    "linear": _linear,
    "foresight": foresight,
    "time-iteration": time_iteration,
}


def _obstacle(model: Model, name: str) -> str | None:
    """Say what a method needs that the model lacks."""
    alone, single = isinstance(model, RepresentativeModel), len(model.statistics) == 1
    if name == "krusell-smith" and (alone or not single):
        return "heterogeneous agents and one statistic"
    if name == "time-iteration" and not (alone and single):
        return "a representative agent and one statistic"
    return None


def _checked(model: Model, name: str) -> str:
    if name not in METHODS:
        raise unknown_name("method", name, METHODS)
    if needs := _obstacle(model, name):
        raise InputError(f"{name} does not apply to {type(model).__name__}: it needs {needs}.")
    return name


def _closed_form(model: BrockMirman, solved: Solution) -> pd.DataFrame:
    capital = [solved.steady["K"]]
    for productivity in solved.series["A"][:-1]:
        capital.append(model.alpha * model.beta * productivity * capital[-1] ** model.alpha)
    return pd.DataFrame({"K": capital})
