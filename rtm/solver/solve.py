"""Solve a model by the repeated transition method."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from common.errors import InputError, StorageError, TooLargeError
from common.parameters.declaring import check_count, check_positive
from common.results import insist
from common.running.machine import within_memory
from common.running.progress import Progress
from common.running.team import ALONE
from common.saving import storage
from common.saving.checkpoints import checkpointing
from common.saving.storage import PathLike
from rtm.engine.beliefs import Matching
from rtm.engine.iteration import RepeatedTransitions, Step
from rtm.engine.nodes import Layout
from rtm.engine.steady import find_steady_state, warn_of_ends
from rtm.interface.model import Model, RepresentativeModel
from rtm.solution.loading import read
from rtm.solution.result import Solution
from rtm.solver.paths import shock_path

STALLED = (
    "it has stalled. Discrete choices put a floor under the gap, and so can matching on the "
    "nearest periods; otherwise try more periods, fewer cells or other statistics"
)


@within_memory()
def solve(
    model: Model,
    *,
    periods: int | None = None,
    burn_in: int | None = None,
    seed: int = 100,
    shocks: ArrayLike | None = None,
    matching: str = "smooth",
    match_on: str | Sequence[str] | None = None,
    cells: int | None = None,
    tolerance: float | None = None,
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
    matching : {"smooth", "nearest", "distribution"}
        Where the value in an unrealised state comes from: a smooth fit across the periods in that
        state; that fit corrected by the periods nearest in the statistics; or by those nearest
        in the whole distribution.
    match_on : str or sequence of str, optional
        Some of the model's statistics; by default, the first.
    cells : int, optional
        The number of pieces of the fit. By default the model's, but at most one for 200
        periods, or for 20 with a representative agent.
    tolerance : float, optional
        The largest undamped gap accepted, in any period; 1e-6 unless the model says otherwise.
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
        If an option is unusable, or one of the model's steps returns NaN.
    """
    began, layout = time.perf_counter(), Layout(model)
    _check_size(layout, periods or model.periods if shocks is None else np.size(shocks), memory)
    states, burn_in = shock_path(layout, periods, burn_in, seed, shocks)
    names = [match_on] if isinstance(match_on, str) else match_on
    on = model.statistics[:1] if names is None else tuple(names)
    how = Matching(
        matching, on, check_count("cells", _cells(model, states) if cells is None else cells)
    )
    how.columns(model)
    tolerance = check_positive("tolerance", model.tolerance if tolerance is None else tolerance)
    max_iterations, memory = (
        check_count("max_iterations", max_iterations),
        check_count("memory", memory, 0),
    )
    if damping is not None and damping != 0 and check_positive("damping", damping) >= 1:
        raise InputError(
            f"damping is the weight on the old guess, so must be below 1, not {damping}."
        )
    earlier = _earlier_work(checkpoint, resume, model, states, burn_in, how)
    history = list(earlier.history) if earlier else []
    began -= earlier.seconds if earlier else 0.0

    with (
        Progress("Solving", progress) as reporter,
        checkpointing(checkpoint, checkpoint_seconds, time_limit) as checkpoints,
        threadpool_limits(1),  # The matrices are small: waking threads would cost more.
    ):
        steady = earlier.steady if earlier else find_steady_state(layout)
        loop = RepeatedTransitions(layout, steady, states, burn_in, how, damping, memory, tolerance)
        loop.restore(earlier.iterate, earlier.values) if earlier else loop.start()
        del earlier
        checkpoints.expect(loop.nodes.value[: len(states)].nbytes * (len(model.policies) + 2))

        def packaged(why: str) -> Solution:
            return _package(loop, history, time.perf_counter() - began, why)

        for fresh, step in enumerate(loop, 1):
            history.append(step)
            reporter.update(f"iteration {len(history)}, gap {max(step.gap, step.value_gap):.1e}")
            when = f"after iteration {len(history)}"
            if loop.finished or fresh == max_iterations:
                break
            checkpoints.after_step(lambda path: packaged("it was stopped").save(path), when)
        solution = packaged(STALLED if loop.finished else f"max_iterations ({fresh}) was too few")
        checkpoints.finish(solution.save, when)
    return _vouch_for(solution, strict)


def _vouch_for(solution: Solution, strict: bool) -> Solution:
    if insist(solution, strict) and solution.model.asset_grid() is not None:
        warn_of_ends(solution.model, solution.masses(), "on the path")
    return solution


def _cells(model: Model, states: np.ndarray) -> int:
    """A fit with few periods a cell follows what the statistic misses, and may never settle."""
    periods_a_cell = 20 if isinstance(model, RepresentativeModel) else 200
    return min(model.cells, max(1, len(states) // periods_a_cell))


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


def _earlier_work(
    checkpoint: PathLike | None,
    resume: bool,
    model: Model,
    states: np.ndarray,
    burn_in: int,
    how: Matching,
) -> Solution | None:
    """Return what the checkpoint holds, if that is to be resumed."""
    if checkpoint is None:
        if resume:
            raise InputError("resume needs checkpoint, the folder to resume from.")
        return None
    if not (resume and storage.exists(checkpoint)):
        return None
    earlier = read(checkpoint, model)
    saved = {"periods": len(earlier.states), "burn_in": earlier.burn_in, **vars(earlier.matching)}
    storage.check_same(checkpoint, saved, {"periods": len(states), "burn_in": burn_in, **vars(how)})
    if not np.array_equal(earlier.states, states):
        raise StorageError(f"{checkpoint} was solved on another shock path: check the seed.")
    return earlier


def _package(
    loop: RepeatedTransitions, history: list[Step], seconds: float, unfinished: str
) -> Solution:
    """Wrap views of the loop's arrays, which must stay writable in case it goes on."""
    layout, nodes, n = loop.layout, loop.nodes, len(loop.states)
    return Solution(
        model=layout.model,
        steady=loop.steady,
        states=loop.states[:],
        burn_in=loop.burn_in,
        series=layout.columns(nodes, n),
        implied={name: nodes.implied[:n, k] for k, name in enumerate(layout.guessed)},
        values=nodes.value[:n],
        policies={name: nodes.policy[:n, k] for k, name in enumerate(layout.model.policies)},
        distributions=nodes.distribution[:n],
        matching=loop.how,
        history=tuple(history),
        tolerance=loop.tolerance,
        failure=None if max(history[-1][:2]) <= loop.tolerance and loop.finished else unfinished,
        seconds=seconds,
        iterate={name: array[:] for name, array in loop.saved().items()},
    )
