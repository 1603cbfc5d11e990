"""What agents expect in the aggregate states that the path does not realise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.errors import InputError
from common.numerics import fitting
from common.numerics.fitting import Basis
from common.parameters.declaring import unknown_name
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.passes import Beliefs
from rtm.engine.steps import branch_pass
from rtm.interface.model import Model

# The neighbours of each method. Periods with the same statistics differ in other ways, so nearest
# periods by statistics must be averaged: with two, the iteration chatters for ever.
NEIGHBOURS = {"auto": 0, "smooth": 0, "nearest": 32, "distribution": 4}
# The distribution is compared along this many of its principal components.
COMPONENTS = 8


@dataclass(frozen=True)
class Matching:
    """The choice of how periods are matched. See `rtm.solve`."""

    method: str
    on: tuple[str, ...]
    cells: int

    def __post_init__(self) -> None:
        if self.method not in NEIGHBOURS:
            raise unknown_name("matching", self.method, NEIGHBOURS)

    def columns(self, model: Model) -> np.ndarray:
        """Return the positions of the statistics matched on."""
        for name in self.on:
            if name not in model.statistics:
                raise unknown_name("statistic", name, model.statistics)
        has_nothing = not (model.statistics or model.initial_distribution().size)
        if (has_nothing and self.method == "distribution") or (
            not model.statistics and self.method == "nearest"
        ):
            raise InputError(f"{type(model).__name__} has no state in which periods could be near.")
        if (model.statistics and not self.on) or len(set(self.on)) < len(self.on):
            raise InputError(f"match_on must name some statistics, once each, not {self.on}.")
        return np.array([model.statistics.index(name) for name in self.on], np.int64)


def make_beliefs(
    layout: Layout,
    nodes: Nodes,
    states: np.ndarray,
    basis: Basis,
    table: np.ndarray,
    neighbours: int,
) -> Beliefs:
    """Allocate the beliefs of some nodes, with no residuals or found statistics yet."""
    n_states, terms = len(layout.chain), fitting.SPLINE_TERMS + len(basis.columns[1:])
    future = np.zeros(n_states * nodes.value_row.shape[1])
    return Beliefs(
        state=np.array(states, np.int64),
        transition=np.array(layout.chain.transition, order="C"),
        shocks=layout.shock_values.flatten(),
        basis=basis,
        table=np.array(table, order="C"),
        found=np.zeros((len(states), n_states, table.shape[1] - basis.size)),
        shift=np.zeros((0, 0, 0)),
        residual=np.zeros(nodes.value_row.shape),
        neighbour=np.zeros((len(states), n_states, neighbours), np.int64),
        neighbour_weight=np.zeros((len(states), n_states, neighbours)),
        future=future,
        future_row=future.reshape(n_states, -1),
        known=np.zeros((n_states, nodes.value_row.shape[1])),
        statistics=np.zeros(len(layout.model.statistics)),
        terms=np.zeros(terms, np.int64),
        weight=np.zeros(terms),
    )


def optional_arrays(beliefs: Beliefs) -> dict[str, np.ndarray]:
    """Return the arrays that only some kinds of matching need, by their names when saved."""
    arrays = {
        "found_next": beliefs.found,
        "shifts": beliefs.shift,
        "lenders": beliefs.neighbour,
        "loans": beliefs.neighbour_weight,
        "residuals": beliefs.residual[: None if beliefs.neighbour.size else 0],
    }
    return {name: array for name, array in arrays.items() if array.size}


def choose_anchors(
    transition: np.ndarray, states: np.ndarray, statistic: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pick hypothetical periods, so that every state is seen over the statistic's whole range.

    An anchor is what would have followed some period, had the next state been another. Returns
    the period that each follows, and its state.
    """
    targets = np.linspace(statistic[1:].min(), statistic[1:].max(), count)
    spacing = max(targets[1] - targets[0], 1e-300)
    parents = []
    for state in range(len(transition)):
        # Near its target, and if possible a period from which this state is likely.
        surprise = -np.log(np.maximum(transition[states[:-1], state], 1e-30)) / 20
        parents += [np.argmin(np.abs(statistic[1:] - x) / spacing + surprise) for x in targets]
    return np.array(parents), np.repeat(np.arange(len(transition)), count)


def match_statistics(beliefs: Beliefs, nodes: Nodes, eligible: np.ndarray) -> None:
    """Make each node's neighbours the `eligible` nodes that are nearest to its next statistics."""
    at, columns, span = nodes.at, beliefs.basis.columns, beliefs.basis.span
    following = nodes.x[:, at.next_statistics + columns]
    wanted = [
        (following + (beliefs.shift[:, state, columns] if len(beliefs.shift) else 0.0)) / span
        for state in range(len(beliefs.transition))
    ]
    _find_neighbours(beliefs, nodes.x[:, at.statistics + columns] / span, wanted, eligible)


def match_distributions(
    layout: Layout, beliefs: Beliefs, nodes: Nodes, axes: np.ndarray, eligible: np.ndarray
) -> None:
    """Make them the nodes that are nearest to its next distribution, along some `axes`."""
    branch, wanted = np.empty(nodes.distribution_row.shape), []
    for shocks in layout.shock_values:
        later = np.tile(shocks, (len(branch), 1))
        layout.run(branch_pass, nodes, np.arange(len(branch)), later, branch)
        wanted.append(branch @ axes)
    _find_neighbours(beliefs, nodes.distribution_row @ axes, wanted, eligible)


def _find_neighbours(
    beliefs: Beliefs, coordinates: np.ndarray, wanted: Sequence[np.ndarray], eligible: np.ndarray
) -> None:
    """Weigh, for each node and next state, the nearest nodes in that state.

    `coordinates` places each node, and ``wanted[s]`` where each would be next in state s.
    """
    count = beliefs.neighbour.shape[2]
    exact = count == NEIGHBOURS["distribution"]
    for state, points in enumerate(wanted):
        candidates = np.flatnonzero((beliefs.state == state) & eligible)
        index, weight = fitting.nearest(coordinates[candidates], points, count, exact=exact)
        beliefs.neighbour[:, state], beliefs.neighbour_weight[:, state] = candidates[index], weight


def principal_axes(nodes: Nodes, states: np.ndarray) -> np.ndarray:
    """Return a matrix that takes distributions to coordinates in which distance is meaningful.

    Distance is between cumulative distributions along the asset grid, so that it grows with how
    far mass has moved. Only its variation within aggregate states matters for matching.
    """
    sample = np.linspace(0, len(states) - 1, min(len(states), 400)).astype(int)
    cumulative = np.cumsum(nodes.distribution[sample], axis=-1).reshape(len(sample), -1)
    for state in np.unique(states[sample]):
        cumulative[states[sample] == state] -= cumulative[states[sample] == state].mean(axis=0)
    axes = np.linalg.svd(cumulative, full_matrices=False)[2][:COMPONENTS]
    by_cell = axes.reshape(len(axes), *nodes.distribution.shape[1:])
    return np.cumsum(by_cell[..., ::-1], axis=-1)[..., ::-1].reshape(len(axes), -1).T
