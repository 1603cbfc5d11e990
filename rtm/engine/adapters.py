"""Join a model's four steps to the solver's loops, which see only flat rows of numbers."""

from typing import Any, NamedTuple

import numpy as np

from common.errors import InputError
from common.native.jit import kernel
from common.native.linking import Handle, Link, data_of
from common.native.views import shaped
from rtm.engine import returned
from rtm.engine.expectations import look_ahead
from rtm.engine.mistakes import not_compiled
from rtm.engine.plain import PlainSteps
from rtm.engine.returned import Forms, pair, put
from rtm.interface.compiling import compiled_methods
from rtm.interface.model import Future, Model


class Steps(NamedTuple):
    """The model, as a loop sees it. Each step returns whether its results are finite."""

    backward: Handle
    forward: Handle
    measure: Handle
    aggregate: Handle


class LinkedModel:
    """A model's `steps`, each compiled or in Python as the model has it."""

    def __init__(self, model: Model, forms: Forms) -> None:
        self._model, self._forms, self._plain = model, forms, PlainSteps(model, forms)
        self._links: list[Link] = []  # A handle is valid only while its link lives.
        self._compiled = compiled_methods(type(model))
        backward = self._link("backward", _backward, 6)
        self.steps = Steps(
            self._looking_ahead(backward) if model.expects else backward,
            self._link("forward", _forward, 5),
            self._link("measure", _measure, 2),
            self._link("aggregate", _aggregate, 4),
        )

    def _link(self, step: str, adapter: Any, arrays: int) -> Handle:
        model, forms = self._model, self._forms
        if step not in self._compiled:
            link = Link(getattr(PlainSteps, step), self._plain, arrays, compiled=False)
        else:
            data = model.snapshot, forms
            try:
                link = Link(adapter, data, arrays, compiled=True)
            except InputError:
                raise
            except Exception as error:
                raise not_compiled(model, step, forms.now.dtype.names or (), error) from error
        self._links.append(link)
        return link.handle

    def _looking_ahead(self, backward: Handle) -> Handle:
        fields = self._forms.now.dtype.names or ()
        sources = np.array([fields.index(x) if x in fields else -1 for x in self._model.expects])
        data = backward, self._link("expected_terms", _expected_terms, 2), sources
        self._links.append(Link(look_ahead, data, 6, compiled=True))
        return self._links[-1].handle


@kernel
def _backward(context: Any, arrays: Any) -> bool:
    (model, forms), (x, values, odds, shocks, value_out, policy_out) = data_of(context), arrays
    future = Future(
        shaped(values, forms.value), shaped(odds, forms.number), shaped(shocks, forms.shocks)
    )
    value, policy = pair(model.backward(shaped(x, forms.now)[0], future))
    finite = put(value_out, value, forms.value.shape[1:], returned.VALUE)
    return put(policy_out, policy, forms.policy.shape[2:], returned.POLICIES) and finite


@kernel
def _forward(context: Any, arrays: Any) -> bool:
    (model, forms), (x, later, distribution, policy, out) = data_of(context), arrays
    moved = model.forward(
        shaped(x, forms.now)[0],
        shaped(later, forms.shocks)[0],
        shaped(distribution, forms.distribution)[0],
        shaped(policy, forms.policy)[0],
    )
    return put(out, moved, forms.distribution.shape[1:], returned.DISTRIBUTION)


@kernel
def _measure(context: Any, arrays: Any) -> bool:
    (model, forms), (distribution, out) = data_of(context), arrays
    statistics = model.measure(shaped(distribution, forms.distribution)[0])
    return put(out, statistics, (), returned.STATISTICS)


@kernel
def _aggregate(context: Any, arrays: Any) -> bool:
    (model, forms), (x, distribution, policy, out) = data_of(context), arrays
    results = model.aggregate(
        shaped(x, forms.now)[0],
        shaped(distribution, forms.distribution)[0],
        shaped(policy, forms.policy)[0],
    )
    return put(out, results, (), returned.AGGREGATES)


@kernel
def _expected_terms(context: Any, arrays: Any) -> bool:
    (model, forms), (x, out) = data_of(context), arrays
    return put(out, model.expected_terms(shaped(x, forms.now)[0]), (), returned.TERMS)
