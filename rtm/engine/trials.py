"""Try guesses at a steady state: let the agents settle at each, and see what they imply."""

from collections.abc import Mapping

import numpy as np

from common.errors import ConvergenceError, InputError
from rtm.engine import causes
from rtm.engine.nodes import Layout
from rtm.engine.roots import Undefined
from rtm.engine.settling import MOST_STEPS, SETTLED, imply, settle_distribution, settle_value

# No search goes on beyond so many steps of the model, or so many trials that never settle.
STEPS_IN_ALL, MOST_UNSETTLED = 10 * MOST_STEPS, 4


class Trials:
    """One node, whose value and distribution start each trial from where the last left them.

    Attributes
    ----------
    guess : dict of str to float
        Every statistic and price. A statistic that is no unknown takes the value implied.
    unsettled : str or None
        What was still changing when the last trial ended.
    """

    def __init__(self, layout: Layout, unknowns: Mapping[str, float]) -> None:
        self.layout, self.model, self.unknowns = layout, layout.model, list(unknowns)
        self.guess = dict.fromkeys(layout.guessed, 1.0) | dict(unknowns)
        distribution = np.asarray(self.model.initial_distribution(), float)
        x = layout.row(layout.steady_shocks[None], self.guess)
        value = self.model.initial_value(layout.records(x)[0])
        self.nodes = layout.nodes(x, value, distribution, np.array([-1]), 1)
        self.unsettled: str | None = None
        self.steps = self._unsettled_trials = 0
        self._earlier: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    @property
    def point(self) -> np.ndarray:
        """The guesses at the unknowns."""
        return np.array([self.guess[name] for name in self.unknowns])

    @property
    def gaps(self) -> dict[str, float]:
        """Implied less guessed, for each statistic and price."""
        implied = self.nodes.implied[0].tolist()
        return {name: x - self.guess[name] for name, x in zip(self.guess, implied, strict=False)}

    @property
    def residual(self) -> float:
        """The largest gap."""
        return max(map(abs, self.gaps.values()), default=0.0)

    @property
    def where(self) -> str:
        """The guesses, for a message."""
        return ", ".join(f"{name} = {self.guess[name]:.6g}" for name in self.unknowns or self.guess)

    def settle(self, tolerance: float = 0.0, most_steps: int = MOST_STEPS) -> None:
        """Settle the value and then the distribution, until each changes by only `tolerance`."""
        layout, nodes = self.layout, self.nodes
        if self.steps > STEPS_IN_ALL or self._unsettled_trials >= MOST_UNSETTLED:
            raise ConvergenceError(
                causes.endless(self.model, self.where, self.unsettled, self.steps),
                residual=self.residual,
            )
        nodes.x[0] = layout.row(layout.steady_shocks, self.guess)
        value = settle_value(layout, nodes, tolerance, most_steps)
        if not np.isfinite(value.change):  # The last guess's values may be a poor start.
            self._restart_value()
            value = settle_value(layout, nodes, tolerance, most_steps)
        self.steps += value.steps
        if not np.isfinite(value.change):
            error = Undefined(causes.no_value(self.model, nodes, self.where))
            self._restart_value()
            raise error
        distribution = settle_distribution(layout, nodes, tolerance, most_steps)
        self.steps += distribution.steps
        self.measure(is_finite=bool(np.isfinite(distribution.change)))
        changes = {"the values": value.change, "the distribution": distribution.change}
        self.unsettled = next((k for k, x in changes.items() if x > max(tolerance, SETTLED)), None)
        # Where the gap exceeds the guess, its sign is all that a search needs.
        is_near = all(abs(self.gaps[x]) < abs(self.guess[x] or np.inf) for x in self.unknowns)
        self._unsettled_trials += bool(self.unsettled) and most_steps == MOST_STEPS and is_near

    def measure(self, *, is_finite: bool = True) -> None:
        """Find the aggregates that the value and distribution imply as they stand."""
        layout, nodes = self.layout, self.nodes
        if not (is_finite and layout.run(imply, nodes)):
            raise Undefined(
                f"forward, measure or aggregate gave NaN in the steady state ({self.where})."
            )
        self._check_mass()
        measured = zip(self.model.statistics, nodes.implied[0].tolist(), strict=False)
        if passive := {name: x for name, x in measured if name not in self.unknowns}:
            self.guess |= passive
            nodes.x[0] = layout.row(layout.steady_shocks, self.guess)
            layout.run(imply, nodes)  # The outputs may use those statistics.

    def move_to(self, point: np.ndarray) -> None:
        """Guess `point`, and predict its value and distribution from the trials before."""
        value, distribution = self.nodes.value_row[0], self.nodes.distribution_row[0]
        if self.steps:
            self._earlier = self._earlier[-len(point) :]
            self._earlier.append((self.point, value.copy(), distribution.copy()))
        self.guess |= dict(zip(self.unknowns, point.tolist(), strict=True))
        if len(self._earlier) <= len(point):
            return
        points, values, distributions = (np.array(x) for x in zip(*self._earlier, strict=True))
        spread = np.ptp(points, axis=0) + 1e-300
        moves = (points[:-1] - points[-1]) / spread
        weights = np.linalg.lstsq(moves.T, (point - points[-1]) / spread)[0]
        if np.abs(weights).sum() < 2:
            change = weights @ (values[:-1] - value)
            if (np.abs(change) <= 0.5 * np.abs(value) + 1e-12).all():
                value += change
            predicted = distribution + weights @ (distributions[:-1] - distribution)
            if predicted[distribution >= 0].min(initial=0) > -1e-9:
                distribution[:] = predicted

    def _restart_value(self) -> None:
        layout, nodes = self.layout, self.nodes
        nodes.x[0] = layout.row(layout.steady_shocks, self.guess)
        value = np.array([self.model.initial_value(nodes.now[0])], float)
        nodes.value_row[:] = layout.value_rows(value, nodes.x)
        self._earlier = []

    def _check_mass(self) -> None:
        model, wanted = self.model, self.model.total_mass
        found = float(np.sum(model.mass(self.nodes.now[0], self.nodes.distribution[0])))
        if wanted is not None and not abs(found - wanted) <= 1e-6 * wanted:
            raise InputError(
                f"The mass of {type(model).__name__}'s agents comes to {found:.7g}, not "
                f"{wanted:g}. initial_distribution must sum to that, and forward must keep it so. "
                "If you mean another mass, set total_mass."
            )
