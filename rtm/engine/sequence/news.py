"""How today's aggregates and tomorrow's distribution answer news about one input.

The steps run as the model has them, compiled or not, on both sides of the steady state. If the two
sides disagree, then a choice has crossed a node of the grid or rounding has taken over, and other
lengths of step are tried. If they disagree at every length, the model has a kink.
"""

from typing import NamedTuple

import numpy as np

from common.native.jit import kernel
from rtm.engine.adapters import Steps
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.sizes import aggregate_sizes
from rtm.engine.steady import SteadyState
from rtm.engine.steps import branch_pass, choose, settle

REST, UP, DOWN = 0, 1, 2  # The nodes: the steady state, and its two sides.
LENGTHS = (1e-6, 1e-7, 1e-8, 1e-9, 1e-5, 1e-4)  # Relative steps, in the order of trial.
SMOOTH, KINKED = 3e-5, 1e-2  # Of the gap between the two sides' slopes, relative to the slopes.


class _Around(NamedTuple):
    """The steady state, and room for the results beside it."""

    value: np.ndarray
    value_weight: np.ndarray  # One over the size of each entry.
    x_size: np.ndarray
    lengths: np.ndarray
    moved: np.ndarray  # Next period's distribution, at each node.
    future: np.ndarray  # Scratch for next period's value.


class _Direction(NamedTuple):
    """A change in a period's row, in next period's shocks and in next period's value."""

    x: np.ndarray
    later: np.ndarray
    value: np.ndarray


class _Answers(NamedTuple):
    """A row for each number of periods between the news and the change that it announces."""

    distribution: np.ndarray
    report: np.ndarray
    value: np.ndarray  # It has no columns unless it was asked for.
    reach: np.ndarray  # The largest relative change that the period faces.
    bend: np.ndarray  # The gap between the two sides: in the value, distribution and each report.


class Neighbourhood:
    """A model's steps, ready to run at and beside a steady state.

    Attributes
    ----------
    size : mapping of str to float
        The scale of each shock, statistic and price.
    """

    def __init__(self, layout: Layout, steady: SteadyState) -> None:
        self.layout, self.steady, shocks = layout, steady, layout.steady_shocks
        x = layout.row(np.tile(shocks, (3, 1)), steady.aggregates)
        self.nodes = nodes = layout.nodes(x, steady.value, steady.distribution, np.full(3, -1), 0)
        size, value = np.abs(x[REST]), nodes.value_row[REST].copy()
        size[: len(shocks)] = np.maximum(np.abs(shocks), np.ptp(layout.shock_values, axis=0))
        at, guessed = layout.at, aggregate_sizes(layout, steady, 1e-2)
        size[at.statistics : at.end] = np.append(guessed, guessed[: at.prices - at.statistics])
        size[size == 0] = 1e-2
        self.size = dict(zip(layout.fields, size.tolist(), strict=True))
        typical = np.median(np.abs(value)) or np.abs(value).mean() or 1.0
        self.around = _Around(
            value,
            1 / np.maximum(np.abs(value), typical),
            size,
            np.array([layout.model.difference_step] if layout.jumps else LENGTHS),
            np.empty_like(nodes.distribution_row),
            value.copy(),
        )
        layout.run(_evaluate, nodes, self.around, self.no_change(), REST, 0.0)

    def no_change(self) -> _Direction:
        """Return a direction of zeros."""
        nodes = self.nodes
        return _Direction(*(np.zeros(a.shape[1]) for a in (nodes.x, nodes.later, nodes.value_row)))

    def on_impact(self, shock: str) -> np.ndarray:
        """Return how a surprise moves the distribution that it finds, as by ending jobs."""
        nodes, step = self.nodes, self.around.lengths[0] * self.size[shock]
        later, moved = np.tile(nodes.later[REST], (2, 1)), np.empty_like(self.around.moved[:2])
        later[:, self.layout.fields.index(shock)] += step, -step
        self.layout.run(branch_pass, nodes, np.full(2, REST), later, moved)
        up, down = moved
        return (up - down) / (2 * step)


class News:
    """The answers to news about the input `name`, computed as far ahead as they are asked for."""

    def __init__(self, near: Neighbourhood, name: str, *, values: bool = False) -> None:
        self.near, self.name, self._direction = near, name, near.no_change()
        self._value_size = np.size(near.steady.value) if values else 0
        self._answers, self._ended = self._room(0), False
        fields, direction = near.layout.fields, self._direction
        direction.x[fields.index(name)] = 1.0
        self._extend(1)
        # A period ahead, agents see it coming in more than the value.
        if name in near.layout.chain.values:
            direction.later[fields.index(name)] = 1.0
        elif name in near.layout.model.statistics:
            direction.x[fields.index(f"{name}_next")] = 1.0

    def ahead(self, periods: int) -> _Answers:
        """Return the changes in next period's distribution, and in today's report and value.

        Row s is for news of a change s periods ahead. Rows are left out once they are all zero.
        """
        if (missing := periods - len(self._answers.report)) > 0 and not self._ended:
            self._extend(missing)
        return _Answers(*(rows[:periods] for rows in self._answers))

    def explodes(self) -> bool:
        """Whether more distant news moves the value ever more."""
        reach = self._answers.reach
        return not self._ended and not reach[-1] <= 1.5 * reach[: len(reach) * 2 // 3 + 1].max()

    def kink(self) -> tuple[str, str] | None:
        """Return the step and the result that have no derivative, if there are any."""
        model, answers = self.near.layout.model, self._answers
        bends = answers.bend[~(answers.reach < 1e-4 * answers.reach.max())]
        if self.near.layout.jumps or (bends < KINKED).all():
            return None
        places = [("backward", "the value"), ("backward or forward", "the distribution")]
        places += [("aggregate", name) for name in (*model.prices, *model.outputs)]
        return places[np.argwhere(~(bends < KINKED))[0][-1]]

    def _room(self, count: int) -> _Answers:
        cells, reports = self.near.around.moved.shape[1], self.near.nodes.report.shape[1]
        shapes = (
            (count, cells),
            (count, reports),
            (count, self._value_size),
            (count,),
            (count, 2 + reports),
        )
        return _Answers(*(np.empty(shape) for shape in shapes))

    def _extend(self, count: int) -> None:
        near, first = self.near, len(self._answers.reach)
        more = self._room(first + count)
        for new, old in zip(more, self._answers, strict=True):
            new[:first] = old
        done = near.layout.run(_news_pass, near.nodes, near.around, self._direction, more, first)
        self._answers, self._ended = _Answers(*(a[:done] for a in more)), done < first + count


@kernel
def _news_pass(
    steps: Steps, nodes: Nodes, around: _Around, direction: _Direction, out: _Answers, first: int
) -> int:
    """Fill the rows of `out` from `first`, until the news has no effect. Return where it ended."""
    length, enough = around.lengths[0], SMOOTH
    value, bends = np.empty(len(around.value)), np.empty(out.bend.shape[1])
    for row in range(first, len(out.reach)):
        reach = out.reach[row] = _reach(around, direction)
        if not reach > 1e-14 * out.reach[0]:
            return row
        best, usual = np.inf, length
        for attempt in range(-1, len(around.lengths)):
            trial = usual if attempt < 0 else around.lengths[attempt]
            if attempt >= 0 and trial == usual:
                continue
            step = trial / reach
            _evaluate(steps, nodes, around, direction, UP, step)
            _evaluate(steps, nodes, around, direction, DOWN, -step)
            bend = _bends(nodes, around, trial, bends)
            if attempt < 0 or bend < best:
                best, length = bend, trial
                _slope(nodes.value_row, step, value)
                _slope(around.moved, step, out.distribution[row])
                _slope(nodes.report, step, out.report[row])
                _copy(bends, out.bend[row])
            if best < enough:
                break
        else:  # No length does well, so the next rows need not do much better than this one.
            enough = max(SMOOTH, min(3 * best, KINKED / 10))
        _copy(value, direction.value)
        _copy(value, out.value[row])
        direction.x[:] = direction.later[:] = 0.0
    return len(out.reach)


@kernel
def _evaluate(
    steps: Steps, nodes: Nodes, around: _Around, direction: _Direction, node: int, step: float
) -> None:
    """Take a period's steps at `node`, which lies `step` times `direction` from the rest."""
    _shift(nodes.x[REST], direction.x, step, nodes.x[node])
    _shift(nodes.later[REST], direction.later, step, nodes.later[node])
    _shift(around.value, direction.value, step, around.future)
    if choose(steps, nodes, node, around.future, np.ones(1), nodes.later[node]):
        settle(steps, nodes, node, around.moved[node])
    else:
        nodes.value_row[node] = np.nan


@kernel
def _reach(around: _Around, direction: _Direction) -> float:
    reach = 0.0
    for k in range(len(direction.x)):
        reach = max(reach, abs(direction.x[k]) / around.x_size[k])
    for k in range(len(direction.later)):
        reach = max(reach, abs(direction.later[k]) / around.x_size[k])
    for k in range(len(direction.value)):
        reach = max(reach, abs(direction.value[k]) * around.value_weight[k])
    return reach


@kernel(reorder_sums=True)
def _bends(nodes: Nodes, around: _Around, length: float, out: np.ndarray) -> float:
    """Write each result's second difference, relative to its first. Return the largest.

    A result that hardly responds is held against a hundredth of the step instead.
    """
    rows, second, first = nodes.value_row, 0.0, 0.0
    for k in range(rows.shape[1]):
        second += abs(rows[UP, k] + rows[DOWN, k] - 2 * rows[REST, k]) * around.value_weight[k]
        first += abs(rows[UP, k] - rows[DOWN, k]) * around.value_weight[k] + length / 100
    out[0] = second / first
    rows, second, first = around.moved, 0.0, 1e-300
    for k in range(rows.shape[1]):
        second += abs(rows[UP, k] + rows[DOWN, k] - 2 * rows[REST, k])
        first += abs(rows[UP, k] - rows[DOWN, k]) + abs(rows[REST, k]) * length / 100
    out[1] = second / first
    rows, rounding = nodes.report, 0.0
    for k in range(rows.shape[1]):  # A result that is zero may be the difference of large ones.
        rounding = max(rounding, 1e-14 * abs(rows[REST, k]))
    for size in around.x_size:
        rounding = max(rounding, 1e-14 * size)
    for k in range(rows.shape[1]):
        second = abs(rows[UP, k] + rows[DOWN, k] - 2 * rows[REST, k])
        first = abs(rows[UP, k] - rows[DOWN, k]) + abs(rows[REST, k]) * length / 100
        out[2 + k] = 0.0 if second <= rounding else second / first
    largest = 0.0
    for bend in out:
        largest = max(largest, bend) if bend < np.inf else np.inf
    return largest


@kernel
def _slope(rows: np.ndarray, step: float, out: np.ndarray) -> None:
    factor = 0.5 / step
    for k in range(len(out)):
        out[k] = (rows[UP, k] - rows[DOWN, k]) * factor


@kernel
def _shift(start: np.ndarray, direction: np.ndarray, step: float, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = start[k] + step * direction[k]


@kernel
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = source[k]
