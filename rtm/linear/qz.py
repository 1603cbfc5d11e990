"""Solve ``G0 y(t) = G1 y(t-1) + Psi u(t) + Pi eta(t)`` by Sims's (2002) method.

The shocks u are exogenous, and the forecast errors eta adjust to keep y from exploding.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

UNIQUE, INDETERMINATE, UNSTABLE, SINGULAR = (
    "unique",
    "indeterminate",
    "no stable solution",
    "singular",
)
STABLE_BELOW = 1 + 1e-6
# Of a rank, or of the part of one space outside another, once the equations are scaled.
NEGLIGIBLE = 1e-6


class Sims(NamedTuple):
    """The verdict, the roots' moduli in order, and if unique ``y(t) = G y(t-1) + H u(t)``.

    `excess` is the number of forecast errors less the number of unstable roots.
    """

    verdict: str
    roots: np.ndarray
    excess: int
    G: np.ndarray | None = None
    H: np.ndarray | None = None


def solve_sims(G0: np.ndarray, G1: np.ndarray, Psi: np.ndarray, Pi: np.ndarray) -> Sims:
    """Return the stable solution from any start, if there is exactly one. `G0` may be singular."""
    rows, columns = _equilibrate(np.abs(G0) + np.abs(G1))
    G0, G1 = (rows[:, None] * G * columns for G in (G0, G1))
    ordered = _ordered_qz(G0, G1)
    if ordered is None:
        return Sims(SINGULAR, np.empty(0), 0)
    A, T, Q, Z, roots = ordered
    k = int(np.count_nonzero(roots < STABLE_BELOW))
    Psi, Pi = (
        Q @ (rows[:, None] * Psi),
        Q @ linalg.orth(rows[:, None] * Pi) if Pi.size else Q[:, :0],
    )
    excess = Pi.shape[1] - (len(A) - k)

    left, sizes, right = np.linalg.svd(Pi[k:], full_matrices=False)
    left, sizes, right = (x[..., sizes > NEGLIGIBLE] for x in (left, sizes, right.T))
    # From an arbitrary start, and not only after these shocks, every unstable root must be offset.
    if len(sizes) < len(A) - k:
        return Sims(UNSTABLE, np.sort(roots), excess)
    if np.abs(Pi[:k] - Pi[:k] @ right @ right.T).max(initial=0.0) > NEGLIGIBLE:
        return Sims(INDETERMINATE, np.sort(roots), excess)
    Phi = (Pi[:k] @ right / sizes) @ left.T
    driving = np.hstack([(T[:k] - Phi @ T[k:]) @ Z.T / columns, Psi[:k] - Phi @ Psi[k:]])
    both = columns[:, None] * (Z[:, :k] @ np.linalg.solve(A[:k, :k], driving))
    return Sims(UNIQUE, np.sort(roots), excess, both[:, : len(A)], both[:, len(A) :])


def _equilibrate(size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find powers of two that bring each row's and column's largest entry near one."""

    def inverse(largest: np.ndarray) -> np.ndarray:
        return 2.0 ** -np.round(np.log2(np.where(largest > 0, largest, 1.0)))

    rows = inverse(size.max(axis=1))
    return rows, inverse((rows[:, None] * size).max(axis=0))


def _ordered_qz(G0: np.ndarray, G1: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Return real A, T, Q, Z and the roots' moduli, or None if the pencil is singular.

    ``Q G0 Z = A`` and ``Q G1 Z = T`` are block triangular, with the stable roots first.
    """
    # The Schur vectors of inv(G1 - shift G0) G0 are such a Z, at a fraction of the cost of the QZ
    # iteration. That is kept for pencils on which this is not accurate.
    for shift in (-1.37, -2.9):
        shifted = G1 - shift * G0
        try:
            with np.errstate(all="ignore"):
                M = np.linalg.solve(shifted, G0)
            if not np.abs(M).max() < 1e8:
                continue

            def is_stable(real: float, imaginary: float, shift: float = shift) -> bool:
                inverse = complex(real, imaginary)  # It is 1 / (root - shift).
                return abs(1 + shift * inverse) < STABLE_BELOW * abs(inverse)

            S, Z, k = linalg.schur(M, sort=is_stable)
        except np.linalg.LinAlgError:
            continue
        Q = np.linalg.qr(shifted @ Z).Q.T
        A, T = Q @ G0 @ Z, Q @ G1 @ Z
        inverses = _eigenvalues(S)
        with np.errstate(divide="ignore"):
            roots = np.abs(1 + shift * inverses) / np.abs(inverses)
        leak = max(np.abs(x[k:, :k]).max(initial=0.0) for x in (A, T))
        if leak < 1e-11 and np.count_nonzero(roots < STABLE_BELOW) == k:
            return A, T, Q, Z, roots

    top, bottom = np.abs(linalg.eigvals(G1, G0, homogeneous_eigvals=True))
    if (np.maximum(top, bottom) < 1e-10).any():
        return None
    T, A, top, bottom, Q, Z = linalg.ordqz(G1, G0, sort=lambda a, b: abs(a) < STABLE_BELOW * abs(b))
    with np.errstate(divide="ignore"):
        return A, T, Q.T, Z, np.abs(top) / np.abs(bottom)


def _eigenvalues(schur: np.ndarray) -> np.ndarray:
    """Read the eigenvalues off a real Schur form, whose 2 by 2 blocks have equal diagonals."""
    paired = np.sqrt(np.abs(np.diag(schur, -1) * np.diag(schur, 1)))
    return np.diag(schur) + 1j * (np.append(paired, 0.0) - np.append(0.0, paired))
