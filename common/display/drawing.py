"""The look that all figures share. Styling each panel leaves the user's settings alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#555555"
_MOST_DRAWN = 10_000  # Beyond this many points, a PDF holds a picture of them.


def panels(
    n: int,
    columns: int,
    title: str,
    *,
    height: float = 3.0,
    width: float | None = None,
    sharey: bool = False,
    fill: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Start a figure of `n` panels, with the height of a row and the width of all in inches.

    If `fill`, the last panel takes up what is left of its row.
    """
    from matplotlib.figure import Figure  # Not pyplot, which would keep every figure alive.

    columns = min(columns, n)
    rows = -(-n // columns)
    size = width or 2.5 + 3.75 * columns, 1.1 + height * rows
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    axes: list[Axes] = []
    for k in range(n):
        place = k + 1, rows * columns if fill and k == n - 1 else k + 1
        shared = axes[0] if k and sharey else None
        axes.append(figure.add_subplot(rows, columns, place, sharey=shared))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        ax.ticklabel_format(useOffset=False)
    return figure, axes


def caption(ax: Axes, text: str) -> None:
    """Write a line above a panel."""
    ax.set_title(text, loc="left", fontsize=10)


def legend(figure: Figure, ax: Axes, *, columns: int = 7, markerscale: float = 1) -> None:
    """Put the legend of one panel below them all."""
    entries = ax.get_legend_handles_labels()
    options: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 0.8}
    options |= {"ncols": columns, "markerscale": markerscale, "handletextpad": 0.3}
    figure.legend(*entries, loc="outside lower center", **options)


def legend_of_styles(figure: Figure, styles: Mapping[str, Mapping[str, Any]]) -> Figure:
    """Put below the panels a legend of line styles, whose names may be any text of a user's."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **style) for style in styles.values()]
    # The space keeps a label that starts with an underscore, which Matplotlib would drop.
    labels = [f" {label}" for label in styles]
    box = figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    for text in box.get_texts():
        text.set_parse_math(False)
    return figure


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write a figure as PNG, to look at, and as PDF, for a paper."""
    from matplotlib import rc_context

    figure.savefig(folder / f"{name}.png", dpi=150)
    figure.set_layout_engine("none")  # It is laid out now, which is most of the work.
    for ax in figure.axes:
        sizes = [len(line.get_xydata()) for line in ax.lines]  # type: ignore[arg-type]
        sizes += [len(points.get_offsets()) for points in ax.collections]  # type: ignore[arg-type]
        if sum(sizes) > _MOST_DRAWN:
            for artist in (*ax.lines, *ax.collections):
                artist.set_rasterized(True)
    with rc_context({"pdf.fonttype": 42}):  # Many journals refuse the default, Type 3.
        figure.savefig(folder / f"{name}.pdf", dpi=300, metadata={"CreationDate": None})
