"""The problem of a group that takes the other groups as given, shared by the methods."""

from collections.abc import Callable, Sequence

import numpy as np

from common.errors import ConvergenceError
from granular.engine.responses import Batch, Response, Rules
from granular.generator.edges import EARLIER, END, LATER, OUTSIDE, chain_edges
from granular.generator.krylov import Bicgstab
from granular.generator.operator import Operator

MOST_ITERATIONS = 200
#: No bucket is quite empty, so that each has a row.
TRACE = 1e-200


def every_bucket(rules: Rules, counts: np.ndarray) -> Batch:
    """Return a group in each bucket of some fractional histograms. It knows of no bounds."""
    batch = Batch(rules, np.where(counts == 0, TRACE, counts))
    batch.allowed[:] = rules.to[:, batch.bucket] >= 0
    return batch


def tilted(
    shares: np.ndarray, kind: np.ndarray, attribute: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """Return the shares nearest to each row of `shares` under which an attribute has some mean.

    Nearest means in relative entropy. Buckets of one `kind` keep their total.
    """
    same, span = (kind[:, None] == kind).astype(float), np.ptp(attribute) or 1.0
    totals, logs, x = shares @ same, np.log(shares + 1e-30), (attribute - attribute.min()) / span
    goal = (mean[:, None] - attribute.min()) / span
    low, tilt, high = np.full((3, len(mean), 1), [[[-1e6]], [[0.0]], [[1e6]]])
    for _ in range(100):
        exponent = logs + tilt * x
        for label in np.unique(kind):
            exponent[:, kind == label] -= exponent[:, kind == label].max(axis=1, keepdims=True)
        within = np.exp(exponent)
        within /= within @ same
        result = totals * within
        short = goal - result @ x[:, None]
        if abs(short).max() < 1e-14:
            break
        # Newton's step, or a bisection where that would leave the bracket.
        low, high = np.where(short > 0, tilt, low), np.where(short > 0, high, tilt)
        slope = (result * (x - (within * x) @ same) ** 2).sum(axis=1, keepdims=True)
        tilt = tilt + short / (slope + 1e-200)
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        tilt = np.where((low <= tilt) & (tilt <= high), tilt, middle)
    return result


def gains_in(batch: Batch, values: np.ndarray) -> np.ndarray:
    """Return the gains of a group in every bucket, which leaves the histogram as it is."""
    rules = batch.rules
    to = rules.to[rules.controlled][:, batch.bucket]
    after = np.arange(len(values)) + np.where(to >= 0, to - batch.bucket, 0)
    return np.where(to[..., None] >= 0, values[after] - values, -np.inf)


def own_generator(rules: Rules, rates: np.ndarray) -> np.ndarray:
    """Return the generator of one group's bucket, given its rates by move and bucket."""
    stay, generator = np.eye(rules.n_buckets), np.zeros((rules.n_buckets,) * 2)
    for to, rate in zip([*rules.to, *rules.shocks], rates, strict=False):
        generator += (rate * (to >= 0) * ~rules.vacant)[:, None] * (stay[to] - stay)
    return generator


def small_problem(
    rules: Rules,
    respond: Callable[[np.ndarray | None], tuple[Response, np.ndarray, np.ndarray]],
    start: np.ndarray | None,
) -> np.ndarray:
    """Solve an HJB equation by policy iteration, with dense matrices.

    `respond` gives the best response to some values, its payoff and its generator.
    """
    values, discount, residual = start, rules.economy.discount_rate, np.inf
    for _ in range(MOST_ITERATIONS):
        response, payoff, generator = respond(values)
        matrix = discount * np.eye(len(payoff)) - generator
        if values is not None:
            terms = abs(matrix) @ abs(values) + abs(payoff)
            residual = _residual(rules, payoff - matrix @ values, terms, values)
            if residual <= 1e-12:
                if not _faults(response):
                    return values
                break
        values = np.linalg.solve(matrix, payoff)
    raise _failure(residual, _faults(response))


class PriceTaker:
    """A group's HJB equation on rows (node, own bucket) and aggregate states.

    Parameters
    ----------
    rules : Rules
    jumps : sequence of ndarray of int, shape (rows,)
        Where each exogenous jump leads; to the row itself where it cannot happen.

    Attributes
    ----------
    values : ndarray, shape (rows, aggregate states)
        The last solution, from which the next starts.
    """

    def __init__(self, rules: Rules, jumps: Sequence[np.ndarray]) -> None:
        self.rules, n = rules, len(jumps[0])
        row, own = np.arange(n), rules.to[rules.controlled]
        steps = np.where((own < 0) | rules.vacant, 0, own - np.arange(rules.n_buckets))
        to = np.array([*(row + np.resize(step, n) for step in steps), *jumps])
        self.values = np.zeros((n, rules.n_states))
        self._is_fresh = True

        # The exact solver's sweeps serve here too, with each row as a histogram of one slot.
        run = (END * row + np.select([to > row, to < row], [LATER, EARLIER], OUTSIDE)).ravel()
        moving = np.flatnonzero(to != row)
        self._order = moving[np.argsort(run[moving], kind="stable")]
        first_edge = np.searchsorted(run[self._order], np.arange(END * n + 1))
        rate = np.zeros((len(moving), rules.n_states))
        edges = chain_edges(first_edge, to.ravel()[self._order], rate)
        self._operator = Operator(edges, rules.switching)
        self._solver = Bicgstab(self._operator)

    def solve(self, batch: Batch, jump_rates: Sequence[np.ndarray], tolerance: float) -> Response:
        """Return the optimal policy, by policy iteration.

        `tolerance` bounds the equation's error in the units of `Economy.welfare_gain`.
        """
        rules, A, error, trouble = self.rules, self._operator, np.empty(self.values.shape), None
        for _ in range(MOST_ITERATIONS):
            fresh, self._is_fresh = self._is_fresh, False
            response = batch.respond(batch.barred() if fresh else gains_in(batch, self.values))
            own = response.rates[rules.controlled]
            rates = np.concatenate([np.broadcast_to(x, A.shape) for x in (*own, *jump_rates)])
            np.take(rates, self._order, axis=0, out=A.edges.rate)
            A.balance(rules.economy.discount_rate)
            A.multiply(self.values, error)
            error -= response.payoff
            terms = A.outflow * abs(self.values) + abs(response.payoff)
            residual = _residual(rules, error, terms, self.values)
            if residual <= tolerance and not fresh:
                if _faults(response):
                    break
                return response
            # Far from the solution, a loose solve could leave values that fall with assets.
            step, _, trouble = self._solver.solve(error, 1e-3 if residual < 1e-1 else 1e-8)
            self.values -= step
            self.values[rules.vacant[batch.bucket]] = 0.0
        raise _failure(residual, _faults(response) or trouble)


def _residual(rules: Rules, errors: np.ndarray, terms: np.ndarray, values: np.ndarray) -> float:
    """Return the largest error beyond rounding, in natural units."""
    return float(rules.natural(np.maximum(abs(errors) - 1e-14 * terms, 0.0), values).max())


def _faults(response: Response) -> str:
    return "; ".join(cause for cause, at in response.choice.faults.items() if at.any())


def _failure(residual: float, cause: str | None) -> ConvergenceError:
    cause = cause or f"{MOST_ITERATIONS} iterations were too few"
    return ConvergenceError(
        f"A price taker's problem did not converge (residual {residual:.1e}): {cause}.",
        residual=residual,
    )
