"""Published numbers for the discrete-time models, beside ours. The sources are in its page."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

import rtm
from benchmarks.tools import table
from rtm.analysis.laws import LawOfMotion
from rtm.models import MODELS

# The quantity, the reference as printed, its source, and our values.
Row = tuple[str, str, str, list[float]]
BAD, GOOD = 0, 1
# Lee matches periods on the model's own statistic, so the comparison does too.
solve = partial(rtm.solve, matching="smooth")


def measure() -> str:
    """Solve each model at its defaults, on the path that each reference describes."""
    sections = {
        "brock-mirman": _brock_mirman,
        "rbc-irreversible": _rbc_irreversible,
        "krusell-smith": _krusell_smith,
        "krusell-smith-lee": _krusell_smith_lee,
        "khan-thomas": _khan_thomas,
        "corporate-cash": _corporate_cash,
    }
    return compare({name: section(MODELS[name]()) for name, section in sections.items()})


def compare(sections: Mapping[str, Iterator[Row]]) -> str:
    """Tabulate each model's rows, with our values to the digits of the reference."""
    rows = []
    for name, section in sections.items():
        for k, (quantity, printed, source, ours) in enumerate(section):
            digits = [len(number.partition(".")[2]) for number in printed.split(", ")]
            shown = ", ".join(f"{x:.{n}f}" for x, n in zip(ours, digits, strict=True))
            rows.append(["" if k else f"`{name}`", quantity, printed, shown, source])
    return table(["model", "quantity", "reference", "ours", "source"], rows)


def _steady(solution: rtm.Solution, names: str, printed: str) -> Row:
    ours = [solution.steady[name] for name in names.split(", ")]
    return f"steady state: {names}", printed, "saved", ours


def _rule(law: LawOfMotion, variable: str, state: int) -> list[float]:
    return list(law.table.loc[(variable, state), ["constant", law.statistic, "r_squared"]])


def _brock_mirman(model: rtm.Model) -> Iterator[Row]:
    rule = _rule(rtm.law_of_motion(solve(model)), "K_next", 3)
    exact = f"{np.log(model.alpha * model.beta):.6f}, {model.alpha:.6f}"
    yield "log K' at A = 1: constant, slope", exact, "closed form", rule[:2]


def _rbc_irreversible(model: rtm.Model) -> Iterator[Row]:
    solution = solve(model)
    yield _steady(solution, "K, Y, C", "3.53288, 1.51664, 1.16335")
    cycle = rtm.business_cycle(solution, ["I", "C"], logs=False, window=slice(None))
    for moment, printed in {
        "mean": "0.363, 1.166",
        "sd": "0.022, 0.052",
        "skewness": "1.363, -0.225",
        "kurtosis": "4.447, 2.776",
    }.items():
        yield f"{moment} of I, C", printed, "2025, Table B.1", list(cycle[moment])
    binds = 100 * np.mean(solution.series["multiplier"] > 0)
    yield "periods at the floor, %", "35.6", "saved", [binds]


def _krusell_smith(model: rtm.Model) -> Iterator[Row]:
    # The reference uses periods 2,000 to 9,999, and our burn-in is at both ends.
    solution = solve(model, periods=12_000, burn_in=2000)
    law = rtm.law_of_motion(solution)
    for state, name, printed in (
        (BAD, "bad", "0.1247, 0.96533"),
        (GOOD, "good", "0.1382, 0.96313"),
    ):
        ours = _rule(law, "K_next", state)[:2]
        yield f"log K', {name}: constant, slope", printed, "separate", ours
    yield "mean K", "39.50", "separate", [rtm.moments(solution)["mean_K"]]


def _krusell_smith_lee(model: rtm.Model) -> Iterator[Row]:
    solution, source = solve(model, periods=2000), "2026, Table C.4"
    yield _steady(solution, "K, r, w", "36.2853, 0.010033, 2.37317")
    yield "mean K, 2,000 periods", "36.232", source, [rtm.moments(solution)["mean_K"]]
    fit = rtm.law_of_motion(solution).table.r_squared.min()
    yield "R² of log K' (ours: the lower)", "0.9999", source, [fit]
    yield "mean log10 Euler error", "-4.12", source, [rtm.diagnose(solution).euler_geometric_log10]


def _khan_thomas(model: rtm.Model) -> Iterator[Row]:
    steady = rtm.steady_state(model)
    for names, printed in {
        ("p", "K", "N"): "2.37437, 1.23895, 0.33389",
        ("Y", "C", "I"): "0.52648, 0.42116, 0.10531",
        ("adjusting", "spikes"): "0.230, 0.199",
    }.items():
        yield f"steady state: {', '.join(names)}", printed, "saved", [steady[x] for x in names]


def _corporate_cash(model: rtm.Model) -> Iterator[Row]:
    solution = solve(model)
    paths, law = solution.paths[solution.kept], rtm.law_of_motion(solution)
    ratios = [100 * (paths[name] / paths.Y).mean() for name in ("CA", "C")]
    yield "CA/Y and C/Y, %; hours", "9.28, 64.02, 0.34", "2022, Table 1", [*ratios, paths.N.mean()]
    for label, variable, state, printed in (
        ("CA', bad", "CA_next", BAD, "-0.5742, 0.9061, 0.9971"),
        ("CA', good", "CA_next", GOOD, "-0.8949, 0.6829, 0.9823"),
        ("p, bad", "p", BAD, "1.3232, -0.0018, 0.8828"),
        ("p, good", "p", GOOD, "1.3093, -0.0011, 0.8928"),
    ):
        yield f"log {label}: constant, slope, R²", printed, "2022", _rule(law, variable, state)
    for order, lags, printed in (
        (1, 0, "0.8956, 0.9452, 0.9922, 0.9966"),
        (2, 0, "0.9839, 0.9952, 0.9927, 0.9976"),
        (5, 0, "0.9996, 1.0000, 0.9933, 0.9976"),
        (5, 7, "0.9999, 1.0000, 0.9998, 0.9997"),
    ):
        fits = rtm.law_of_motion(solution, order=order, lags=lags, lag_order=3, logs=False).table
        ours = [fits.r_squared[x, state] for x in ("CA_next", "p") for state in (GOOD, BAD)]
        label = f"R² in levels, order {order}" + (f", cubics in {lags} lags" if lags else "")
        yield label, printed, "2022, Table 2", ours
    response, cash = 100 * np.log(paths.C).diff().abs(), paths.CA.shift() / paths.CA.std()
    for label, after, printed in (
        ("good to bad", BAD, "-0.166, 0.996, 83"),
        ("bad to good", GOOD, "0.07, 0.994, 84"),
    ):
        switch = (paths.state.shift() == 1 - after) & (paths.state == after)
        x, y = cash[switch], response[switch]
        ours = [np.polyfit(x, y, 1)[0], x.corr(y) ** 2, len(x)]
        yield f"response of C, {label}: slope, R², cases", printed, "2022, Table 3", ours
