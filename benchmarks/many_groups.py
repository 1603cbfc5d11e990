"""The capital economy from 7 to 1,000 groups, on the published grid and on a wide one."""

import warnings

import granular
from benchmarks.tools import table
from common.comparison.formats import number

# Each grid's parameters, and its numbers of groups.
GRIDS = {
    "The published grid has 4 levels from 0.84 to 4.0": ({}, (7, 16, 40, 200, 1000)),
    "The wide grid has 14 levels from 1 to 665": (
        {"n_capital": 14, "capital_min": 1, "capital_step": 0.5},
        (7, 100, 1000),
    ),
}
COLUMNS = ("groups", "mean capital", "its s.d.", "at the bottom", "at the top", "HJB error")


def measure() -> str:
    """Expand each economy, and solve its limit of many groups without aggregate risk."""
    parts = []
    for title, (grid, groups) in GRIDS.items():
        economy = granular.CapitalEconomy(**grid)
        rows = [_row(economy.replace(n_groups=n)) for n in groups]
        limit = granular.methods.mean_field_limit(economy)
        shares = limit.distribution.reshape(2, -1).sum(axis=0)
        ends = (f"{shares[0]:.2%}", f"{shares[-1]:.2%}")
        rows.append(["limit", f"{limit.aggregates['Kbar']:.3f}", "", *ends, "", ""])
        parts.append(f"{title}.\n\n{table([*COLUMNS, 'settled'], rows)}")
    return "\n\n".join(parts)


def _row(economy: granular.Economy) -> list[str]:
    with warnings.catch_warnings(action="ignore"):  # The table shows what they would say.
        found = granular.expand(economy)
    moments, errors = found.moments, found.standard_errors
    return [
        f"{economy.n_groups:,}",
        *(f"{moments[x]:.3f} ± {errors[x]:.3f}" for x in ("mean_capital", "sd_capital")),
        *(f"{moments[x]:.2%}" for x in ("share_at_bottom", "share_at_top")),
        number(found.hjb_error),
        "yes" if found.settled else "no",
    ]
