"""What ``rtm gtf`` prints and writes."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from common.cli.commands import BaseReport
from common.display.drawing import save_figure
from common.display.tables import print_table
from rtm.histories.fans import Fan, path_figure


class GtfReport(BaseReport):
    """A fan or a simulated path, and the `facts` that say how it was made."""

    kind = "rtm-gtf"

    def __init__(self, result: Fan | pd.DataFrame, facts: dict[str, Any]) -> None:
        self.result = result
        if isinstance(result, Fan):
            names = ("title", "beyond_share", "beyond_worst", "excess_demand")
            self.table, self.facts = result.table(), facts | {x: getattr(result, x) for x in names}
        else:
            title = f"Simulation of {len(result):,} periods"
            self.table, self.facts = result, facts | {"title": title} | dict(result.attrs)

    def metadata(self) -> dict[str, Any]:
        return self.facts

    def summary(self) -> dict[str, Any]:
        return self.facts | {"table": self.table.reset_index().to_dict("list")}

    def print(self) -> None:
        if isinstance(self.result, Fan):
            click.echo(self.result)
            return
        paths = self.table.iloc[:, 1:].items()
        rows = [(x, p.mean(), p.std(ddof=0), p.min(), p.max()) for x, p in paths]
        print_table(self.facts["title"], ["variable", "mean", "s.d.", "least", "most"], rows)

    def write(self, folder: Path) -> None:
        result, title = self.result, self.facts["title"]
        self.table.to_csv(folder / "gtf.csv")
        figure = result.figure() if isinstance(result, Fan) else path_figure(self.table, title)
        save_figure(figure, folder, "gtf")
