"""What a billion unknowns would need on many ranks. It counts and samples, and solves nothing."""

import granular
from benchmarks.tools import table
from granular.solver.sizing import size_of


def measure() -> str:
    """Size a job of 41 groups, as ``granular size`` does."""
    economy, rows = granular.CapitalEconomy(n_groups=41), []
    for ranks in (16, 64, 256, 1024, 4096):
        size = size_of(economy, granular.Restriction(), ranks)
        memory = size.memory_per_rank / 1e9
        rows.append(
            [f"{ranks:,}", f"{size.ghosts_per_row:.1f}", f"{memory:.2f}", f"{ranks * memory:,.0f}"]
        )
    columns = ["ranks", "ghosts for each row owned", "GB a rank", "GB in all"]
    return f"{table(columns, rows)}\n\nThe saved solution would take {size.disk / 1e9:.0f} GB."
