"""The errors of the HJB equation, each measured against the size of its own terms."""

import numpy as np

from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.engine.game import Game
from granular.generator.edges import Part

# An equation whose terms exceed this has its error scaled down, or rounding would exceed 1e-9.
LARGE_TERMS = 1e4
ROUNDING = 4 * np.finfo(float).eps


def put_errors(game: Game, padded: np.ndarray, errors: np.ndarray) -> float:
    """Put the HJB errors in `errors`, and return the largest, scaled."""
    A, values = game.operator, padded[: len(errors)]
    A.multiply(padded, errors)
    errors[game.graph.vacant_rows] = 0.0
    arrays = (A.edges.first_row, A.outflow, -np.diag(A.switching), game.payoff, values, errors)
    return float(A.team.max(max(in_parallel(lambda part: _hjb_errors(*arrays, part), A.parts))))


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
