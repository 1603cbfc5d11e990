"""Find the parameters at which a model's steady state meets some targets."""

import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import unknown_name
from common.running.machine import within_memory
from rtm.engine.causes import warn_of_ends
from rtm.engine.joint import ACCURACY, solve_jointly
from rtm.engine.nodes import Layout
from rtm.engine.roots import NoSignChange, Undefined, find_root
from rtm.engine.steady import SteadyState, as_steady_state, find_steady_state, steady_state
from rtm.engine.steady_search import ROUGH_STEPS, check_brackets, relative_gaps
from rtm.engine.trials import Trials
from rtm.interface.equations import Equations
from rtm.interface.model import Model

Target = str | Callable[[SteadyState], float]
AIM = 1e-9  # The relative miss at which the search stops.
ENOUGH = 1e-6  # The miss that will do, where the steady state is too rough for that.
SCAN = 9  # The values of a single parameter that are tried before its target is called impossible.


@within_memory()
def calibrate(
    model: Model | Equations,
    *,
    targets: Mapping[Target, float],
    parameters: Mapping[str, tuple[float, float]],
) -> SteadyState:
    """Find the values of some parameters at which the steady state meets as many targets.

    Parameters
    ----------
    model : Model or Equations
        It gives the other parameters, and a first guess at these.
    targets : mapping
        The value wanted for each aggregate, by name, or for any function of the `SteadyState`.
    parameters : mapping of str to (float, float)
        The interval in which to look for each parameter.

    Returns
    -------
    SteadyState
        That of the calibrated model, which is its attribute `model`.

    Raises
    ------
    InputError
        If targets and parameters differ in number, or no values were found that meet the targets.

    Examples
    --------
    >>> import rtm
    >>> model = rtm.models.KrusellSmith()
    >>> steady = rtm.calibrate(model, targets={"r": 0.0125}, parameters={"beta": (0.97, 0.995)})
    >>> round(steady.model.beta, 4)
    0.9875
    """
    _check(model, targets, parameters)
    low, high = np.array(list(parameters.values()), float).T
    own = np.array([getattr(model, name) for name in parameters], float)
    start = np.where((low < own) & (own < high), own, (low + high) / 2)
    fit = _Fit(model, targets, list(parameters))
    if isinstance(model, Model) and not Layout(model).jumps:
        _clear_markets_too(fit, start, low, high)
    if fit.least_miss > fit.enough:
        scale = ACCURACY / fit.aim
        solve_jointly(lambda x: scale * fit.misses(x), start, low, high, (high - low) / 20)
    if fit.least_miss > fit.enough:
        _search_widely(fit, start, low, high)
    if fit.best is None or fit.least_miss > fit.enough:
        raise InputError(fit.explain(low, high))
    steady = fit.best
    if isinstance(steady.model, Model):
        mass = steady.model.mass(
            Layout(steady.model).resting(steady.aggregates), steady.distribution
        )
        warn_of_ends(steady.model, mass[None], "in the steady state")
    return steady


class _Fit:
    """Solves the steady state at trial parameters, and keeps the one nearest to the targets."""

    def __init__(
        self, model: Model | Equations, targets: Mapping[Target, float], names: list[str]
    ) -> None:
        self.model, self.targets, self.names = model, targets, names
        self.wanted = np.array(list(targets.values()), float)
        self.aim, self.enough = AIM, ENOUGH
        if isinstance(model, Model) and Layout(model).jumps:
            self.aim, self.enough = ENOUGH, max(model.tolerance, ENOUGH)
        self.best: SteadyState | None = None
        self.least_miss, self.failure = np.inf, ""

    def model_at(self, point: np.ndarray) -> Any:
        """Return the model with these values of the parameters."""
        return self.model.replace(**dict(zip(self.names, point.tolist(), strict=True)))

    def misses_of(self, steady: SteadyState) -> np.ndarray:
        """Return each target's relative miss, or its absolute one if the target is zero."""
        return (self._found(steady) - self.wanted) / np.where(self.wanted, np.abs(self.wanted), 1)

    def misses(self, point: np.ndarray, near: SteadyState | None = None) -> np.ndarray:
        """Solve for the steady state at these parameters, and return its misses."""
        values = dict(zip(self.names, point.tolist(), strict=True))
        try:
            steady = self._solve(self.model_at(point), near or self.best)
        except (InputError, ConvergenceError) as error:
            self.failure = f"At {_listed(values)} there is no steady state: {error}"
            raise Undefined(self.failure) from None
        misses = self.misses_of(steady)
        if not np.isfinite(misses).all():
            self.failure = f"At {_listed(values)} a target is NaN or infinite."
            raise Undefined(self.failure)
        if (miss := float(np.linalg.norm(misses))) < self.least_miss:
            self.best, self.least_miss = steady, miss
        return misses

    def explain(self, low: np.ndarray, high: np.ndarray) -> str:
        """Say how near the search came to the targets, and what stopped it."""
        ranges = zip(self.names, low, high, strict=True)
        text = (
            f"No {' and '.join(f'{name} from {a:g} to {b:g}' for name, a, b in ranges)} was found "
            f"that gives {self._described(self.wanted)}."
        )
        if self.best is None:
            return f"{text} {self.failure}"
        nearest, failure = self.best, self.failure
        point = np.array([getattr(nearest.model, name) for name in self.names])
        values = dict(zip(self.names, point, strict=True))
        text += f" The nearest is {self._described(self._found(nearest))}, at {_listed(values)}."
        if cause := self._dependence(point, np.where(2 * point < low + high, high, low)):
            return f"{text} {cause}"
        room = np.minimum(point - low, high - point) / (high - low)
        if ends := [name for name, left in zip(self.names, room, strict=True) if left < 1e-3]:
            return f"{text} That is an end of the interval for {ends[0]}, which may be too narrow."
        return f"{text} {failure}".strip()

    def _dependence(self, point: np.ndarray, towards: np.ndarray) -> str:
        """Name a parameter that moves no target, or say that they cannot be moved separately."""
        try:
            here = self.misses(point)
            slopes = np.array(
                [self.misses(point + x) - here for x in np.diag(towards - point) / 100]
            )
        except Undefined:
            return ""
        for name, slope in zip(self.names, slopes, strict=True):
            if np.abs(slope).max() < AIM:
                return f"There {name} has no effect on any target."
        for target, slope in zip(self.targets, slopes.T, strict=True):
            if np.abs(slope).max() < AIM:
                return f"There no parameter has an effect on {_name(target)}."
        if np.linalg.cond(slopes / np.linalg.norm(slopes, axis=1, keepdims=True)) > 1e5:
            return "There the parameters cannot move the targets separately."
        return ""

    def _solve(self, model: Model | Equations, near: SteadyState | None) -> SteadyState:
        if isinstance(model, Equations):
            return steady_state(model)
        # A representative agent's own guess follows the parameters, and is better.
        return find_steady_state(Layout(model), near=near if model.brackets() else None, hasty=True)

    def _found(self, steady: SteadyState) -> np.ndarray:
        return np.array([x(steady) if callable(x) else steady[x] for x in self.targets], float)

    def _described(self, values: np.ndarray) -> str:
        pairs = zip(self.targets, values, strict=True)
        return ", ".join(f"{_name(target)} = {x:.6g}" for target, x in pairs)


def _clear_markets_too(fit: _Fit, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Solve for the parameters and the steady state's unknowns at once.

    That needs no steady state at the parameters on the way. Each unknown is measured by its
    place in its bracket, from 0 to 1, since the brackets follow the parameters.
    """
    last: list[Any] = []

    def gaps(x: np.ndarray) -> np.ndarray:
        places, point = np.split(x, [len(x) - len(start)])
        try:
            layout = Layout(fit.model_at(point))
            brackets = {
                name: (min(ends), max(ends)) for name, ends in layout.model.brackets().items()
            }
        except InputError as error:
            raise Undefined(str(error)) from None
        check_brackets(layout, brackets)
        pairs = zip(brackets.items(), places.tolist(), strict=True)
        trials = Trials(layout, {name: a + place * (b - a) for (name, (a, b)), place in pairs})
        if last and last[0].distribution.shape == trials.nodes.distribution[0].shape:
            trials.nodes.value[0], trials.nodes.distribution[0] = (
                last[0].value,
                last[0].distribution,
            )
        trials.settle(0.0, ROUGH_STEPS)
        last[:] = [as_steady_state(trials)]
        found = np.arcsinh([*relative_gaps(trials, brackets), *fit.misses_of(last[0])])
        if not np.isfinite(found).all():
            raise Undefined("A target is NaN or infinite.")
        return found * ACCURACY / fit.aim

    with suppress(InputError):  # The other searches will meet it too, and explain it.
        if len(unit := np.ones(len(fit.model_at(start).brackets()))):
            first, steps = np.r_[unit / 2, start], np.r_[unit / 4, (high - low) / 20]
            root = solve_jointly(gaps, first, np.r_[-unit, low], np.r_[2 * unit, high], steps)
            if root is not None:
                fit.misses(root[len(unit) :], near=last[0])


def _search_widely(fit: _Fit, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Scan the interval of one parameter, or minimise the squared misses in several."""
    from scipy.optimize import least_squares

    def misses(point: np.ndarray) -> np.ndarray:
        with suppress(Undefined):
            return fit.misses(point)
        return np.full(len(point), np.nan)

    if len(start) == 1:
        scanned = [(x, misses(np.array([x]))[0]) for x in np.linspace(low[0], high[0], SCAN)]
        for (a, left), (b, right) in pairwise(scanned):
            may_cross = left * right <= 0 or np.isnan(left) != np.isnan(right)
            if may_cross and fit.least_miss > fit.enough:
                with suppress(Undefined, NoSignChange):
                    find_root(lambda x: fit.misses(np.array([x]))[0], a, b, fit.aim)
        return

    def in_widths(x: np.ndarray) -> np.ndarray:
        # A point without a steady state counts as far off, so that the search backs away.
        return np.nan_to_num(misses(low + (x - 1) * (high - low)), nan=1e6)

    for first in ((start - low) / (high - low), np.full(len(start), 0.5)):
        if fit.least_miss > fit.enough:
            options = {"diff_step": 1e-4, "max_nfev": 30, "xtol": 1e-12, "gtol": 1e-15}
            least_squares(in_widths, 1 + first, bounds=(1, 2), **options)


def _check(model: Any, targets: Any, parameters: Any) -> None:
    if not isinstance(model, Model | Equations):
        raise InputError(f"A model such as rtm.models.KrusellSmith() is needed, not {model!r}.")
    if not (isinstance(targets, Mapping) and targets):
        raise InputError("targets must give a value for each target, as in {'r': 0.01}.")
    if not isinstance(parameters, Mapping):
        raise InputError("parameters must give an interval for each, as in {'beta': (0.9, 0.99)}.")
    if len(targets) != len(parameters):
        more = len(targets) > len(parameters)
        raise InputError(
            f"There are {'more' if more else 'fewer'} targets ({len(targets)}) than parameters "
            f"({len(parameters)}), so in general {'no' if more else 'many'} values meet them. "
            "Give as many of one as of the other."
        )
    known = (*Layout(model).guessed, *model.outputs) if isinstance(model, Model) else ()
    for target, value in targets.items():
        if not _is_finite(value):
            raise InputError(f"The target {_name(target)} must be a finite number, not {value!r}.")
        if not (isinstance(model, Equations) or callable(target) or target in known):
            raise unknown_name("aggregate", target, known)
    for name, ends in parameters.items():
        if name not in type(model).model_fields:
            raise unknown_name("parameter", name, type(model).model_fields)
        if not isinstance(getattr(model, name), float | None):
            raise InputError(f"{name} is no real number, so it cannot be calibrated.")
        if not (np.shape(ends) == (2,) and all(map(_is_finite, ends)) and ends[0] < ends[1]):
            raise InputError(f"The interval for {name} must be (low, high), not {ends!r}.")


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and abs(float(value)) < np.inf


def _name(target: Target) -> str:
    return str(getattr(target, "__name__", target)).replace("<lambda>", "the function")


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {x:.6g}" for name, x in values.items())
