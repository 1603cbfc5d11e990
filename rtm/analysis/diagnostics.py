"""How accurate a solution is. A small gap shows only that it is consistent with itself."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from common.numerics.fitting import predict
from rtm.analysis.series import kept_periods, require_solution
from rtm.solution.result import Solution

FEW_PERIODS = 20
# Grids reach far beyond where agents live, and errors out there harm nobody.
LEAST_MASS = 1e-6
ROUNDING = 1e-16


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What `diagnose` finds outside the burn-in. It prints as a summary.

    Attributes
    ----------
    euler_mean_log10, euler_worst : float or None
        The model's `euler_errors`: the mass-weighted mean of their log10, without the exact zeros
        of constrained agents; and the largest at any point with a mass of 1e-6 or more. None if
        the model states none.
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
        What the smooth fit on the statistics misses of the values, relative to their size.
    mass_at_bottom, mass_at_top : float or None
        The largest share of agents at each end of the asset grid; None without a grid.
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

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        return asdict(self)

    def __repr__(self) -> str:
        euler = "the model states none"
        if self.euler_worst is not None:
            euler = f"mean log10 {self.euler_mean_log10:.2f}, worst {self.euler_worst:.1e}"
        rare = ", ".join(f"state {state} has {n}" for state, n in self.rare_states.items())
        lines = {
            "Euler errors": euler,
            "Excess demand": ", ".join(f"{k} {x:.1e}" for k, x in self.excess_demand.items()),
            "Beyond the path": f"{self.beyond_share:.1%} of unrealised branches; probability "
            f"{self.beyond_probability:.2%} on average, {self.beyond_worst:.1%} at most",
            f"Under {FEW_PERIODS} periods": rare or "no state",
            "The fit misses": f"{self.fit_rms:.1e} of values (RMS), {self.fit_worst:.1e} at most",
        }
        if self.mass_at_top is not None:
            lines["Mass at grid ends"] = (
                f"up to {self.mass_at_bottom:.2%} at the bottom, {self.mass_at_top:.2%} at the top"
            )
        return "\n".join(f"{label + ':':<19}{text}" for label, text in lines.items())


def diagnose(solution: Solution) -> Diagnostics:
    """Measure a solution's Euler errors, market clearing, matching and grid; see `Diagnostics`."""
    require_solution(solution)
    kept = solution.kept
    visits = np.bincount(solution.states[kept], minlength=len(solution.layout.chain))
    excess = {
        name: float(np.abs(solution.implied[name] - x)[kept].max() / (np.abs(x[kept]).mean() or 1))
        for name, x in solution.guessed.items()
    }
    return Diagnostics(
        *_euler_errors(solution),
        excess,
        *_beyond_the_path(solution),
        {state: int(n) for state, n in enumerate(visits) if n < FEW_PERIODS},
        *_misfit(solution),
        *_mass_at_ends(solution),
    )


def _euler_errors(solution: Solution) -> tuple[float | None, float | None]:
    total = weight = worst = 0.0
    for t in kept_periods(solution):
        if (found := solution.model.euler_errors(*solution.period(t))) is None:
            return None, None
        errors, mass = np.broadcast_arrays(np.abs(found[0]), found[1])
        counts = (errors != 0) & (mass > 0)
        total += mass[counts] @ np.log10(np.maximum(errors[counts], ROUNDING))
        weight += mass[counts].sum()
        worst = errors[mass >= LEAST_MASS].max(initial=worst)
    return float(total / weight if weight else np.log10(ROUNDING)), float(worst)


def _beyond_the_path(solution: Solution) -> tuple[float, float, float]:
    states, periods = solution.states, kept_periods(solution)
    periods = periods[periods + 1 < len(states)]
    odds = solution.layout.chain.transition[states[periods]]
    odds[np.arange(len(periods)), states[periods + 1]] = 0.0  # The realised branch borrows nothing.
    statistics = np.column_stack([solution.series[name] for name in solution.matching.on])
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
    kept, guessed = solution.kept, solution.guessed
    statistics = np.column_stack([guessed[name][kept] for name in solution.model.statistics])
    states, table = np.array(solution.states[kept]), np.array(solution.iterate["fit"])
    values = solution.value_rows[kept]
    sizes = np.abs(values).mean(axis=0)
    # A value that happens to be near zero is measured against a typical one.
    sizes = np.maximum(sizes, np.median(sizes) or sizes.max() or 1.0)
    missed = (values - predict(solution.basis, statistics, states, table)) / sizes
    return float(np.sqrt(np.mean(missed**2))), float(np.abs(missed).max())


def _mass_at_ends(solution: Solution) -> tuple[float | None, float | None]:
    if solution.model.asset_grid() is None:
        return None, None
    ends = solution.masses()[solution.kept][..., [0, -1]]
    bottom, top = ends.reshape(len(ends), -1, 2).sum(axis=1).max(axis=0)
    return float(bottom), float(top)
