"""Policy iteration on one sample."""

import numpy as np

from common.errors import ConvergenceError
from common.numerics.anderson import Anderson
from granular.engine.responses import Defect
from granular.expansion.basis import Values
from granular.expansion.equations import Galerkin

MOST_STEPS = 60
#: An iteration ends when other coefficients could remove only this share of the HJB error.
ROUGH, FINE, STALLED = 0.05, 0.005, 0.1
#: It is given up if, although damped, that part has grown by this factor.
DIVERGED = 30


def astray(defect: Defect) -> ConvergenceError:
    """Return the error for values under which the economy's choices are impossible."""
    return ConvergenceError(
        f"The expansion went astray: under its values, {defect}. Lower degree, or raise samples."
    )


def iterate(
    system: Galerkin, start: Values | None, tolerance: float, lenient: bool = False
) -> Values:
    """Iterate on the policy until the coefficients settle. If `lenient`, the best will do."""
    rules, basis = system.rules, system.basis
    values = Values(rules, basis, system.step(start).coefficients)
    anderson, best, lowest, weight, idle = Anderson(4), values, np.inf, 1.0, 0
    reached = np.inf
    for _ in range(MOST_STEPS):
        step = system.step(values)
        # With a full basis all the error can go, down to rounding.
        left = step.gap / max(step.error, 1e-10 * step.size / tolerance, 1e-300)
        if left <= tolerance:
            return Values(rules, basis, step.coefficients) if weight == 1 else values
        idle = 0 if step.gap < 0.8 * lowest else idle + 1
        if step.gap < lowest:
            best, lowest, reached = values, step.gap, left
        if step.gap > DIVERGED * lowest and weight < 1:
            break
        if idle >= 2 and weight == 1:
            weight, idle = 0.5, 0
        elif idle >= 6:
            # A choice that jumps can keep a few samples flipping for ever.
            if reached <= STALLED or weight < 0.2:
                break
            weight, idle = weight / 2, 0
            anderson.reset()
        change = (step.coefficients - values.coefficients).ravel()
        following = values.coefficients.ravel() + weight * change
        following = following if weight == 1 else anderson.propose(following, change)
        values = Values(rules, basis, following.reshape(step.coefficients.shape))
    if lenient or reached <= STALLED:
        return best
    raise ConvergenceError(
        "The expansion's coefficients did not settle, even when damped: other ones would still "
        f"remove {reached:.0%} of the HJB error. Lower degree or directions, or raise samples.",
        residual=lowest,
    )
