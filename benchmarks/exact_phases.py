"""Where the exact solver's time goes, its share of memory bandwidth, and its products on ranks."""

import cProfile
import pstats
from pathlib import Path
from unittest.mock import patch

import numpy as np

import granular
from benchmarks.exact_speed import PATIENT, RISKY
from benchmarks.tools import best_of, table
from granular.generator.preconditioner import Preconditioned

# The functions, by file and name, whose calls make up each phase of a solve.
PHASES = {
    "listing the states and laying out the edges": ["spaces.build_space", "game.__init__"],
    "sweeps": ["preconditioner._sweep"],
    "the rest of the linear solves": ["solving.solve", "-preconditioner._sweep"],
    "the economy's `choose` and `flows`": ["savers.choose", "savers.flows"],
    "its conditions, gains and rates": [
        *(
            "game.improve",
            "game.choices",
            "-savers.choose",
            "-savers.flows",
            "-residuals.put_errors",
        )
    ],
    "the HJB errors": ["residuals.put_errors"],
}


def measure() -> str:
    """Profile one solve, and count the products of others."""
    return phases() + "\n\n" + on_ranks()


def phases() -> str:
    """Split a solve by phase, and set the bytes that a product moves beside a copy's."""
    granular.solve(granular.CapitalEconomy(n_groups=9), progress=False)
    with cProfile.Profile() as profile:
        solution = granular.solve(granular.CapitalEconomy(n_groups=16), threads=1, progress=False)
    spent = {}
    for (file, _, name), (*_, seconds, _) in pstats.Stats(profile).stats.items():  # type: ignore[attr-defined]
        key = f"{Path(file).stem}.{name}"
        spent[key] = max(seconds, spent.get(key, 0.0))
        spent[f"-{key}"] = -spent[key]
    rows = [[x, f"{sum(map(spent.get, y)) / solution.seconds:.0%}"] for x, y in PHASES.items()]

    A = solution._graph.operator()
    A.balance(solution.economy.discount_rate)
    system = Preconditioned(A, np.float32)
    system.factorise()
    v, out, source, target = system.vector(), system.vector(), np.ones(2**25), np.ones(2**25)
    system.pack(np.array(solution.values), v)
    seconds = best_of(10, lambda: system.multiply(v, out))
    bandwidth = 2 * source.nbytes / best_of(5, lambda: np.copyto(target, source))
    # Each edge once; the offsets and pivots in both sweeps; two vectors back, and three forward.
    by_histogram = A.edges.first_edge.nbytes + A.outflow.nbytes * (A.shape[1] + 1)
    by_edge = A.edges.target.nbytes + A.edges.pattern.nbytes + A.edges.rate.nbytes
    moved = by_edge + 2 * by_histogram + 5 * v.nbytes
    return (
        table(["16 groups, one thread", "share of the time"], rows)
        + f"\n\nOne preconditioned product there takes {1e3 * seconds:.0f} ms and must move "
        f"{moved / solution.n_unknowns:.0f} bytes an unknown. That is {moved / seconds / 1e9:.1f} "
        f"GB/s, or {moved / seconds / bandwidth:.0%} of the {bandwidth / 1e9:.0f} GB/s at which "
        "one thread copies memory."
    )


def on_ranks() -> str:
    """Count the products at 10 groups. Threads with all the stages sweep just as ranks do."""
    ranks, rows = (1, 2, 4, 8, 16, 32), []
    for name, calibration in {"default": {}, "patient": PATIENT, "risky": RISKY}.items():
        economy = granular.CapitalEconomy(n_groups=10, **calibration)
        with patch("granular.generator.schedule.ROWS_PER_STAGE", 1):
            solutions = [granular.solve(economy, threads=n, progress=False) for n in ranks]
        rows.append([name, *(sum(step.products for step in x.history) for x in solutions)])
    return table(["products at 10 groups, by ranks", *map(str, ranks)], rows)
