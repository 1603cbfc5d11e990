"""The figures of an expansion, for any economy."""

from typing import TYPE_CHECKING, Any

import numpy as np

from common.display.drawing import BLUE, GREY, caption, legend, panels
from granular.expansion.variables import Variables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(expansion: Any) -> "dict[str, Figure]":
    """Return the figures of an `Expansion`, by name."""
    seen = expansion._paths
    found = Variables(
        expansion._values,
        seen.counts[:, :: -(-seen.state.size // 600)].reshape(-1, seen.counts.shape[2]),
    )
    names, title = found.reported[:4], f"{expansion.economy.n_groups:,} groups"
    figures = {
        "distributions": _distributions(expansion, names[0], title),
        "path": _path(expansion, names, title),
        "policy": _policy(found, title),
    }
    # The shock: from the most likely aggregate state to the one that it most often jumps to.
    rates, before = expansion._values.rules.switching, int(np.bincount(seen.state.ravel()).argmax())
    if rates[before].any():
        figures["response"] = _response(
            expansion, names, before, int(rates[before].argmax()), title
        )
    return figures


def _distributions(expansion: Any, name: str, title: str) -> "Figure":
    figure, axes = panels(2, 2, f"Stationary distributions, {title}")
    position = next(iter(expansion.economy.buckets()))
    shown = ((position, "groups", "across groups"), (name, "states", "over time, for the economy"))
    for ax, (variable, across, words) in zip(axes, shown, strict=True):
        table = expansion.distribution(variable, across=across)
        table = table[table.index.notna()]
        width = 0.85 * np.diff(table.index).min(initial=np.inf) if len(table) > 1 else 0.85
        band = 2 * table["standard_error"]
        ax.bar(table.index, table["probability"], width, yerr=band, color=BLUE, ecolor=GREY)
        ax.set(xlabel=variable, ylabel="probability, ± 2 s.e.")
        caption(ax, words)
    return figure


def _path(expansion: Any, names: list[str], title: str) -> "Figure":
    figure, axes = panels(len(names), 2, f"A simulated path, {title}")
    path = expansion.simulate(expansion.options["horizon"], variables=names)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(path["time"], path[name], color=BLUE, linewidth=1)
        ax.set(xlabel="time", ylabel=name)
    return figure


def _policy(found: Variables, title: str) -> "Figure":
    """Draw the first policy by position on the grid, with its range over buckets and histograms."""
    position, policy = next(iter(found.of_groups)), next(iter(found.choice.policy))
    figure, (ax,) = panels(1, 1, f"The policy, {title}")
    x, present = found.of_groups[position][:, 0], found.groups > 0
    levels = np.unique(x[present])
    for state, y in enumerate(found.of_groups[policy].T):
        rows = [present & (x == level) for level in levels]
        means = [np.average(y[at], weights=found.groups[at]) for at in rows]
        (line,) = ax.plot(levels, means, "o-", markersize=3, label=f"aggregate state {state}")
        low, high = np.transpose([(y[at].min(), y[at].max()) for at in rows])
        ax.fill_between(levels, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set(xlabel=position, ylabel=f"{policy}: mean and range")
    legend(figure, ax)
    return figure


def _response(expansion: Any, names: list[str], before: int, after: int, title: str) -> "Figure":
    times = np.linspace(0, expansion.options["horizon"] / 2, 21)
    table = expansion.impulse_response(times, from_state=before, to_state=after)
    names = [name for name in names if name in table]
    heading = f"Response to a jump from state {before} to {after}, {title}"
    figure, axes = panels(max(len(names), 1), 2, heading)
    for ax, name in zip(axes, names, strict=False):
        mean, band = table[name], 2 * table[f"se_{name}"]
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.plot(times, mean, color=BLUE)
        ax.fill_between(times, mean - band, mean + band, color=BLUE, alpha=0.2, linewidth=0)
        ax.set(xlabel="time", ylabel=f"{name}, ± 2 s.e.")
    return figure
