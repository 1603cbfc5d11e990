"""Several methods on one model, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from common.comparison import formats
from common.comparison.contest import Contest, Row, Terms, play
from common.display.drawing import save_figure
from common.display.tables import print_table
from common.running.progress import Progress
from common.saving import storage

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

KIND = "scoreboard"


@dataclass(frozen=True, repr=False)
class Scoreboard:
    """The true errors of some methods, beside their own claims. Print it for a short table."""

    _terms: Terms
    _rows: tuple[Row, ...]

    @property
    def scores(self) -> dict[str, dict[str, Any]]:
        """By method: its scores, ``status``, ``seconds``, ``unknowns``, ``claim``, ``message``."""
        return {row.method: row.results() for row in self._rows}

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each method, and a column for each score and claim."""
        return formats.frame([({}, row) for row in self._rows]).set_index("method")

    def to_latex(self) -> str:
        """Return the short table as a LaTeX table, which needs no packages."""
        return formats.latex(*self._short(), f"{self._terms.title}. {self._terms.caption}")

    def figures(self) -> "dict[str, Figure]":
        """Draw ``errors``, state by state, and ``cost``, the errors against time."""
        from common.comparison.figures import scoreboard_figures

        return scoreboard_figures(self._terms, self._rows)

    def save(self, path: storage.PathLike) -> None:
        """Write CSV, LaTeX and the figures to a new or empty folder, or an earlier scoreboard's.

        Raises
        ------
        StorageError
            If the folder holds anything else, or cannot be written.
        """

        def write(folder: Path) -> None:
            formats.write_csv(self.to_frame().reset_index(), folder / "scores.csv")
            (folder / "scores.tex").write_text(self.to_latex(), "utf-8")
            for name, figure in self.figures().items():
                save_figure(figure, folder, name)

        storage.check_kind(path, KIND)
        facts = {"title": self._terms.title, "scores": self.scores}
        storage.save(path, kind=KIND, metadata=facts, arrays={}, extras=write)

    def print(self) -> None:
        """Print the short table to fit the terminal, with its notes."""
        print_table(self._terms.title, *self._short())
        print(*self._notes(), sep="\n")

    def __repr__(self) -> str:
        lines = [self._terms.title, formats.plain(*self._short()), *self._notes()]
        return "\n".join(lines)

    def _short(self) -> tuple[list[str], list[list[str]]]:
        return formats.short_table(self._terms, [({}, row) for row in self._rows])

    def _notes(self) -> list[str]:
        return [self._terms.caption, *(f"{x.method}: {x.message}" for x in self._rows if x.message)]


def hold(contest: Contest, methods: Mapping[str, Any], progress: bool | None = None) -> Scoreboard:
    """Run and judge each of some labelled methods."""
    rows = []
    with Progress("Comparing", progress) as reporter:
        for number, (label, method) in enumerate(methods.items(), 1):
            reporter.update(f"{label}, {number} of {len(methods)}")
            rows.append(play(contest, label, method))
    return Scoreboard(contest.terms, tuple(rows))
