"""Perfect-foresight transitions, by Newton's method on the paths of the aggregates."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, InputError, callers_level
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from rtm.engine.causes import warn_of_ends
from rtm.engine.nodes import Layout
from rtm.engine.shifted import Shifted, shifted_steady_state
from rtm.engine.steady import SteadyState
from rtm.interface.model import Model, RepresentativeModel
from rtm.solver.foresight import ForesightPath, prepare, shock_levels
from rtm.solver.starts import check_distribution, on_impact, warn_if_unsuited

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Transition:
    """A perfect-foresight path to a steady state.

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
        The last that was computed, for `transition`'s ``like``; None if none was needed.
    final : SteadyState
        Where the path ends. It is `steady`, unless a shock lasts for ever.
    """

    steady: SteadyState
    paths: "pd.DataFrame"
    policies: Mapping[str, np.ndarray]
    distributions: np.ndarray
    residual: float
    inverse_jacobian: np.ndarray | None = None
    final: SteadyState | None = None

    def __repr__(self) -> str:
        name = type(self.steady.model).__name__
        return f"Transition of {name} over {len(self.paths)} periods, gap {self.residual:.1e}."


@within_memory()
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
        the steady values hold. But a path that fills the horizon, and has come to rest at another
        level, lasts for ever: the economy then moves to a new steady state.
    periods : int
        The horizon, after which the economy must be at its steady state.
    distribution : array_like or SteadyState, optional
        The distribution in period 0; by default, the steady state's, as that period's shocks
        leave it. That of a steady state on another grid is moved to this model's.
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
        general equilibrium, so are its paths as a first guess and its Jacobian.

    Raises
    ------
    ConvergenceError
        If Newton's method fails.
    InputError
        If the model's equations do not determine its statistics and prices.

    Examples
    --------
    >>> import rtm
    >>> slump = rtm.transition(rtm.models.KrusellSmith(), {"A": [0.99] * 8}, periods=300)
    >>> int(slump.paths["K"].idxmin())
    8
    """
    found, _ = solve_path(
        model,
        shocks,
        periods=periods,
        distribution=distribution,
        fixed_prices=fixed_prices,
        tolerance=tolerance,
        steady=steady,
        like=like,
    )
    return found


def solve_path(
    model: Model,
    shocks: Mapping[str, ArrayLike] | None,
    *,
    periods: int,
    distribution: ArrayLike | SteadyState | None,
    tolerance: float | None,
    steady: SteadyState | None,
    fixed_prices: bool = False,
    like: Transition | None = None,
    for_ever: bool = False,
) -> tuple[Transition, ForesightPath]:
    """As `transition`, and return the solved path too. If `for_ever`, every shock given lasts."""
    if like is not None and (like.steady.model != model or len(like.paths) != periods):
        raise InputError(f"like must be a transition of the same model over {periods} periods.")
    layout, steady, tolerance = prepare(model, steady or (like.steady if like else None), tolerance)
    if fixed_prices and isinstance(model, RepresentativeModel):
        raise InputError(
            "fixed_prices needs heterogeneous agents: it holds the statistics fixed, and those of "
            "a representative agent are its own assets."
        )
    levels = shock_levels(layout, shocks, check_count("periods", periods, 2), for_ever)
    if distribution is not None:
        start = check_distribution(layout, steady, distribution)
    else:
        start = steady.distribution if shocks is None else on_impact(layout, steady, levels[0])
    final, lasting = steady, _lasting(layout, levels, for_ever)
    if lasting and fixed_prices:
        warnings.warn(
            f"The change in {', '.join(lasting)} looks permanent, but at fixed prices agents "
            f"expect it to end after {periods} periods.",
            AccuracyWarning,
            stacklevel=callers_level(),
        )
    elif lasting:
        layout, final = Shifted(model, lasting), shifted_steady_state(layout, steady, lasting)
    path = ForesightPath(layout, final, levels, start)
    guess = path.guess
    if like is not None and not fixed_prices:
        guess, path.inverse = like.paths[list(layout.guessed)].to_numpy(), like.inverse_jacobian
    gaps = path.gaps(guess)
    if not np.isfinite(gaps).all():
        raise layout.not_finite(path.nodes, path.fault, f"in period {path.fault}")
    residual = 0.0
    if not fixed_prices:
        if path.inverse is None and path.largest(gaps) > tolerance:
            path.borrow_steady_jacobian()
        residual = path.clear(guess, gaps, tolerance)
        _warn_if_cut_short(path, tolerance, is_reform=for_ever)
    warn_if_unsuited(layout, final, path.nodes)
    return package(path, residual, steady), path


def package(path: ForesightPath, residual: float, steady: SteadyState) -> Transition:
    """Return a path as it stands."""
    import pandas as pd

    nodes, layout, model = path.nodes, path.layout, path.layout.model
    paths = pd.DataFrame(layout.columns(nodes, len(path.guess))).rename_axis("period")
    masses = nodes.distribution
    if type(model).mass is not Model.mass:
        masses = np.array([model.mass(*x) for x in zip(nodes.now, masses, strict=True)])
    warn_of_ends(model, masses, "on the transition")
    policies = {name: nodes.policy[:-1, k] for k, name in enumerate(model.policies)}
    distributions = nodes.distribution[:-1]
    return Transition(steady, paths, policies, distributions, residual, path.inverse, path.steady)


def _lasting(layout: Layout, levels: np.ndarray, for_ever: bool) -> dict[str, float]:
    """Return the shocks that end at rest, but away from their steady values."""
    found = {}
    for name, path, rest in zip(layout.chain.values, levels.T, layout.steady_shocks, strict=True):
        away = np.abs(path - rest)
        if for_ever:
            lasts = away[-1] > 0
        else:
            growth = np.diff(away[-4:]) / (away[-1] or np.inf)
            level = len(path) > 3 and np.ptp(np.sign(path[-4:] - rest)) == 0
            lasts = level and growth.min() > -1e-4 and growth.max() < 1e-2
            lasts = lasts and away[-1] > max(1e-3 * away.max(), 1e-12 * abs(rest))
        if lasts:
            found[name] = float(path[-1])
    return found


def _warn_if_cut_short(path: ForesightPath, tolerance: float, *, is_reform: bool) -> None:
    layout = path.layout
    other = "" if is_reform else " or, if the change is permanent, use rtm.reform"
    # Where choices are discrete, prices and minor statistics never quite come to rest.
    names, share = (layout.guessed[:1], 0.05) if layout.jumps else (layout.guessed, 0.02)
    least = 1e-4 if layout.jumps else max(1e-6, 10 * tolerance)
    for k, name in enumerate(names):
        away = np.abs(path.nodes.implied[:-1, k] - path.guess[0, k]) / path.scale[k]
        if away[-1] > max(share * away.max(), least):
            warnings.warn(
                f"After {len(away)} periods {name} is still {100 * away[-1]:.2g}% from its steady "
                "state, where the path is assumed to end: the response has not died out. Give "
                f"more periods{other}.",
                AccuracyWarning,
                stacklevel=callers_level(),
            )
            return
