"""The stationary distribution of the economy's chain.

Iteration balances the flows to rounding, but rounding in fast flows can hide slow ones, and then
the shares of states that the chain rarely moves between stay as they were guessed. The aggregate
state is a small chain of its own, so its shares are imposed. Any other slow movement is looked
for, and if there is one the chain is solved by elimination, or not at all.
"""

from contextlib import closing

import numpy as np

from common.errors import ConvergenceError, NotUniqueError
from common.numerics.stationary import stationary_shares
from granular.generator.assembly import assemble
from granular.generator.backend import Backend
from granular.generator.operator import Operator
from granular.generator.reaching import anchor_of, highest_reached
from granular.generator.solving import Correction, LinearSolver, Watch

# The stationary distribution's net flows, as a share of its gross flows.
IMBALANCE = 1e-14
# A few are usual, but a nearly absorbing state can take over a dozen.
MOST_CORRECTIONS = 50
# The shift of the inverse iteration, and the slowest rate of settling that it can be trusted
# with, as shares of the fastest rate.
SHIFT, SLOWEST = 1e-10, 1e-8
MOST_ELIMINATED = 4000


class LongRun:
    """Solves ``p G = 0``.

    Parameters
    ----------
    backward : Operator
        The transpose of -G.
    backend : Backend
    counts : ndarray, shape (histograms, buckets)
    speed : float
        The largest rate of leaving a state.
    """

    def __init__(
        self, backward: Operator, backend: Backend, counts: np.ndarray, speed: float
    ) -> None:
        assert backward.transpose_of is not None
        self.backward, self.forward, self.team = backward, backward.transpose_of, backward.team
        self.backend, self.counts, self.speed = backend, counts, speed

    def find(self, start: np.ndarray | None = None, watch: Watch | None = None) -> np.ndarray:
        """Find the distribution, from an estimate that `watch` was shown, if any."""
        anchor = anchor_of(self.forward)
        if anchor is None:
            raise NotUniqueError(
                "The stationary distribution is not unique: the states fall into several "
                "closed classes, so the long run depends on the start. Conditional "
                "distributions and expected paths from a given state still exist."
            )
        recurrent = highest_reached(self.backward, anchor) > 0
        with closing(self.backend.linear_solver(self.backward)) as solver:
            p, imbalance, trouble = self._balance_flows(recurrent, solver, start, watch)
            solver.watch = watch and (lambda _: watch(p.view))
            if not trouble and self._settles_slowly(p, solver):
                trouble = (
                    f"the economy moves between some of its states over {1 / SLOWEST:.0e} times "
                    "as slowly as its fastest rate, so rounding hides their shares"
                )
            solver.watch = None
        if trouble and (self.team.size > 1 or recurrent.sum() > MOST_ELIMINATED):
            raise ConvergenceError(
                f"The stationary distribution did not converge: {trouble}. Conditional "
                "distributions and expected paths from a given state are not affected.",
                residual=imbalance,
            )
        if trouble:
            states = np.flatnonzero(recurrent)
            p[recurrent] = stationary_shares(-assemble(self.forward)[states][:, states].toarray())
        p.flags.writeable = False
        return p

    def follow(self, p: np.ndarray) -> np.ndarray:
        """Take one rough step from `p`, the stationary distribution of nearly the same rates."""
        flows, padded = np.empty(p.shape), self.backward.padded()
        padded[: len(p)] = p
        self.backward.multiply(padded, flows)
        with closing(self.backend.linear_solver(self.backward)) as solver:
            step, _, trouble = self._correction(solver, flows, 1e-5)
            p = np.maximum(p - step, 0.0)
        total = self.team.sum(p.sum())
        return self.find() if trouble or not 0 < total < np.inf else p / total

    def _balance_flows(
        self,
        recurrent: np.ndarray,
        solver: LinearSolver,
        start: np.ndarray | None,
        watch: Watch | None,
    ) -> tuple[np.ndarray, float, str | None]:
        """Use inverse iteration on the closed class. Return p, its imbalance and any trouble."""
        A, team, trouble = self.backward, self.team, None
        shares, switching = stationary_shares(self.forward.switching), np.diag(A.switching)
        padded, flows = A.padded(), np.empty(A.shape)
        p = padded[: len(recurrent)]
        p[:] = recurrent if start is None else start
        solver.watch = watch and (lambda step: watch(lambda: p - step()))
        for done in range(MOST_CORRECTIONS):
            self._normalise(p, recurrent, shares)
            if watch and done:
                watch(p.view)
            A.multiply(padded, flows)
            sizes = [np.abs(flows).sum(), np.einsum("hz,hz->", p, A.outflow)]
            net, gross = team.sum(np.array(sizes)) - [0.0, shares @ switching]
            if net <= IMBALANCE * gross:
                return p, net / (gross or 1.0), None
            reduction = max(1e-7, 0.1 * IMBALANCE * gross / net)
            step, _, trouble = self._correction(solver, flows, reduction)
            p -= step
        cause = trouble or "the rates span too many orders of magnitude"
        return p, net / gross, f"its flows are out of balance by {net / gross:.1e} ({cause})"

    def _normalise(self, p: np.ndarray, recurrent: np.ndarray, shares: np.ndarray) -> None:
        """Make `p` a distribution on the closed class, with these shares of aggregate states."""
        p *= recurrent
        p *= np.sign(self._by_state(p))
        np.maximum(p, 0.0, out=p)
        totals = self._by_state(p)
        if (lost := ~((totals > 0) & (totals < np.inf)) & (shares > 0)).any():
            p[:, lost] = recurrent[:, lost]
            totals = self._by_state(p)
        p[:, shares == 0] = 0.0
        p *= shares / np.where(shares > 0, totals, 1.0)

    def _settles_slowly(self, p: np.ndarray, solver: LinearSolver) -> bool:
        """Tilt the distribution at random, and see how long the tilt lasts."""
        weights = np.random.default_rng(0).normal(size=self.counts.shape[1])
        score, shares = np.einsum("hb,b->h", self.counts, weights)[:, None], self._by_state(p)
        shares[shares == 0] = 1.0
        tilt = p * (score - self._by_state(p * score) / shares)
        size = self.team.sum(np.abs(tilt).sum())
        if size < 1e-6:  # Nearly all the mass is in one histogram.
            return False
        lasting, _, trouble = self._correction(solver, tilt, 1e-3)
        lasting -= p * (self._by_state(lasting) / shares)
        duration = self.team.sum(np.abs(lasting).sum()) / size
        return bool(trouble) or not duration * self.speed * SLOWEST < 1

    def _by_state(self, x: np.ndarray) -> np.ndarray:
        return self.team.sum(np.array([column.sum() for column in x.T]))

    def _correction(self, solver: LinearSolver, flows: np.ndarray, reduction: float) -> Correction:
        # The shift keeps every pivot positive, even that of an absorbing histogram.
        balanced = self.forward.outflow.copy()
        self.forward.outflow += SHIFT * self.speed
        try:
            return solver.solve(flows, reduction)
        finally:
            self.forward.outflow[:] = balanced
