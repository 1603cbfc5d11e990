"""The steady state: the economy with its aggregate shocks switched off."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import unknown_name
from common.parameters.editing import up_to_date
from common.running.machine import within_memory
from rtm.engine.causes import warn_of_ends, without_risk
from rtm.engine.nodes import Layout
from rtm.engine.steady_search import (
    grid_at_jump,
    reads_passive_statistic,
    search,
    solve_representative,
)
from rtm.engine.trials import Trials
from rtm.interface.equations import Equations, Stacked
from rtm.interface.model import Model, RepresentativeModel


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState:
    """A stationary equilibrium. ``steady["K"]`` looks up an aggregate.

    Attributes
    ----------
    model : Model or Equations
    aggregates : mapping of str to float
        The statistics, prices and outputs.
    value, distribution : ndarray
    policies : mapping of str to ndarray
    residual : float
        The largest gap between an implied and a guessed aggregate.
    """

    model: Model | Equations
    aggregates: Mapping[str, float]
    value: np.ndarray
    policies: Mapping[str, np.ndarray]
    distribution: np.ndarray
    residual: float

    def __getitem__(self, name: str) -> float:
        if name not in self.aggregates:
            raise unknown_name("aggregate", name, self.aggregates)
        return self.aggregates[name]

    def __repr__(self) -> str:
        listed = ", ".join(f"{name} = {x:.6g}" for name, x in self.aggregates.items())
        return f"Steady state of {type(self.model).__name__}: {listed}"


@within_memory()
def steady_state(model: Model | Equations) -> SteadyState:
    """Find a model's stationary equilibrium.

    A system of `Equations` states its own, which is checked. Its numbers are the aggregates, its
    `cross_section` gives the policies and distribution, and its largest error is the residual.

    Raises
    ------
    InputError
        If there is none in or near the model's brackets, or a step returns NaN.
    ConvergenceError
        If the values or the distribution do not settle, or markets do not clear.

    Examples
    --------
    >>> import rtm
    >>> round(rtm.steady_state(rtm.models.KrusellSmith(sigma=8))["K"], 2)
    42.87
    """
    if isinstance(model := up_to_date(model), Equations):
        return _stated(model)
    layout = Layout(model)
    steady = find_steady_state(layout)
    now = layout.resting(steady.aggregates)
    warn_of_ends(model, model.mass(now, steady.distribution)[None], "in the steady state")
    return steady


def _stated(model: Equations) -> SteadyState:
    system = Stacked(model)
    system.check_steady(max(1.0, np.abs(system.point).max()))
    numbers = {name: float(x) for name, x in system.steady.items() if not x.ndim}
    policies, mass = model.cross_section(system.steady)
    return SteadyState(model, numbers, np.empty(0), policies, mass, float(system.errors.max()))


def find_steady_state(
    layout: Layout, stretch: float = 0.0, near: SteadyState | None = None, *, hasty: bool = False
) -> SteadyState:
    """As `steady_state`, but leave the check of the grid to the caller.

    Each end of the model's brackets moves out by the share `stretch`. The search starts from
    `near`, if that is given. If `hasty`, it tries no slow search for several unknowns.
    """
    model = layout.model
    if isinstance(model, RepresentativeModel):
        guess, value = (near.aggregates, near.value) if near else (model.steady_guess(), None)
        return _result(solve_representative(layout, guess, value), {})
    brackets = {
        name: (min(ends) - stretch * abs(min(ends)), max(ends) + stretch * abs(max(ends)))
        for name, ends in model.brackets().items()
    }
    trials = search(layout, brackets, near.aggregates if near else None, hasty=hasty)
    if not trials.unsettled and reads_passive_statistic(trials):
        passive = " or ".join(name for name in model.statistics if name not in brackets)
        raise InputError(f"Decisions depend on {passive}, so brackets must give it an interval.")
    return _result(trials, {name: max(map(abs, ends)) for name, ends in brackets.items()})


def _result(trials: Trials, sizes: Mapping[str, float]) -> SteadyState:
    """Return the last trial, if its gaps are small beside the aggregates or their `sizes`."""
    model, gaps, residual = trials.model, trials.gaps, trials.residual
    wide = [
        name
        for name, x in trials.guess.items()
        if abs(gaps[name]) > model.tolerance * max(abs(x), min(sizes.get(name, 1.0), 1.0))
    ]
    if trials.unsettled or wide:
        text = f"No steady state was found (gap {residual:.1e} at {trials.where}): "
        if trials.unsettled:
            text += f"{trials.unsettled} did not settle."
        else:
            text += f"the implied {wide[0]} jumps across the guess."
            text += grid_at_jump(trials) if sizes else ""
        raise ConvergenceError(text + without_risk(model), residual=residual)
    return as_steady_state(trials)


def as_steady_state(trials: Trials) -> SteadyState:
    """Return the last of some trials, whether or not markets clear there. It ends them."""
    model, nodes = trials.model, trials.nodes
    outputs = zip(model.outputs, nodes.report[0, len(model.prices) :].tolist(), strict=True)
    for array in (nodes.value, nodes.policy, nodes.distribution):
        array.flags.writeable = False
    return SteadyState(
        model,
        trials.guess | dict(outputs),
        nodes.value[0],
        dict(zip(model.policies, nodes.policy[0], strict=True)),
        nodes.distribution[0],
        trials.residual,
    )
