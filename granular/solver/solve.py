"""Solve an economy."""

import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, InputError
from common.parameters.declaring import check_count, check_positive
from common.parameters.editing import up_to_date
from common.results import insist
from common.running.progress import Progress
from common.saving import storage
from common.saving.checkpoints import Checkpoints, checkpointing
from common.saving.storage import PathLike
from granular.engine.game import Game
from granular.engine.iteration import PolicyIteration, Step
from granular.engine.spaces import build_space
from granular.generator.backend import Backend
from granular.generator.chain import Chain
from granular.generator.choosing import choose_backend
from granular.interface.checks import require_economy
from granular.interface.economy import Economy
from granular.solution import writing
from granular.solution.result import Solution
from granular.solution.resuming import Resumed
from granular.solver.guess import Start, guess_values
from granular.states.restriction import Restriction, check_restriction
from granular.states.space import StateSpace


def solve(
    economy: Economy,
    *,
    restriction: Restriction | None = None,
    tolerance: float = 1e-9,
    max_iterations: int = 500,
    start: Start | None = None,
    backend: str = "auto",
    comm: Any = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 600.0,
    time_limit: float | None = None,
    resume: bool = False,
    progress: bool | None = None,
    strict: bool = True,
) -> Solution:
    """Find a symmetric Markov perfect equilibrium by policy iteration.

    Parameters
    ----------
    economy : Economy
    restriction : Restriction, optional
        Limits on the histograms, beyond the economy's own.
    tolerance : float
        The largest HJB error accepted, under the best response to the values returned.
    max_iterations : int
        The most rounds of policy iteration in this call.
    start : Solution, array_like or callable, optional
        The first guess at the values. A solution needs the same buckets, but may have other
        parameters, restrictions or, unless the buckets depend on it, another number of groups.
        An array has the shape of `Solution.values`. A function gets a batch of `Groups`, as
        `Economy.conditions` does, and returns their values.
    backend : {"auto", "local", "petsc"}
        "auto" is PETSc if `comm` is given, and otherwise local.
    comm : mpi4py communicator, optional
        The ranks that solve together; for ``backend="petsc"``, all by default. Each gets its
        own slice of the solution.
    threads : int, optional
        By default, as many as the cores allow and the size repays; one a rank under PETSc.
    checkpoint : path-like, optional
        A folder to save the work in: every `checkpoint_seconds`, on SIGTERM or SIGUSR1, and at
        the end.
    checkpoint_seconds : float
    time_limit : float, optional
        Save and stop before so many seconds are up. By default, what is left of a Slurm job.
    resume : bool
        Continue from `checkpoint`, if there is one. It must be of the same problem, but may
        come from any back end or number of ranks.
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
    TooLargeError
        If the economy does not fit in memory.
    SystemExit
        With status 143, once a signal or the time limit has been answered with a checkpoint.

    Examples
    --------
    >>> solution = granular.solve(granular.CapitalEconomy(n_groups=7))
    >>> solution.converged, solution.n_unknowns
    (True, 26784)
    """
    chosen = choose_backend(backend, comm, threads)
    with chosen.team.failing_together():
        require_economy(economy)
        restriction = check_restriction(restriction)
        if resume and checkpoint is None:
            raise InputError("resume needs checkpoint, the folder to resume from.")
        job = _Job(
            up_to_date(economy),
            restriction,
            chosen,
            check_positive("tolerance", tolerance),
            check_count("max_iterations", max_iterations),
        )
        with (
            Progress("Solving", progress if chosen.team.rank == 0 else False) as reporter,
            checkpointing(checkpoint, checkpoint_seconds, time_limit, chosen.team) as checkpoints,
        ):
            solution = job.run(start, resume, checkpoints, reporter)
        return _vouch_for(solution, strict)


@dataclass(frozen=True)
class _Job:
    economy: Economy
    restriction: Restriction
    backend: Backend
    tolerance: float
    max_iterations: int

    def run(
        self, start: Start | None, resume: bool, checkpoints: Checkpoints, reporter: Progress
    ) -> Solution:
        began, economy, team = time.perf_counter(), self.economy, self.backend.team
        resumed = None
        if resume and checkpoints.folder and team.first(storage.exists(checkpoints.folder)):
            resumed = Resumed(checkpoints.folder, economy, self.restriction, team)
            began -= resumed.seconds
        space, n_states = (
            build_space(economy, self.restriction, self.backend),
            len(economy.state_rates()),
        )
        label = f"{space.total_rows * n_states:,} unknowns"
        reporter.update(f"{label}, laying out the generator")
        game = Game(economy, space, self.backend.threads(space.n_rows * n_states), forgetful=True)
        if self.restriction and not Chain(game.graph, self.backend).connected():
            raise InputError(
                "The restriction cuts the states into parts that no moves connect. Widen it: "
                "a limit on a mean must leave room for one group to move by one lump."
            )
        if self.restriction and team.max(int(game.graph.bars_trades)):
            warnings.warn(
                "The restriction bars some trades. A group that is left with only some of its "
                "counterparties keeps its intensity, and so trades less than it has paid for.",
                AccuracyWarning,
                stacklevel=3,
            )
        history, fresh = list(resumed.history) if resumed else [], 0
        with closing(self.backend.linear_solver(game.operator)) as solver:
            guess = None if start is None else guess_values(start, economy, space)
            if resumed:
                iteration, estimate = resumed.take_up(game, solver, self.tolerance, guess)
            else:
                iteration, estimate = PolicyIteration(game, solver, self.tolerance, guess), None
            del guess, resumed  # They would count towards the peak of memory.

            def so_far(why: str = "it was stopped") -> Solution:
                return self._solution(iteration, history, began, why, estimate)

            def watch(step: Callable[[], np.ndarray]) -> None:
                checkpoints.within_step(
                    lambda path: writing.save(so_far(), path, unfinished={"step": step()}),
                    f"in iteration {len(history) + 1}",
                )

            if checkpoints.folder is not None:
                checkpoints.expect(writing.saved_bytes(so_far()))
                solver.watch = watch
            for fresh, step in enumerate(iteration, 1):
                history.append(step)
                reporter.update(f"{label}, iteration {len(history)}, residual {step.residual:.1e}")
                when = f"after iteration {len(history)}"
                if iteration.finished or fresh == self.max_iterations:
                    break
                checkpoints.after_step(lambda path: so_far().save(path), when)
            solver.watch = None  # It refers to the solver, whose memory would then linger.
        solution = so_far(f"max_iterations ({fresh}) was too few")
        if np.isfinite(solution.residual):
            checkpoints.finish(solution.save, when)
        return solution

    def _solution(
        self,
        iteration: PolicyIteration,
        history: list[Step],
        began: float,
        unfinished: str,
        estimate: np.ndarray | None,
    ) -> Solution:
        game = iteration.game
        policies, cleared = game.choices(iteration.values)
        failure = iteration.failure if iteration.finished else iteration.faults() or unfinished
        if failure and _agree(iteration.values, game.space):
            failure += (
                ". The values agree to eight digits in all states, so rounding may be the cause: "
                "choose units in which consumption is near one"
            )
        return Solution(
            economy=self.economy,
            restriction=self.restriction,
            space=game.space,
            values=iteration.values.view(),  # A solution freezes its arrays; ours must stay open.
            policies={name: array.view() for name, array in policies.items()},
            cleared={name: array.view() for name, array in cleared.items()},
            history=tuple(history),
            tolerance=self.tolerance,
            failure=failure,
            notes=dict(iteration.findings.notes),
            seconds=self.backend.team.max(time.perf_counter() - began),
            backend=self.backend,
            known={"_graph": game.graph, "_stationary_estimate": estimate},
        )


def _agree(values: np.ndarray, space: StateSpace) -> bool:
    """Tell whether the values differ so little that their differences are mostly rounding."""
    team = space.team
    high, low = team.max(values.max(initial=-np.inf)), -team.max(-values.min(initial=np.inf))
    return space.total_histograms > 1 and high - low < 1e-8 * max(high, -low)


def _vouch_for(solution: Solution, strict: bool) -> Solution:
    """Raise or warn about whatever makes a solution unfit to publish."""
    if not insist(solution, strict):
        return solution
    if _agree(solution.values, solution.space):
        warnings.warn(
            "The values agree to eight digits in all states, so the policies, which come from "
            "their differences, may be imprecise. Choose units in which consumption is near one.",
            AccuracyWarning,
            stacklevel=3,
        )
    return solution
