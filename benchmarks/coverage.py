"""How often the 95% intervals of maximum likelihood cover the truth, by Monte Carlo."""

import numpy as np

import granular
from benchmarks.likelihoods import ENTRY
from benchmarks.tools import table


def measure(samples: int = 150, dates: int = 20_000) -> str:
    """Estimate the default entry game from seeded samples of snapshots, one unit of time apart."""
    truth = granular.solve(granular.EntryGame())
    true = np.array([getattr(truth.economy, name) for name in ENTRY])
    estimates, errors = np.full((2, samples, len(ENTRY)), np.nan)
    for seed in range(samples):
        data = granular.snapshots(truth, range(dates), seed=seed)
        fit = granular.maximum_likelihood(truth.economy, ENTRY, data, strict=False, progress=False)
        estimates[seed], errors[seed] = [*fit.parameters.values()], [*fit.standard_errors.values()]
    covered = (np.abs(estimates - true) < 1.959964 * errors).mean(axis=0)  # A failure is a miss.
    spreads = estimates.std(axis=0, ddof=1), np.nanmean(errors, axis=0)
    numbers = np.column_stack([true, estimates.mean(axis=0), *spreads])
    rows = [
        [f"`{name}`", *(f"{x:.4f}" for x in row), f"{share:.1%}"]
        for name, row, share in zip(ENTRY, numbers, covered, strict=True)
    ]
    columns = ["parameter", "truth", "mean estimate", "their s.d.", "mean s.e.", "covered"]
    return (
        f"{table(columns, rows)}\n\nThere are {samples} samples of {dates:,} snapshots, so a share "
        f"covered has a standard error of {np.sqrt(0.95 * 0.05 / samples):.1%}. "
        f"{np.isfinite(errors).all(axis=1).sum()} searches converged, with all identified."
    )
