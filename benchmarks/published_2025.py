"""Lee's (2025) fiscal and irreversible-firm economies: his numbers beside ours."""

from collections.abc import Iterator
from functools import cache

import numpy as np

import rtm
from benchmarks.published import Row, compare, solve
from benchmarks.tools import table
from rtm.models import MODELS

HOUSEHOLDS, HOUSEHOLD = "fiscal-households", "fiscal-representative"
FIRMS, FIRM = "irreversible-firms", "irreversible-firms-representative"
# The only periods on which the published moments of the representative household come out.
TABLE_1 = slice(599, 1000)


def measure() -> str:
    """Solve each model at its defaults, and again without its floor."""
    sections = {HOUSEHOLDS: _households(), HOUSEHOLD: _household(), FIRMS: _firms(), FIRM: _firm()}
    compared = compare(sections)
    _solved.cache_clear()  # The solutions take gigabytes.
    # The poorer economy, from which growth starts, lies below the default grid.
    model = rtm.models.FiscalHouseholds(min_assets=1.0, max_assets=2.5, grid_power=2)
    wide = solve(model, periods=1500, burn_in=100)
    return "\n\n".join(
        [compared, _responses(wide, model.first_state - 2 * model.n_g), _growth(wide)]
    )


@cache
def _solved(name: str, **changes: bool) -> rtm.Solution:
    return solve(MODELS[name](**changes))


def _responses(solution: rtm.Solution, slump: int) -> str:
    """Enter a slump from the middle state, where the mean multiplier is lowest and highest."""
    paths, rows = solution.paths[solution.kept], []
    calm = paths[paths.state == solution.model.first_state]
    for t in (calm.multiplier.idxmin(), calm.multiplier.idxmax()):
        fan = rtm.impulse_response(solution, slump, period=t, horizon=1, relative=True)
        rows.append([f"{paths.constrained[t]:.0%}", *(f"{fan.mean[x][1]:.1%}" for x in "YC")])
    return table(["households constrained before a slump", "impact on Y", "on C"], rows)


def _growth(solution: rtm.Solution) -> str:
    """Tabulate the paper's Figure 7."""
    fan = rtm.growth_path(solution, {"A": 0.95}, horizon=20)
    found, years = fan.table(), [1, 2, 5, 10, 20]
    risky, certain = found["mean_K"], found["foresight_K"]
    gains = (risky - risky[0]) / (certain - certain[0]) - 1
    rows = [
        ["capital under risk", *(f"{x:.4f}" for x in risky[years])],
        ["under perfect foresight", *(f"{x:.4f}" for x in certain[years])],
        ["effect of risk on growth so far", *(f"{x:+.1%}" for x in gains[years])],
    ]
    return table([f"years of growth from K = {risky[0]:.4f}", *map(str, years)], rows)


def _steady(name: str, variables: str, printed: str, source: str = "saved") -> Row:
    ours = [_solved(name).steady[x] for x in variables.split(", ")]
    return f"steady state: {variables}", printed, source, ours


def _cycle(name: str, window: slice, source: str, **moments: str) -> Iterator[Row]:
    cycle = rtm.business_cycle(_solved(name), ["Y", "C", "I"], window=window)
    for moment, printed in moments.items():
        logs = "" if moment == "mean" else "log "
        yield f"{moment} of {logs}Y, C, I", printed, source, list(cycle[moment])


def _regression(solution: rtm.Solution, interact: bool = True, log: bool = False) -> list[float]:
    """Return the slopes of Y, and R², on all periods after the opening burn-in."""
    x = solution.paths[solution.burn_in :]
    terms = [x.G, *[x.G * x.multiplier] * interact, np.log(x.K), np.log(x.A), np.ones(len(x))]
    y = np.log(x.Y) if log else x.Y
    slopes, missed, *_ = np.linalg.lstsq(np.column_stack(terms), y, rcond=None)
    return [*slopes[:-1], 1 - missed[0] / (len(y) * np.var(y))]


def _reversible(many: str, one: str) -> Row:
    first = solve(MODELS[many](irreversible=False))
    paths = [solve(MODELS[one](irreversible=False), shocks=first.states), first]
    gap = np.subtract(*(np.log(s.series["K"] / s.steady["K"]) for s in paths))[first.kept]
    label = "no floor: largest gap in log K/K_ss to the representative path"
    return label, "0.0000", "2025, in words", [np.abs(gap).max()]


def _households() -> Iterator[Row]:
    yield _steady(HOUSEHOLDS, "K, L, r", "1.194492, 0.331080, 0.039687")
    yield _steady(HOUSEHOLDS, "multiplier, constrained", "0.04906, 0.677")
    yield from _cycle(
        HOUSEHOLDS,
        TABLE_1,
        "2025, Table 1",
        mean="0.512, 0.288, 0.122",
        sd="0.042, 0.057, 0.049",
        skewness="-0.026, -0.363, 0.936",
    )
    solution, source = _solved(HOUSEHOLDS), "2025, Table 2"
    ours = _regression(solution, interact=False)
    yield "Y on G, log K, log A; R²", "0.402, 0.143, 0.463, 0.992", source, ours
    printed = "0.182, 0.533, 0.105, 0.598, 0.999"
    yield "Y on G, G Λ, log K, log A; R²", printed, source, _regression(solution)
    x = solution.paths[solution.burn_in :]
    yield "correlation of Y and Λ", "-0.788", "2025", [x.Y.corr(x.multiplier)]
    yield _reversible(HOUSEHOLDS, HOUSEHOLD)


def _household() -> Iterator[Row]:
    yield _steady(HOUSEHOLD, "K, L, C", "1.165835, 0.329996, 0.283804")
    yield from _cycle(
        HOUSEHOLD,
        TABLE_1,
        "2025, Table 1",
        mean="0.508, 0.287, 0.120",
        sd="0.044, 0.058, 0.060",
        skewness="0.024, -0.349, 0.874",
    )
    printed, source = "0.206, 0.534, 0.104, 0.591, 0.999", "2025, Table 2"
    yield "Y on G, G Λ, log K, log A; R²", printed, source, _regression(_solved(HOUSEHOLD))
    # Adding zero turns a rounded -0.0 into 0.0.
    ours = list(np.round(_regression(_solved(HOUSEHOLD, ghh=True), log=True), 6) + 0.0)
    yield "GHH: log Y on the same; R²", "0.000, 0.000, 0.496, 1.504, 0.999", source, ours


def _firms() -> Iterator[Row]:
    yield _steady(FIRMS, "K, p", "1.71384, 2.19909")
    yield _steady(FIRMS, "K, p, constrained", "1.69277, 2.20413, 0.96", "separate")
    printed = {"sd": "0.042, 0.034, 0.083", "skewness": "0.672, -0.049, 1.757"}
    yield from _cycle(FIRMS, slice(None), "2025, Table E.4", **printed)
    yield _reversible(FIRMS, FIRM)


def _firm() -> Iterator[Row]:
    yield _steady(FIRM, "K, p", "1.511100, 2.262537")
    printed = {"sd": "0.039, 0.034, 0.077", "skewness": "0.638, -0.020, 1.926"}
    yield from _cycle(FIRM, slice(None), "2025, Table E.4", **printed)
