"""The portfolio model at Lee's size: its results beside the published ones, and its errors."""

import numpy as np

import rtm
from benchmarks.tools import table


def measure() -> str:
    """Solve it once."""
    solution = rtm.solve(rtm.models.Portfolio(), matching="smooth", progress=False)
    paths, steady = solution.paths[solution.kept], solution.steady
    found = rtm.diagnose(solution)
    rows = [
        ["steady-state K, L", "12.762, 0.3333", f"{steady['K']:.3f}, {steady['L']:.4f}"],
        ["steady-state q (1 + r)", "1.00143", f"{steady['q'] * (1 + steady['r']):.5f}"],
        ["correlation of q with output", "0.64", f"{paths['q'].corr(paths['Y']):.2f}"],
        ["share at the borrowing limit", "0.56, steady state", f"{paths['at_limit'].mean():.2f}"],
        ["mean premium, a quarter", "", f"{paths['premium'].mean():.1e}"],
        ["largest net bonds / K", "", f"{(paths['B'] / paths['K']).abs().max():.0e}"],
        ["Euler errors, log10 of the mean", "", f"{found.euler_mean_log10:.2f}"],
        ["worst Euler error", "", f"{found.euler_worst:.1e}"],
    ]
    fifths = [
        "mean holdings, by fifth of wealth",
        "poorest",
        "second",
        "third",
        "fourth",
        "richest",
    ]
    holdings = [[name, *_by_fifth(solution, name)] for name in ("capital", "bonds")]
    return f"{table(['', 'Lee', 'ours'], rows)}\n\n{table(fifths, holdings)}"


def _by_fifth(solution: rtm.Solution, policy: str) -> list[str]:
    """Average a policy within each fifth of the households, and then over the periods."""
    masses, chosen = solution.masses()[solution.kept], solution.policies[policy][solution.kept]
    below, held = (np.cumsum(x.sum(axis=1), axis=1) for x in (masses, masses * chosen))
    lorenz = [
        np.interp(np.linspace(0, 1, 6), np.append(0, share), np.append(0, total))
        for share, total in zip(below, held, strict=True)
    ]
    return [f"{5 * x:.2f}" for x in np.diff(np.mean(lorenz, axis=0))]
