"""Van Binsbergen and Opp's ladder: cut the improbable states, check the effect, and grow."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError, InputError, TooLargeError
from common.parameters.declaring import check_count, check_positive
from granular.analysis.distributions import (
    expectation,
    marginal_distribution,
    moments,
    stationary_distribution,
)
from granular.engine.spaces import sizes_of
from granular.interface.economy import Economy
from granular.solution.result import Solution
from granular.solver.solve import solve
from granular.states.enumeration import Interval
from granular.states.halo import Halo
from granular.states.restriction import Restriction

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
    **options
        Passed to `solve`, such as `comm`. A `start` is for the first rung; there is no checkpoint.

    Raises
    ------
    ConvergenceError, TooLargeError
        If a rung fails. The error's ``ladder`` attribute has the rungs below it, if any.
    """
    import pandas as pd

    if not isinstance(groups, Iterable):
        raise InputError(f"groups must list the rungs, as in [7, 10, 14], not {groups!r}.")
    if options.get("checkpoint") or options.get("resume"):
        raise InputError("A checkpoint holds one solve, so the rungs of a ladder cannot share it.")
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
    climbed, rows, allowed = None, [], restriction or Restriction()
    start = options.pop("start", None)
    try:
        for rung in economies:
            if climbed:
                below = climbed.solution
                start = below if sizes_of(below.economy) == sizes_of(rung) else None
            wide = solve(rung, restriction=allowed, start=start, **options)
            limits = {name: _likely_range(wide, name, cut / len(on), allowed) for name in on}
            tighter = replace(allowed, means={**allowed.means, **limits})
            row: dict[str, Any] = {"n_groups": rung.n_groups, "unknowns": wide.n_unknowns}
            row["probability_at_limits"] = moments(wide).get("probability_at_limits", 0.0)
            for name, (low, high) in limits.items():
                row |= {f"{name}_low": low, f"{name}_high": high}
            row |= _compare(wide, solve(rung, restriction=tighter, start=wide, **options))
            row["accepted"] = row["moment_change"] <= max_change
            if row["accepted"]:
                allowed = tighter
            else:
                warnings.warn(
                    f"With {rung.n_groups} groups, tighter limits moved a mean by "
                    f"{row['moment_change']:.2g} standard deviations, so they were not kept. "
                    "Try a smaller cut.",
                    AccuracyWarning,
                    stacklevel=2,
                )
            rows.append(row)
            climbed = Ladder(wide, pd.DataFrame(rows).astype(_limit_types(limits)))
    except (ConvergenceError, TooLargeError) as error:
        error.ladder = climbed  # type: ignore[union-attr]
        raise
    assert climbed is not None
    return climbed


def _limitable(economy: Economy) -> list[str]:
    buckets = economy.buckets()
    return [x for x in economy.reported or list(buckets)[:1] if x in buckets]


def _limit_types(limits: dict[str, Interval]) -> dict[str, type]:
    return {f"{name}_{end}": float for name in limits for end in ("low", "high")}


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
        (halo.fill_rows if by_row else halo.fill_histograms)(padded)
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
