"""How accurate a solution is. A small gap shows only that it is consistent with itself."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, callers_level
from common.running.machine import within_memory
from rtm.analysis.moments import moment_errors, moments
from rtm.analysis.monotonicity import spearman_test
from rtm.analysis.series import kept_periods, require_solution
from rtm.analysis.sources import error_sources
from rtm.heterogeneous import chain_notes
from rtm.solution.result import Solution

FEW_PERIODS = 20
# Grids reach far beyond where agents live, and errors out there harm nobody.
LEAST_MASS = 1e-6
ROUNDING = 1e-16
LEAST_SPEARMAN = 0.95  # For the median of the individual states.


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What `diagnose` finds outside the burn-in. It prints as a summary.

    Attributes
    ----------
    euler_mean_log10, euler_worst : float or None
        The model's `euler_errors`: the log10 of their mass-weighted mean size, without the exact
        zeros of constrained agents; and the largest at any point with a mass of 1e-6 or more.
        None if the model states none.
    excess_demand : mapping of str to float
        For each statistic and price, the largest gap between what the agents' choices imply and
        what they acted on, relative to its mean size.
    beyond_share : float
        The share of unrealised branches in which the next statistic lies outside the range that
        the path visits in that state. There, only the solver's anchors inform the fit.
    beyond_probability, beyond_worst : float
        The probability of those branches: its mean over periods, and its largest.
    rare_states : mapping of int to int
        The aggregate states with fewer than 20 periods, and how many they have.
    fit_rms, fit_worst : float
        What the fit on the statistics, found ones included, misses of the values, relative to
        their standard deviation over the periods.
    mass_at_bottom, mass_at_top : float or None
        The largest share of agents at each end of the asset grid; None without a grid.
    euler_geometric_log10 : float or None
        The mean of the Euler errors' log10, which papers often quote. It can favour a coarse grid,
        since a few errors near zero rule it.
    moments, standard_errors : mapping of str to float
        What `rtm.moments` returns, and how much another seed would move each.
    sources : mapping or None
        If asked for, ``sources["grid"]["sd_Y"]`` is the move in that moment on a doubled grid.
        Likewise "matching" is a richer matching, and "path" one twice as long.
    chains : tuple of str
        How the chains of shocks differ from the processes that they stand for.
    """

    euler_mean_log10: float | None
    euler_worst: float | None
    excess_demand: Mapping[str, float]
    beyond_share: float
    beyond_probability: float
    beyond_worst: float
    rare_states: Mapping[int, int]
    fit_rms: float
    fit_worst: float
    mass_at_bottom: float | None
    mass_at_top: float | None
    euler_geometric_log10: float | None = None
    moments: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    sources: Mapping[str, Mapping[str, float]] | None = None
    chains: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        return asdict(self)

    def __repr__(self) -> str:
        euler = "the model states none"
        if self.euler_worst is not None:
            euler = f"log10 of the mean {self.euler_mean_log10:.2f}, worst {self.euler_worst:.1e}"
        rare = ", ".join(f"state {state} has {n}" for state, n in self.rare_states.items())
        lines = {
            "Euler errors": euler,
            "Excess demand": ", ".join(f"{k} {x:.1e}" for k, x in self.excess_demand.items()),
            "Beyond the path": f"{self.beyond_share:.1%} of unrealised branches; probability "
            f"{self.beyond_probability:.2%} on average, {self.beyond_worst:.1%} at most",
            f"Under {FEW_PERIODS} periods": rare or "no state",
            "The fit misses": f"{self.fit_rms:.1e} of the values' s.d. (RMS), "
            f"{self.fit_worst:.1e} at most",
        }
        if self.mass_at_top is not None:
            lines["Mass at grid ends"] = (
                f"up to {self.mass_at_bottom:.2%} at the bottom, {self.mass_at_top:.2%} at the top"
            )
        summary = "\n".join(f"{label + ':':<19}{text}" for label, text in lines.items())
        summary = "\n".join([summary, *self.chains])
        if self.sources is None:
            return summary
        import pandas as pd

        moves = {f"move from {source}": x for source, x in self.sources.items()}
        table = pd.DataFrame(
            {"value": self.moments, **moves, "standard error": self.standard_errors}
        )
        text = table.to_string(formatters={"value": "{:.6g}".format}, float_format="{:.1e}".format)
        return f"{summary}\n\n{text}"


@within_memory()
def diagnose(solution: Solution, *, sources: bool = False) -> Diagnostics:
    """Measure a solution's Euler errors, market clearing, matching and grid; see `Diagnostics`.

    Parameters
    ----------
    solution : Solution
    sources : bool
        Solve three more times, with a richer matching, a doubled grid and a path twice as long,
        and report how far each moves the moments. That takes about six times as long as the solve.

    Warns
    -----
    AccuracyWarning
        If a statistic that was matched on is constant, or the values are not monotone in it.

    Examples
    --------
    >>> solution = rtm.solve(rtm.models.KrusellSmith(), periods=600)
    >>> rtm.diagnose(solution, sources=True).sources["grid"]["mean_K"] < 0
    True
    """
    require_solution(solution)
    kept = solution.kept
    visits = np.bincount(solution.states[kept], minlength=len(solution.layout.chain))
    excess = {
        name: float(np.abs(solution.implied[name] - x)[kept].max() / (np.abs(x[kept]).mean() or 1))
        for name, x in solution.guessed.items()
    }
    _warn_of_statistics(solution)
    mean, worst, geometric = euler_errors(solution) or (None, None, None)
    return Diagnostics(
        mean,
        worst,
        excess,
        *_beyond_the_path(solution),
        {state: int(n) for state, n in enumerate(visits) if n < FEW_PERIODS},
        *_misfit(solution),
        *_mass_at_ends(solution),
        geometric,
        moments(solution),
        moment_errors(solution),
        error_sources(solution) if sources else None,
        chain_notes(solution.model),
    )


def euler_errors(solution: Solution) -> tuple[float, float, float] | None:
    """Return the log10 of the mean error, the worst error, and the mean log10, if there are any."""
    total = logs = weight = worst = 0.0
    for t in kept_periods(solution):
        if (found := solution.model.euler_errors(*solution.period(t))) is None:
            return None
        errors, mass = np.broadcast_arrays(np.abs(found[0]), found[1])
        counts = (errors != 0) & (mass > 0)
        total += mass[counts] @ errors[counts]
        logs += mass[counts] @ np.log10(np.maximum(errors[counts], ROUNDING))
        weight += mass[counts].sum()
        worst = errors[mass >= LEAST_MASS].max(initial=worst)
    mean = float(np.log10(max(total / (weight or 1.0), ROUNDING)))
    return mean, float(worst), float(logs / weight) if weight else mean


def _warn_of_statistics(solution: Solution) -> None:
    names, constant = solution.matching.on, solution.constant_statistics
    findings = [f"{name} is constant, so matching on it tells periods nothing" for name in constant]
    # Of several statistics, none need suffice by itself.
    is_sole = len(names) == 1 and not constant
    if is_sole and (median := spearman_test(solution).quantile(0.5)) < LEAST_SPEARMAN:
        findings.append(
            f"{names[0]} fails Spearman's test: its median rank correlation with the values is "
            f"{median:.2f}, so it does not describe the economy by itself"
        )
    advice = "Use matching='auto', or match on other statistics."
    if solution.found_statistics.size:
        advice = "The solution rests on the statistics that the solver found: see its errors."
    for finding in findings:
        warnings.warn(f"{finding}. {advice}", AccuracyWarning, stacklevel=callers_level())


def _beyond_the_path(solution: Solution) -> tuple[float, float, float]:
    states, periods = solution.states, kept_periods(solution)
    periods = periods[periods + 1 < len(states)]
    odds = solution.layout.chain.transition[states[periods]]
    odds[np.arange(len(periods)), states[periods + 1]] = 0.0  # The realised branch borrows nothing.
    names = [name for name in solution.matching.on if name not in solution.constant_statistics]
    statistics = np.reshape([solution.series[name] for name in names], (-1, len(states))).T
    following, beyond = statistics[periods + 1], np.empty(odds.shape, bool)
    for state in range(odds.shape[1]):
        # The closing burn-in informs the fit in full; the opening one hardly does.
        seen = statistics[solution.burn_in :][states[solution.burn_in :] == state]
        low, high = seen.min(axis=0, initial=np.inf), seen.max(axis=0, initial=-np.inf)
        beyond[:, state] = ((following < low) | (following > high)).any(axis=1)
    probability = (odds * beyond).sum(axis=1)
    share = np.count_nonzero(odds * beyond) / (np.count_nonzero(odds) or 1)
    return float(share), float(probability.mean()), float(probability.max())


def _misfit(solution: Solution) -> tuple[float, float]:
    values = solution.value_rows[solution.kept]
    sizes = values.std(axis=0)
    # A value that happens to move little is measured against a typical one.
    sizes = np.maximum(
        sizes, max(np.median(sizes), 1e-3 * sizes.max(), 1e-9 * np.abs(values).mean())
    )
    missed = (values - solution.fitted_values()[solution.kept]) / np.where(sizes > 0, sizes, 1.0)
    return float(np.sqrt(np.mean(missed**2))), float(np.abs(missed).max())


def _mass_at_ends(solution: Solution) -> tuple[float | None, float | None]:
    if solution.model.asset_grid() is None:
        return None, None
    ends = solution.masses()[solution.kept][..., [0, -1]]
    bottom, top = ends.reshape(len(ends), -1, 2).sum(axis=1).max(axis=0)
    return float(bottom), float(top)
