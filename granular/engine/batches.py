"""Cut the histograms into the batches on which an economy's own code works."""

from typing import Any, NamedTuple

import numpy as np

from granular.generator.edges import Part
from granular.generator.schedule import split
from granular.interface.checks import check_dict
from granular.interface.economy import Arrays, Economy
from granular.interface.variables import Named, groups_in
from granular.states.space import StateSpace

# Batches this large stay in cache, yet NumPy's overhead is small.
BATCH_UNKNOWNS = 2**16


class Repeated(NamedTuple):
    """A condition that depends on the bucket alone, or on the state of the economy alone."""

    table: np.ndarray
    label: np.ndarray  # Each row's entry in the table.


class Batch(NamedTuple):
    """Some consecutive histograms, with what the economy wants to know of their rows."""

    span: Part
    rows: slice
    stored: dict[str, Any]
    variables: list[str]  # The names of all that `Economy.conditions` was offered.

    def conditions(self) -> Arrays:
        """Return the economy's conditions."""
        return Named("condition", {name: self.condition(name) for name in self.stored})

    def condition(self, name: str) -> np.ndarray:
        """Return one of them. It is read-only, or ``income -= cost`` would add up over rounds."""
        condition = Named("condition", self.stored)[name]
        if isinstance(condition, Repeated):
            condition = condition.table.take(condition.label, axis=0)
        if isinstance(condition, np.ndarray):
            condition = condition.view()
            condition.flags.writeable = False
        return condition


@np.errstate(all="ignore")
def batches_of(economy: Economy, space: StateSpace, frugal: bool, part: Part) -> list[Batch]:
    """Cut a part into batches. If `frugal`, store what repeats in a condition only once."""
    # Once it has freed a block this large, the C library keeps as much memory for reuse. Otherwise
    # each batch's temporary arrays would come fresh from the system, which doubles their cost.
    np.empty(16 * BATCH_UNKNOWNS)
    first, n_states, batches = space.first_row, len(economy.state_rates()), []
    sizes = first[part[0] : part[1] + 1] - first[part[0]]
    for low, high in split(sizes, sizes[-1] * n_states // BATCH_UNKNOWNS + 1):
        span = part[0] + low, part[0] + high
        groups = groups_in(economy, space.counts[slice(*span)])
        stored = check_dict("conditions", economy.conditions(groups))
        if frugal and high > low:
            histogram, bucket = space.rows(slice(*span))
            ways = [_grouping(bucket), _grouping(histogram)]
            stored = {name: _shrink(array, ways, n_states) for name, array in stored.items()}
        batches.append(Batch(span, slice(first[span[0]], first[span[1]]), stored, list(groups)))
    return batches


def _grouping(label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a row with each label, and the labels in the fewest bytes."""
    example = np.zeros(label.max() + 1, int)
    example[label] = np.arange(len(label))
    return example, label.astype(np.min_scalar_type(label.max()))


def _shrink(condition: Any, ways: list[tuple[np.ndarray, np.ndarray]], n_states: int) -> Any:
    if type(condition) is np.ndarray and condition.shape == (len(ways[0][1]), n_states):
        for example, index in ways:
            table = condition.take(example, axis=0)
            if all(
                np.array_equal(table.take(index[:end], axis=0), condition[:end])
                for end in (64, None)  # Most fail at once.
            ):
                return Repeated(table, index)
    return condition
