"""A model stated as a system of equations, and its first-order expansion."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from common import derivatives
from common.errors import AccuracyWarning, InputError
from common.parameters import Parameters


class Equations(Parameters):
    """A model given by ``E[F(past, now, future, shocks)] = 0``, to be solved by linearisation.

    A subclass declares its parameters as fields. Its variables may be numbers or arrays, such as
    a policy or a histogram. Write the equations in NumPy operations that accept complex numbers,
    and their derivatives are exact to rounding.

    Attributes
    ----------
    shocks : tuple of str
        Independent innovations, each with mean zero and variance one.
    """

    shocks: ClassVar[tuple[str, ...]]

    @abstractmethod
    def steady_state(self) -> Mapping[str, Any]:
        """Return every variable's value where the equations hold without shocks."""

    @abstractmethod
    def equations(self, past: Any, now: Any, future: Any, shocks: Any) -> Mapping[str, Any]:
        """Return the residuals by name. Each argument has its variables as attributes."""


class Expansion(NamedTuple):
    """``past x(t-1) + now x(t) + future E x(t+1) + shocks u(t) = 0``, in deviations."""

    steady: Mapping[str, np.ndarray]  # The variables, in the order in which x stacks them.
    innovations: tuple[str, ...]
    past: np.ndarray
    now: np.ndarray
    future: np.ndarray
    shocks: np.ndarray
    derivatives: str  # How they were taken.


def expand(model: Equations) -> Expansion:
    """Differentiate a system at its steady state, after checking that it is one."""
    steady = {name: np.asarray(value, float) for name, value in model.steady_state().items()}
    level = np.concatenate(list(steady.values()), axis=None)
    n, point = len(level), np.concatenate([level, level, level, np.zeros(len(model.shocks))])

    def named(x: np.ndarray) -> Mapping[str, Any]:
        past, now, future = (
            SimpleNamespace(**unstack(a, steady)) for a in x[: 3 * n].reshape(3, n)
        )
        shocks = SimpleNamespace(**dict(zip(model.shocks, x[3 * n :], strict=True)))
        return model.equations(past, now, future, shocks)

    def stacked(x: np.ndarray) -> np.ndarray:
        return np.concatenate(list(named(x.copy()).values()), axis=None)

    residuals = named(point.copy())
    if not isinstance(residuals, Mapping):
        raise InputError("equations must return a dict of residuals, by the equations' names.")
    labels = [name for name, value in residuals.items() for _ in range(np.size(value))]
    if len(labels) != n:
        raise InputError(f"{type(model).__name__} has {n} variables but {len(labels)} equations.")
    errors = np.abs(stacked(point))
    if not np.isfinite(errors).all():
        label = labels[np.argmax(~np.isfinite(errors))]
        raise InputError(f"The equation {label!r} is not finite at the steady state.")

    # A variable's scale is its array's typical size, so that empty bins of a histogram have one.
    sizes = [np.full(x.size, np.abs(x).mean() or 1.0) for x in steady.values()]
    scale = np.concatenate([*sizes, *sizes, *sizes, np.ones(len(model.shocks))])
    try:
        jacobian, method = derivatives.complex_step(stacked, point), derivatives.COMPLEX_STEP
        gaps = derivatives.disagreement(stacked, point, scale, jacobian)
        if not gaps.max() < 1e-3:
            raise derivatives.NotAnalytic(
                f"it disagrees with differences in {labels[gaps.argmax()]!r}"
            )
    except derivatives.NotAnalytic as error:
        jacobian, method = derivatives.differences(stacked, point, scale), derivatives.DIFFERENCES
        gaps = derivatives.disagreement(stacked, point, scale, jacobian)
        if not gaps.max() < 1e-3:
            raise InputError(
                f"The equation {labels[gaps.argmax()]!r} has a kink or a jump at the steady state, "
                "so the model has no linear approximation there."
            ) from None
        message = f"The complex step failed ({error}), so the derivatives are {method}."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    relative = errors / np.maximum(np.abs(jacobian) @ scale, 1e-300)
    if relative.max() > 1e-8:
        raise InputError(
            f"The equation {labels[relative.argmax()]!r} is off by {errors[relative.argmax()]:.2g} "
            "at the steady state given. It must solve the very equations that are linearised."
        )
    past, now, future, shocks = np.split(jacobian, [n, 2 * n, 3 * n], axis=1)
    return Expansion(steady, model.shocks, past, now, future, shocks, method)


def unstack(x: np.ndarray, like: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Cut the last axis of `x` into variables with the shapes of those in `like`."""
    pieces, first = {}, 0
    for name, value in like.items():
        pieces[name] = x[..., first : first + value.size].reshape(x.shape[:-1] + value.shape)[()]
        first += value.size
    return pieces
