"""The derivatives of a model's aggregates, at every date, in its inputs at every date."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from common.errors import AccuracyWarning, InputError, TooLargeError
from common.native.jit import kernel
from common.parameters.declaring import unknown_name
from common.running.machine import available_memory
from rtm.engine.nodes import Layout
from rtm.engine.sequence.determinacy import Determinacy, determinacy
from rtm.engine.sequence.news import REST, Neighbourhood, News
from rtm.engine.sequence.probing import Probes
from rtm.engine.steady import SteadyState

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class NotFinite(InputError):
    """A Jacobian holds NaN or infinity."""


class FakeNews:
    """The work that the Jacobians of all horizons share.

    Entry (t, s) of a fake-news matrix is the effect in period t of news, believed in period 0
    alone, that an input will move in period s. A Jacobian sums it along its diagonals.
    """

    def __init__(self, layout: Layout, steady: SteadyState) -> None:
        self.layout, self.steady = layout, steady
        self.near = Neighbourhood(layout, steady)
        self.inputs = (*layout.chain.values, *layout.guessed)
        self.outputs = (*layout.guessed, *layout.model.outputs)
        self._probes = Probes(layout, self.near.nodes, REST)
        self._news: dict[str, News] = {}
        self._expected: dict[str, np.ndarray] = {}

    @cached_property
    def expectation(self) -> "csr_array":
        """The transpose of the distribution's law of motion."""
        return self._probes.expectation()

    @cached_property
    def weights(self) -> dict[str, np.ndarray]:
        """What a unit of mass at each cell adds to each output."""
        return dict(zip(self.outputs, self._probes.weights().T.copy(), strict=True))

    def news(self, name: str) -> News:
        """Return the answers to news about an input."""
        if name not in self._news:
            self._news[name] = News(self.near, name)
        return self._news[name]

    def expected(self, output: str, periods: int) -> np.ndarray | None:
        """Return what a unit of mass at each cell in period 0 adds to an output in each period.

        None stands for nothing at all.
        """
        if not self.weights[output].any():
            return None
        if len(found := self._expected.get(output, np.empty(0))) < periods:
            found = np.zeros((periods, len(self.weights[output])))
            found[0] = self.weights[output]
            carry(self.expectation, found)
            if output in self.layout.guessed:  # These are used again and again.
                self._expected[output] = found
        return found[:periods]

    @np.errstate(all="ignore")
    def matrices(self, output: str, inputs: Sequence[str], periods: int) -> np.ndarray:
        """Return the fake-news matrices of one output, an input after another.

        Column 0 has a twin at the end: the effect of a surprise on the distribution that it finds.
        """
        column = self.outputs.index(output) - len(self.layout.model.statistics)
        found, expected = (
            np.zeros((len(inputs), periods, periods + 1)),
            self.expected(output, periods),
        )
        for name, out in zip(inputs, found, strict=True):
            answers = self.news(name).ahead(periods)
            if column >= 0:
                out[0, : len(answers.report)] = answers.report[:, column]
            if expected is not None:
                out[1:, : len(answers.report)] = expected[:-1] @ answers.distribution.T
                if name in self.layout.chain.values:
                    out[:, -1] = expected @ self.near.on_impact(name)
        return found

    def explodes(self) -> bool:
        """Whether more distant news of some statistic or price matters ever more."""
        return any(self.news(name).explodes() for name in self.layout.guessed)

    def check_smooth(self, periods: int) -> None:
        """Refuse a model that has no derivative in some input."""
        for name in self.inputs:
            self.news(name).ahead(periods)
            if kink := self.news(name).kink():
                raise InputError(
                    f"{type(self.layout.model).__name__}.{kink[0]} has a kink or a jump at the "
                    f"steady state, in {kink[1]} as {name} moves, so the model has no linear "
                    "approximation there. Use rtm.solve."
                )

    def bytes_needed(self, periods: int) -> float:
        """Return about the most memory that the Jacobians of this horizon take."""
        cells, n = self.near.around.moved.shape[1], len(self.layout.guessed)
        return 8.0 * periods * (cells * (len(self.inputs) + n + 1) + periods * (4 * n * n + 8))


@dataclass(frozen=True, eq=False, repr=False)
class Jacobians:
    """Sequence-space Jacobians at a steady state. Each is computed when it is first asked for.

    ``jacobians["C", "A"][t, s]`` is the change in C in period t for each unit of change in A in
    period s, known from period 0, while the other inputs stay at the steady state.

    Attributes
    ----------
    periods : int
    steady : SteadyState
    inputs : tuple of str
        The shocks, and the statistics and prices on which agents act.
    outputs : tuple of str
        The statistics and prices that their choices imply, and the model's outputs.
    """

    _work: FakeNews
    periods: int
    _found: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (needed := self._work.bytes_needed(self.periods)) > 1e8 and needed > available_memory():
            raise TooLargeError(
                f"Jacobians over {self.periods:,} periods need about {needed / 1e9:.1f} GB of "
                f"memory; {available_memory() / 1e9:.1f} GB is available. Use fewer periods."
            )

    @property
    def steady(self) -> SteadyState:
        return self._work.steady

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._work.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._work.outputs

    def __getitem__(self, pair: tuple[str, str]) -> np.ndarray:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InputError(f'Name an output and an input, as in ["C", "A"], not {pair!r}.')
        output, name = pair
        self._check(output, name, self.inputs)
        self._compute(output, [name])
        return self._found[pair]

    def general_equilibrium(self, output: str, shock: str) -> np.ndarray:
        """Return the Jacobian of `output` in `shock` when statistics and prices clear markets.

        The economy is taken to be back at its steady state after the last period, so the last
        rows and columns are inexact.

        Raises
        ------
        InputError
            If the model's equations do not determine its statistics and prices.
        """
        layout = self._work.layout
        self._check(output, shock, tuple(layout.chain.values))
        self.require_solution()
        direct = np.array([self[name, shock] for name in layout.guessed])
        cleared = self.clearing(direct)
        if (left := remainder(cleared[..., 0].T)) > 1e-3:
            warnings.warn(
                f"After {self.periods} periods the response to {shock} is still {left:.1e} of its "
                "peak, and it is cut off there. Give more periods.",
                AccuracyWarning,
                stacklevel=2,
            )
        self._compute(output, [shock, *layout.guessed])
        pairs = zip(layout.guessed, cleared, strict=True)
        return self[output, shock] + sum(self[output, name] @ path for name, path in pairs)

    @cached_property
    def determinacy(self) -> Determinacy:
        """Whether the linearised model has one bounded solution."""
        names, work = self._work.layout.guessed, self._work
        if not names:
            return Determinacy(0, True)
        for name in names:
            self._compute(name, names)
        blocks = np.array([[self[implied, guessed] for guessed in names] for implied in names])
        found = determinacy(blocks * (self.sizes / self.sizes[:, None])[..., None, None], names)
        return Determinacy(0, False) if work.explodes() else found

    def require_solution(self) -> None:
        """Refuse a singular Jacobian, and warn if there are surely many solutions, or none."""
        found, name = self.determinacy, type(self.steady.model).__name__
        if found.singular:
            raise InputError(f"The Jacobian of {name} is singular: {found.singular}.")
        if found.sure and found.excess and self.periods >= 100:
            fault = "is indeterminate" if found.excess > 0 else "has no stable solution"
            warnings.warn(
                f"Near its steady state {name} {fault}, so this result owes its shape to the "
                f"assumption that all is steady after {self.periods} periods.",
                AccuracyWarning,
                stacklevel=3,
            )

    def of_gaps(self, sizes: np.ndarray) -> np.ndarray:
        """Return the Jacobian of the implied less the guessed aggregates in the guessed ones.

        Both are divided by their `sizes`, and stacked with the period running slowest.
        """
        names, periods = self._work.layout.guessed, self.periods
        found = np.empty((periods, len(names), periods, len(names)))
        for i, implied in enumerate(names):
            self._compute(implied, names)
            for j, guessed in enumerate(names):
                found[:, i, :, j] = self[implied, guessed] * (sizes[j] / sizes[i])
        found.reshape(-1)[:: periods * len(names) + 1] -= 1
        return found.reshape(periods * len(names), periods * len(names))

    def clearing(self, gaps: np.ndarray) -> np.ndarray:
        """Return the changes in the statistics and prices that close gaps, to first order.

        The axes of both are the aggregate, the period and the case.
        """
        sizes, count = self.sizes, self.periods * len(self.sizes)
        given = (gaps.swapaxes(0, 1) / sizes[:, None]).reshape(count, gaps.shape[-1])
        found = np.linalg.solve(self.of_gaps(sizes), -given)
        return (found.reshape(self.periods, len(sizes), -1) * sizes[:, None]).swapaxes(0, 1)

    @property
    def sizes(self) -> np.ndarray:
        """The scale of each statistic and price."""
        return np.array([self._work.near.size[name] for name in self._work.layout.guessed])

    def _check(self, output: str, name: str, inputs: Sequence[str]) -> None:
        if output not in self.outputs:
            raise unknown_name("output", output, self.outputs)
        if name not in inputs:
            raise unknown_name("input" if inputs == self.inputs else "shock", name, inputs)

    def _compute(self, output: str, inputs: Sequence[str]) -> None:
        if not (missing := [name for name in inputs if (output, name) not in self._found]):
            return
        matrices = self._work.matrices(output, missing, self.periods)
        for name, news in zip(missing, matrices, strict=True):
            if not np.isfinite(found := _sum_diagonals(news)).all():
                raise NotFinite(
                    f"{type(self.steady.model).__name__} has no Jacobian of {output} in {name}: "
                    "its steps give NaN or infinity next to the steady state."
                )
            found.flags.writeable, self._found[output, name] = False, found

    def __repr__(self) -> str:
        return (
            f"Jacobians of {type(self.steady.model).__name__} over {self.periods} periods: of "
            f"{', '.join(self.outputs)}, in {', '.join(self.inputs)}."
        )


def remainder(responses: np.ndarray) -> float:
    """Return the most that is left of any column in the last tenth of the rows, beside its peak."""
    size = np.abs(responses)
    left, peak = size[len(size) * 9 // 10 :].max(axis=0), size.max(axis=0)
    return float((left / np.where(peak > 0, peak, 1.0)).max(initial=0.0))


def carry(matrix: "csr_array", rows: np.ndarray) -> None:
    """Add to each row in turn `matrix` times the row before it."""
    _carry(matrix.indptr, matrix.indices, matrix.data, rows)


@kernel(reorder_sums=True)
def _carry(starts: np.ndarray, cells: np.ndarray, odds: np.ndarray, out: np.ndarray) -> None:
    for t in range(1, len(out)):
        before, row = out[t - 1], out[t]
        for cell in range(len(row)):
            total = 0.0
            for k in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
                total += odds[k] * before[np.uint32(cells[k])]
            row[cell] += total


@kernel
def _sum_diagonals(news: np.ndarray) -> np.ndarray:
    periods = len(news)
    found = np.empty((periods, periods))
    for t in range(periods):
        found[t, 0] = news[t, 0]
        for s in range(1, periods):
            found[t, s] = news[t, s] + (found[t - 1, s - 1] if t else 0.0)
    for t in range(periods):  # Only period 0 has a surprise, so its effect runs down no diagonal.
        found[t, 0] += news[t, periods]
    return found
