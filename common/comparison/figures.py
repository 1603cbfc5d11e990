"""Figures of scoreboards and studies. A method keeps its colour and marker throughout."""

import numbers
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from common.comparison.contest import Row, Terms
from common.comparison.formats import setting
from common.display.drawing import BLUE, GREEN, ORANGE, legend_of_styles, panels

if TYPE_CHECKING:
    import pandas as pd

# Errors below this are rounding, and would stretch a logarithmic axis over nothing.
FLOOR = 1e-12
_COLOURS = BLUE, ORANGE, GREEN, "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#888888", "#882255"
_MARKERS = "os^vDPX*"

Styles = dict[str, dict[str, Any]]


def scoreboard_figures(terms: Terms, rows: Sequence[Row]) -> dict[str, Figure]:
    """Draw the curves of errors, and errors against time. Methods without error are left out."""
    figures, styles = {}, styles_for(row.method for row in rows)
    if curves := {x.method: x.curve for x in rows if x.curve and max(x.curve[1]) > FLOOR}:
        figure, (panel,) = panels(1, 1, terms.title, width=7.5, height=3.7)
        for method, (x, y) in curves.items():
            panel.plot(x, _visible(y), **styles[method])
        panel.grid(alpha=0.25)
        panel.set(xlabel=terms.axes[0], ylabel=terms.axes[1], yscale="log")
        figures["errors"] = legend_of_styles(figure, {name: styles[name] for name in curves})
    timed = [row for row in rows if row.seconds is not None]
    # A panel without a point cannot have logarithmic axes.
    plotted = [name for name in terms.plotted if any(x.scores.get(name, 0) > FLOOR for x in timed)]
    if erring := [x for x in timed if any(x.scores.get(name, 0) > FLOOR for name in plotted)]:
        figure, axes = panels(len(plotted), len(plotted), terms.title, height=3.7)
        for panel, name in zip(axes, plotted, strict=True):
            for row in erring:
                error = _visible([row.scores.get(name, np.nan)])
                panel.plot(np.array([row.seconds]), error, markersize=9, **styles[row.method])
            panel.set(xlabel="seconds", ylabel=name.replace("_", " "), xscale="log", yscale="log")
            panel.grid(alpha=0.25)
            _label_times(panel)
        figures["cost"] = legend_of_styles(figure, {x.method: styles[x.method] for x in erring})
    return figures


def study_figures(terms: Terms, table: "pd.DataFrame", swept: Sequence[str]) -> dict[str, Figure]:
    """Draw each error against the first parameter, with a panel for each value of the others."""
    figures, styles = {}, styles_for(table["method"])
    cases = table[list(swept[1:])].to_dict("records") or [{}] * len(table)
    titles = np.array([", ".join(f"{k} = {setting(x)}" for k, x in c.items()) for c in cases])
    distinct = list(dict.fromkeys(titles))
    for name in terms.plotted:
        if name not in table or not (table[name] > FLOOR).any():
            continue
        figure, axes = panels(len(distinct), 3, terms.title, height=3.7, sharey=True)
        for panel, title in zip(axes, distinct, strict=True):
            draw_sweep(panel, table[titles == title], swept[0], name, styles)
            panel.set_title(title, fontsize="medium", parse_math=False)
        drawn = set(table["method"][table[name] > FLOOR])
        figures[name] = legend_of_styles(figure, {k: x for k, x in styles.items() if k in drawn})
    return figures


def draw_sweep(panel: Axes, table: "pd.DataFrame", x: str, score: str, styles: Styles) -> None:
    """Draw a line for each method. A failure leaves a gap, and rounding lies on the floor."""
    numeric = all(isinstance(value, numbers.Real) for value in table[x])
    for method, rows in table.groupby("method", sort=False):
        rows = rows.sort_values(x) if numeric else rows
        places = rows[x] if numeric else [textwrap.fill(setting(v), 18) for v in rows[x]]
        errors = rows[score].clip(lower=FLOOR) if (rows[score] > FLOOR).any() else np.nan
        panel.plot(places, np.broadcast_to(errors, len(rows)), **styles[method])
    if table[x].dtype.kind == "i":
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.grid(alpha=0.25)
    panel.set(xlabel=x, ylabel=score.replace("_", " "))
    if (table[score] > FLOOR).any():
        panel.set_yscale("log")


def styles_for(methods: Iterable[str]) -> Styles:
    """Give each method a colour and a marker."""
    return {
        method: {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}
        for k, method in enumerate(dict.fromkeys(methods))
    }


def _label_times(panel: Axes) -> None:
    """Times within a decade or two would get labels that overlap."""
    low, high = panel.get_xlim()
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 100 * low else (1,)))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_xlim(low / 2, high * 2)


def _visible(errors: Any) -> np.ndarray:
    errors = np.asarray(errors, float)
    return np.where(errors > FLOOR, errors, np.nan)
