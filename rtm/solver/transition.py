"""Perfect-foresight transitions, by Newton's method on the paths of the aggregates."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters.declaring import check_count, check_positive, unknown_name
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState, find_steady_state, warn_of_ends
from rtm.engine.steps import foresight_pass, forward_pass
from rtm.interface.model import Model, RepresentativeModel
from rtm.solver.starts import check_distribution, on_impact, warn_if_unsuited

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Transition:
    """A perfect-foresight path back to the steady state.

    Attributes
    ----------
    steady : SteadyState
    paths : DataFrame
        The shocks, statistics, prices and outputs, indexed by period.
    policies : mapping of str to ndarray
    distributions : ndarray
        Both have the period as their first axis.
    residual : float
        The largest gap between an implied and a guessed aggregate.
    inverse_jacobian : ndarray or None
        The last that was differenced, for `transition`'s ``like``; None if none was needed.
    """

    steady: SteadyState
    paths: "pd.DataFrame"
    policies: Mapping[str, np.ndarray]
    distributions: np.ndarray
    residual: float
    inverse_jacobian: np.ndarray | None = None

    def __repr__(self) -> str:
        name = type(self.steady.model).__name__
        return f"Transition of {name} over {len(self.paths)} periods, gap {self.residual:.1e}."


def transition(
    model: Model,
    shocks: Mapping[str, ArrayLike] | None = None,
    *,
    periods: int = 200,
    distribution: ArrayLike | SteadyState | None = None,
    fixed_prices: bool = False,
    tolerance: float | None = None,
    steady: SteadyState | None = None,
    like: Transition | None = None,
) -> Transition:
    """Solve for the economy's path when all future shocks are known in period 0.

    Parameters
    ----------
    model : Model
    shocks : mapping of str to array_like, optional
        The levels of some shocks from period 0 on. After their end, and for shocks left out,
        the steady values hold.
    periods : int
        The horizon, after which the economy must be back at its steady state.
    distribution : array_like or SteadyState, optional
        The distribution in period 0; by default, the steady state's, as that period's shocks
        leave it.
    fixed_prices : bool
        Partial equilibrium: agents act on the steady state's statistics and prices. So do the
        outputs that a model derives from those alone, such as Krusell-Smith's Y.
    tolerance : float, optional
        The largest gap accepted; by default, a hundredth of the model's `tolerance`, or all of
        it for a model whose aggregates jump.
    steady : SteadyState, optional
        The model's steady state, if it is at hand.
    like : Transition, optional
        An earlier transition of the same model and horizon. Its steady state is reused and, in
        general equilibrium, so are its paths as a first guess and its Jacobian, the main cost.

    Raises
    ------
    ConvergenceError
        If Newton's method fails.
    """
    if like is not None and (like.steady.model != model or len(like.paths) != periods):
        raise InputError(f"like must be a transition of the same model over {periods} periods.")
    layout, steady, tolerance = prepare(model, steady or (like.steady if like else None), tolerance)
    if fixed_prices and isinstance(model, RepresentativeModel):
        raise InputError(
            "fixed_prices needs heterogeneous agents: it holds the statistics fixed, and those of "
            "a representative agent are its own assets."
        )
    path = ForesightPath(layout, steady, check_count("periods", periods, 2), shocks, distribution)
    guess = path.guess
    if like is not None and not fixed_prices:
        guess, path.inverse = like.paths[list(layout.guessed)].to_numpy(), like.inverse_jacobian
    gaps = path.gaps(guess)
    if not np.isfinite(gaps).all():
        raise layout.not_finite(path.nodes, path.fault, f"in period {path.fault}")
    residual = 0.0 if fixed_prices else path.clear(guess, gaps, tolerance)
    warn_if_unsuited(layout, steady, path.nodes)
    return path.result(residual, fixed_prices)


def prepare(
    model: Model, steady: SteadyState | None, tolerance: float | None
) -> tuple[Layout, SteadyState, float]:
    """Check the options that the solvers of paths share, and fill in their defaults."""
    layout = Layout(model)
    if not isinstance(steady, SteadyState | None):
        raise InputError(f"steady must be a SteadyState, not a {type(steady).__name__}.")
    if steady is not None and steady.model != model:
        raise InputError("steady is the steady state of another model.")
    if tolerance is None:
        tolerance = model.tolerance / (1 if layout.jumps else 100)
    tolerance = check_positive("tolerance", tolerance)
    return layout, steady or find_steady_state(layout), tolerance


class ForesightPath:
    """The map from guessed paths of the statistics and prices to the implied ones."""

    name, cause = "transition", "shock"  # For messages.

    def __init__(
        self,
        layout: Layout,
        steady: SteadyState,
        periods: int,
        shocks: Mapping[str, ArrayLike] | None,
        distribution: ArrayLike | SteadyState | None,
        *,
        open_ended: bool = False,
    ) -> None:
        """If `open_ended`, the path ends on whatever its last node is given to hold."""
        self.open_ended = open_ended
        self.layout, self.steady, self.fault = layout, steady, -1
        self.inverse: np.ndarray | None = None
        levels = np.tile(layout.steady_shocks, (periods + 1, 1))
        if shocks is not None and not hasattr(shocks, "keys"):
            raise InputError(f'shocks must be paths by name, as {{"A": [0.9]}}: {shocks!r:.60}.')
        shocks = {} if shocks is None else dict(shocks)
        for name, given in shocks.items():
            if name not in layout.chain.values:
                raise unknown_name("shock", name, layout.chain.values)
            values = np.atleast_1d(np.asarray(given, float))
            if values.ndim != 1 or len(values) > periods or not np.isfinite(values).all():
                raise InputError(f"The path of {name} must be at most {periods} finite numbers.")
            levels[: len(values), list(layout.chain.values).index(name)] = values
        x = layout.row(levels, steady.aggregates)
        # One more node holds the steady state's value, which ends the backward pass.
        self.nodes = layout.nodes(
            x, steady.value, steady.distribution, np.arange(-1, periods), periods + 1
        )
        self.nodes.policy[-1] = list(steady.policies.values())
        if distribution is not None:
            self.nodes.distribution[0] = check_distribution(layout, steady, distribution)
        elif shocks:
            self.nodes.distribution[0] = on_impact(layout, steady, levels[0])
        self.guess = x[:-1, layout.at.statistics : layout.at.next_statistics].copy()
        self.scale = np.where(self.guess[0] == 0, 1.0, np.abs(self.guess[0]))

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
        return (
            nodes.implied[:-1, : at.next_statistics - at.statistics]
            - guess
            + (np.inf if self.fault >= 0 else 0.0)
        )

    def largest(self, gaps: np.ndarray) -> float:
        """Return the largest gap: absolute, or relative for an aggregate that is below one."""
        return float(np.abs(gaps / np.minimum(self.scale, 1)).max())

    def clear(self, guess: np.ndarray, gaps: np.ndarray, tolerance: float) -> float:
        """Close the gaps at `guess`, and return the largest that is left.

        Broyden's method, with a line search and a new Jacobian whenever that fails.
        """
        scale, inverse, fresh, renewals = self.scale, self.inverse, False, 0
        for _ in range(300):
            if (residual := self.largest(gaps)) <= tolerance:
                self.gaps(guess)
                return residual
            if inverse is None:
                jacobian = self.jacobian(guess, gaps)
                if (renewals := renewals + 1) > 12 or not np.isfinite(jacobian).all():
                    break
                inverse = self.inverse = np.linalg.inv(jacobian)
                fresh = True
            step = -inverse @ (gaps / scale).ravel()
            for length in 0.5 ** np.arange(12 if fresh else 3):
                trial = guess + length * step.reshape(guess.shape) * scale
                found = self.gaps(trial)
                if np.linalg.norm(found / scale) < np.linalg.norm(gaps / scale):
                    seen = inverse @ ((found - gaps) / scale).ravel()
                    # Not in place: the update suits this path alone, and others share the original.
                    missed = length * step - seen
                    inverse = inverse + np.outer(missed, step @ inverse) / (step @ seen)
                    guess, gaps, fresh = trial, found, False
                    break
            else:
                if fresh:
                    break
                inverse = None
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

    def result(self, residual: float, fixed_prices: bool = False) -> Transition:
        """Package the paths as they stand."""
        import pandas as pd

        nodes, layout, model = self.nodes, self.layout, self.layout.model
        paths = pd.DataFrame(layout.columns(nodes, len(self.guess))).rename_axis("period")
        away = np.abs(nodes.implied[:-1, 0] - self.guess[0, 0]) / self.scale[0]
        if not (fixed_prices or self.open_ended) and away[-1] > max(0.05 * away.max(), 1e-4):
            warnings.warn(
                f"After {len(paths)} periods {model.statistics[0]} is still {away[-1]:.2%} from "
                "its steady state, where the path is assumed to end. Give more periods.",
                AccuracyWarning,
                stacklevel=3,
            )
        masses = [model.mass(now, d) for now, d in zip(nodes.now, nodes.distribution, strict=True)]
        warn_of_ends(model, np.array(masses), "on the transition")
        policies = {name: nodes.policy[:-1, k] for k, name in enumerate(model.policies)}
        distributions = nodes.distribution[:-1]
        return Transition(self.steady, paths, policies, distributions, residual, self.inverse)
