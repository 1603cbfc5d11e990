"""A scoreboard in which some paths have no time, and the benchmark may be one of the methods."""

from dataclasses import replace
from typing import TYPE_CHECKING

from common.compare.scoreboard import Scoreboard

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PathScoreboard(Scoreboard):
    """The errors of some methods' paths, beside their own claims. Print it for a short table."""

    def figures(self) -> "dict[str, Figure]":
        """Draw ``errors``, by level of the statistic, and ``cost``, for the rows with a time."""
        from matplotlib.ticker import LogLocator, NullFormatter

        from common.compare.figures import FLOOR, scoreboard_figures

        rows = [replace(x, scores={}) if x.seconds is None else x for x in self._rows]
        # A panel without a point cannot have logarithmic axes.
        seen = [k for k in self._terms.plotted if any(x.scores.get(k, 0) > FLOOR for x in rows)]
        figures = scoreboard_figures(replace(self._terms, plotted=seen), rows)
        for panel in figures["cost"].axes if seen else ():
            # Times within a decade or two would get labels that overlap.
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            panel.xaxis.set_major_formatter("{x:g}")
            panel.xaxis.set_minor_formatter(NullFormatter())
            low, high = panel.get_xlim()
            panel.set_xlim(low / 2, high * 2)
        return figures
