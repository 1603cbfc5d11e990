"""The mean and bands of many paths, as tables and as a fan chart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from common.display.drawing import BLUE, ORANGE, legend, panels
from common.errors import InputError
from common.parameters.declaring import unknown_name

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fan:
    """The distribution of the shocks and aggregates at each horizon, over many drawn paths.

    Attributes
    ----------
    title : str
    mean, lower, upper : DataFrame
        A row for each horizon, from 0, the starting period. The bounds hold the middle 95% of
        the paths: they are not the sampling error of the mean.
    beyond_share : float
        The share of all periods in which a statistic was outside the range of the solved path,
        and for a growth path of its anchors too.
    beyond_worst : float
        The furthest that one went, in widths of that range.
    excess_demand : float
        The largest relative gap left between an implied and a guessed price or next statistic.
    foresight : DataFrame or None
        For a growth path, the perfect-foresight path from the same start.
    """

    title: str
    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    beyond_share: float
    beyond_worst: float
    excess_demand: float
    foresight: pd.DataFrame | None = None

    def table(self) -> pd.DataFrame:
        """Return one table by horizon, with the columns ``mean_X``, ``lower_X`` and ``upper_X``.

        A growth path has ``foresight_X`` too.
        """
        import pandas as pd

        parts = {x: getattr(self, x) for x in ("mean", "lower", "upper", "foresight")}
        parts = {kind: part for kind, part in parts.items() if part is not None}
        return pd.DataFrame({f"{kind}_{x}": parts[kind][x] for x in self.mean for kind in parts})

    def figure(self, variables: str | Sequence[str] | None = None) -> Figure:
        """Draw a fan chart of some shocks and aggregates; by default, of all."""
        chosen = self.mean.columns if variables is None else variables
        if not (names := [chosen] if isinstance(chosen, str) else list(chosen)):
            raise InputError("variables must name at least one shock or aggregate.")
        for name in names:
            if name not in self.mean:
                raise unknown_name("variable", name, self.mean.columns)
        title = self.title if len(self.title) < 70 else self.title.replace(" from ", "\nfrom ")
        figure, axes = panels(len(names), 2 if len(names) < 5 else 3, title, height=1.8, width=7.5)
        for ax, name in zip(axes, names, strict=True):
            band = self.mean.index, self.lower[name], self.upper[name]
            ax.plot(self.mean[name], color=BLUE, label="mean")
            ax.fill_between(*band, color=BLUE, alpha=0.18, linewidth=0, label="95% of paths")
            if self.foresight is not None:
                ax.plot(self.foresight[name], "--", color=ORANGE, label="perfect foresight")
            ax.set(xlabel="horizon", ylabel=name, xmargin=0)
            ax.locator_params(axis="x", integer=True)
        legend(figure, axes[0])
        return figure

    def __repr__(self) -> str:
        last = len(self.mean) - 1
        shown = sorted({h for h in (0, 1, 2, 4, 8, 20, 40, 100) if h < last} | {last})
        means = self.mean.loc[shown].to_string(float_format="{:.6g}".format)
        reach = "The paths stay within the solved range."
        if self.beyond_share:
            reach = (
                f"{self.beyond_share:.2%} of the periods are outside the solved range, by up to "
                f"{self.beyond_worst:.2g} times its width."
            )
        return f"{self.title}: means\n{means}\n{reach}"


def path_figure(table: pd.DataFrame, title: str) -> Figure:
    """Draw the one path that `rtm.simulate` returns."""
    names = table.columns.drop("state")
    figure, axes = panels(len(names), 2, title, height=1.3, width=7.0, fill=True)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(table[name], color=BLUE, linewidth=0.9)
        ax.set(xlabel="period", ylabel=name)
    return figure
