"""A model stated as a system of equations."""

from abc import abstractmethod
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import Parameters
from rtm.interface.rest import find_rest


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

    def steady_state(self) -> Mapping[str, Any]:
        """Return every variable's value where the equations hold without shocks.

        By default they are solved for, from `steady_guess`.
        """
        return Stacked(self, self.steady_guess()).solved()

    def steady_guess(self) -> Mapping[str, Any]:
        """Return a rough steady state, if `steady_state` is not written."""
        raise InputError(
            f"{type(self).__name__} must have a method steady_state that returns the exact steady "
            "state, or a method steady_guess that returns a rough one."
        )

    @abstractmethod
    def equations(self, past: Any, now: Any, future: Any, shocks: Any) -> Mapping[str, Any]:
        """Return the residuals by name. Each argument has its variables as attributes."""

    def cross_section(self, steady: Mapping[str, Any]) -> tuple[dict[str, Any], np.ndarray]:
        """Return the policies and distribution of `rtm.steady_state`: the arrays, and none."""
        return {name: x for name, x in steady.items() if np.ndim(x)}, np.empty(0)


class Stacked:
    """A system as a function of one vector: the three periods' variables, and then the shocks.

    `point` is that vector at the steady state, or at a `guess` of it, and `errors` are the
    residuals' sizes there. `counts` has the number of residuals under each name.
    """

    def __init__(self, model: Equations, guess: Mapping[str, Any] | None = None) -> None:
        self.model, kind = model, type(model).__name__
        if not isinstance(getattr(model, "shocks", None), tuple | list):
            raise InputError(f'{kind} must name its shocks in a tuple, as in shocks = ("tfp",).')
        source = "steady_state" if guess is None else "steady_guess"
        given = model.steady_state() if guess is None else guess
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{source} must return a dict of values, by the variables' names.")
        self.steady = {name: np.array(value, float) for name, value in given.items()}
        level = np.concatenate(list(self.steady.values()), axis=None)
        self.n = n = len(level)
        self.point = self._resting(level)
        # A variable's scale is its array's typical size, so that a histogram's empty bins have one.
        sizes = [np.full(x.size, np.abs(x).sum() / max(x.size, 1)) for x in self.steady.values()]
        self.sizes = np.where((flat := np.concatenate(sizes)) > 0, flat, 1.0)
        if not isinstance(residuals := self._named(self.point), Mapping):
            raise InputError("equations must return a dict of residuals, by the equations' names.")
        self.labels = [name for name, value in residuals.items() for _ in range(np.size(value))]
        self.counts = tuple(np.size(value) for value in residuals.values())
        if len(self.labels) != n:
            raise InputError(f"{kind} has {n} variables but {len(self.labels)} equations.")
        self.errors = np.abs(self(self.point))
        if not np.isfinite(self.errors).all():
            label = self.labels[np.argmax(~np.isfinite(self.errors))]
            raise InputError(
                f"The equation {label!r} is not finite at the {source.replace('_', ' ')}."
            )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self._named(x).values()), axis=None)

    def check_steady(self, sizes: np.ndarray | float) -> None:
        """Refuse a steady state whose residuals matter beside the `sizes` of their equations."""
        relative = self.errors / np.maximum(sizes, 1e-300)
        if relative[worst := int(relative.argmax())] > 1e-8:
            raise InputError(
                f"The equation {self.labels[worst]!r} is off by {self.errors[worst]:.2g} at the "
                "steady state given. It must solve the very equations that are linearised. If it "
                "is only a guess, name the method steady_guess."
            )

    def solved(self) -> dict[str, Any]:
        """Return the steady state that a search finds, starting from `point`."""
        found = find_rest(lambda x: self(self._resting(x)), self.point[: self.n], self.sizes)
        if not (miss := np.nan_to_num(found.misses, nan=np.inf)).max() < 1e-10:
            raise ConvergenceError(
                f"No steady state was found from steady_guess: the equation "
                f"{self.labels[miss.argmax()]!r} is still off by {miss.max():.1e} of its terms. "
                "Give a better guess, or check that the equations have a steady state.",
                residual=miss.max(),
            )
        return unstack(found.point, self.steady)

    def _resting(self, level: np.ndarray) -> np.ndarray:
        return np.concatenate([level, level, level, np.zeros(len(self.model.shocks))])

    def _named(self, x: np.ndarray) -> Mapping[str, Any]:
        periods, shocks = np.split(x.copy(), [3 * self.n])
        past, now, future = (
            SimpleNamespace(**unstack(a, self.steady)) for a in periods.reshape(3, -1)
        )
        innovations = SimpleNamespace(**dict(zip(self.model.shocks, shocks, strict=True)))
        return self.model.equations(past, now, future, innovations)


def unstack(x: np.ndarray, like: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Cut the last axis of `x` into variables with the shapes of those in `like`."""
    pieces, first = {}, 0
    for name, value in like.items():
        pieces[name] = x[..., first : first + value.size].reshape(x.shape[:-1] + value.shape)[()]
        first += value.size
    return pieces
