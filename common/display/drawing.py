"""The look that all figures share. Styling each panel leaves the user's settings alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#555555"


def panels(
    n: int, columns: int, title: str, *, height: float = 3.0, width: float | None = None
) -> tuple[Figure, list[Axes]]:
    """Start a figure of `n` panels, with the height of a row and the width of all in inches."""
    from matplotlib.figure import Figure  # Not pyplot, which would keep every figure alive.

    columns = min(columns, n)
    rows = -(-n // columns)
    size = width or 2.5 + 3.75 * columns, 1.1 + height * rows
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(n)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        ax.ticklabel_format(useOffset=False)
    return figure, axes


def caption(ax: Axes, text: str) -> None:
    """Write a line above a panel."""
    ax.set_title(text, loc="left", fontsize=10)


def legend(figure: Figure, ax: Axes) -> None:
    """Put the legend of one panel below them all."""
    entries = ax.get_legend_handles_labels()
    options: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 0.8}
    figure.legend(*entries, loc="outside lower center", ncols=7, handletextpad=0.3, **options)
