"""The capital economy against the plain baseline."""

import numpy as np

import granular
from benchmarks.baseline import solve_baseline, time_factorisation
from benchmarks.tools import best_of, table
from common.running.machine import available_cores


def measure() -> str:
    """Time 12 groups with the baseline and with this library, in turns."""
    economy = granular.CapitalEconomy(n_groups=12)
    granular.solve(granular.CapitalEconomy(n_groups=3), progress=False)
    plain, ours = [], {1: [], available_cores(): []}
    for _ in range(3):
        plain.append(solve_baseline(12))
        for threads, runs in ours.items():
            runs += [granular.solve(economy, threads=threads, progress=False) for _ in range(2)]
    base = min(plain, key=lambda run: run.solve_seconds)
    rows = [["plain baseline, set-up not counted", f"{base.solve_seconds:.2f}", base.products, ""]]
    for threads, runs in ours.items():
        best = min(runs, key=lambda run: run.seconds)
        gap = abs(np.sort(best.values.ravel()) - np.sort(base.values.ravel())).max()
        assert gap < 1e-7, "The two solvers disagree."
        products = sum(step.products for step in best.history)
        speed_up = f"{base.solve_seconds / best.seconds:.1f}x"
        rows.append([f"ours, threads={threads}", f"{best.seconds:.2f}", products, speed_up])
    direct = time_factorisation(6)
    six = best_of(3, lambda: granular.solve(granular.CapitalEconomy(n_groups=6), progress=False))
    return (
        table(["12 groups, 506,272 unknowns", "seconds", "products", "speed-up"], rows)
        + f"\n\nAt six groups, one direct factorisation (`splu`) takes {direct:.1f} s and our "
        f"whole solve {six:.3f} s."
    )
