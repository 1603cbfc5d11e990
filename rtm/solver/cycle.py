"""Cyclical competitive equilibria: prices, values and distributions that repeat without shocks."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import ConvergenceError
from common.numerics.anderson import Anderson
from common.parameters.declaring import check_count
from common.results import Frozen
from common.running.machine import within_memory
from rtm.engine.nodes import Layout
from rtm.engine.settling import MOST_STEPS
from rtm.engine.steady import SteadyState, warn_of_ends
from rtm.engine.steps import branch_pass, foresight_pass, forward_pass
from rtm.interface.model import Model
from rtm.solver.foresight import ForesightPath, prepare, shock_levels
from rtm.solver.starts import check_distribution

if TYPE_CHECKING:
    import pandas as pd

# Values and distributions repeat if they differ by less than this, relative to their largest.
REPEATS = 1e-11
# A period that does not divide the length is looked for over this many laps.
LAPS = 24


@dataclass(frozen=True, eq=False, repr=False)
class Cycle:
    """A cyclical competitive equilibrium. Every array has the phase as its first axis.

    Attributes
    ----------
    steady : SteadyState
    aggregates : mapping of str to ndarray
        The shocks, statistics, prices and outputs.
    values, distributions : ndarray
    policies : mapping of str to ndarray
    period : int
        The fewest periods after which the distribution repeats. It divides the length.
    residual : float
        The largest gap between an implied and a guessed aggregate.
    """

    steady: SteadyState
    aggregates: Mapping[str, np.ndarray]
    values: np.ndarray
    policies: Mapping[str, np.ndarray]
    distributions: np.ndarray
    period: int
    residual: float

    @property
    def table(self) -> "pd.DataFrame":
        """The aggregates, indexed by phase."""
        import pandas as pd

        return pd.DataFrame(dict(self.aggregates)).rename_axis("phase")

    def __repr__(self) -> str:
        name = type(self.steady.model).__name__
        return f"Cycle of {name}: period {self.period}, gap {self.residual:.1e}\n{self.table}"


@within_memory()
def cycle(
    model: Model,
    distribution: ArrayLike,
    length: int,
    *,
    tolerance: float | None = None,
    steady: SteadyState | None = None,
) -> Cycle:
    """Find the cycle that a distribution settles on, with the shocks at their steady values.

    At each guess of the aggregates by phase, the linked Bellman equations are solved, and
    `distribution` is run forward, undamped, until it repeats. Broyden's method moves the guess,
    from the steady state. A model whose distribution forgets its start returns the steady state.

    Parameters
    ----------
    model : Model
    distribution : array_like
        Where the run starts, in phase 0.
    length : int
        The number of phases.
    tolerance : float, optional
        The largest gap accepted; by default, as in `transition`.
    steady : SteadyState, optional
        The model's steady state, if it is at hand.

    Raises
    ------
    ConvergenceError
        If the distribution's period does not divide `length`, or markets do not clear.
    """
    length = check_count("length", length)
    layout, steady, tolerance = prepare(model, steady, tolerance)
    return Ring(layout, steady, length, distribution).solve(tolerance)


class Ring(ForesightPath):
    """A path whose last node, one beyond the phases, is its first again."""

    name, cause = "cycle", "imbalance"

    def __init__(
        self, layout: Layout, steady: SteadyState, length: int, distribution: ArrayLike
    ) -> None:
        self.start = check_distribution(layout, steady, distribution)
        super().__init__(layout, steady, shock_levels(layout, None, length), self.start)

    def gaps(self, guess: np.ndarray) -> np.ndarray:
        """Return the implied less the guessed aggregates; infinite if a step returns NaN."""
        nodes, at, phase = self.nodes, self.layout.at, np.arange(len(guess) + 1)
        nodes.x[:, at.statistics : at.next_statistics] = guess[phase % len(guess)]
        nodes.x[:, at.next_statistics : at.end] = guess[
            (phase + 1) % len(guess), : at.end - at.next_statistics
        ]
        self._link_values()
        if self.fault < 0:
            self._run_until_repeat()
            self.fault = self.layout.run(forward_pass, nodes)
        return (
            nodes.implied[:-1, : at.next_statistics - at.statistics]
            - guess
            + (np.inf if self.fault >= 0 else 0.0)
        )

    def solve(self, tolerance: float) -> Cycle:
        """Clear markets in every phase."""
        nodes, model, n = self.nodes, self.layout.model, len(self.guess)
        if not np.isfinite(gaps := self.gaps(self.guess)).all():
            raise self.layout.not_finite(nodes, self.fault, f"in phase {self.fault}")
        residual = self.clear(self.guess, gaps, tolerance)
        masses = [model.mass(now, d) for now, d in zip(nodes.now, nodes.distribution, strict=True)]
        warn_of_ends(model, np.array(masses), "on the cycle")
        rows, columns = nodes.distribution_row, self.layout.columns(nodes, n)
        for array in (nodes.value, nodes.policy, nodes.distribution, *columns.values()):
            array.flags.writeable = False
        period = min(j for j in range(1, n + 1) if j == n or _repeats(rows[:n], j, 1e-7))
        return Cycle(
            self.steady,
            Frozen(columns),
            nodes.value[:n],
            Frozen({x: nodes.policy[:n, k] for k, x in enumerate(model.policies)}),
            nodes.distribution[:n],
            period,
            residual,
        )

    def _link_values(self) -> None:
        rows, mixer, last = self.nodes.value_row, Anderson(8), np.inf
        for _ in range(MOST_STEPS // len(rows)):
            self.fault = self.layout.run(foresight_pass, self.nodes)
            if self.fault >= 0:
                rows[-1] = self.layout.steady_row(self.steady)
                return
            if (change := _distance(rows[0], rows[-1])) < REPEATS:
                self.nodes.policy[-1] = self.nodes.policy[0]
                return
            if change > last:  # Extrapolation can fail where choices switch.
                mixer.reset()
            rows[-1], last = mixer.propose(rows[0].copy(), rows[0] - rows[-1]), change
        raise ConvergenceError("The linked values did not settle.", residual=change)

    def _run_until_repeat(self) -> None:
        """Start afresh at every guess, since the cycle depends on where the run starts."""
        nodes, rows, n = self.nodes, self.nodes.distribution_row, len(self.guess)
        nodes.distribution[0] = self.start
        seen: deque[np.ndarray] = deque(maxlen=LAPS * n)
        for lap in range(1, max(MOST_STEPS // n, 1) + 1):
            self.layout.run(branch_pass, nodes, np.arange(n), nodes.later, rows[1:])
            seen.extend(rows[:n].copy())
            change, rows[0] = _distance(rows[-1], rows[0]), rows[-1]
            if not change > REPEATS:
                return
            if lap % LAPS == 0 and change > 1e4 * REPEATS:
                for period, earlier in enumerate(reversed(seen), 1):
                    if _distance(rows[0], earlier) < REPEATS:
                        raise ConvergenceError(
                            f"The distribution repeats every {period} periods, which does not "
                            f"divide the length {n}. Try length={period}.",
                            residual=change,
                        )
        raise ConvergenceError(
            f"The distribution did not repeat within {MOST_STEPS} periods.", residual=change
        )


def _distance(new: np.ndarray, old: np.ndarray) -> float:
    return float(np.abs(new - old).max() / (np.abs(new).max() or 1.0))


def _repeats(rows: np.ndarray, shift: int, within: float) -> bool:
    return _distance(rows, np.roll(rows, shift, 0)) < within
