"""Clear markets along a perfect-foresight path, by Broyden's method on its aggregates."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import check_positive, unknown_name
from rtm.engine.nodes import Layout
from rtm.engine.sequence.jacobians import FakeNews, Jacobians, NotFinite
from rtm.engine.sizes import aggregate_sizes
from rtm.engine.steady import SteadyState, find_steady_state
from rtm.engine.steps import foresight_pass, forward_pass
from rtm.interface.model import Model
from rtm.solver.starts import check_steady


def prepare(
    model: Model, steady: SteadyState | None, tolerance: float | None
) -> tuple[Layout, SteadyState, float]:
    """Check the options that the solvers of paths share, and fill in their defaults."""
    layout, steady = Layout(model), check_steady(model, steady)
    if tolerance is None:
        tolerance = model.tolerance / (1 if layout.jumps else 100)
    tolerance = check_positive("tolerance", tolerance)
    return layout, steady or find_steady_state(layout), tolerance


def shock_levels(
    layout: Layout, shocks: Mapping[str, ArrayLike] | None, periods: int, for_ever: bool = False
) -> np.ndarray:
    """Return every shock's level in each period, from the paths that a user gave for some.

    After its path a shock is back at its steady value, unless it lasts `for_ever`.
    """
    levels = np.tile(layout.steady_shocks, (periods, 1))
    if shocks is not None and not hasattr(shocks, "keys"):
        raise InputError(f'shocks must be paths by name, as {{"A": [0.9]}}: {shocks!r:.60}.')
    for name, given in ({} if shocks is None else dict(shocks)).items():
        if name not in layout.chain.values:
            raise unknown_name("shock", name, layout.chain.values)
        values = np.atleast_1d(np.asarray(given, float))
        if values.ndim != 1 or len(values) > periods or not np.isfinite(values).all():
            raise InputError(f"The path of {name} must be at most {periods} finite numbers.")
        if for_ever and len(values):
            values = np.pad(values, (0, periods - len(values)), "edge")
        levels[: len(values), layout.fields.index(name)] = values
    return levels


class ForesightPath:
    """The map from guessed paths of the statistics and prices to the implied ones.

    Attributes
    ----------
    inverse : ndarray or None
        The inverse of the last Jacobian that was computed, with gaps and guesses over `scale`.
    """

    name, cause = "transition", "shock"  # For messages.

    def __init__(
        self,
        layout: Layout,
        steady: SteadyState,
        levels: np.ndarray,
        distribution: np.ndarray,
        *,
        open_ended: bool = False,
    ) -> None:
        """The path starts from `distribution`, meets the shocks' `levels`, and ends at `steady`.

        If `open_ended`, it ends instead on whatever its last node is given to hold.
        """
        self.open_ended, periods = open_ended, len(levels)
        self.layout, self.steady, self.fault = layout, steady, -1
        self.inverse: np.ndarray | None = None
        # One more node holds the steady state's value, which ends the backward pass.
        x = layout.row(np.vstack([levels, layout.steady_shocks]), steady.aggregates)
        self.nodes = layout.nodes(
            x, steady.value, steady.distribution, np.arange(-1, periods), periods + 1
        )
        self.nodes.policy[-1] = list(steady.policies.values())
        self.nodes.distribution[0] = distribution
        self.guess = x[:-1, layout.at.statistics : layout.at.next_statistics].copy()
        self.scale = aggregate_sizes(layout, steady, 1.0)

    def gaps(self, guess: np.ndarray) -> np.ndarray:
        """Return the implied less the guessed paths; infinite if a step returns NaN."""
        nodes, at = self.nodes, self.layout.at
        nodes.x[:-1, at.statistics : at.next_statistics] = guess
        following = nodes.x[1:, at.statistics : at.prices].copy()
        if not self.open_ended:
            following[-1] = nodes.x[-2, at.statistics : at.prices]
        nodes.x[:-1, at.next_statistics : at.end] = following
        self.fault = self.layout.run(foresight_pass, nodes)
        if self.fault < 0:
            self.fault = self.layout.run(forward_pass, nodes)
        return nodes.implied[:-1, : guess.shape[1]] - guess + (np.inf if self.fault >= 0 else 0.0)

    def largest(self, gaps: np.ndarray) -> float:
        """Return the largest gap: absolute, or relative for an aggregate that is below one."""
        return float(np.abs(gaps / np.minimum(self.scale, 1)).max(initial=0.0))

    def borrow_steady_jacobian(self) -> None:
        """Start from the sequence-space Jacobian at the steady state, if that has one."""
        jacobians = Jacobians(FakeNews(self.layout, self.steady), len(self.guess))
        with suppress(NotFinite):
            if not self.layout.jumps:
                jacobians.require_solution()
            self.inverse = _inverted(jacobians.of_gaps(self.scale))

    def clear(self, guess: np.ndarray, gaps: np.ndarray, tolerance: float) -> float:
        """Close the `gaps` that were just found at `guess`, and return the largest that is left.

        When a step fails, the Jacobian is corrected in the directions that matter. If that fails
        too it is differenced anew, which takes a pass for each period.
        """
        inverse, corrected, fresh, renewals = self.inverse, False, False, 0
        for _ in range(300):
            if (residual := self.largest(gaps)) <= tolerance:
                return residual
            if inverse is None:
                renewals += 1
                if renewals > 12 or (inverse := _inverted(self.jacobian(guess, gaps))) is None:
                    break
                self.inverse, corrected, fresh = inverse, True, True
            step = -inverse @ (gaps / self.scale).ravel()
            for length in 0.5 ** np.arange(12 if fresh else 6 if corrected else 3):
                trial = guess + length * step.reshape(guess.shape) * self.scale
                found = self.gaps(trial)
                if np.linalg.norm(found / self.scale) < np.linalg.norm(gaps / self.scale):
                    inverse = self._updated(inverse, length * step, found - gaps)
                    guess, gaps, corrected, fresh = trial, found, False, False
                    break
            else:
                if fresh:
                    break
                inverse = None if corrected else self._corrected(inverse, guess, gaps)
                corrected = True
        raise ConvergenceError(
            f"The {self.name} did not converge (gap {residual:.1e}, tolerance {tolerance:g}). Try "
            f"a smaller {self.cause} or, if discrete choices make the aggregates jump, a larger "
            "tolerance.",
            residual=residual,
        )

    def jacobian(self, guess: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Differentiate `gaps` numerically, with both flattened and divided by `scale`."""
        step, columns = self.layout.model.difference_step, []
        for t, k in np.ndindex(guess.shape):
            moved = guess.copy()
            moved[t, k] += step * self.scale[k]
            columns.append(((self.gaps(moved) - gaps) / (step * self.scale)).ravel())
        return np.array(columns).T

    def _updated(self, inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return Broyden's update. It suits this path alone, and others share the original."""
        seen = inverse @ (change / self.scale).ravel()
        updated = np.outer((step - seen) / (step @ seen), step @ inverse)
        updated += inverse
        return updated

    def _corrected(self, inverse: np.ndarray, guess: np.ndarray, gaps: np.ndarray) -> Any:
        """Update `inverse` by tiny steps, until it gives Newton's. Return None if it does not."""
        wanted = -(gaps / self.scale).ravel()
        for _ in range(min(30, guess.size // 3)):
            step = inverse @ wanted
            length = self.layout.model.difference_step / np.abs(step).max()
            change = self.gaps(guess + length * step.reshape(guess.shape) * self.scale) - gaps
            if not np.isfinite(change).all():
                break
            missed = (change / self.scale).ravel() / length - wanted
            inverse = self._updated(inverse, length * step, change)
            if np.linalg.norm(missed) < 0.05 * np.linalg.norm(wanted):
                return inverse
        return None


def _inverted(jacobian: np.ndarray) -> Any:
    """Return the inverse, or None if there is none."""
    try:
        return np.linalg.inv(jacobian) if np.isfinite(jacobian).all() else None
    except np.linalg.LinAlgError:
        return None
