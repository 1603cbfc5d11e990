"""The capital economy against the plain baseline, and its operator against memory bandwidth."""

import tempfile

import numpy as np

import granular
from benchmarks.baseline import solve_baseline, time_factorisation
from benchmarks.tools import best_of, run_module, table
from common.running.machine import available_cores, in_parallel
from granular.engine.game import Game


def measure() -> str:
    """Run all comparisons side by side."""
    return "\n\n".join([against_baseline(), start_up(), throughput()])


def against_baseline() -> str:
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


def start_up() -> str:
    """Time the whole default command, with an empty and then a full Numba cache."""
    with tempfile.TemporaryDirectory() as cache:
        runs = [run_module("granular", "solve", "capital", NUMBA_CACHE_DIR=cache) for _ in range(4)]
    return (
        f"`granular solve capital`, whole process: {min(run.seconds for run in runs[1:]):.1f} s "
        f"with Numba's cache warm, {runs[0].seconds:.0f} s from a cold start."
    )


def throughput() -> str:
    """Compare the bytes that one product must move with a copy's, both beyond the caches."""
    cores = available_cores()
    pairs = [(np.ones(2**25), np.ones(2**25)) for _ in range(cores)]
    copy = best_of(10, lambda: in_parallel(lambda pair: np.copyto(*pair), pairs))
    bandwidth = 2 * cores * pairs[0][0].nbytes / copy

    solution = granular.solve(granular.CapitalEconomy(n_groups=16), progress=False)
    game = Game(solution.economy, solution.space, cores)
    game.impose(dict(solution.policies))
    A, x, out = game.operator, game.operator.padded() + 1, np.empty(solution.values.shape)
    seconds = best_of(20, lambda: A.multiply(x, out))
    moved = sum(array.nbytes for array in (*A.edges, A.outflow, x, out))
    return (
        f"One product at 16 groups takes {1e3 * seconds:.0f} ms and moves {moved / x.size:.0f} "
        f"bytes an unknown: {moved / seconds / 1e9:.1f} GB/s, or {moved / seconds / bandwidth:.0%} "
        f"of the {bandwidth / 1e9:.0f} GB/s that a threaded copy reaches."
    )
