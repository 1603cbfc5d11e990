"""Where a solve runs: the processes, their threads and their linear solver."""

import numpy as np

from common.errors import InputError
from common.machine import available_cores, available_memory
from common.team import ALONE, Team
from granular.economies.base import Economy
from granular.solver.krylov import Bicgstab, LinearSolver
from granular.solver.operator import Operator
from granular.states.enumeration import bounds_on_means, count_within, keys_within
from granular.states.ranking import Ranking, build_ranking
from granular.states.size import Budget
from granular.states.space import StateSpace

# With less work than this, a thread costs more to wake than it saves.
UNKNOWNS_PER_THREAD = 40_000


class Backend:
    """The local back end: one process, with threads."""

    name = "local"
    team: Team = ALONE

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads

    def threads(self, n_unknowns: int) -> int:
        """Choose how many threads work on so many unknowns."""
        return self._threads or max(1, min(available_cores(), n_unknowns // UNKNOWNS_PER_THREAD))

    def memory(self) -> int:
        """Return the bytes available to all processes together."""
        return available_memory()

    def linear_solver(self, operator: Operator) -> LinearSolver:
        """Return a solver for systems with this operator."""
        return Bicgstab(operator)


def ranking_of(economy: Economy) -> Ranking:
    """Rank an economy's histograms, with the buckets ordered by their first attribute."""
    position = next(iter(economy.buckets().values()))
    return build_ranking(economy.n_groups, np.argsort(position, kind="stable"))


def build_space(economy: Economy, backend: Backend) -> StateSpace:
    """Enumerate an economy's histograms, if they fit in memory."""
    bounds = bounds_on_means(economy.bounds().items(), economy.buckets(), economy.n_groups)
    moves = sum(float(np.mean(move.to >= 0)) for move in economy.moves())
    n_states = len(economy.state_rates())
    budget = Budget(economy.n_groups, len(bounds.weights), n_states, moves, backend.memory())
    budget.check(bounds.hold)
    tree, team = ranking_of(economy), backend.team
    rows = team.sum(count_within(tree, bounds, team, budget.most_rows)[1])
    if rows > budget.most_rows:
        raise budget.refusal("more than", rows)
    if not rows:
        raise InputError("No histogram lies within the bounds on the economy's means.")
    return StateSpace(tree, keys_within(tree, bounds, team), team)
