"""The repeated transition loop.

The plain method solves backward at guessed paths, moves the distribution forward, and mixes a
sliver of the implied paths into the guess: investment is so sensitive to prices that more would
diverge. Here each period instead takes a Newton step towards clearing its own markets, on the way
back and again on the way forward, and Anderson's method combines the recent iterates. The fixed
point is the same, and only a sweep of the plain method is trusted to say that it has been reached.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.numerics.anderson import Anderson
from common.parameters.declaring import check_count, check_positive
from rtm.engine import failures
from rtm.engine.iterate import Iterate
from rtm.engine.packing import pack, paths_in, unpack, weigh
from rtm.engine.rounds import Rounds

PATIENCE, LEAST_WEIGHT, MOST_REBUILDS = 30, 0.1, 20


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to iterate, and when to stop. See `rtm.solve`."""

    tolerance: float
    max_iterations: int = 1000
    damping: float | None = None
    memory: int = 20
    target_error: float = 1e-3

    def __post_init__(self) -> None:
        for name in ("tolerance", "target_error"):
            vars(self)[name] = check_positive(name, getattr(self, name))
        for name, least in (("max_iterations", 1), ("memory", 0)):
            vars(self)[name] = check_count(name, getattr(self, name), least)
        if self.damping not in (None, 0) and check_positive("damping", self.damping) >= 1:
            raise InputError(
                f"damping is the weight on the old guess, so must be below 1, not {self.damping}."
            )


class Step(NamedTuple):
    """One iteration.

    Attributes
    ----------
    gap : float
        The largest undamped difference between implied and guessed paths, in any period.
    value_gap : float
        The largest relative change in the values that agents expect in unrealised states.
    damping : float
        The weight on the old guess in the update that follows.
    seconds : float
    """

    gap: float
    value_gap: float
    damping: float
    seconds: float


class _Sweep(NamedTuple):
    point: np.ndarray  # The packed iterate before the sweep.
    image: np.ndarray  # And after it.
    change: np.ndarray  # The difference, as it steers the acceleration.
    size: float  # The length of that. It is infinite if the sweep failed.
    gap: float
    value_gap: float
    fault: int  # The node with NaN, or -1.


class Loop:
    """Sweeps an `Iterate` until it is an equilibrium, and yields a `Step` for each sweep.

    After each step the iterate holds consistent paths. After the last, `finished` is true, and
    `failure` says what went wrong, if anything did.
    """

    best: tuple[np.ndarray, ...]  # The point and image of the sweep with the `least` change.
    least: float

    def __init__(self, iterate: Iterate, settings: Settings, rounds: Rounds | None) -> None:
        self.iterate, self.settings, self.rounds = iterate, settings, rounds
        self.weight, self.mixer = 1 - (settings.damping or 0.0), Anderson(settings.memory)
        self.finished, self.count, self.rebuilds = False, 0, 0
        self.least_gap, self.last_progress = np.inf, 0
        self.failure: str | None = "it was stopped"
        self.threshold = settings.tolerance  # The gap below which to try the plain method's test.
        self.last_size = np.inf  # That of the last sweep after which the basis was rebuilt.
        self.idle = 0  # Sweeps since the last that did better.
        self._begin_afresh()

    def __iter__(self) -> Iterator[Step]:
        while not self.finished:
            began, sweep = time.perf_counter(), self._sweep()
            if sweep.size < np.inf:
                self.count += 1
                gaps = self._judge(sweep)
            elif self._recover():
                continue
            else:
                gaps = self._give_up(sweep)
            yield Step(*gaps, 1 - self.weight, time.perf_counter() - began)
            if not self.finished:
                self._decide(sweep)

    def _sweep(self) -> _Sweep:
        iterate, point = self.iterate, self.point
        with np.errstate(all="ignore"):  # What diverges may overflow.
            fault, image = iterate.sweep(), pack(iterate)
            change, value_gap = weigh(iterate, image, point)
            size = float(np.sqrt(change @ change))
        gap = float((iterate.newton.gaps / np.minimum(iterate.newton.scale, 1.0)).max(initial=0))
        size = size if fault < 0 and size < failures.EXPLODED else np.inf
        return _Sweep(point, image, change, size, gap, value_gap, fault)

    def _judge(self, sweep: _Sweep) -> tuple[float, float]:
        """Return the gaps, and note whether the iteration is over."""
        iterate, rounds, tolerance = self.iterate, self.rounds, self.settings.tolerance
        estimate = max(sweep.gap, sweep.value_gap)
        if estimate < self.least_gap / 2:
            self.least_gap, self.last_progress = estimate, self.count
        if rounds and not self._is_coarse():
            at_its_best = estimate <= tolerance and (iterate.layout.jumps or self.idle >= 5)
            rounds.observe(paths_in(iterate, sweep.point), at_its_best)
        is_final = not self._is_coarse() and (not rounds or rounds.finished)
        is_stalled = self.idle >= 3 * PATIENCE and not self._may_fall_back()
        is_last = is_stalled or self.count == self.settings.max_iterations
        if not (is_last or (is_final and estimate <= self.threshold)):
            return sweep.gap, sweep.value_gap
        gaps, value_gap = iterate.verify()
        worst = max(gaps.max(initial=0), value_gap)
        # The plain gaps are larger, as errors add up over time; allow for that.
        self.threshold = estimate * min(0.5, tolerance / max(worst, 1e-300))
        if worst <= tolerance and not self._is_coarse():
            self.finished, self.failure = True, None
            if rounds and not rounds.finished:
                rounds.limit = "the iteration ended before the rounds did; raise max_iterations"
        elif is_last:
            test = failures.failed_test(iterate, gaps, value_gap, tolerance)
            self.finished, self.failure = True, failures.ran_out(self.count, self.weight, test)
            if is_stalled or (
                self.settings.damping is None and self.count > self.last_progress + PATIENCE
            ):
                self.failure = failures.stalled(iterate, test)
        return float(gaps.max(initial=0)), float(value_gap)

    def _decide(self, sweep: _Sweep) -> None:
        """Choose the next iterate: retreat, refine or rebuild the fit, or accept the sweep."""
        iterate, rounds = self.iterate, self.rounds
        self.idle = 0 if sweep.size < 0.9 * self.least else self.idle + 1
        if sweep.size < 0.9 * self.least:
            self.least, self.best = sweep.size, (sweep.point, sweep.image)
        if self.idle >= 2 * PATIENCE and self._may_fall_back():
            self._fall_back()
        elif sweep.size > 30 * self.least or (self.idle == PATIENCE and self._may_slow()):
            self._retreat()
        elif self._is_coarse() and (sweep.value_gap < 5e-3 or self.idle >= 5):
            self._rebuild(sweep, iterate.matching.cells)
        elif self.rebuilds < MOST_REBUILDS and iterate.has_outgrown_basis():
            self._rebuild(sweep, iterate.beliefs.basis.cells)
        elif rounds and rounds.wants_more:
            self._begin_afresh()  # First, to free the memory.
            rounds.advance()
            self.least_gap = np.inf
            self.point = pack(iterate)
        else:
            plain = self._damped(sweep.point, sweep.image)
            self.point = unpack(iterate, self.mixer.propose(plain, sweep.change))

    def _retreat(self) -> None:
        """Go back to the best point, and on from it more cautiously."""
        if self._may_slow() and (self.idle == PATIENCE or self.mixer.is_fresh):
            self.weight, self.idle = self.weight / (2 if self._may_damp() else 1), 0
            self.iterate.preconditioner.weaken()
        self.mixer.reset()
        self.iterate.distrust()
        self.point = unpack(self.iterate, self._damped(*self.best))

    def _rebuild(self, sweep: _Sweep, cells: int) -> None:
        if self.mixer.is_fresh and sweep.size > 0.5 * self.last_size:  # The path swings to and fro.
            self.iterate.preconditioner.weaken()
        self.last_size = sweep.size
        unpack(self.iterate, self._damped(sweep.point, sweep.image))
        self.mixer.reset()
        self.iterate.rebuild(cells)  # If it meets NaN, so does the next sweep.
        self.rebuilds += 1
        self._begin_afresh()

    def _recover(self) -> bool:
        """After a sweep that failed, go back to something sound. Return false if none is left."""
        if self.iterate.preconditioner.strength and not self.iterate.found:
            self.iterate.preconditioner.strength = 0.0  # Its steps may have led astray.
            self._start_again(1 - (self.settings.damping or 0.0))
        elif self.best and (self._may_slow() or not self.mixer.is_fresh):
            self.idle += 1
            self._retreat()
        elif self._may_fall_back():
            self._fall_back()
        elif not self.best and self.rebuilds and self._may_damp():
            # The basis was rebuilt around a stray path, so no good point is left.
            self._start_again(self.weight / 2)
        else:
            return False
        return True

    def _start_again(self, weight: float) -> None:
        self.weight, self.rebuilds = weight, 0
        self.iterate.start()
        self._begin_afresh()

    def _give_up(self, sweep: _Sweep) -> tuple[float, float]:
        self.finished, self.failure = True, failures.diverged(self.iterate, sweep.fault)
        if self.best:
            unpack(self.iterate, self.best[1])
            self.iterate.clear(onward=True)
        return np.inf, np.inf

    def _fall_back(self) -> None:
        """Give up the last statistics that were found, and finish without them."""
        if self.rounds:
            self.rounds.fall_back()
        self.weight = 1 - (self.settings.damping or 0.0)
        self._begin_afresh()

    def _begin_afresh(self) -> None:
        """Forget the earlier iterates, since the map has changed."""
        self.mixer.reset()
        self.point, self.best, self.least, self.idle = pack(self.iterate), (), np.inf, 0

    def _is_coarse(self) -> bool:
        iterate = self.iterate
        return iterate.beliefs.basis.cells < iterate.matching.cells and not iterate.is_calm

    def _may_damp(self) -> bool:
        return self.settings.damping is None and self.weight / 2 >= LEAST_WEIGHT

    def _may_slow(self) -> bool:
        return self._may_damp() or self.iterate.preconditioner.strength > 0

    def _may_fall_back(self) -> bool:
        return bool(self.rounds and self.rounds.may_fall_back)

    def _damped(self, point: np.ndarray, image: np.ndarray) -> np.ndarray:
        return image if self.weight == 1 else point + self.weight * (image - point)
