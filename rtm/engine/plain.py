"""Call a model's steps in Python, with as little as possible around them.

On small grids, viewing the arguments and checking the results can cost more than the economics.
"""

from functools import cache, lru_cache
from math import isfinite
from typing import Any

import numpy as np

from rtm.engine import returned
from rtm.interface.model import Future, Model


class PlainSteps:
    """The twins of the compiled adapters. Each returns whether its results are finite."""

    def __init__(self, model: Model, forms: returned.Forms) -> None:
        self.model, self.shock_type = model, forms.shocks.dtype
        self.now_type, self.later_type = _record(forms.now.dtype), _record(forms.shocks.dtype)
        self.value_shape = forms.value.shape[1:]
        self.policy_shape = forms.policy.shape[1:]
        self.distribution_shape = forms.distribution.shape[1:]
        self.put_value = _Result(self.value_shape, returned.VALUE).put
        self.put_policies = _Result(self.policy_shape[1:], returned.POLICIES).put
        self.put_distribution = _Result(self.distribution_shape, returned.DISTRIBUTION).put

    def backward(self, arrays: tuple[np.ndarray, ...]) -> bool:
        x, values, odds, shocks, value_out, policy_out = arrays
        future = Future(
            _fixed(values, (len(odds), *self.value_shape)),
            _fixed(odds, -1),
            _branches(shocks.tobytes(), self.shock_type),
        )
        value, policy = returned.pair(self.model.backward(_as_record(x, self.now_type), future))
        return self.put_value(value_out, value) & self.put_policies(policy_out, policy)

    def forward(self, arrays: tuple[np.ndarray, ...]) -> bool:
        x, later, distribution, policy, out = arrays
        moved = self.model.forward(
            _as_record(x, self.now_type),
            _as_record(later, self.later_type),
            _fixed(distribution, self.distribution_shape),
            _fixed(policy, self.policy_shape),
        )
        return self.put_distribution(out, moved)

    def measure(self, arrays: tuple[np.ndarray, ...]) -> bool:
        distribution, out = arrays
        statistics = self.model.measure(_fixed(distribution, self.distribution_shape))
        return _put_numbers(out, statistics, returned.STATISTICS)

    def aggregate(self, arrays: tuple[np.ndarray, ...]) -> bool:
        x, distribution, policy, out = arrays
        results = self.model.aggregate(
            _as_record(x, self.now_type),
            _fixed(distribution, self.distribution_shape),
            _fixed(policy, self.policy_shape),
        )
        return _put_numbers(out, results, returned.AGGREGATES)

    def expected_terms(self, arrays: tuple[np.ndarray, ...]) -> bool:
        x, out = arrays
        terms = self.model.expected_terms(_as_record(x, self.now_type))
        return _put_numbers(out, terms, returned.TERMS)


class _Result:
    """A place for a step's arrays. Their shapes are checked once, and again if they change."""

    def __init__(self, shape: tuple[int, ...], what: str) -> None:
        self.shape, self.what = shape, what
        self.passed: list[Any] | None = None
        self.zeros = np.empty(0)

    def put(self, out: np.ndarray, source: Any) -> bool:
        parts = source if type(source) is tuple else (source,)
        try:
            shapes = [part.shape for part in parts]
        except AttributeError:  # Lists, or Python's own numbers.
            return returned.put(out, source, self.shape, self.what)
        if shapes != self.passed or not parts:
            finite = returned.put(out, source, self.shape, self.what)
            self.passed, self.zeros = shapes, np.zeros(len(out))
            return finite
        first = 0
        for part in parts:
            out[first : (first := first + part.size)] = part.ravel()
        return isfinite(out.dot(self.zeros))  # Zero times NaN or infinity is NaN.


def _put_numbers(out: np.ndarray, source: Any, what: str) -> bool:
    if type(source) is tuple and len(source) == len(out):
        finite = True
        for k, number in enumerate(source):
            if not isinstance(number, float):
                break
            out[k] = number
            finite &= isfinite(number)
        else:
            return finite
    return returned.put(out, source, (), what)


def _fixed(flat: np.ndarray, shape: Any) -> np.ndarray:
    view = flat.reshape(shape)
    view.setflags(write=False)
    return view


def _as_record(row: np.ndarray, kind: np.dtype) -> Any:
    view = row.view(kind)
    view.setflags(write=False)
    record = view[0]
    record.__dict__["_row"] = row
    return record


@lru_cache(1024)
def _branches(shocks: bytes, kind: np.dtype) -> np.recarray:
    return np.frombuffer(shocks, kind).view(np.recarray)


def _field(k: int) -> property:
    def read(record: Any) -> Any:
        try:
            return record._row[k]
        except AttributeError:  # A user's copy of the record.
            return record[k]

    return property(read)


@cache
def _record(kind: np.dtype) -> np.dtype:
    """Return a type of record like NumPy's own, whose fields are read many times faster."""
    names = kind.names or ()
    fields: dict[str, Any] = {name: _field(k) for k, name in enumerate(names)}
    fields |= {"__getattribute__": np.void.__getattribute__, "__getitem__": np.void.__getitem__}
    return np.dtype((type("record", (np.record,), fields), [(name, float) for name in names]))
