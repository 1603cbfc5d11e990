"""Solve an economy."""

import time
import warnings

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters import check_count, check_positive
from common.progress import Progress
from granular.economies.base import Economy
from granular.solution import Solution
from granular.solver.backend import Backend, build_space
from granular.solver.game import Game
from granular.solver.iteration import PolicyIteration, Step


def solve(
    economy: Economy,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 500,
    start: Solution | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    strict: bool = True,
) -> Solution:
    """Find a symmetric Markov perfect equilibrium by policy iteration.

    Parameters
    ----------
    economy : Economy
    tolerance : float
        The largest HJB error accepted, under the best response to the values returned.
    max_iterations : int
        The most rounds of policy iteration.
    start : Solution, optional
        A solution with the same states, whose values are the first guess.
    threads : int, optional
        By default, as many as the cores allow and the size of the economy repays.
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
    """
    began = time.perf_counter()
    if not isinstance(economy, Economy):
        raise InputError(f"solve needs an economy, such as CapitalEconomy(), not {economy!r}.")
    tolerance = check_positive("tolerance", tolerance)
    max_iterations = check_count("max_iterations", max_iterations)
    backend = Backend(None if threads is None else check_count("threads", threads))

    with Progress("Solving", progress) as reporter:
        space = build_space(economy, backend)
        n_states = len(economy.state_rates())
        label = f"{space.total_rows * n_states:,} unknowns"
        reporter.update(f"{label}, laying out the generator")
        if start is not None and (
            start.values.shape[1] != n_states or not np.array_equal(start.histograms, space.counts)
        ):
            raise InputError("start must be the solution of an economy with the same states.")
        game = Game(economy, space, backend.threads(space.n_rows * n_states))
        guess = None if start is None else start.values
        iteration = PolicyIteration(game, backend.linear_solver(game.operator), tolerance, guess)
        history: list[Step] = []
        for step in iteration:
            history.append(step)
            reporter.update(f"{label}, iteration {len(history)}, residual {step.residual:.1e}")
            if len(history) >= max_iterations:
                break

    out_of_steps = f"max_iterations ({max_iterations}) was too few"
    solution = Solution(
        economy=economy,
        space=space,
        values=iteration.values,
        policies=game.policy,
        history=tuple(history),
        tolerance=tolerance,
        failure=iteration.failure if iteration.finished else iteration.faults() or out_of_steps,
        notes=dict(iteration.report.notes),
        seconds=time.perf_counter() - began,
        backend=backend,
        known_graph=game.graph,
    )
    return _vouch_for(solution, strict)


def _vouch_for(solution: Solution, strict: bool) -> Solution:
    """Raise or warn about whatever makes a solution unfit to publish."""
    if not solution.converged:
        if strict:
            raise ConvergenceError(solution.verdict, residual=solution.residual, solution=solution)
        warnings.warn(solution.verdict, AccuracyWarning, stacklevel=3)
        return solution
    values, team = solution.values, solution.space.team
    high, low = team.max(values.max(initial=-np.inf)), -team.max(-values.min(initial=np.inf))
    if solution.space.total_histograms > 1 and high - low < 1e-8 * max(high, -low):
        warnings.warn(
            "The values agree to eight digits in all states, so the policies, which come from "
            "their differences, may be imprecise. Choose units in which consumption is near one.",
            AccuracyWarning,
            stacklevel=3,
        )
    return solution
