"""The parameters that are free to change, named as in ``"cost"`` or ``"rates[0][1]"``."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from common.errors import InputError
from common.parameters.declaring import unknown_name
from granular.interface.economy import Economy

Limits = tuple[float | None, float | None]
#: Names, or bounds by name. None leaves a side open, as far as the economy allows.
Wanted = str | Iterable[str] | Mapping[str, Limits | None]


class Free:
    """Some real parameters of an economy, as a vector.

    Attributes
    ----------
    names : list of str
    first, low, high : ndarray, shape (parameters,)
        The economy's own values, and the bounds.
    """

    def __init__(self, economy: Economy, parameters: Wanted, *, finite: bool = False) -> None:
        parameters = [parameters] if isinstance(parameters, str) else parameters
        if not isinstance(parameters, Iterable) or not (names := list(parameters)):
            raise InputError(f"parameters must name at least one, but is {parameters!r}.")
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"parameters must be distinct names, not {names}.")
        self.economy, self.names = economy, names
        ends = parameters if isinstance(parameters, Mapping) else dict.fromkeys(names)
        ranges = [_range_of(economy, name, ends[name], finite) for name in names]
        self.first, self.low, self.high = np.array(ranges).T

    def at(self, x: np.ndarray) -> Economy:
        """Return the economy with these values."""
        return _changed(self.economy, dict(zip(self.names, x, strict=True)))

    def describe(self, x: np.ndarray) -> str:
        """Name some values."""
        return ", ".join(f"{name}={value:.6g}" for name, value in zip(self.names, x, strict=True))


def one_by_one(
    economy: Economy, names: Iterable[str]
) -> dict[str, tuple[float, Callable[[float], Economy]]]:
    """Return each parameter's value, and a function from another value to the economy with it."""

    def with_value(name: str, x: float) -> Economy:
        return _changed(economy, {name: x})

    return {name: (_value_of(economy, name), partial(with_value, name)) for name in names}


def _changed(economy: Economy, changes: Mapping[str, float]) -> Economy:
    values = economy.to_dict()
    for name, value in changes.items():
        holder, key = _entry(values, name)
        holder[key] = float(value)
    return economy.replace(**{x: values[x] for x in {name.partition("[")[0] for name in changes}})


def _entry(values: dict[str, Any], name: str) -> tuple[Any, Any]:
    """Return the container and the key of a parameter such as ``rates[0][1]``."""
    match = re.fullmatch(r"(\w+)((?:\[\d+\])*)", str(name))
    if not match or match[1] not in values:
        raise unknown_name("parameter", name, values)
    holder: Any = values
    key: Any = match[1]
    for index in map(int, re.findall(r"\d+", match[2])):
        holder, key = holder[key], index
        if not isinstance(holder, list) or index >= len(holder):
            raise InputError(f"There is no {name}: {match[1]} is {values[match[1]]}.")
    return holder, key


def _value_of(economy: Economy, name: str) -> float:
    holder, key = _entry(economy.to_dict(), name)
    if not isinstance(value := holder[key], float):
        hint = f" Name an entry, as in {name}[0]." if isinstance(value, list) else ""
        raise InputError(f"Only real numbers can be estimated, but {name} is {value}.{hint}")
    return value


def _range_of(economy: Economy, name: str, ends: Any, finite: bool) -> tuple[float, float, float]:
    """Return a parameter's value and its bounds."""
    value = _value_of(economy, name)
    try:
        low, high = (None, None) if ends is None else ends
        low, high = (
            -np.inf if low is None else float(low),
            np.inf if high is None else float(high),
        )
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high or (finite and not np.isfinite(high - low)):
        form = "finite (low, high)" if finite else "(low, high), with None for an open end"
        raise InputError(f"The bounds of {name} must be {form}, not {ends!r}.")
    if not low <= value <= high:
        raise InputError(
            f"The search starts at the economy's {name}, {value:g}, which is outside its bounds "
            f"{ends}. Give the economy a value within them."
        )
    field = type(economy).model_fields.get(name)
    for rule in field.metadata if field and not finite else ():  # Stop just short of an open end.
        low, high = max(low, getattr(rule, "ge", low)), min(high, getattr(rule, "le", high))
        if hasattr(rule, "gt"):
            low = max(low, rule.gt + 1e-9 * (value - rule.gt))
        if hasattr(rule, "lt"):
            high = min(high, rule.lt - 1e-9 * (rule.lt - value))
    return value, low, high
