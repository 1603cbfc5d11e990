"""Solve a model by the repeated transition method."""

import time
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from common.errors import AccuracyWarning, TooLargeError
from common.parameters.declaring import check_count
from common.results import Frozen, insist
from common.running.machine import within_memory
from common.running.progress import Progress
from common.running.team import ALONE
from common.saving.checkpoints import checkpointing
from common.saving.storage import PathLike
from rtm.engine.beliefs import Matching
from rtm.engine.iteration import Loop, Settings, Step
from rtm.engine.nodes import Layout
from rtm.engine.steady import warn_of_ends
from rtm.interface.model import Model, RepresentativeModel
from rtm.solution.result import Solution
from rtm.solver import resuming
from rtm.solver.paths import shock_path


def solve(
    model: Model,
    *,
    periods: int | None = None,
    burn_in: int | None = None,
    seed: int = 100,
    shocks: ArrayLike | None = None,
    matching: str | None = None,
    match_on: str | Sequence[str] | None = None,
    cells: int | None = None,
    tolerance: float | None = None,
    target_error: float = 1e-3,
    max_iterations: int = 1000,
    damping: float | None = None,
    memory: int = 20,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 600.0,
    time_limit: float | None = None,
    resume: bool = False,
    progress: bool | None = None,
    strict: bool = True,
) -> Solution:
    """Solve a model globally along one long path of aggregate shocks (Lee 2022, 2025).

    Parameters
    ----------
    model : Model
    periods : int, optional
        The length of the path, burn-in included; by default, the model's.
    burn_in : int, optional
        The periods at *each* end that moments and diagnostics leave out. By default the model's,
        or on a shorter path at most a tenth of it.
    seed : int
        For drawing the path. The default gives the paths of Lee's papers.
    shocks : array_like of int, optional
        A path of aggregate states, counted from zero, in place of a drawn one.
    matching : {"auto", "smooth", "nearest", "distribution"}, optional
        Where the value in an unrealised state comes from. "smooth" fits it on the model's
        statistics, across the periods in that state. "auto" adds statistics of the distribution
        that the solver finds, and estimates the error that is left. The last two correct the
        smooth fit by the periods nearest in the statistics, or in the whole distribution. The
        default is "auto" if there is a distribution and no `match_on`, and otherwise "smooth".
    match_on : str or sequence of str, optional
        Some of the model's statistics; by default, the first.
    cells : int, optional
        The number of pieces of the fit. By default the model's, but at most one for 200
        periods, or for 20 with a representative agent.
    tolerance : float, optional
        The largest undamped gap accepted, in any period; 1e-6 unless the model says otherwise.
    target_error : float
        "auto" adds statistics until they move every statistic and price by less than this share
        of its standard deviation.
    max_iterations : int
        The most iterations in this call.
    damping : float, optional
        The weight on the old guess, from 0 to below 1. By default it starts at 0, and rises if
        the iteration makes no progress.
    memory : int
        The iterations that Anderson's acceleration combines; 0 turns it off.
    checkpoint : path-like, optional
        A folder to save the work in: every `checkpoint_seconds`, on SIGTERM or SIGUSR1, and at
        the end.
    checkpoint_seconds : float
    time_limit : float, optional
        Save and stop before so many seconds are up. By default, what is left of a Slurm job.
    resume : bool
        Continue from `checkpoint`, if there is one. It must be of the same problem.
    progress : bool, optional
        Whether to report on standard error. By default, only long solves do.
    strict : bool
        If false, a solve that fails is returned with ``converged`` false, and a warning.

    Returns
    -------
    Solution

    Raises
    ------
    ConvergenceError
        If the iteration fails. Its ``solution`` is the last iterate.
    InputError
        If an option is unusable, or one of the model's steps returns NaN from the start.

    Warns
    -----
    AccuracyWarning
        If `target_error` is out of reach, or the grid binds.

    Examples
    --------
    >>> import rtm
    >>> solution = rtm.solve(rtm.models.KhanThomas(), periods=600)
    >>> solution.errors["K"] < 1e-3
    True
    """
    began, layout = time.perf_counter(), Layout(model)
    _check_size(layout, periods or model.periods if shocks is None else np.size(shocks), memory)
    states, burn_in = shock_path(layout, periods, burn_in, seed, shocks)
    settings = Settings(
        tolerance=model.tolerance if tolerance is None else tolerance,
        max_iterations=max_iterations,
        damping=damping,
        memory=memory,
        target_error=target_error,
    )
    how = _matching(model, states, matching, match_on, cells)
    earlier = resuming.earlier_work(checkpoint, resume, model)
    if earlier and checkpoint is not None:
        if matching is None:
            how = resuming.inherited(earlier.matching, how, names_statistics=match_on is not None)
        resuming.check_same(checkpoint, earlier, states, burn_in, how)
    history = list(earlier.history) if earlier else []
    began -= earlier.seconds if earlier else 0.0

    with (
        within_memory(),
        Progress("Solving", progress) as reporter,
        checkpointing(checkpoint, checkpoint_seconds, time_limit) as checkpoints,
        threadpool_limits(1),  # The matrices are small: waking threads would cost more.
    ):
        loop = resuming.begin(layout, states, burn_in, how, settings, earlier)
        del earlier
        checkpoints.expect(loop.iterate.nodes.value.nbytes * (len(model.policies) + 2))

        def packaged() -> Solution:
            return _package(loop, history, time.perf_counter() - began)

        for step in loop:
            history.append(step)
            reporter.update(f"iteration {len(history)}, gap {max(step.gap, step.value_gap):.1e}")
            when = f"after iteration {len(history)}"
            if not loop.finished:
                checkpoints.after_step(lambda path: packaged().save(path), when)
        solution = packaged()
        checkpoints.finish(solution.save, when)
    return _vouch_for(solution, strict, settings.target_error)


def _matching(
    model: Model,
    states: np.ndarray,
    method: str | None,
    match_on: str | Sequence[str] | None,
    cells: int | None,
) -> Matching:
    """Fill in the defaults, and check the choice."""
    if method is None:
        is_chosen = match_on is not None or isinstance(model, RepresentativeModel)
        method = "smooth" if is_chosen else "auto"
    names = [match_on] if isinstance(match_on, str) else match_on
    on = model.statistics[:1] if names is None else tuple(names)
    how = Matching(
        method, on, check_count("cells", _cells(model, states) if cells is None else cells)
    )
    how.columns(model)
    return how


def _vouch_for(solution: Solution, strict: bool, target: float) -> Solution:
    if not insist(solution, strict):
        return solution
    if solution.model.asset_grid() is not None:
        warn_of_ends(solution.model, solution.masses(), "on the path")
    is_blind = (
        solution.matching.method in ("smooth", "nearest") and solution.distributions[0].size > 1
    )
    if is_blind and solution.constant_statistics == solution.matching.on:
        warnings.warn(
            "Periods were matched on nothing that varies, so expectations ignore the "
            "distribution. Use matching='auto'.",
            AccuracyWarning,
            stacklevel=3,
        )
    if solution.error_limit:
        size = "is unknown"
        if errors := solution.errors:
            name = max(errors, key=errors.__getitem__)
            size = f"in {name} is about {errors[name]:.2%} of its standard deviation"
        warnings.warn(
            f"The matching did not reach target_error ({100 * target:g}%), and the error {size}. "
            f"The limit is that {solution.error_limit}.",
            AccuracyWarning,
            stacklevel=3,
        )
    return solution


def _cells(model: Model, states: np.ndarray) -> int:
    """A fit with few periods a cell follows what the statistic misses, and may never settle."""
    periods_a_cell = 20 if isinstance(model, RepresentativeModel) else 200
    return min(model.cells, max(1, len(states) // periods_a_cell))


@within_memory()
def _check_size(layout: Layout, periods: int, memory: int) -> None:
    model, periods = layout.model, check_count("periods", periods, minimum=0)
    size = np.prod(model.policy_shape())
    needed = (
        8.0
        * periods
        * (
            size * (len(model.policies) + 10 + check_count("memory", memory, 0))
            + 60 * len(layout.guessed)
            + 40
        )
    )
    if needed > (free := ALONE.memory()):
        raise TooLargeError(
            f"{periods:,} periods of {size:,.0f} individual states need about {needed / 1e9:,.1f} "
            f"GB of memory; {free / 1e9:.1f} GB is available. Use fewer periods or grid points, "
            "or lower the option memory."
        )


def _package(loop: Loop, history: list[Step], seconds: float) -> Solution:
    """Wrap views of the loop's arrays, which must stay writable in case it goes on."""
    iterate, rounds = loop.iterate, loop.rounds
    layout, nodes, n = iterate.layout, iterate.nodes, len(iterate.states)
    saved, errors = iterate.saved() | (rounds.saved() if rounds else {}), None
    if rounds and not np.isnan(rounds.errors).any():
        errors = Frozen(dict(zip(layout.guessed, rounds.errors.tolist(), strict=True)))
    return Solution(
        model=layout.model,
        steady=iterate.steady,
        states=iterate.states[:],
        burn_in=iterate.burn_in,
        series=layout.columns(nodes, n),
        implied={name: nodes.implied[:n, k] for k, name in enumerate(layout.guessed)},
        values=nodes.value[:n],
        policies={name: nodes.policy[:n, k] for k, name in enumerate(layout.model.policies)},
        distributions=nodes.distribution[:n],
        matching=iterate.matching,
        history=tuple(history),
        tolerance=loop.settings.tolerance,
        failure=loop.failure,
        seconds=seconds,
        iterate={name: array[:] for name, array in saved.items()},
        errors=errors,
        error_limit=rounds.limit if rounds else None,
    )
