"""Impulse responses of a linear solution, as a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from common.display.drawing import BLUE, GREEN, GREY, ORANGE, legend, panels
from common.errors import InputError
from common.parameters.declaring import unknown_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = [(c, line) for line in ("-", "--", ":") for c in (BLUE, ORANGE, GREEN, GREY)]


def response_figure(
    solution: Any,
    rounding: Mapping[str, float],
    shocks: str | Sequence[str] | None,
    variables: str | Sequence[str] | None,
    horizon: int,
    relative: bool,
) -> Figure:
    """Draw a panel for each variable of a `LinearSolution`, with a line for each shock."""
    levels = solution.levels
    shocks = _chosen("shock", shocks, solution.shocks)
    usual = getattr(solution.model, "plotted", ()) or None
    names = _chosen("variable", usual if variables is None else variables, list(levels.index))
    cause = f"the {shocks[0]} shock" if len(shocks) == 1 else "shocks"
    title = f"{type(solution.model).__name__}:\nresponses to {cause} of one standard deviation"
    figure, axes = panels(len(names), 2 if len(names) < 5 else 3, title, height=1.8, width=7.5)
    for k, shock in enumerate(shocks):
        table = solution.impulse_response(shock, horizon=horizon)
        colour, line = _STYLES[k % len(_STYLES)]
        for ax, name in zip(axes, names, strict=True):
            size = abs(levels[name])
            # Rounding noise would otherwise fill the panel of a variable that does not move.
            path = table[name] * (table[name].abs().max() > rounding[name])
            scale, unit = 1.0, "deviation"
            if relative and name in getattr(solution.model, "rates", ()):
                scale, unit = 100.0, "percentage points"
            elif relative and size > rounding[name]:
                scale, unit = 100 / size, "% of steady state"
            ax.plot(scale * path, line, color=colour, label=shock)
            ax.set(title=name, xlabel="period", ylabel=unit, xmargin=0)
    for ax in axes:
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.locator_params(axis="x", integer=True)
    if len(shocks) > 1:
        legend(figure, axes[0])
    return figure


def _chosen(kind: str, given: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    names = list(known if given is None else [given] if isinstance(given, str) else given)
    if not names:
        raise InputError(f"A figure needs at least one {kind}.")
    for name in names:
        if name not in known:
            raise unknown_name(kind, name, known)
    return names
