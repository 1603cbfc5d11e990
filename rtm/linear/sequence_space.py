"""The linear solution of a `Model` as a moving average, from its sequence-space Jacobians."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import islice

import numpy as np

from common.errors import AccuracyWarning, InputError, TooLargeError, callers_level
from common.running.machine import available_memory
from rtm.engine.nodes import Layout
from rtm.engine.sequence.determinacy import Determinacy
from rtm.engine.sequence.jacobians import FakeNews, Jacobians
from rtm.engine.steady import SteadyState
from rtm.linear import derivatives, qz
from rtm.linear.responses import Planner, Response
from rtm.linear.shocks import ShockLaw
from rtm.linear.stacking import ARRAYS, expand_model, variables
from rtm.linear.state_space import StateSpace, warn_of_unit_root

FIRST_HORIZON, LAST_HORIZON = 300, 2400  # It doubles until it is long enough.
MOST_UNKNOWNS = 7200  # Aggregates times periods, in a horizon that is tried unasked.
MOST_DENSE = 3000  # The variables of the largest state-space form that is built unasked.
AIM, ACCEPTED = 1e-6, 1e-5  # Errors from the horizon, as shares of a response's peak.
LONGEST = 50_000  # The periods of a response that are summed for moments.


class SequenceSpace:
    """A model's verdict and, if it has a unique solution, what follows from that.

    Attributes
    ----------
    doubt : str
        Why the verdict or the responses cannot be trusted, if they cannot.
    """

    derivatives = derivatives.DIFFERENCES

    def __init__(
        self,
        layout: Layout,
        steady: SteadyState,
        law: ShockLaw,
        periods: int | None,
        *,
        patient: bool,
    ) -> None:
        """Unless `patient`, no horizon is tried that would cost more than the dense form."""
        self._given, self.steady = (layout, steady, law), variables(layout, steady)
        self.size = sum(x.size for x in self.steady.values())
        self.states = [*layout.chain.values, "next_distribution"]
        self.verdict, self.excess, self.detail, self.doubt = qz.UNIQUE, 0, "", ""
        self._responses: list[Response] = []
        work = FakeNews(layout, steady)
        for horizon in self._horizons(work, periods, patient):
            jacobians = Jacobians(work, horizon)
            work.check_smooth(horizon)
            self._judge(jacobians.determinacy)
            if not jacobians.determinacy.sure:
                if work.explodes():
                    break
                continue
            if self.verdict != qz.UNIQUE:
                return
            if periods or self._respond(work, jacobians) <= AIM:
                break
        if not jacobians.determinacy.sure:
            self.doubt = (
                f"Jacobians over {jacobians.periods} periods leave the verdict in doubt: a root is "
                "near one, or agents care about the distant future as much as the near."
            )
        if self.verdict != qz.UNIQUE:
            return
        if periods and periods != jacobians.periods:
            jacobians = Jacobians(work, periods)
        if not self._responses or self._planner.periods != jacobians.periods:
            self._respond(work, jacobians)
        if not (error := max(x.error for x in self._responses)) <= ACCEPTED:
            self.doubt = (
                f"A horizon of {jacobians.periods} periods is too short: the response has not died "
                f"out by then, and cutting it off changes earlier periods by about {error:.0e} of "
                "its peak. Give more periods."
            )

    def warn(self) -> None:
        """Say what the user should know of this solution."""
        if self.doubt:
            warnings.warn(self.doubt, AccuracyWarning, stacklevel=callers_level())
        if any(response.lasts for response in self._responses):
            warn_of_unit_root("A shock moves the distribution for good: a root")

    @cached_property
    def dense(self) -> StateSpace:
        """The form that has matrices and roots."""
        return dense_form(*self._given)

    @cached_property
    def rounding(self) -> np.ndarray:
        """For each variable that is a number, the size of a deviation that is rounding error."""
        return np.max([response.rounding for response in self._responses], axis=0)

    def paths(
        self, draws: np.ndarray, before: Mapping[str, np.ndarray], arrays: bool
    ) -> dict[str, np.ndarray]:
        """Return the paths of the numbers, and of the `arrays` if they are wanted."""
        (layout, _, law), periods = self._given, len(draws)
        like = {name: x for name, x in self.steady.items() if arrays or name not in ARRAYS}
        total = np.zeros((periods, sum(x.size for x in like.values())))
        carried = before["next_distribution"].ravel()
        shocks = law.persistence @ [before[name] for name in layout.chain.values]
        if carried.any() or shocks.any():
            total += self._from(carried, shocks, periods)[:, : total.shape[1]]
        for response, loading, weights in zip(self._responses, law.loading.T, draws.T, strict=True):
            if weights.any():
                rows = (
                    self._from(0 * carried, loading, periods) if arrays else response.over(periods)
                )
                _add_convolution(weights, rows, total)
        ends = np.cumsum([x.size for x in like.values()])
        pieces = zip(like.items(), np.split(total, ends[:-1], axis=1), strict=True)
        return {name: piece.reshape(periods, *x.shape) for (name, x), piece in pieces}

    def covariance(self, shock: int, lag: int) -> np.ndarray:
        """Return one shock's part in the covariances of the numbers; NaN where there is none."""
        if (rows := self._responses[shock].whole(min(LONGEST, 25 * self.size))) is not None:
            return rows[lag:].T @ rows[: max(len(rows) - lag, 0)]
        if self.size > MOST_DENSE and "dense" not in vars(self):
            raise InputError(
                "A shock has permanent effects (a unit root), or nearly so. Moments then need the "
                "state-space form, which is slow at this size: ask linearise for method='qz'."
            )
        return self.dense.covariance(shock, lag)

    def _horizons(self, work: FakeNews, periods: int | None, patient: bool) -> Iterator[int]:
        yield (horizon := max(FIRST_HORIZON, periods or 0))
        most = MOST_UNKNOWNS if patient else min(MOST_UNKNOWNS, 3 * self.size)
        while (horizon := 2 * horizon) <= min(LAST_HORIZON, most / len(work.layout.guessed)):
            if work.bytes_needed(horizon) < available_memory() / 2:
                yield horizon

    def _judge(self, found: Determinacy) -> None:
        self.excess, self.detail = found.excess, found.singular
        self.verdict = qz.INDETERMINATE if found.excess > 0 else qz.UNSTABLE
        if not found.excess:
            self.verdict = qz.SINGULAR if found.singular else qz.UNIQUE

    def _respond(self, work: FakeNews, jacobians: Jacobians) -> float:
        *_, law = self._given
        self._planner = Planner(work, jacobians, law)
        self._responses = [Response(self._planner, shocks) for shocks in law.loading.T]
        return max(response.error for response in self._responses)

    def _from(self, carried: np.ndarray, shocks: np.ndarray, periods: int) -> np.ndarray:
        planner = self._planner
        stretches = islice(planner.stretches(carried, shocks), -(-periods // planner.kept))
        rows = [
            np.hstack([x.numbers, planner.value(x), planner.without_leaks(x.next_distribution)])
            for x in stretches
        ]
        return np.vstack(rows)[:periods]


def dense_form(layout: Layout, steady: SteadyState, law: ShockLaw) -> StateSpace:
    """Solve a model by QZ, with every point of its value and distribution as a variable."""
    size = sum(x.size for x in variables(layout, steady).values())
    if (needed := 300.0 * size**2) > 1e8 and needed > available_memory():
        raise TooLargeError(
            f"The state-space form, which holds transition, impact and roots, has {size:,} "
            f"variables and needs about {needed / 1e9:,.1f} GB of memory; "
            f"{available_memory() / 1e9:.1f} GB is available. Use a smaller grid. Responses, "
            "moments and simulations do not need that form."
        )
    return StateSpace(expand_model(layout, steady, law))


def _add_convolution(weights: np.ndarray, rows: np.ndarray, total: np.ndarray) -> None:
    """Add a copy of `rows` that starts in each period, times that period's weight."""
    if len(dates := np.flatnonzero(weights)) <= 20:
        for t in dates:
            total[t : t + len(rows)] += weights[t] * rows[: len(total) - t]
        return
    points = 1 << (len(weights) + len(rows)).bit_length()
    spectrum = np.fft.rfft(weights, points)[:, None]
    for first in range(0, rows.shape[1], 64):
        part = slice(first, first + 64)
        product = spectrum * np.fft.rfft(rows[:, part], points, axis=0)
        total[:, part] += np.fft.irfft(product, points, axis=0)[: len(total)]
