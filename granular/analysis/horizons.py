"""Move a distribution to any date, in a time that stops growing once it has settled."""

import numpy as np

from common.errors import ConvergenceError, NotUniqueError
from granular.solution.result import Solution

# Work is counted in jumps of the fastest state. Each costs one product with the generator.
_FIRST_JUMPS = 2_000
_JUMPS_BEFORE_SQUARING = 20_000
_MOST_JUMPS = 10**7
_MOST_STATES_SQUARED = 1_500
# The distance from the long run, as a share of the mass moved, that counts as none.
_SETTLED = 1e-11


def distribution_after(solution: Solution, weights: np.ndarray, time: float) -> np.ndarray:
    """Return ``weights exp(G time)``, for a distribution or any signed measure over the states.

    Raises
    ------
    ConvergenceError
        If the date is too distant to step to, and the economy too slow to settle before it.
    """
    chain, team = solution.chain, solution.space.team
    if chain.speed * time <= 2 * _FIRST_JUMPS:
        return chain.advance(weights, time, distribution=True)
    try:
        limit = team.sum(weights.sum()) * solution._stationary
    except NotUniqueError:
        limit = np.full(weights.shape, np.inf)
    mass, jumps, done = team.sum(np.abs(weights).sum()), _FIRST_JUMPS, 0
    while time > 0:
        # This distance never grows, so slow flows cannot hide behind fast ones.
        if (distance := team.sum(np.abs(weights - limit).sum())) <= _SETTLED * mass:
            return limit
        if done >= _JUMPS_BEFORE_SQUARING:
            if team.size == 1 and weights.size <= _MOST_STATES_SQUARED:
                return _by_squaring(solution, weights, time)
            if done >= _MOST_JUMPS / 100 and chain.speed * time > _MOST_JUMPS:
                raise ConvergenceError(
                    f"The distribution has not settled by time {done / chain.speed:.3g}, and the "
                    f"date asked for is {chain.speed * time:.1e} steps further. The economy moves "
                    "very slowly between some states, or has several long runs. Ask for an "
                    "earlier date, or for the stationary distribution.",
                    residual=distance / mass,
                )
        step = min(time, jumps / chain.speed)
        weights = chain.advance(weights, step, distribution=True)
        time, done, jumps = time - step, done + jumps, min(2 * jumps, _JUMPS_BEFORE_SQUARING)
    return weights


def _by_squaring(solution: Solution, weights: np.ndarray, time: float) -> np.ndarray:
    """Square the transition matrix of a short time. Nothing is subtracted, so rare moves count."""
    speed = solution.chain.speed
    doublings = max(0, int(np.ceil(np.log2(speed) + np.log2(time))))
    mean_jumps = speed * np.ldexp(time, -doublings)
    jump = solution.generator(aggregate=True) / speed
    jump.setdiag(np.maximum(1 + jump.diagonal(), 0))
    term = transition = np.eye(weights.size)
    for k in range(1, 20):  # The series of the exponential, to rounding.
        term = jump @ term * (mean_jumps / k)
        transition = transition + term
    for _ in range(doublings):
        transition = transition / transition.sum(axis=1, keepdims=True)
        transition = transition @ transition
    transition = transition / transition.sum(axis=1, keepdims=True)
    return (weights.ravel() @ transition).reshape(weights.shape)
