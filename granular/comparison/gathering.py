"""Work that needs all the states in one process, when they are spread over ranks.

Rank 0 gathers the states, if they fit in its memory, does the work, and deals out the results.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np

from granular.comparison.policies import Approximation, States
from granular.engine.spaces import Census
from granular.generator.backend import Backend
from granular.interface.economy import Arrays
from granular.states.space import StateSpace

P = ParamSpec("P")


def on_whole_states(
    states: States, work: Callable[[States, Arrays], tuple[Arrays, Any]], given: Arrays
) -> tuple[Arrays, Any]:
    """Call ``work(whole states, whole arrays)`` on rank 0, given each rank's slices.

    It returns arrays by row, of which each rank gets its slice, and a small object for all.
    """
    team, space = states.space.team, states.space
    with team.agreeing():
        if team.rank == 0:
            Census(states.economy, states.restriction).budget(Backend()).check_rows(
                space.total_rows
            )
    keys, *arrays = (
        team.exchange(array, [len(array)] + [0] * (team.size - 1))[0]
        for array in (space.keys, *given.values())
    )
    found: tuple[Arrays, Any] = ({}, None)
    with team.agreeing():
        if team.rank == 0:
            known = (StateSpace(space.tree, keys), Backend(1))
            whole = States(states.economy, states.restriction, _known=known)
            found = work(whole, dict(zip(given, arrays, strict=True)))
    names, rest = team.deal([(list(found[0]), found[1])] * team.size)
    rows = team.collect(space.n_rows) or [0] * team.size
    nothing = np.empty((0, states.shape[1]))
    dealt = {x: team.exchange(np.asarray(found[0].get(x, nothing), float), rows)[0] for x in names}
    return dealt, rest


def needs_whole_states(
    method: Callable[Concatenate[States, P], Approximation],
) -> Callable[Concatenate[States, P], Approximation]:
    """Let a method that returns its policies by name take a slice of the states."""

    @wraps(method)
    def gathered(states: States, *args: P.args, **options: P.kwargs) -> Approximation:
        def work(whole: States, _: Arrays) -> tuple[Arrays, Approximation]:
            found = method(whole, *args, **options)
            assert isinstance(found.policy, Mapping)
            return dict(found.policy), replace(found, policy={})

        if not isinstance(states, States) or states.space.team.size == 1:
            return method(states, *args, **options)
        policy, found = on_whole_states(states, work, {})
        return replace(found, policy=policy)

    return gathered
