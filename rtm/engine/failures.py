"""What to say when the repeated transition loop fails: the cause, and what would help."""

import numpy as np

from rtm.engine.first_guess import advice_on_divergence
from rtm.engine.iterate import Iterate

EXPLODED = 1e30  # A relative change in one sweep from which there is no way back.
FAR = 100.0  # Values this many times their size in the steady state have run away.


def failed_test(iterate: Iterate, gaps: np.ndarray, value_gap: float, tolerance: float) -> str:
    """Name the test of convergence that the last sweep of the plain method failed."""
    if (worst := gaps.max(initial=0)) == np.inf:
        return "a step of the model returns NaN at the guessed paths"
    if worst > max(value_gap, tolerance):
        name = iterate.layout.guessed[gaps.argmax()]
        return f"the implied path of {name} still misses its guess by {worst:.1e}"
    if value_gap > tolerance:
        return f"the values expected in unrealised states still change by {value_gap:.1e}"
    return "the paths meet the tolerance, but the fit lacks cells that will change them"


def ran_out(iterations: int, weight: float, test: str) -> str:
    """Explain a solve that used all of its iterations."""
    damped = ", or lower damping" if weight < 0.1 else ""
    return f"max_iterations ({iterations}) was too few: {test}. Raise it{damped}"


def stalled(iterate: Iterate, test: str) -> str:
    """Explain a solve that has stopped making progress."""
    has_strayed = (np.abs(iterate.paths()) / iterate.sizes).max(initial=0) > FAR**2
    if has_strayed or _growth(iterate) > FAR:
        return diverged(iterate, -1)
    advice = "Try more periods, fewer cells, other statistics or a looser tolerance"
    if iterate.neighbours:
        advice = "Matching on the nearest periods can put a floor under the gap: try 'auto'"
    elif iterate.layout.jumps:
        advice = "Discrete choices put a floor under the gap: loosen tolerance or refine the grid"
    elif not iterate.layout.model.prices or (excess := _excess(iterate)).max() < 1e-3:
        advice += ". If discrete choices make the aggregates jump, raise difference_step"
    else:
        name = iterate.layout.model.prices[excess.max(axis=0).argmax()]
        count = np.count_nonzero(excess.max(axis=1) >= 1e-3)
        advice = f"In {count} periods no {name} was found that clears its market. "
        advice += advice_on_divergence(iterate.layout.model)
    return f"it has stalled, and {test}. {advice}"


def diverged(iterate: Iterate, fault: int) -> str:
    """Explain a solve that ran away, naming what went furthest."""
    layout, paths = iterate.layout, iterate.paths()
    steady = np.array([iterate.steady[name] for name in layout.guessed])
    away = np.nan_to_num(np.abs(paths - steady) / iterate.sizes)
    period, k = np.unravel_index(away.argmax(), away.shape)
    text = (
        f"it diverged. {layout.guessed[k]} reached {paths[period, k]:.3g} in period {period}, "
        f"against {steady[k]:.3g} in the steady state"
    )
    if (growth := _growth(iterate)) > FAR:
        text += f", and the values grew {growth:.0e} times"
    ending = f"Then {iterate.not_finite(fault)} " if fault >= 0 else ""
    return f"{text}. {ending}{advice_on_divergence(layout.model)}"


def _excess(iterate: Iterate) -> np.ndarray:
    """Return the relative gap that is left in each price, a row a period."""
    implied = iterate.nodes.implied[: len(iterate.states), : len(iterate.sizes)]
    gaps = np.abs(implied - iterate.paths()) / iterate.sizes
    return gaps[:, len(iterate.layout.model.statistics) :]


def _growth(iterate: Iterate) -> float:
    return float(np.nan_to_num(np.abs(iterate.nodes.value_row) / iterate.value_sizes).max())
