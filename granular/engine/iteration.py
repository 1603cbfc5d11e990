"""Policy iteration on the HJB equation."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.engine.game import Findings, Game, describe
from granular.generator.edges import Part
from granular.generator.krylov import LinearSolver

# Policy iteration gains a digit or so a step, so solving its systems much better is wasted.
REDUCTION = 0.08
CAREFUL_REDUCTION = 1e-3
# Far from equilibrium, noise in the values can derail a market, whose price is their ratio.
FAR, MARKET_REDUCTION = 0.01, 0.005
# An equation whose terms exceed this has its error scaled down, or rounding would exceed 1e-9.
LARGE_TERMS = 1e4
ROUNDING = 4 * np.finfo(float).eps
# Where utility is flat, a small residual says little, so the policy must have settled too.
POLICY_SLACK = 1e3
PATIENCE, LEAST_WEIGHT = 4, 1 / 16


class Step(NamedTuple):
    """One round of policy iteration: a linear solve, then the best response to its values.

    Attributes
    ----------
    residual : float
        The largest HJB error under the updated policy.
    policy_change : float
        The largest change in a rate, relative to that rate plus the discount rate.
    products : int
        Matrix-vector products of the linear solve.
    weight : float
        The weight on the new values: below one once the iteration has needed damping.
    seconds : float
    """

    residual: float
    policy_change: float
    products: int
    weight: float
    seconds: float


class PolicyIteration:
    """Alternate an inexact evaluation of the policy with the best response to its values.

    Iterating over it yields a `Step` for each round, until `finished`. After each one,
    `values` and ``game.policy`` belong together.

    Parameters
    ----------
    game : Game
    solver : LinearSolver
    tolerance : float
    start : ndarray or None
        Values to start from. Without them, the first policy is to do nothing.
    improving : bool
        If false, the game's policy stays as it is, and only its value is found.
    """

    def __init__(
        self,
        game: Game,
        solver: LinearSolver,
        tolerance: float,
        start: np.ndarray | None,
        *,
        improving: bool = True,
    ) -> None:
        self.game, self.solver, self.tolerance = game, solver, tolerance
        self._padded = game.operator.padded()
        self._errors = np.empty(game.operator.shape)
        self.values = self._padded[: game.space.n_rows]
        if start is not None:
            self.values[:] = start
            self.values[game.graph.vacant_rows] = 0.0
        self.improving = improving
        self.findings = (
            game.improve(None if start is None else self._padded) if improving else Findings()
        )
        self._refuse_defect()
        self.residual = self._measure()
        self.failure: str | None = None
        self.finished, self._rounds = False, 0

    def __iter__(self) -> Iterator[Step]:
        weight, reduction, best, idle = 1.0, REDUCTION, np.inf, 0
        while not self.finished:
            began, products, trouble = time.perf_counter(), 0, None
            if np.isfinite(self.residual):
                goal = min(reduction, self._newton_reduction())
                if self.game.has_trades and self.residual > FAR:
                    goal = min(goal, MARKET_REDUCTION)
                step, products, trouble = self.solver.solve(self._errors, goal)
                self.values += step if weight == 1 else weight * step
                self.values[self.game.graph.vacant_rows] = 0.0
                self.findings = self.game.improve(self._padded) if self.improving else self.findings
                self.residual = self._measure()
            change = self.findings.change
            record = Step(self.residual, change, products, weight, time.perf_counter() - began)

            distance = max(self.residual, change / POLICY_SLACK)
            best, idle = (distance, 0) if distance < 0.95 * best else (best, idle + 1)
            if self.findings.defect and not self._rounds:
                self._refuse_defect()
            self._rounds += 1
            if self.findings.defect:
                self._finish(self.findings.defect)
            elif not np.isfinite(self.residual):
                self._finish(trouble or self._where_not_finite())
            elif distance <= self.tolerance:
                self._finish(self.faults())
            elif trouble and idle:
                self._finish(f"a linear solve failed ({trouble})")
            elif idle >= PATIENCE and reduction > CAREFUL_REDUCTION:
                reduction, best, idle, self.game.holds = CAREFUL_REDUCTION, np.inf, 0, True
            elif idle >= PATIENCE / weight and weight > LEAST_WEIGHT:
                weight, best, idle = weight / 2, np.inf, 0
            elif idle >= PATIENCE / weight:
                self._finish(self.faults() or self._why_stalled())
            yield record

    def faults(self) -> str | None:
        """Describe the unknowns at which the last best response does not exist."""
        found = [f"at {n:,} unknowns, {cause}" for cause, n in self.findings.faults.items() if n]
        return "; ".join(found) or None

    def _refuse_defect(self) -> None:
        """Before the iteration has had a chance to go astray, a defect is the economy's own."""
        if self.findings.defect:
            raise InputError(f"In {type(self.game.economy).__name__}, {self.findings.defect}.")

    def _newton_reduction(self) -> float:
        """With the others' policy fixed, convergence is quadratic, and worth better solves."""
        if self.improving and self.game.operator.own_rate is None:
            return 1.0
        enough = 0.1 * self.tolerance / max(self.residual, self.tolerance)
        return max(enough, self.residual if self.improving else 1e-7)

    def _finish(self, failure: str | None) -> None:
        self.finished, self.failure = True, failure

    def _why_stalled(self) -> str:
        if self.residual < 1e-10:
            return "it has reached the limit of double precision, so try a larger tolerance"
        return (
            "the iteration cycles even when damped, as it may in a game; try starting from the "
            "solution of a nearby economy"
        )

    def _where_not_finite(self) -> str:
        space, places = self.game.space, np.argwhere(~np.isfinite(self._errors))
        where = " " + describe(self.game.economy, space, *places[0]) if len(places) else ""
        where = next(filter(None, space.team.gather(where)), "")
        return f"the value is NaN or infinite{where}; check the parameters for extreme values"

    def _measure(self) -> float:
        return _put_errors(self.game, self._padded, self._errors)


def hjb_residual(game: Game, values: np.ndarray) -> float:
    """Return the largest error, scaled, of some values under the game's policy."""
    padded = game.operator.padded()
    padded[: len(values)] = values
    return _put_errors(game, padded, np.empty(values.shape))


def _put_errors(game: Game, padded: np.ndarray, errors: np.ndarray) -> float:
    """Put the HJB errors in `errors`, and return the largest, scaled."""
    A, values = game.operator, padded[: len(errors)]
    A.multiply(padded, errors)
    errors[game.graph.vacant_rows] = 0.0
    arrays = (A.edges.first_row, A.outflow, -np.diag(A.switching), game.payoff, values, errors)
    return float(A.team.max(max(in_parallel(lambda part: _hjb_errors(*arrays, part), A.parts))))


@kernel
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
    for z in range(len(switching)):
        for h in range(part[0], part[1]):
            rate = outflow[h, z] + switching[z]
            for row in range(np.uint64(first_row[h]), np.uint64(first_row[h + 1])):
                error = payoff[row, z] - errors[row, z]
                terms = abs(payoff[row, z]) + rate * abs(values[row, z])
                size = abs(error)
                # Rounding noise in huge values would hide the true errors of small ones.
                errors[row, z] = 0.0 if size < ROUNDING * terms else error
                if not size <= largest:
                    size /= max(1.0, terms / LARGE_TERMS)
                    largest = max(largest, size) if np.isfinite(size) else np.inf
    return largest
