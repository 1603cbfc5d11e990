"""What ``rtm gtf`` prints and writes."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from common.cli.commands import print_json
from common.display.tables import print_table
from common.saving import storage
from rtm.histories.fans import Fan, path_figure

KIND = "rtm-gtf"


def deliver(
    result: Fan | pd.DataFrame, facts: dict[str, Any], out: Path | None, as_json: bool
) -> None:
    """Print a fan or a simulated path, and save its table and figure if `out` is given."""
    if isinstance(result, Fan):
        table = result.table()
        checks = {x: getattr(result, x) for x in ("beyond_share", "beyond_worst", "excess_demand")}
        facts = facts | {"title": result.title} | checks
    else:
        table = result
        facts = facts | {"title": f"Simulation of {len(result):,} periods"} | dict(result.attrs)

    if as_json:
        print_json(facts | {"table": table.reset_index().to_dict("list")})
    elif isinstance(result, Fan):
        click.echo(result)
    else:
        rows = [
            (x, p.mean(), p.std(ddof=0), p.min(), p.max()) for x, p in table.iloc[:, 1:].items()
        ]
        print_table(facts["title"], ["variable", "mean", "s.d.", "least", "most"], rows)

    def write(folder: Path) -> None:
        table.to_csv(folder / "gtf.csv")
        figure = result.figure() if isinstance(result, Fan) else path_figure(table, facts["title"])
        figure.savefig(folder / "gtf.png", dpi=150)

    if out:
        storage.save(out, kind=KIND, metadata=facts, arrays={}, extras=write)
        click.echo(f"Saved to {out}", err=True)
