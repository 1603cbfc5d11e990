"""Van Binsbergen and Opp's ladder: cut the improbable states, check the effect, and grow."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError, InputError, TooLargeError
from common.parameters.declaring import check_count, check_positive
from common.saving.checkpoints import checkpointing
from common.saving.storage import PathLike
from granular.analysis.distributions import (
    expectation,
    marginal_distribution,
    moments,
    stationary_distribution,
)
from granular.engine.spaces import sizes_of
from granular.generator.choosing import choose_backend
from granular.interface.economy import Economy
from granular.solution.result import Solution
from granular.solution.rungs import Record
from granular.solver.solve import solve
from granular.states.enumeration import Interval
from granular.states.halo import Halo
from granular.states.restriction import Restriction, check_restriction

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Ladder:
    """What `ladder` found.

    Attributes
    ----------
    solution : Solution
        The top rung, under the restriction that the rungs below it chose.
    rungs : DataFrame
        A row for each rung: ``n_groups``, ``unknowns`` and ``probability_at_limits`` under the
        limits inherited; the tighter ones tried (``x_low``, ``x_high``; NaN if open) and
        ``unknowns_kept``; ``probability_cut``; what they changed;
        and whether they were ``accepted``. ``moment_change`` is the largest change in a
        reported mean, in that variable's standard deviations. ``value_change`` and its like for
        the policies are mean absolute changes on the states kept; ``max_value_change`` is the
        largest.
    """

    solution: Solution
    rungs: "pd.DataFrame"


def ladder(
    economy: Economy,
    groups: Sequence[int | Economy],
    *,
    cut: float = 1e-3,
    max_change: float = 0.05,
    on: Sequence[str] | None = None,
    restriction: Restriction | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 600.0,
    time_limit: float | None = None,
    resume: bool = False,
    **options: Any,
) -> Ladder:
    """Solve ever larger economies, each restricted to where the one before spends its time.

    On each rung: solve, find limits that cut little probability, solve again within them, and
    compare. If the solutions are close the limits carry over to the next rung, which starts
    from this one's values. If not, the next rung keeps the wider limits, with a warning.

    Parameters
    ----------
    economy : Economy
    groups : sequence of int or Economy
        The number of groups on each rung; or whole economies, to add grid points too. A rung
        with other buckets or aggregate states starts cold.
    cut : float
        The most stationary probability that one rung may cut.
    max_change : float
        The largest ``moment_change`` at which new limits are accepted.
    on : sequence of str, optional
        The bucket attributes whose means are limited. By default, those that the economy
        reports.
    restriction : Restriction, optional
        That of the first rung.
    checkpoint : path-like, optional
    checkpoint_seconds : float
    time_limit : float, optional
    resume : bool
        As for `solve`. A resumed ladder keeps the rungs that it had finished, and may add more.
    **options
        Passed to `solve`, such as `comm`. A `start` is for the first rung.

    Raises
    ------
    ConvergenceError, TooLargeError
        If a rung fails. The error's ``ladder`` attribute has the rungs below it, if any.
    """
    if not isinstance(groups, Iterable):
        raise InputError(f"groups must list the rungs, as in [7, 10, 14], not {groups!r}.")
    if resume and checkpoint is None:
        raise InputError("resume needs checkpoint, the folder to resume from.")
    economies = [
        rung if isinstance(rung, Economy) else economy.replace(n_groups=check_count("groups", rung))
        for rung in groups
    ]
    if not economies:
        raise InputError("groups must list at least one rung.")
    if check_positive("cut", cut) >= 1:
        raise InputError(f"cut is a probability, so it must be below 1, not {cut}.")
    max_change = check_positive("max_change", max_change)
    on = _limitable(economy) if on is None else list(on)
    if not on:
        raise InputError("on (--on) must name the bucket attributes whose means may be limited.")
    first = check_restriction(restriction)
    team = choose_backend(options.get("backend", "auto"), options.get("comm"), None).team
    settings = {"cut": cut, "max_change": max_change, "on": on, "restriction": first.to_dict()}
    climb = _Climb(Record(checkpoint, settings, team), first, checkpoint_seconds, options)
    with (
        team.failing_together(),
        checkpointing(checkpoint, checkpoint_seconds, time_limit, team) as checkpoints,
    ):
        climb.record.open(economies, resume)
        try:
            climb.take_up(economies)
            for rung in economies[len(climb.record.done) :]:
                climb.add_rung(rung, on, cut, max_change)
                checkpoints.finish(climb.record.save, f"after the rung of {rung.n_groups} groups")
        except (ConvergenceError, TooLargeError) as error:
            error.ladder = climb.result(on) if climb.top else None  # type: ignore[union-attr]
            raise
    return climb.result(on)


@dataclass
class _Climb:
    """A ladder under way: the solution of its `top` rung, and the limits that are `allowed`."""

    record: Record
    allowed: Restriction
    checkpoint_seconds: float
    options: dict[str, Any]
    top: Solution | None = None

    def take_up(self, economies: Sequence[Economy]) -> None:
        """Recover the last rung that an earlier job finished."""
        if done := self.record.done:
            number, last = len(done) - 1, done[-1]
            inherited = replace(self.allowed, means=last["inherited"])
            self.top = self._solve(economies[number], inherited, None, number, "wide")
            self.allowed = replace(self.allowed, means=last["passed_on"])
            for rung in done:
                _warn_unless_accepted(rung["row"])

    def add_rung(self, rung: Economy, on: list[str], cut: float, max_change: float) -> None:
        """Solve within the limits inherited, and try tighter ones."""
        number, allowed, start = len(self.record.done), self.allowed, self.options.get("start")
        if self.top:
            start = self.top if sizes_of(self.top.economy) == sizes_of(rung) else None
        wide = self._solve(rung, allowed, start, number, "wide")
        limits = {name: _likely_range(wide, name, cut / len(on), allowed) for name in on}
        tighter = replace(allowed, means={**allowed.means, **limits})
        row: dict[str, Any] = {"n_groups": rung.n_groups, "unknowns": wide.n_unknowns}
        row["probability_at_limits"] = moments(wide).get("probability_at_limits", 0.0)
        for name, (low, high) in limits.items():
            row |= {f"{name}_low": low, f"{name}_high": high}
        row |= _compare(wide, self._solve(rung, tighter, wide, number, "narrow"))
        row["accepted"] = row["moment_change"] <= max_change
        _warn_unless_accepted(row)
        self.top, self.allowed = wide, tighter if row["accepted"] else allowed
        self.record.add(rung, row=row, inherited=allowed.means, passed_on=self.allowed.means)

    def result(self, on: list[str]) -> Ladder:
        """Return what has been climbed."""
        import pandas as pd

        assert self.top is not None
        limits = {f"{name}_{end}": float for name in on for end in ("low", "high")}
        return Ladder(self.top, pd.DataFrame(x["row"] for x in self.record.done).astype(limits))

    def _solve(
        self, economy: Economy, limits: Restriction, start: Any, number: int, which: str
    ) -> Solution:
        folder = self.record.place(number, which)
        saving: dict[str, Any] = {
            "checkpoint": folder,
            "checkpoint_seconds": self.checkpoint_seconds,
        }
        options: dict[str, Any] = (
            self.options | saving | {"start": start, "resume": folder is not None}
        )
        solution = solve(economy, restriction=limits, **options)
        stationary_distribution(solution, **saving)
        return solution


def _warn_unless_accepted(row: dict[str, Any]) -> None:
    if not row["accepted"]:
        warnings.warn(
            f"With {row['n_groups']} groups, tighter limits moved a mean by "
            f"{row['moment_change']:.2g} standard deviations, so they were not kept. "
            "Try a smaller cut.",
            AccuracyWarning,
            stacklevel=4,
        )


def _limitable(economy: Economy) -> list[str]:
    buckets = economy.buckets()
    return [x for x in economy.reported or list(buckets)[:1] if x in buckets]


def _likely_range(solution: Solution, name: str, cut: float, current: Restriction) -> Interval:
    """Trim the least likely ends of a mean's range. A side with nothing to trim stays as it is."""
    marginal = marginal_distribution(solution, name)
    values, mass = marginal.index.to_numpy(), marginal.to_numpy()
    first = int(np.searchsorted(np.cumsum(mass), cut / 2, side="right"))
    left = cut - mass[:first].sum()
    last = len(mass) - 1 - int(np.searchsorted(np.cumsum(mass[::-1]), left, side="right"))
    low, high = current.means.get(name, (None, None))
    return (values[first] if first else low, values[last] if last < len(mass) - 1 else high)


def _compare(wide: Solution, narrow: Solution) -> dict[str, Any]:
    """Measure what a restriction changed. The two may be shared out differently among ranks."""
    space, team = narrow.space, narrow.space.team
    halo = Halo(wide.space, space.keys[wide.space.find(space.keys) < 0])
    index = halo.find(space.keys)
    slots = np.diff(space.first_row)
    rows = np.repeat(halo.first_row[index] - space.first_row[:-1], slots) + np.arange(space.n_rows)

    def fetch(array: np.ndarray, *, by_row: bool) -> np.ndarray:
        length = halo.first_row[-1] if by_row else len(halo.first_row) - 1
        padded = np.empty((length, array.shape[1]))
        padded[: len(array)] = array
        (halo.sharing(halo.first_row) if by_row else halo.fill_histograms)(padded)
        return padded[rows if by_row else index]

    p = fetch(stationary_distribution(wide), by_row=False)
    kept = team.sum(p.sum())
    before, after = moments(wide), moments(narrow)
    result = {
        "unknowns_kept": narrow.n_unknowns,
        "probability_cut": max(1 - kept, 0.0),
        "moment_change": max(
            abs(after[f"mean_{x}"] - before[f"mean_{x}"])
            / max(before[f"sd_{x}"], 1e-6 * abs(before[f"mean_{x}"]), 1e-300)
            for x in wide.reported
            if not np.isnan(before[f"mean_{x}"])
        ),
    }
    theirs = {"value": narrow.values, **narrow.policies}
    for name, array in {"value": wide.values, **wide.policies}.items():
        change = np.abs(fetch(array, by_row=True) - theirs[name])
        result[f"{name}_change"] = expectation(narrow, p / kept, space.mean_over_groups(change))
        if name == "value":
            result["max_value_change"] = float(team.max(change.max(initial=0.0)))
    return result
