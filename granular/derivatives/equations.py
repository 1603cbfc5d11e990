"""The HJB equations under the best response, with their Jacobian, and the adjoint method.

With F(V, theta) = 0 the equations and J their Jacobian in V, an objective L has the gradient
``dL/dtheta + y' dF/dtheta``, where ``J' y = -dL/dV``. So one linear solve serves all parameters,
each of which costs only a difference of payoffs and rates at fixed values.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from common.errors import InputError
from granular.derivatives.differences import differentiate
from granular.derivatives.events import Events, Kind
from granular.derivatives.responses import (
    PAYOFF,
    STEP,
    NotDifferentiable,
    Outputs,
    Response,
    matrix_of,
)
from granular.derivatives.sparse import SparseSolver
from granular.interface.economy import Economy


class Equations:
    """The HJB equations at some values, which are flat, and zero in vacant buckets.

    Attributes
    ----------
    errors : ndarray, shape (unknowns,)
    """

    def __init__(
        self, economy: Economy, events: Events, values: np.ndarray, variables: Sequence[str] = ()
    ) -> None:
        self.events, self.values = events, values
        self.response = Response(economy, events, values, variables)
        self.rates = {k: x for k, x in self.response.outputs.items() if isinstance(k, Kind)}
        self.errors = self.response.outputs[PAYOFF].copy()
        self._effects = {kind: events[kind].effects(values) for kind in self.rates}
        for kind, rate in self.rates.items():
            terms = rate[events[kind].mover] * self._effects[kind]
            self.errors += np.bincount(events[kind].unknown, terms, len(values))

    @cached_property
    def slopes(self) -> dict[Any, csr_array]:
        """The derivatives in the values of what is chosen; see `Response.slopes`."""
        return self.response.slopes()

    @cached_property
    def fixed_policy(self) -> csr_array:
        """The Jacobian if nobody's policy changed: the generator, less the discount rate."""
        n, entries = len(self.values), []
        leaving = np.full(n, self.response.economy.discount_rate)
        for kind, rate in self.rates.items():
            event = self.events[kind]
            entries.append((event.groups * rate[event.mover], event.unknown, event.after))
            leaving += np.bincount(event.unknown, entries[-1][0], n)
        return matrix_of([*entries, (-leaving, np.arange(n), np.arange(n))], n)

    @cached_property
    def jacobian(self) -> csr_array:
        """The whole Jacobian. One's own response cancels in it, but that of the rivals does not."""
        total = self.slopes[PAYOFF]
        for kind in self.response.controlled:
            event = self.events[kind]
            by_rate = matrix_of(
                [(self._effects[kind], event.unknown, event.mover)], len(self.values)
            )
            total = total + by_rate @ self.slopes[kind]
        return self.fixed_policy + total


class Adjoint:
    """Turns what an objective gains from the chain's rates into its gradient in the parameters.

    Parameters
    ----------
    equations : Equations
        At an equilibrium.
    parameters : mapping of str to (float, callable)
        Each one's value, and a function from another value to the economy that has it.

    Attributes
    ----------
    source, target : ndarray of int
        The edges of the economy's chain whose rates may change.
    """

    def __init__(
        self,
        equations: Equations,
        parameters: Mapping[str, tuple[float, Callable[[float], Economy]]],
    ) -> None:
        self.equations, self.events = equations, equations.events
        self._changes = [self._change(name, *given) for name, given in parameters.items()]
        changing = [key for change in self._changes for key in change if isinstance(key, Kind)]
        self._kinds = list(dict.fromkeys(equations.response.controlled + changing))
        none, events = np.empty(0, int), [self.events[kind] for kind in self._kinds]
        self.source = np.concatenate([none, *(event.source for event in events)])
        self.target = np.concatenate([none, *(event.target for event in events)])
        self._slopes = equations.slopes | {"value": eye_array(len(equations.values))}
        if not np.isfinite(equations.jacobian.data).all():
            raise NotDifferentiable("A choice has no derivative in its gains.")
        self._solver = SparseSolver(equations.jacobian.T)

    def gradient(self, by_edge: np.ndarray, by_variable: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the gradient of an objective, given its partial derivatives.

        Parameters
        ----------
        by_edge : ndarray
            In the rate of each edge, counting the fall in the generator's diagonal.
        by_variable : mapping of str to ndarray, shape (unknowns,)
            In each variable of the equations at each unknown.
        """
        values, first = self.equations.values, 0
        worth: Outputs = dict(by_variable)
        for kind in self._kinds:
            event = self.events[kind]
            own, first = by_edge[first : first + len(event.source)], first + len(event.source)
            worth[kind] = np.bincount(event.edge_mover, own * event.movers, len(values))
        in_values = (x @ self._slopes[key] for key, x in worth.items() if key in self._slopes)
        worth[PAYOFF] = y = self._solver.solve(-sum(in_values, np.zeros(len(values))))
        for kind in self._kinds:
            event = self.events[kind]
            terms = y[event.unknown] * event.effects(values)
            worth[kind] = worth[kind] + np.bincount(event.mover, terms, len(values))
        return np.array(
            [
                sum(worth[k] @ x for k, x in change.items() if k in worth)
                for change in self._changes
            ],
            float,
        )

    def _change(self, name: str, x: float, economy_at: Callable[[float], Economy]) -> Outputs:
        """Difference the payoffs, rates and variables in one parameter, at fixed values."""
        base, causes = self.equations.response, ["a payoff or a rate is not finite"]

        def outputs_at(x: float) -> Outputs | None:
            try:
                moved = Response(economy_at(x), self.events, self.equations.values, base.variables)
            except InputError as error:
                causes.append(str(error))
                return None
            return moved.outputs if moved.is_finite else None

        if (found := differentiate(outputs_at, x, base.outputs, STEP)) is None:
            raise InputError(f"There is no derivative in {name}. On either side, {causes[-1]}")
        return {key: slope for key, slope in found.slopes.items() if slope.any()}
