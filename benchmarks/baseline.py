"""The plain baseline: the default capital economy, solved with NumPy and SciPy alone.

Policy iteration assembles a CSR matrix at each step and solves it by warm-started BiCGSTAB, with
the diagonal as preconditioner. It shares no code with the library.

    OPENBLAS_NUM_THREADS=1 python benchmarks/baseline.py [N_GROUPS]

Only the dot products can use threads, and on a busy machine they then cost several times the whole
solve. A fair comparison gives BLAS one thread, or takes the better of the two settings.
"""

import sys
from dataclasses import dataclass
from itertools import combinations
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

DISCOUNT, GAMMA, ALPHA, DEPRECIATION = 0.1, 3.0, 0.6, 0.12
JOB_LOSS, JOB_FINDING = 0.3, 5.7
LEVELS, STEP = 4, 0.52
CAPITAL = 0.84 * np.exp(STEP * np.arange(LEVELS))
PRODUCTIVITY = np.array([1.1, 1.2])
SWITCHING = np.array([0.5, 0.1])  # the rate of leaving each aggregate state
RISE, FALL = np.expm1(STEP), -np.expm1(-STEP)
BUCKETS = 2 * LEVELS
UP, DOWN, JOB = range(3)
MAX_STEPS = 100


@dataclass(frozen=True)
class Baseline:
    """A solve and its cost.

    Attributes
    ----------
    values : ndarray, shape (rows, 2)
        A row for each occupied bucket of each histogram, a column for each aggregate state.
    histograms : ndarray, shape (H, 8)
        Groups by bucket: the unemployed by level, then the employed by level.
    residual : float
        The largest absolute HJB error under the updated policy.
    products, iterations : int
        Matrix-vector products inside BiCGSTAB, and policy steps.
    setup_seconds, solve_seconds : float
        Time to list the states and moves, and time to iterate.
    """

    values: np.ndarray
    histograms: np.ndarray
    residual: float
    products: int
    iterations: int
    setup_seconds: float
    solve_seconds: float


def _histograms(n_groups: int) -> np.ndarray:
    """List, in lexicographic order, the histograms in which somebody works."""
    slots = n_groups + BUCKETS - 1
    bars = np.array(list(combinations(range(slots), BUCKETS - 1)))
    counts = np.diff(bars, prepend=-1, append=slots) - 1
    return counts[counts[:, LEVELS:].any(axis=1)]


class _Equations:
    """The HJB equations: all that does not depend on the policy is worked out once."""

    def __init__(self, n_groups: int) -> None:
        self.histograms = counts = _histograms(n_groups)
        histogram, bucket = np.nonzero(counts)
        rows = np.arange(len(bucket), dtype=np.int32)
        row_of = np.full(counts.shape, -1, dtype=np.int32)
        row_of[histogram, bucket] = rows
        level, employed = bucket % LEVELS, bucket >= LEVELS
        working = counts[histogram, LEVELS:].sum(axis=1)

        self.capital = CAPITAL[level, None]
        ratio = ((counts @ np.tile(CAPITAL, 2))[histogram] / working)[:, None]
        self.income = PRODUCTIVITY * (
            ALPHA * ratio ** (ALPHA - 1) * self.capital
            + (1 - ALPHA) * ratio**ALPHA * employed[:, None]
        )
        self.job_rate = np.where(employed, JOB_LOSS, JOB_FINDING)[:, None]

        # Each row's own three moves. A barred move stays where it is.
        self.open = np.array([level < LEVELS - 1, level > 0, ~employed | (working > 1)])
        landing = np.where(self.open, [bucket + 1, bucket - 1, (bucket + LEVELS) % BUCKETS], bucket)
        digit = (n_groups + 1) ** np.arange(BUCKETS)[::-1]
        keys = counts @ digit
        after = np.searchsorted(keys, keys[histogram] - digit[bucket] + digit[landing])
        self.target = row_of[after, landing]

        # An entry is (row, column, which row's move, how many groups can make it).
        others = counts[histogram] - np.eye(BUCKETS, dtype=int)[bucket]
        watcher, moving = np.nonzero(others)
        mover, weight = row_of[histogram[watcher], moving], others[watcher, moving]
        entries = []
        for move in (UP, DOWN, JOB):
            own, seen = rows[self.open[move]], self.open[move, mover]
            i, j = watcher[seen], mover[seen]
            entries += [
                (own, self.target[move, own], move * len(rows) + own, np.ones(len(own))),
                (i, row_of[after[move, j], bucket[i]], move * len(rows) + j, weight[seen]),
            ]
        row, column, self.source, self.weight = map(np.concatenate, zip(*entries, strict=True))
        self.row, self.column = (
            (2 * index[:, None] + np.arange(2)).astype(np.int32) for index in (row, column)
        )
        self.switching = sparse.kron(
            sparse.eye_array(len(rows)), np.diag(SWITCHING)[:, ::-1], format="csr"
        )

    def policy(self, values: np.ndarray) -> np.ndarray:
        """Return the best net investment flow, given the values."""
        gain = (values[self.target[UP]] - values) / (self.capital * RISE)
        loss = (values - values[self.target[DOWN]]) / (self.capital * FALL)
        buy = np.maximum(self.income - np.maximum(gain, 1e-30) ** (-1 / GAMMA), 0)
        sell = np.maximum(np.maximum(loss, 1e-6) ** (-1 / GAMMA) - self.income, 0)
        # The values are concave in this calibration, so at most one side is positive.
        return buy - sell * self.open[DOWN, :, None]

    def system(self, flow: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix and right-hand side of (beta I - G) V = U(C)."""
        rates = np.empty((3, *flow.shape))
        rates[UP] = np.maximum(flow, 0) / (self.capital * RISE)
        rates[DOWN] = (np.maximum(-flow, 0) / self.capital + DEPRECIATION) / FALL
        rates[JOB] = self.job_rate
        data = rates.reshape(-1, 2)[self.source] * self.weight[:, None]
        kept = data > 0  # stored zeros would slow every product
        moves = self.switching + sparse.csr_array(
            (data[kept], (self.row[kept], self.column[kept])), shape=self.switching.shape
        )
        matrix = sparse.diags_array(DISCOUNT + moves.sum(axis=1), format="csr") - moves
        return matrix, (((self.income - flow) ** (1 - GAMMA) - 1) / (1 - GAMMA)).ravel()


def _correction(matrix: sparse.csr_array, error: np.ndarray) -> tuple[np.ndarray, int]:
    """Cut a linear residual 1,000-fold, and count the products that it takes."""
    products = 0

    def multiply(x: np.ndarray) -> np.ndarray:
        nonlocal products
        products += 1
        return matrix @ x

    inverse = 1 / matrix.diagonal()
    # SciPy's breakdown tests are absolute, so a small residual has to be scaled up.
    scale = np.linalg.norm(error)
    step, status = bicgstab(
        LinearOperator(matrix.shape, multiply, dtype=float),
        error / scale,
        rtol=1e-3,
        M=LinearOperator(matrix.shape, lambda x: inverse * x, dtype=float),
    )
    if status:
        raise RuntimeError(f"BiCGSTAB stopped with status {status}")
    return scale * step, products


def solve_baseline(n_groups: int, tolerance: float = 1e-9) -> Baseline:
    """Solve the default economy, starting from no investment.

    Parameters
    ----------
    n_groups : int
        The number of groups.
    tolerance : float
        The largest absolute HJB error to accept.

    Returns
    -------
    Baseline
    """
    start = perf_counter()
    equations = _Equations(n_groups)
    ready = perf_counter()
    values = np.zeros_like(equations.income)
    flow, products = np.zeros_like(values), 0
    for steps in range(MAX_STEPS):
        matrix, utility = equations.system(flow)
        error = utility - matrix @ values.ravel()
        residual = float(np.abs(error).max())
        if steps and residual <= tolerance:
            seconds = ready - start, perf_counter() - ready
            return Baseline(values, equations.histograms, residual, products, steps, *seconds)
        step, used = _correction(matrix, error)
        values += step.reshape(values.shape)
        products += used
        flow = equations.policy(values)
    raise RuntimeError(f"the residual is still {residual:.1e} after {MAX_STEPS} policy steps")


def time_factorisation(n_groups: int) -> float:
    """Time one SciPy ``splu`` of the HJB matrix at the equilibrium policy.

    Parameters
    ----------
    n_groups : int
        The number of groups. Each one more costs about ten times as much: seven take minutes.

    Returns
    -------
    float
        Seconds in the factorisation alone. A direct solve needs one for each policy step.
    """
    equations = _Equations(n_groups)
    matrix = equations.system(equations.policy(solve_baseline(n_groups).values))[0].tocsc()
    start = perf_counter()
    splu(matrix)
    return perf_counter() - start


if __name__ == "__main__":
    result = solve_baseline(int(sys.argv[1]) if len(sys.argv) > 1 else 7)
    print(
        f"{result.values.size:,} unknowns, residual {result.residual:.1e}, "
        f"{result.iterations} steps, {result.products} products, "
        f"set-up {result.setup_seconds:.2f} s, solve {result.solve_seconds:.2f} s"
    )
