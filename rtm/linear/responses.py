"""A model's linear responses, at any date, from its Jacobians over a limited horizon.

A path that is solved over T periods goes wrong towards their end, where it is cut off. So only its
first sixth is kept, and the rest is solved again from the distribution reached by then. The horizon
must cover how far agents look ahead, but not how long the response lasts. The revision that each
new solve makes to the last one measures the error.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from scipy.sparse import csgraph

from rtm.engine.sequence.jacobians import FakeNews, Jacobians, carry
from rtm.engine.sequence.news import News
from rtm.linear.shocks import ShockLaw

NOISE = 1e-7  # What differences leave uncertain, as a share of a variable's natural response.


class Stretch(NamedTuple):
    """Some periods of a response. Each array has a row for each."""

    numbers: np.ndarray  # The shocks, statistics, prices and outputs.
    next_distribution: np.ndarray
    plan: np.ndarray  # The shocks, statistics and prices, over the whole horizon.


class Planner:
    """Solves for the responses from any distribution and shocks."""

    def __init__(self, work: FakeNews, jacobians: Jacobians, law: ShockLaw) -> None:
        layout, periods = work.layout, jacobians.periods
        self.work, self.law, self.periods, self.kept = work, law, periods, max(periods // 6, 1)
        powers = [law.span]
        for _ in range(periods - 1):
            powers.append(law.persistence @ powers[-1])
        self._powers, self._sizes = np.array(powers), jacobians.sizes
        shocks = list(layout.chain.values)
        self._on_shocks = np.zeros((periods, len(layout.guessed), len(shocks)))
        for k, name in enumerate(layout.guessed):
            for j, shock in enumerate(shocks):
                self._on_shocks[:, k] += jacobians[name, shock] @ self._powers[:, j]
        self._factors = linalg.lu_factor(jacobians.of_gaps(self._sizes), overwrite_a=True)
        self._surprise = np.array([work.near.on_impact(name) for name in shocks])
        self._motion = work.expectation.T.tocsr()
        self._weights = np.array([work.weights[name] for name in work.outputs])

    def stretches(self, carried: np.ndarray, shocks: np.ndarray) -> Iterator[Stretch]:
        """Yield a response from period 0, given its `shocks` and the last next_distribution."""
        while True:
            stretch = self.solve(carried, shocks)
            yield stretch
            carried, shocks = self.after(stretch)

    def after(self, stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
        """Return where the next stretch starts."""
        return stretch.next_distribution[-1].copy(), stretch.plan[self.kept, : len(self.law.sd)]

    def solve(self, carried: np.ndarray, shocks: np.ndarray) -> Stretch:
        """Return the first stretch of a response."""
        work, model, kept = self.work, self.work.layout.model, self.kept
        gaps, outlook = self._on_shocks @ shocks, self._powers @ shocks
        for k, name in enumerate(work.layout.guessed):
            if (expected := work.expected(name, self.periods)) is not None:
                gaps[:, k] += expected @ carried
        cleared = linalg.lu_solve(self._factors, -(gaps / self._sizes).ravel(), check_finite=False)
        plan = np.hstack([outlook, cleared.reshape(gaps.shape) * self._sizes])

        moved, totals = np.zeros((kept + 1, len(carried))), np.zeros((kept, len(work.outputs)))
        for name, ahead in self._outlooks(plan):
            answers = work.news(name).ahead(self.periods)
            ahead = ahead[:, : len(answers.report)]
            moved[1:] += ahead @ answers.distribution
            totals[:, len(model.statistics) :] += ahead @ answers.report
        moved[0] = carried + outlook[0] @ self._surprise
        carry(self._motion, moved)
        outputs = (totals + moved[:-1] @ self._weights.T)[:, len(self._sizes) :]
        if self._surprise.any():
            moved[1:] -= outlook[1 : kept + 1] @ self._surprise
        self._stop_leaks(moved[1:])
        return Stretch(np.hstack([plan[:kept], outputs]), moved[1:], plan)

    def value(self, stretch: Stretch) -> np.ndarray:
        """Return the response of the value over a stretch."""
        found = np.zeros((self.kept, np.size(self.work.steady.value)))
        for name, ahead in self._outlooks(stretch.plan):
            answers = self._news_of_values[name].ahead(self.periods).value
            found += ahead[:, : len(answers)] @ answers
        return found

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each number or, if they are larger, of the terms that it sums."""
        work = self.work
        inputs = np.array([work.near.size[name] for name in work.inputs])
        direct = np.abs([work.news(name).ahead(1).report[0] for name in work.inputs])
        outputs = list(work.layout.model.outputs)
        terms = (inputs @ direct)[len(work.layout.model.prices) :]
        terms += (np.abs(self._weights) @ np.abs(work.steady.distribution).ravel())[
            len(self._sizes) :
        ]
        return np.append(inputs, np.maximum(terms, np.abs([work.steady[x] for x in outputs])))

    @cached_property
    def _news_of_values(self) -> dict[str, News]:
        return {name: News(self.work.near, name, values=True) for name in self.work.inputs}

    @cached_property
    def _types(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each set of cells that trades no mass with others, and its share of that mass by cell."""
        mass = np.abs(self.work.steady.distribution).ravel()
        _, labels = csgraph.connected_components(self._motion, directed=False)
        sets = [labels == label for label in np.unique(labels[mass > 0])[:100]]
        return [(1.0 * inside, mass * inside / mass[inside].sum()) for inside in sets]

    def _stop_leaks(self, moved: np.ndarray) -> None:
        """Take out the mass that rounding errors create, which would otherwise stay for ever."""
        noise = NOISE * np.abs(moved[-1]).sum()
        for inside, shares in self._types:
            if np.abs(leaked := moved @ inside).max() < noise:
                moved -= np.outer(leaked, shares)

    def _outlooks(self, plan: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each input that moves, with what lies ahead for it in each period that is kept."""
        for name, path in zip(self.work.inputs, plan.T, strict=True):
            if path.any():
                padded = np.append(path, np.zeros(self.kept - 1))
                yield name, sliding_window_view(padded, self.periods).copy()


class Response:
    """The numbers' response to one innovation, computed as far as it is asked for.

    Attributes
    ----------
    error : float
        The largest revision that a new solve made, as a share of that variable's peak.
    lasts : bool
        Whether the distribution has stopped moving within the horizon, short of its steady state.
    """

    def __init__(self, planner: Planner, shocks: np.ndarray) -> None:
        self._planner = planner
        self._last = first = planner.solve(np.zeros(planner.work.steady.distribution.size), shocks)
        self._rows, self.peak = [first.numbers], np.abs(first.numbers).max(axis=0)
        inputs = first.plan.shape[1]
        self.rounding = NOISE * planner.sizes * (self.peak / planner.sizes)[:inputs].max()
        revisions, largest = np.zeros(inputs), np.abs(first.next_distribution).sum(axis=1).max()
        for _ in range(5):
            before = self._last
            self._advance()
            foreseen = before.plan[planner.kept :][:3]
            revision = np.abs(self._last.plan[: len(foreseen)] - foreseen).max(axis=0)
            revisions = np.maximum(revisions, revision)
        scale = np.maximum(self.peak, 1e4 * self.rounding)[:inputs]
        self.error = float((revisions / scale).max())
        earlier, end = before.next_distribution[-1], self._last.next_distribution[-1]
        left = np.abs(end).sum()
        self.lasts = bool(
            left > 1e-4 * largest > 0 and np.abs(end - earlier).sum() < 1e-4 * planner.kept * left
        )

    def over(self, periods: int) -> np.ndarray:
        """Return the first `periods`, or fewer if nothing is left of the response after them."""
        while self._length < periods and (self._length < 1000 or not self._faded(NOISE)):
            self._advance()
        return np.vstack(self._rows)[:periods]

    def whole(self, most: int) -> np.ndarray | None:
        """Return the response until it has died out, or None if that takes over `most` periods."""
        while not self._faded(1e-6):
            if self._length > most or self.lasts:
                return None
            self._advance()
        return np.vstack(self._rows)

    @property
    def _length(self) -> int:
        return len(self._rows) * self._planner.kept

    def _faded(self, share: float) -> bool:
        left = np.abs(np.vstack(self._rows[-1 - 20 // self._planner.kept :])).max(axis=0)
        return bool((left <= np.maximum(share * self.peak, share / 1e-6 * self.rounding)).all())

    def _advance(self) -> None:
        self._last = self._planner.solve(*self._planner.after(self._last))
        self._rows.append(self._last.numbers)
        self.peak = np.maximum(self.peak, np.abs(self._last.numbers).max(axis=0))
