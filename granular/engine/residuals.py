"""The errors of the HJB equation, each measured against the size of its own terms."""

import numpy as np

from common.native.jit import kernel
from granular.generator.edges import Part
from granular.generator.operator import Operator

# An equation whose terms exceed this has its error scaled down, or rounding would exceed 1e-9.
LARGE_TERMS = 1e4
ROUNDING = 4 * np.finfo(float).eps


def put_errors(
    A: Operator, payoff: np.ndarray, padded: np.ndarray, errors: np.ndarray, part: Part
) -> float:
    """Put the HJB errors of some histograms in `errors`, and return the largest, scaled."""
    A.multiply_part(padded, errors, part)
    errors[A.vacant_in(part)] = 0.0
    leaving = -A.switching.diagonal()
    return _hjb_errors(A.edges.first_row, A.outflow, leaving, payoff, padded, errors, part)


@kernel(allocates=False)
def _hjb_errors(
    first_row: np.ndarray,
    outflow: np.ndarray,
    switching: np.ndarray,
    payoff: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    part: Part,
) -> float:
    """Turn ``A V`` in `errors` into ``payoff - A V``. Return infinity if any is not finite."""
    largest = 0.0
    for h in range(part[0], part[1]):
        for z in range(len(switching)):
            rate = outflow[np.uint64(h), z] + switching[z]
            for row in range(np.uint64(first_row[h]), np.uint64(first_row[h + 1])):
                error = payoff[row, z] - errors[row, z]
                terms = abs(payoff[row, z]) + rate * abs(values[row, z])
                size = abs(error)
                # Rounding noise in huge values would hide the true errors of small ones.
                errors[row, z] = 0.0 if size < ROUNDING * terms else error
                if not size <= largest:
                    size = size / (terms / LARGE_TERMS) if terms > LARGE_TERMS else size
                    largest = largest if size <= largest else size if size < np.inf else np.inf
    return largest
