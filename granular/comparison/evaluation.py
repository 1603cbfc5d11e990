"""The exact value of any policy that all groups follow, and of one group's best deviation."""

import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import check_positive
from common.running.machine import within_memory
from granular.comparison.policies import Policy, States, states_of
from granular.comparison.trading import deviate
from granular.engine.iteration import PolicyIteration, Step
from granular.interface.economy import Economy
from granular.interface.variables import bucket_variables
from granular.solution.result import Solution

MOST_ITERATIONS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Solution):
    """An economy in which all groups follow a given policy, whether or not it is optimal.

    It offers what a `Solution` does, and every analysis works on it. `values` are those of
    following the policy, and `residual` is the error of their linear equation.

    Attributes
    ----------
    best_values : ndarray, shape (rows, aggregate states)
        A group's value if it alone responds optimally.
    best_response : mapping of str to ndarray
        The policies with which it does so.
    """

    best_values: np.ndarray = field(kw_only=True)
    best_response: Mapping[str, np.ndarray] = field(kw_only=True)

    @property
    def regret(self) -> np.ndarray:
        """What the best response is worth at each unknown; see `Economy.welfare_gain`."""
        return self.economy.welfare_gain(self.best_values, self.values)

    @property
    def reported(self) -> list[str]:
        """The variables whose moments are reported, less the prices that only `choose` sets."""
        known = {"value", *self.economy.buckets(), *self.policies, *self.aggregates, *self.prices}
        known.update(bucket_variables(self.economy, self.histograms[:1]))
        return [name for name in super().reported if name in known]

    def save(self, path: Any) -> None:
        """Refuse: a saved folder would pass for an equilibrium."""
        raise InputError("An evaluation is no equilibrium, so it is not saved. Use to_frame().")

    def __repr__(self) -> str:
        return f"Evaluation in {type(self.economy).__name__}: {self.n_unknowns:,} unknowns."


@within_memory()
def evaluate(
    economy: Economy | States | Solution,
    policy: Policy,
    *,
    tolerance: float = 1e-10,
    comm: Any = None,
) -> Evaluation:
    """Evaluate a policy exactly, by sparse solves.

    Parameters
    ----------
    economy : Economy, States or Solution
        A solution stands for its states, with its restriction and its ranks.
    policy : array, mapping, Approximation, or a function of `States` that returns one
        Consumption at each unknown, or the economy's policies by name. Where it asks for a
        barred move, that move is not made; ``notes`` counts those unknowns. An
        `Approximation` may hold values instead.
    tolerance : float
        The largest error accepted in either HJB equation.
    comm : mpi4py communicator, optional
        Ranks that share the states of an `Economy`. Arrays are then each rank's slice.

    Raises
    ------
    InfeasibleError
        If the policy is impossible somewhere, as where consumption is not positive.
    ConvergenceError
        If the best response cannot be found.
    """
    began, tolerance = time.perf_counter(), check_positive("tolerance", tolerance)
    if isinstance(economy, Solution):
        economy = states_of(economy)
    states = economy if isinstance(economy, States) else States(economy, comm=comm)
    policy = states.ask(policy) if callable(policy) else policy
    game = states.new_game()
    notes = dict(states.impose(game, policy).notes)
    followed = game.policy
    with closing(states.backend.linear_solver(game.operator)) as solver:
        following = PolicyIteration(game, solver, tolerance, None, improving=False)
        history = _finish(following, "The policy's value")
        values = following.values
        del following
        cleared, best_values = dict(game.cleared), values
        if not game.has_trades:
            game.deviate()
            game.cleared = {}
            deviating = PolicyIteration(game, solver, tolerance, values)
            _finish(deviating, "The best response")
            best_values = deviating.values
    found = Evaluation(
        economy=states.economy,
        restriction=states.restriction,
        space=states.space,
        values=values,
        policies=followed,
        history=history,
        tolerance=tolerance,
        failure=None,
        notes=notes,
        seconds=time.perf_counter() - began,
        backend=states.backend,
        known={"_graph": game.graph},
        cleared=cleared,
        best_values=best_values,
        best_response=game.policy,
    )
    if not game.has_trades:
        return found
    best_values, response = deviate(states, found, tolerance)
    return replace(
        found, best_values=best_values, best_response=response, known={"_graph": game.graph}
    )


def _finish(iteration: PolicyIteration, what: str) -> tuple[Step, ...]:
    history = tuple(islice(iteration, MOST_ITERATIONS))
    if iteration.failure or not iteration.finished:
        cause = (
            iteration.failure or iteration.faults() or f"{MOST_ITERATIONS} iterations were too few"
        )
        raise ConvergenceError(
            f"{what} did not converge (residual {iteration.residual:.1e}): {cause}.",
            residual=iteration.residual,
        )
    return history
