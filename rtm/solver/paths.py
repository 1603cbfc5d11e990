"""The path of aggregate states: drawn from the model's chain, or given and checked."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, InputError, callers_level
from common.parameters.declaring import check_count
from rtm.engine.nodes import Layout

FEWEST_PERIODS = 20


def shock_path(
    layout: Layout, periods: int | None, burn_in: int | None, seed: int, shocks: ArrayLike | None
) -> tuple[np.ndarray, int]:
    """Return the states and the burn-in, from the arguments of `rtm.solve`."""
    model, chain = layout.model, layout.chain
    periods = None if periods is None else check_count("periods", periods)
    if shocks is None:
        states = chain.simulate(periods or model.periods, seed=seed, start=model.first_state)
    else:
        states = check_states(shocks, chain.transition)
        if periods is not None and periods > len(states):
            raise InputError(
                f"The shock path has {len(states)} periods, too short for periods={periods}."
            )
        states = states[:periods]
    n = len(states)
    if n < FEWEST_PERIODS:
        raise InputError(
            f"A shock path of {n} periods is too short: matching needs {FEWEST_PERIODS} or more."
        )
    if burn_in is None:
        burn_in = model.burn_in if n >= model.periods else min(model.burn_in, n // 10)
    if 2 * (burn_in := check_count("burn_in", burn_in, minimum=0)) >= n:
        raise InputError(
            f"burn_in drops {burn_in} periods at each end, which leaves none of the {n}. "
            "Lower it or raise periods."
        )
    missing = np.flatnonzero(np.bincount(states, minlength=len(chain)) == 0)
    listed = ", ".join(map(str, missing))
    # Our own draw may miss a rare state; the anchors cover it. A user's path that does is suspect.
    if len(missing) and (shocks is not None or len(missing) > len(chain) / 2 - 1 / 2):
        hint = " Does it count them from one?" * (shocks is not None and 0 in missing)
        raise InputError(
            f"The shock path never visits state {listed} (of 0 to {len(chain) - 1}), so there is "
            f"no period to match it with.{hint or ' Use a longer path.'}"
        )
    if len(missing):
        warnings.warn(
            f"The path never visits state {listed}, so expectations about it rest on "
            "hypothetical periods alone. Use a longer path.",
            AccuracyWarning,
            stacklevel=callers_level(),
        )
    return states, burn_in


def check_states(shocks: ArrayLike, transition: np.ndarray) -> np.ndarray:
    """Return a user's path of states as integers, if the chain could have produced it."""
    try:
        path = np.asarray(shocks, float)
    except (TypeError, ValueError):
        path = np.empty((0, 0))
    if path.ndim != 1:
        raise InputError("shocks must be a sequence of aggregate states, counted from zero.")
    wrong = np.flatnonzero(~np.isin(path, np.arange(len(transition))))
    if len(wrong):
        from_one = np.isin(path, np.arange(1, len(transition) + 1)).all()
        raise InputError(
            f"The shock path has state {path[wrong[0]]:g} in period {wrong[0]}, but the states are "
            f"0 to {len(transition) - 1}." + " It seems to count them from one." * int(from_one)
        )
    states = path.astype(np.int64)
    for t in np.flatnonzero(transition[states[:-1], states[1:]] == 0)[:1]:
        raise InputError(
            f"The shock path goes from state {states[t]} in period {t} to {states[t + 1]}, which "
            "has probability zero."
        )
    return states
