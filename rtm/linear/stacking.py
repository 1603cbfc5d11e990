"""Chain the derivatives of a model's four steps into one linear system."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from common.errors import InputError
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState
from rtm.interface.equations import unstack
from rtm.linear.expansion import Expansion
from rtm.linear.shocks import ShockLaw
from rtm.linear.steps import differentiate_steps

ARRAYS = ("value", "next_distribution")


def variables(layout: Layout, steady: SteadyState) -> dict[str, np.ndarray]:
    """Return the steady shocks, statistics, prices, outputs, value and next distribution.

    The last is what `forward` returns should the next shocks be at their steady values. So it is
    known a period ahead, and those shocks' own effect on the distribution is added when they come.
    """
    aggregates = {x: steady[x] for x in (*layout.guessed, *layout.model.outputs)}
    levels = {
        name: np.asarray(x, float) for name, x in {**layout.chain.steady, **aggregates}.items()
    }
    return levels | {"value": np.atleast_1d(steady.value), "next_distribution": steady.distribution}


def expand_model(layout: Layout, steady: SteadyState, law: ShockLaw) -> Expansion:
    """Return the linear system in all the `variables`."""
    steps, method = differentiate_steps(layout, steady)
    levels = variables(layout, steady)
    n, at = sum(x.size for x in levels.values()), layout.at
    value, carried = (x.ravel() for x in map(unstack(np.arange(n), levels).__getitem__, ARRAYS))
    shocks, statistics, implied = np.split(
        np.arange(len(levels) - len(ARRAYS)), [at.statistics, at.prices]
    )

    # Every argument of a step is a sparse matrix on (x(t-1), x(t), E x(t+1)).
    pick = sparse.eye_array(3 * n, format="csr")
    forward, measure = steps["forward"], steps["measure"]["distribution"]
    z = sparse.csr_array(law.span) @ pick[n + shocks]
    later, guessed = (
        sparse.csr_array(law.persistence) @ z,
        np.arange(at.statistics, at.next_statistics),
    )
    next_distribution = pick[n + carried] + sparse.csr_array(forward["later"]) @ later
    now = [z, pick[n + guessed], sparse.csr_array(measure) @ next_distribution]
    now.append(sparse.csr_array((len(guessed), 3 * n)))  # The steady state is constant.
    if layout.model.expects:
        terms = sparse.csr_array(steps["expected_terms"]["now"][:, : at.next_statistics])
        now.append(terms @ sparse.vstack([later, pick[2 * n + guessed]]))
    given = {
        "now": sparse.vstack(now),
        "distribution": pick[carried] + sparse.csr_array(forward["later"]) @ z,
        "value": pick[2 * n + value],
        "later": later,
    }

    def chained(step: str) -> Any:
        return sum(jacobian @ given[name] for name, jacobian in steps[step].items())

    system, chosen = np.zeros((n, 3 * n)), chained("backward")
    system[value] = chosen[: len(value)]
    given |= {"policy": sparse.csr_array(chosen[len(value) :]), "later": 0 * z}
    system[np.ix_(shocks, shocks)] = law.persistence
    system[statistics], system[implied] = chained("measure"), chained("aggregate")
    system[carried] = chained("forward")
    if len(carried):
        _hold_conserved_masses(system, carried, steady.distribution.ravel())

    past, present, future = np.split(system, 3, axis=1)
    loading = np.zeros((n, len(law.innovations)))
    loading[shocks] = law.loading
    present[np.diag_indices(n)] -= 1
    counts = tuple(x.size for x in levels.values())
    return Expansion(levels, law.innovations, counts, past, present, future, loading, method)


def check_linear(layout: Layout) -> None:
    """Refuse a model that says it has no linear approximation, or that uses our names."""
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
