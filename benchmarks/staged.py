"""The staged investment model: its results beside Lee's (2020)."""

from collections.abc import Iterable
from typing import Any

import rtm
from benchmarks.tools import table
from rtm import staged
from rtm.models import KhanThomas, StagedInvestment
from rtm.solver.transition import Transition
from rtm.staged.experiments import Decomposition

MOMENTS = {  # The label, the data and the paper's model.
    "persistence": ("persistence of durations", 0.88, 0.88),
    "persistence_with_intercept": ("the same, with an intercept", "", ""),
    "mean_duration": ("mean duration, years", 5.98, 5.54),
    "mean_rate": ("mean i/k", 0.104, 0.099),
    "sd_rate": ("s.d. of i/k", 0.16, 0.15),
    "spike_rate": ("spike rate", 0.144, 0.177),
    "mean_hazard": ("mean hazard", 0.062, 0.0723),
    "top_20": ("capital share of the top 20%", "", 0.267),
    "top_30": ("of the top 30%", "", 0.385),
    "top_40": ("of the top 40%", "", 0.496),
    "fragility": ("fragility", "", 0.923),
}
GENERAL = (-6.6, -4.8, -2.7, -2.0, -3.2, -1.5, -1.6, -0.9, -0.9, -0.8)
PARTIAL = (-8.3, -7.9, -5.8, -3.7, -5.0, -4.1, -2.9, -2.2, -2.6, -2.1)
LARGE = (-6.5, 0.7, 2.8, 5.2, -5.7, -2.6, -1.3, 0.8, -4.7)
SECOND = {
    ("response", "all"): (-7.3, -6.0, -5.8, -7.5, -6.2, -6.5, -6.2, -6.4, -6.4),
    ("large", "large"): (-2.6, -1.5, 0.6, -9.1, -7.0, -5.7, -3.9, -9.0, -7.6),
    ("small", "small"): (-8.0, -6.6, -6.7, -7.2, -6.1, -6.6, -6.5, -6.0, -6.3),
}
CYCLE = {  # The data, the paper's model and its Khan-Thomas.
    ("autocorrelation of Y", "Y", "autocorrelation"): (0.941, 0.900, 0.825),
    ("autocorrelation of I", "I", "autocorrelation"): (0.742, 0.788, 0.685),
    ("correlation of I with Y", "I", "correlation"): (0.795, 0.924, 0.873),
    ("of L with Y", "L", "correlation"): (0.898, 0.819, 0.805),
    ("of C with Y", "C", "correlation"): (0.978, 0.989, 0.899),
    ("s.d. of I / s.d. of Y", "I", "relative_sd"): (1.976, 1.792, 3.079),
}


def measure() -> str:
    """Return a table for each of the paper's exercises."""
    steady = rtm.steady_state(StagedInvestment())
    path = staged.echo(steady)
    parts = staged.decompose(path)
    solution = rtm.solve(steady.model, matching="smooth", progress=False)
    return "\n\n".join([_moments(steady), _echo(path), _second_shock(parts), _cycles(solution)])


def _row(label: str, values: Iterable[float]) -> list[str]:
    return [label, *(f"{x:.1f}" for x in values)]


def _moments(steady: rtm.SteadyState) -> str:
    others = (StagedInvestment(free_delay=True), StagedInvestment(width_z=2))
    found = [staged.investment_moments(x) for x in (steady, *map(rtm.steady_state, others))]
    rows = [[*row, *(f"{x[name]:.3g}" for x in found)] for name, row in MOMENTS.items()]
    return table(
        ["the stationary economy", "data", "Lee", "ours", "`free_delay`", "`width_z=2`"], rows
    )


def _echo(path: Transition) -> str:
    general = staged.responses(path)[:10]
    partial = staged.responses(staged.echo(path.steady, fixed_prices=True))[:10]
    rows = [
        *(_row("fixed prices, Lee", PARTIAL), _row("ours", partial["I"])),
        *(_row("general equilibrium, Lee", GENERAL), _row("ours", general["I"])),
        *([*_row("large firms, Lee", LARGE), ""], _row("ours", general["I_large"])),
        _row("small firms, ours", general["I_small"]),
    ]
    return table(["the echo: investment in %, in year", *map(str, general.index)], rows)


def _second_shock(parts: Decomposition) -> str:
    found, rows = parts.observations.xs(0, level="third").loc[:10], []
    for (name, firms), published in SECOND.items():
        rows += [_row(f"{firms} firms, Lee", published), _row("ours", found[name])]
    response, history = found["response"], found["endogenous"]
    split = [
        ["year 5 against year 4", "+29%", f"{response[5] / response[4] - 1:+.0%}"],
        ["direct effect", "-6.4", f"{parts.direct:.1f}"],
        ["endogenous effect, year 4", "+0.6", f"{history[4]:+.1f}"],
        ["endogenous effect, year 5", "-1.1", f"{history[5]:+.1f}"],
        ["R²", "0.96", f"{parts.r_squared:.2f}"],
    ]
    impacts = table(
        ["impact on investment in %, of a second shock in year", *map(str, found.index)], rows
    )
    return f"{impacts}\n\n{table(['that impact', 'Lee', 'ours'], split)}"


def _cycles(solution: rtm.Solution) -> str:
    ours, rival = (
        rtm.business_cycle(x, trend="linear", standard_errors=True).rename({"N": "L"})
        for x in (solution, rtm.solve(KhanThomas(), matching="smooth", progress=False))
    )

    def shown(found: Any, name: str, what: str) -> str:
        return f"{found[what][name]:.2f} ({found[f'{what}_se'][name]:.1g})"

    rows = [
        [
            label,
            f"{data:.3f}",
            f"{lee:.3f}",
            shown(ours, name, what),
            f"{his:.3f}",
            shown(rival, name, what),
        ]
        for (label, name, what), (data, lee, his) in CYCLE.items()
    ]
    columns = ["business cycles, in detrended logs", "data", "Lee", "ours"]
    return table([*columns, "Khan-Thomas, Lee", "ours"], rows)
