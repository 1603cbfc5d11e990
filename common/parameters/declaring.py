"""Immutable parameter sets, validated when built, and the same checks for function options."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import ErrorDetails, PydanticCustomError

from common.errors import InputError, TooLargeError
from common.parameters.definitions import check_body

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(pydantic.BaseModel)

# What a value must be, for each kind of fault that pydantic reports.
_REQUIREMENTS = {
    "int_type": "be a whole number",
    "int_parsing": "be a whole number",
    "int_from_float": "be a whole number",
    "float_type": "be a number",
    "float_parsing": "be a number",
    "finite_number": "be finite",
    "bool_type": "be true or false",
    "bool_parsing": "be true or false",
    "string_type": "be text",
    "tuple_type": "be a list",
    "list_type": "be a list",
    "literal_error": "be {expected}",
    "greater_than": "be greater than {gt:g}",
    "greater_than_equal": "be at least {ge:g}",
    "less_than": "be less than {lt:g}",
    "less_than_equal": "be at most {le:g}",
    "too_short": "have a length of at least {min_length}",
    "too_long": "have a length of at most {max_length}",
    "requirement": "{must}",
}


def _require(holds: Callable[[Any], bool], must: str) -> AfterValidator:
    def check(value: Any) -> Any:
        if not holds(value):
            raise PydanticCustomError("requirement", "must {must}", {"must": must})
        return value

    return AfterValidator(check)


Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, _require(lambda x: 0 < x < 1, "be strictly between 0 and 1")]
Persistence = Annotated[float, _require(lambda x: -1 < x < 1, "be strictly between -1 and 1")]
Vector = Annotated[
    tuple[float, ...],
    BeforeValidator(lambda x: (x,) if isinstance(x, numbers.Real) else x),
    _require(bool, "hold at least one number"),
]
Matrix = Annotated[
    tuple[tuple[float, ...], ...],
    _require(lambda rows: len(set(map(len, rows))) <= 1, "have rows of equal length"),
    _require(any, "hold at least one number"),
]


class _Checked(ModelMetaclass):
    """Looks over the body of each subclass before pydantic does."""

    def __new__(cls, name: str, bases: Any, body: dict[str, Any], **options: Any) -> Any:
        check_body(name, bases, body)
        return super().__new__(cls, name, bases, body, **options)


class Parameters(pydantic.BaseModel, metaclass=_Checked):
    """Base of every economy and model: named values that are checked once and never change.

    Subclasses declare fields such as ``alpha: float = 0.36``. Checks that span fields go in a
    ``pydantic.model_validator(mode="after")`` that raises `ValueError`, and derived values in
    a `functools.cached_property`.

    Raises
    ------
    InputError
        If a name is unknown or a value is unusable.
    """

    model_config = pydantic.ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_default=True,
        protected_namespaces=(),
    )

    def __init__(self, /, *unnamed: Any, **values: Any) -> None:
        cls = type(self)
        if unnamed:
            example = f"{cls.__name__}({next(iter(cls.model_fields), 'name')}=...)"
            raise InputError(f"Parameters must be given by name, as in {example}.")
        for name in values:
            if name not in cls.model_fields:
                raise unknown_name("parameter", name, cls.model_fields)
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise _explain(error.errors()) from None
        except MemoryError as error:
            raise TooLargeError(f"{cls.__name__} does not fit in memory. {error}") from None

    @pydantic.field_validator("*", mode="wrap")
    @classmethod
    def _convert(cls, value: Any, validate: Any, info: pydantic.ValidationInfo) -> Any:
        given = _plain(value)
        result = validate(given)
        _refuse_coercion(str(info.field_name), given, result)
        return result

    def replace(self, /, **changes: Any) -> Self:
        """Return a validated copy with some parameters changed."""
        return type(self)(**(self._values() | changes))

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters as JSON-ready values, which the constructor accepts back."""
        return self.model_dump(mode="json")

    def _values(self) -> dict[str, Any]:
        # Not __dict__, which also holds cached properties, and those may be arrays.
        return {name: getattr(self, name) for name in type(self).model_fields}

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As `replace`. Pydantic's own would keep what was cached for the old parameters."""
        return self.replace(**update or {})

    def copy(self, *, update: Mapping[str, Any] | None = None, **_: Any) -> Self:
        """As `model_copy`, under pydantic's older name."""
        return self.model_copy(update=update)

    def __replace__(self, /, **changes: Any) -> Self:
        return self.replace(**changes)

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return self._values() == other._values()

    def __hash__(self) -> int:
        return hash(tuple(self._values().values()))

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise InputError(
                f"{type(self).__name__} cannot be changed; use .replace({name}=...) for a copy."
            )
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise InputError(f"{type(self).__name__} cannot be changed, so {name} cannot be deleted.")


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for an unknown name, with the closest known one or else all of them."""
    names = list(known)
    folded = {option.lower(): option for option in names}
    if close := difflib.get_close_matches(str(name).lower(), folded, n=1):
        return InputError(f"Unknown {kind} {name!r}. Did you mean {folded[close[0]]!r}?")
    advice = f"Choose from: {', '.join(names)}." if names else "There are none."
    return InputError(f"Unknown {kind} {name!r}. {advice}")


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int, or raise `InputError` unless it is whole and `minimum` or more."""
    value = _plain(value)
    if not _is_number(value) or value % 1 != 0:
        raise _refusal(name, "be a whole number", value)
    if value < minimum:
        raise _refusal(name, f"be at least {minimum}", value)
    return int(value)


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a float, or raise `InputError` unless it is finite and above zero."""
    value = _plain(value)
    if not _is_number(value) or not 0 < value < math.inf:
        raise _refusal(name, "be a finite number greater than 0", value)
    return float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    """Turn NumPy values into Python ones, and sequences into tuples, at every depth."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(map(_plain, value)) if type(value) in (list, tuple, range) else value


def _refuse_coercion(name: str, given: Any, result: Any) -> None:
    """Refuse what pydantic lets through. Its strict mode would refuse 7.0 as a count too."""
    if isinstance(given, bool | str | bytes) and type(result) in (int, float):
        raise _refusal(name, "be a number", given)
    if isinstance(given, set | frozenset) and isinstance(result, tuple):
        raise _refusal(name, "be a list, since order matters", given)
    if isinstance(given, tuple) and isinstance(result, tuple | list):
        for index, pair in enumerate(zip(given, result, strict=False)):
            _refuse_coercion(f"{name}[{index}]", *pair)
    elif isinstance(given, bool) and isinstance(result, tuple):
        raise _refusal(name, "be a number or a list of numbers", given)


def _refusal(name: str, must: str, given: Any) -> InputError:
    def listed(value: Any) -> Any:
        return list(map(listed, value)) if isinstance(value, tuple) else value

    return InputError(f"{name} must {must}, but got {reprlib.repr(listed(given))}.")


def _explain(faults: Sequence[ErrorDetails]) -> InputError:
    """Put the first faulty parameter's problem in one sentence."""
    # A union reports once for each of its branches; the deepest report is the telling one.
    fault = max(
        (other for other in faults if other["loc"][:1] == faults[0]["loc"][:1]),
        key=lambda other: len(other["loc"]),
    )
    field, *within = fault["loc"] or ("",)
    name = str(field) + "".join(f"[{index}]" for index in within if isinstance(index, int))
    context = fault.get("ctx", {})
    if isinstance(cause := context.get("error"), Exception):
        if name not in str(cause):
            return InputError(f"{name}: {cause}")
        return cause if isinstance(cause, InputError) else InputError(str(cause))
    if fault["type"] == "missing":
        return InputError(f"{name} must be given.")
    must = _REQUIREMENTS.get(fault["type"], "be valid ({reason})")
    return _refusal(name, must.format_map({"reason": fault["msg"]} | context), fault["input"])
