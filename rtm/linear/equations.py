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
    plotted : tuple of str
        The variables that figures show unless asked for others. By default, all the numbers.
    rates : tuple of str
        Those that figures show in percentage points, not in per cent of their steady state.
    """

    shocks: ClassVar[tuple[str, ...]]
    plotted: ClassVar[tuple[str, ...]] = ()
    rates: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def steady_state(self) -> Mapping[str, Any]:
        """Return every variable's value where the equations hold without shocks."""

    @abstractmethod
    def equations(self, past: Any, now: Any, future: Any, shocks: Any) -> Mapping[str, Any]:
        """Return the residuals by name. Each argument has its variables as attributes."""

    def cross_section(self, steady: Mapping[str, Any]) -> tuple[dict[str, Any], np.ndarray]:
        """Return the policies and distribution of `rtm.steady_state`: the arrays, and none."""
        return {name: x for name, x in steady.items() if np.ndim(x)}, np.empty(0)


class Expansion(NamedTuple):
    """``past x(t-1) + now x(t) + future E x(t+1) + shocks u(t) = 0``, in deviations."""

    steady: Mapping[str, np.ndarray]  # The variables, in the order in which x stacks them.
    innovations: tuple[str, ...]
    past: np.ndarray
    now: np.ndarray
    future: np.ndarray
    shocks: np.ndarray
    derivatives: str  # How they were taken.


class Stacked:
    """A system as a function of one vector: the three periods' variables, and then the shocks.

    `point` is that vector at the steady state, and `errors` are the residuals' sizes there.
    """

    def __init__(self, model: Equations) -> None:
        self.model, kind = model, type(model).__name__
        if not isinstance(getattr(model, "shocks", None), tuple | list):
            raise InputError(f'{kind} must name its shocks in a tuple, as in shocks = ("tfp",).')
        if not isinstance(given := model.steady_state(), Mapping) or not given:
            raise InputError("steady_state must return a dict of values, by the variables' names.")
        self.steady = {name: np.array(value, float) for name, value in given.items()}
        level = np.concatenate(list(self.steady.values()), axis=None)
        self.n = n = len(level)
        self.point = np.concatenate([level, level, level, np.zeros(len(model.shocks))])
        if not isinstance(residuals := self._named(self.point), Mapping):
            raise InputError("equations must return a dict of residuals, by the equations' names.")
        self.labels = [name for name, value in residuals.items() for _ in range(np.size(value))]
        if len(self.labels) != n:
            raise InputError(f"{kind} has {n} variables but {len(self.labels)} equations.")
        self.errors = np.abs(self(self.point))
        if not np.isfinite(self.errors).all():
            label = self.labels[np.argmax(~np.isfinite(self.errors))]
            raise InputError(f"The equation {label!r} is not finite at the steady state.")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self._named(x).values()), axis=None)

    def check_steady(self, sizes: np.ndarray | float) -> None:
        """Refuse a steady state whose residuals matter beside the `sizes` of their equations."""
        relative = self.errors / np.maximum(sizes, 1e-300)
        if relative[worst := int(relative.argmax())] > 1e-8:
            raise InputError(
                f"The equation {self.labels[worst]!r} is off by {self.errors[worst]:.2g} at the "
                "steady state given. It must solve the very equations that are linearised."
            )

    def _named(self, x: np.ndarray) -> Mapping[str, Any]:
        periods, shocks = np.split(x.copy(), [3 * self.n])
        past, now, future = (
            SimpleNamespace(**unstack(a, self.steady)) for a in periods.reshape(3, -1)
        )
        innovations = SimpleNamespace(**dict(zip(self.model.shocks, shocks, strict=True)))
        return self.model.equations(past, now, future, innovations)


def expand(model: Equations) -> Expansion:
    """Differentiate a system at its steady state, after checking that it is one."""
    stacked = Stacked(model)
    steady, point, labels, n = stacked.steady, stacked.point, stacked.labels, stacked.n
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
    stacked.check_steady(np.abs(jacobian) @ scale)
    past, now, future, shocks = np.split(jacobian, [n, 2 * n, 3 * n], axis=1)
    return Expansion(steady, model.shocks, past, now, future, shocks, method)


def unstack(x: np.ndarray, like: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Cut the last axis of `x` into variables with the shapes of those in `like`."""
    pieces, first = {}, 0
    for name, value in like.items():
        pieces[name] = x[..., first : first + value.size].reshape(x.shape[:-1] + value.shape)[()]
        first += value.size
    return pieces
