"""Perfect-foresight paths that end on the cycle that they create."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, ConvergenceError, callers_level
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from rtm.engine.steady import SteadyState
from rtm.interface.model import Model
from rtm.solver.cycle import Cycle, Ring
from rtm.solver.foresight import ForesightPath, prepare, shock_levels
from rtm.solver.starts import on_impact
from rtm.solver.transition import Transition, package

MOST_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class PermanentEcho:
    """A path, and the cycle that follows it.

    Attributes
    ----------
    transition : Transition
    cycle : Cycle
        Its phase 0 is the period after the path's last.
    distance : float
        The relative gap, in that period, between the path's first statistic and the cycle's.
    """

    transition: Transition
    cycle: Cycle
    distance: float


@within_memory()
def permanent_echo(
    model: Model,
    shocks: Mapping[str, ArrayLike],
    length: int,
    *,
    periods: int = 60,
    tolerance: float | None = None,
    steady: SteadyState | None = None,
) -> PermanentEcho:
    """Solve for the path from the steady state after a surprise, where it may end on a cycle.

    Path and cycle are solved in turn: the path with the cycle's value at its end, and the cycle
    from the path's last distribution, until the path clears markets under the cycle it leads to.

    Parameters
    ----------
    model, shocks, periods, tolerance, steady
        As in `transition`.
    length : int
        As in `cycle`.

    Raises
    ------
    ConvergenceError
        If the path or the cycle is not found, or they do not come to agree.
    """
    length, periods = check_count("length", length), check_count("periods", periods, 2)
    layout, steady, tolerance = prepare(model, steady, tolerance)
    levels = shock_levels(layout, shocks, periods)
    start = on_impact(layout, steady, levels[0]) if shocks is not None else steady.distribution
    path = ForesightPath(layout, steady, levels, start, open_ended=True)
    nodes, at = path.nodes, layout.at
    if not np.isfinite(gaps := path.gaps(path.guess)).all():
        raise layout.not_finite(nodes, path.fault, f"in period {path.fault}")
    for _ in range(MOST_ROUNDS):
        path.clear(path.guess, gaps, tolerance)
        path.guess = nodes.x[:-1, at.statistics : at.next_statistics].copy()
        ring = Ring(layout, steady, length, nodes.distribution[-1])
        end = ring.solve(tolerance)
        nodes.x[-1, at.statistics : at.next_statistics] = [
            end.aggregates[name][0] for name in layout.guessed
        ]
        nodes.value_row[-1] = ring.nodes.value_row[0]
        gaps = path.gaps(path.guess)
        if (residual := path.largest(gaps)) <= tolerance:
            break
    else:
        raise ConvergenceError(
            f"The path and its cycle did not come to agree (gap {residual:.1e}).", residual=residual
        )
    distance = float(abs(nodes.implied[-1, 0] - nodes.x[-1, at.statistics]) / path.scale[0])
    if distance > max(0.05 * np.ptp(path.guess[:, 0]) / path.scale[0], 1e-4):
        warnings.warn(
            f"After {periods} periods {layout.guessed[0]} is still {distance:.2%} from the "
            "cycle, where the path is assumed to end. Give more periods.",
            AccuracyWarning,
            stacklevel=callers_level(),
        )
    return PermanentEcho(package(path, residual, steady), end, distance)
