"""Chain the derivatives of a model's four steps into one linear system."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg, sparse

from common.errors import AccuracyWarning, InputError
from rtm.engine.nodes import Layout
from rtm.engine.steady import steady_state
from rtm.interface.equations import unstack
from rtm.interface.model import Model
from rtm.linear.expansion import Expansion
from rtm.linear.shocks import shock_law, warn_if_off_centre
from rtm.linear.steps import differentiate_steps

ARRAYS = ("value", "next_distribution")


def expand_model(model: Model) -> Expansion:
    """Stack the shocks, statistics, prices, outputs, value and next distribution.

    The last is what `forward` returns should the next shocks be at their steady values. So it is
    known a period ahead, and those shocks' own effect on the distribution is added when they come.
    """
    layout = Layout(model)
    _check_smooth(layout)
    warn_if_off_centre(layout.chain)
    law, steady = shock_law(layout.chain), steady_state(model)
    for constraint in model.slack_constraints(steady.aggregates):
        warnings.warn(
            f"The linear solution ignores {constraint}, which is slack in the steady state but may "
            "bind after a shock. rtm.solve respects it.",
            AccuracyWarning,
            stacklevel=3,
        )
    steps, method = differentiate_steps(layout, steady)

    numbers = {**layout.chain.steady, **{x: steady[x] for x in (*layout.guessed, *model.outputs)}}
    levels = {name: np.asarray(x, float) for name, x in numbers.items()}
    levels |= zip(ARRAYS, (np.atleast_1d(steady.value), steady.distribution), strict=True)
    n, at = sum(x.size for x in levels.values()), layout.at
    value, carried = (x.ravel() for x in map(unstack(np.arange(n), levels).__getitem__, ARRAYS))
    shocks, statistics, implied = np.split(np.arange(len(numbers)), [at.statistics, at.prices])

    # Every argument of a step is a sparse matrix on (x(t-1), x(t), E x(t+1)).
    pick = sparse.eye_array(3 * n, format="csr")
    forward, measure = steps["forward"], steps["measure"]["distribution"]
    z = sparse.csr_array(law.span) @ pick[n + shocks]
    ahead = sparse.csr_array(measure) @ pick[n + carried]
    constants = sparse.csr_array((len(layout.guessed), 3 * n))
    given = {
        "now": sparse.vstack(
            [z, pick[n + np.arange(at.statistics, at.next_statistics)], ahead, constants]
        ),
        "distribution": pick[carried] + sparse.csr_array(forward["later"]) @ z,
        "value": pick[2 * n + value],
        "later": sparse.csr_array(law.persistence) @ z,
    }

    def chained(step: str) -> Any:
        return sum(jacobian @ given[name] for name, jacobian in steps[step].items())

    system, chosen = np.zeros((n, 3 * n)), chained("backward")
    system[value] = chosen[: len(value)]
    given |= {"policy": sparse.csr_array(chosen[len(value) :]), "later": 0 * z}
    system[np.ix_(shocks, shocks)] = law.persistence
    system[statistics], system[implied] = chained("measure"), chained("aggregate")
    system[carried] = chained("forward")
    _hold_conserved_masses(system, carried, steady.distribution.ravel())

    past, now, future = np.split(system, 3, axis=1)
    loading = np.zeros((n, len(law.innovations)))
    loading[shocks] = law.loading
    return Expansion(levels, law.innovations, past, now - np.eye(n), future, loading, method)


def _check_smooth(layout: Layout) -> None:
    model, name = layout.model, type(layout.model).__name__
    reason = model.why_not_linear
    if not reason and layout.jumps:
        reason = (
            f"its difference_step of {model.difference_step:g} says that discrete choices make "
            "the aggregates jump, and derivatives would miss the agents who switch"
        )
    if reason:
        raise InputError(f"{name} cannot be linearised: {reason}. Use rtm.solve.")
    if taken := {*layout.fields, *model.outputs}.intersection(ARRAYS):
        raise InputError(f"{name} must rename {taken.pop()!r}: a linear solution uses that name.")


def _hold_conserved_masses(system: np.ndarray, carried: np.ndarray, steady: np.ndarray) -> None:
    """Turn the unit root of each sum that nothing can change into a zero, in place.

    Such sums are the total mass, that of each permanent type, and any that follows from the
    current shocks. They never deviate, so projecting their deviations away changes no path.
    """
    change = system[carried]
    change[:, carried] -= np.eye(len(carried))
    left, sizes, _ = linalg.svd(change[:, carried])
    sums = left[:, sizes < 1e-10].T
    if len(sums):
        left, sizes, _ = linalg.svd(sums @ change, full_matrices=False)
        sums = left[:, sizes < 1e-9 * max(np.abs(change).max(), 1)].T @ sums
    if len(sums):
        # Excess mass is taken from where the steady state has it.
        spread = (np.abs(steady) + 1e-9 * np.abs(steady).max())[:, None] * sums.T
        system[:, carried] -= system[:, carried] @ spread @ np.linalg.solve(sums @ spread, sums)
