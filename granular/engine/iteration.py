"""Policy iteration on the HJB equation."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from granular.engine.game import Findings, Game, describe
from granular.engine.pace import Pace
from granular.generator.edges import Part
from granular.generator.solving import LinearSolver

# Far from equilibrium, noise in the values can derail a market, whose price is their ratio.
FAR, MARKET_REDUCTION = 0.01, 0.005
LEAST_REDUCTION = 1e-8
# Without rivals to wait for, a solve may be as good as single precision allows.
NEWTON_REDUCTION = 5e-4
# Where utility is flat, a small residual says little, so the policy must have settled too.
POLICY_SLACK = 1e3
# A best response that is missing for so many rounds in a row will not come back by itself.
FAULTY_ROUNDS = 8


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

    `Pace` accelerates or damps it. If it ends where no best response exists, it starts once more.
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
        self._pace, self._restarted, self._faulty_rounds = self._new_pace(), False, 0

    def __iter__(self) -> Iterator[Step]:
        while not self.finished:
            began, weight = time.perf_counter(), self._pace.weight
            products, trouble = self._step() if np.isfinite(self.residual) else (0, None)
            if not self._rounds:
                self._refuse_defect()
            self._rounds += 1
            self._judge(trouble)
            seconds = time.perf_counter() - began
            yield Step(self.residual, self.findings.change, products, weight, seconds)

    def _step(self) -> tuple[int, str | None]:
        """Take one round. Return the products of its linear solve, and why that failed."""
        pace = self._pace
        pace.mix(self.values, self._errors)
        goal = min(pace.reduction, self._newton_reduction())
        if self.game.has_trades and self.residual > FAR:
            goal = min(goal, MARKET_REDUCTION)
        if pace.careful:
            goal = max(goal * self._evenness(), min(goal, LEAST_REDUCTION))
        if self._restarted:
            goal = LEAST_REDUCTION
        step, products, trouble = self.solver.solve(self._errors, goal)

        def add(part: Part) -> None:
            rows = slice(*self.game.space.first_row[list(part)])
            self.values[rows] += step[rows] if pace.weight == 1 else pace.weight * step[rows]

        self.game.operator.schedule.each_part(add)
        self._respond()
        return products, trouble

    def _respond(self) -> None:
        self.values[self.game.graph.vacant_rows] = 0.0
        if self.improving:
            self.findings = self.game.improve(self._padded, self._errors)
        self.residual = self.findings.residual if self.improving else self._measure()

    def _judge(self, trouble: str | None) -> None:
        """Finish, or set the pace of the next round."""
        pace, distance = self._pace, max(self.residual, self.findings.change / POLICY_SLACK)
        distance = np.inf if self.findings.defect else distance
        if distance <= self.tolerance:
            return self._finish(self.faults())
        self._faulty_rounds = self._faulty_rounds + 1 if self.faults() else 0
        if self._faulty_rounds >= FAULTY_ROUNDS and self._restart():
            return None
        if pace.observe(distance, self.values):
            self._respond()
        self.game.holds = pace.careful
        if self.findings.defect:
            self._finish(self.findings.defect)
        elif not np.isfinite(self.residual):
            self._finish(trouble or self._where_not_finite())
        elif trouble and pace.idle:
            self.finished, self.failure = True, f"a linear solve failed ({trouble})"
        elif pace.exhausted:
            self.finished, self.failure = True, self.faults() or self._why_stalled()
        return None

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
        if self._is_game:
            return 1.0
        enough = 0.1 * self.tolerance / max(self.residual, self.tolerance)
        return max(enough, self.residual if self.improving else 0.0, NEWTON_REDUCTION)

    def _new_pace(self) -> Pace:
        space = self.game.space
        return Pace(space.team, space.total_rows * self.values.shape[1], accelerates=self._is_game)

    @property
    def _is_game(self) -> bool:
        return self.improving and self.game.operator.own_rate is None

    def _evenness(self) -> float:
        """A linear solve heeds the largest errors. Tell how much better it must be for the rest."""
        team, sizes = self.game.space.team, np.abs(self._errors[:: len(self._errors) // 4096 + 1])
        sizes = sizes[sizes > 0]
        logs, count = team.sum(np.array([np.log(sizes).sum(), len(sizes)]))
        return np.exp(logs / count) / team.max(sizes.max(initial=0.0)) if count else 1.0

    def _finish(self, failure: str | None) -> None:
        if not (failure and self._restart()):
            self.finished, self.failure = True, failure

    def _restart(self) -> bool:
        """Start once more, from nothing and with exact solves: a rough one can lead astray."""
        if self._restarted or not self._is_game:
            return False
        self._restarted, self._pace = True, self._new_pace()
        self._pace.weight = 0.5 if self.game.has_trades else 1.0
        self.values[:], self.game.holds = 0.0, False
        self.findings = self.game.improve(None)
        self.residual = self._measure()
        return True

    def _why_stalled(self) -> str:
        if self.residual < 1e-10:
            return "it has reached the limit of double precision, so try a larger tolerance"
        if self.improving and not self.game.has_trades and self._response_jumps():
            return (
                "the best response jumps, all or nothing, and groups keep switching. An "
                "equilibrium may need mixed strategies. Try another grid or, in your own economy, "
                "make the choice smooth: use granular.Logit, or give the rate a convex cost"
            )
        return (
            "the iteration cycles even when damped, as it may in a game; try starting from the "
            "solution of a nearby economy, or search with granular.equilibria"
        )

    def _response_jumps(self) -> bool:
        """Close in on where the next step changes the rates most, and see if that change stays."""
        values, step = self.values.copy(), self.solver.solve(self._errors, 1e-3)[0].copy()

        def change_at(share: float) -> float:
            self.values[:] = values + share * step
            return self.game.improve(self._padded).change

        low, high, whole = 0.0, 1.0, change_at(1.0)
        change = whole
        for _ in range(24):
            if not change > 1e-3 * whole:
                break
            change_at(low)
            middle = (low + high) / 2
            first, second = change_at(middle), change_at(high)
            low, high, change = (low, middle, first) if first > second else (middle, high, second)
        self.values[:] = values
        self._respond()
        return change > 1e-3 * whole

    def _where_not_finite(self) -> str:
        space, places = self.game.space, np.argwhere(~np.isfinite(self._errors))
        where = " " + describe(self.game.economy, space, *places[0]) if len(places) else ""
        where = next(filter(None, space.team.gather(where)), "")
        return f"the value is NaN or infinite{where}; check the parameters for extreme values"

    def _measure(self) -> float:
        return self.game.measure(self._padded, self._errors)


def hjb_residual(game: Game, values: np.ndarray) -> float:
    """Return the largest error, scaled, of some values under the game's policy."""
    padded = game.operator.padded()
    padded[: len(values)] = values
    return game.measure(padded, np.empty(values.shape))
