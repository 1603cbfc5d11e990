"""Join a model's four steps to the solver's loops, which see only flat rows of numbers."""

from typing import Any, NamedTuple

import numpy as np

from common.errors import InputError
from common.native.jit import kernel
from common.native.linking import Handle, Link, data_of
from common.native.views import shaped
from rtm.engine.mistakes import not_compiled
from rtm.engine.returned import pair, put
from rtm.interface.compiling import compiled_methods
from rtm.interface.model import Future, Model


class Steps(NamedTuple):
    """The model, as a loop sees it. Each step returns whether its results are finite."""

    backward: Handle
    forward: Handle
    measure: Handle
    aggregate: Handle


class Forms(NamedTuple):
    """An example of each argument of the steps, along a first axis of length one.

    They are read-only, and so are the views that take their form.
    """

    now: np.ndarray
    shocks: np.ndarray
    number: np.ndarray
    value: np.ndarray
    policy: np.ndarray
    distribution: np.ndarray


class LinkedModel:
    """A model's `steps`, each compiled or in Python as the model has it."""

    def __init__(self, model: Model, forms: Forms) -> None:
        compiled, self._links = compiled_methods(type(model)), []
        adapters = (_backward, 6), (_forward, 5), (_measure, 2), (_aggregate, 4)
        for name, (adapter, count) in zip(Steps._fields, adapters, strict=True):
            data = model.snapshot if name in compiled else model, forms
            try:
                self._links.append(Link(adapter, data, count, compiled=name in compiled))
            except InputError:
                raise
            except Exception as error:
                raise not_compiled(model, name, forms.now.dtype.names or (), error) from error
        self.steps = Steps(*(link.handle for link in self._links))


@kernel
def _backward(context: Any, arrays: Any) -> bool:
    (model, forms), (x, values, odds, shocks, value_out, policy_out) = data_of(context), arrays
    future = Future(
        shaped(values, forms.value), shaped(odds, forms.number), shaped(shocks, forms.shocks)
    )
    value, policy = pair(model.backward(shaped(x, forms.now)[0], future))
    finite = put(value_out, value, forms.value.shape[1:], "the value of backward")
    return put(policy_out, policy, forms.policy.shape[2:], "the policies of backward") and finite


@kernel
def _forward(context: Any, arrays: Any) -> bool:
    (model, forms), (x, later, distribution, policy, out) = data_of(context), arrays
    moved = model.forward(
        shaped(x, forms.now)[0],
        shaped(later, forms.shocks)[0],
        shaped(distribution, forms.distribution)[0],
        shaped(policy, forms.policy)[0],
    )
    return put(out, moved, forms.distribution.shape[1:], "the distribution of forward")


@kernel
def _measure(context: Any, arrays: Any) -> bool:
    (model, forms), (distribution, out) = data_of(context), arrays
    statistics = model.measure(shaped(distribution, forms.distribution)[0])
    return put(out, statistics, (), "the statistics of measure")


@kernel
def _aggregate(context: Any, arrays: Any) -> bool:
    (model, forms), (x, distribution, policy, out) = data_of(context), arrays
    results = model.aggregate(
        shaped(x, forms.now)[0],
        shaped(distribution, forms.distribution)[0],
        shaped(policy, forms.policy)[0],
    )
    return put(out, results, (), "the prices and outputs of aggregate")
