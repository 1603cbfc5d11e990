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
        (carried,) = self.without_leaks(stretch.next_distribution[-1:])
        return carried, stretch.plan[self.kept, : len(self.law.sd)]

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
            count = min(ahead.shape[1], len(answers.report))
            moved[1:] += ahead[:, :count] @ answers.distribution[:count]
            totals[:, len(model.statistics) :] += ahead[:, :count] @ answers.report[:count]
        moved[0] = carried + outlook[0] @ self._surprise
        carry(self._motion, moved)
        outputs = (totals + moved[:-1] @ self._weights.T)[:, len(self._sizes) :]
        if self._surprise.any():
            moved[1:] -= outlook[1 : kept + 1] @ self._surprise
        return Stretch(np.hstack([plan[:kept], outputs]), moved[1:], plan)

    def revision(self, old: Stretch, new: Stretch) -> np.ndarray:
        """Return about how far the aggregates of a stretch were off, judging by the next one.

        Agents acted on a plan that has been revised, and the distribution carries that on.
        """
        work, change = self.work, new.plan.copy()
        change[: -self.kept] -= old.plan[self.kept :]
        moved, totals = np.zeros(self._weights.shape[1]), np.zeros(len(work.outputs))
        for name, path in zip(work.inputs, change.T, strict=True):
            answers = work.news(name).ahead(self.periods)
            moved += path[: len(answers.report)] @ answers.distribution
            totals[len(work.layout.model.statistics) :] += (
                path[: len(answers.report)] @ answers.report
            )
        # The statistics and prices were solved to clear markets, so they have their own revision.
        totals[: len(self._sizes)] = change[0, len(self.law.sd) :]
        return np.abs(totals) + self.kept * np.abs(self._weights @ moved)

    def value(self, stretch: Stretch) -> np.ndarray:
        """Return the response of the value over a stretch."""
        found = np.zeros((self.kept, np.size(self.work.steady.value)))
        for name, ahead in self._outlooks(stretch.plan):
            answers = self._news_of_values[name].ahead(ahead.shape[1]).value
            found += ahead[:, : len(answers)] @ answers
        return found

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each number or, if they are larger, of the terms that it sums."""
        work = self.work
        inputs = np.array([work.near.size[name] for name in work.inputs])
        direct = np.abs([work.news(name).ahead(1).report[0] for name in work.inputs])
        terms = np.abs(self._weights) @ np.abs(work.steady.distribution).ravel()
        terms[len(work.layout.model.statistics) :] += inputs @ direct
        own = np.append(self._sizes, [abs(work.steady[x]) for x in work.layout.model.outputs])
        return np.append(inputs[: len(self.law.sd)], np.maximum(terms, own))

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

    def without_leaks(self, moved: np.ndarray) -> np.ndarray:
        """Take out the mass that rounding errors create, which would otherwise stay for ever."""
        noise = NOISE * np.abs(moved[-1]).sum()
        for inside, shares in self._types:
            if np.abs(leaked := moved @ inside).max() < noise:
                moved = moved - np.outer(leaked, shares)
        return moved

    def _outlooks(self, plan: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each input that moves, with what lies ahead for it in each period that is kept."""
        relative = np.abs(plan) / self.sizes[: plan.shape[1]]
        matters = relative > 1e-12 * relative.max()
        for name, path, dates in zip(self.work.inputs, plan.T, matters.T, strict=True):
            if dates.any():
                count = np.flatnonzero(dates)[-1] + 1
                padded = np.append(path[:count], np.zeros(self.kept - 1))
                yield name, sliding_window_view(padded, count).copy()


class Response:
    """The numbers' response to one innovation, computed as far as it is asked for.

    Attributes
    ----------
    error : float
        An estimate of the largest error that the horizon causes, as a share of a variable's peak.
    lasts : bool
        Whether the distribution has stopped moving within the horizon, short of its steady state.
    """

    def __init__(self, planner: Planner, shocks: np.ndarray) -> None:
        self._planner = planner
        self._last = first = planner.solve(np.zeros(planner.work.steady.distribution.size), shocks)
        self._rows, self.peak = [first.numbers], np.abs(first.numbers).max(axis=0)
        inputs = first.plan.shape[1]
        self.rounding = NOISE * planner.sizes * (self.peak[:inputs] / planner.sizes[:inputs]).max()
        revisions, largest = [], np.abs(first.next_distribution).sum(axis=1).max()
        for _ in range(5):
            before = self._last
            self._advance()
            revisions.append(planner.revision(before, self._last))
        scale = np.maximum(self.peak, 1e4 * self.rounding + 1e-300)[len(shocks) :]
        self.error = float((np.max(revisions, axis=0) / scale).max(initial=0.0))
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
