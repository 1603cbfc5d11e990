import json
import pickle
from functools import cached_property
from typing import Literal

import numpy as np
import pytest
from pydantic import field_validator, model_validator

from common.errors import InputError
from common.parameters.declaring import (
    Count,
    Matrix,
    NonNegative,
    Parameters,
    Positive,
    Share,
    Vector,
    check_count,
    check_positive,
)


class Toy(Parameters):
    n_groups: Count = 3
    cap: Count | None = None
    rho: Positive = 0.05
    delta: NonNegative = 0
    alpha: Share = 0.3
    plain: float = 0.1
    grid: Vector = (1, 2)
    weights: Vector | None = None
    rates: Matrix | None = None
    either: float | tuple[float, ...] = 1.0
    rule: Literal["a", "b"] = "a"
    flag: bool = False

    @field_validator("plain")
    @classmethod
    def _small(cls, value):
        if value > 100:
            raise ValueError("too big")
        return value

    @model_validator(mode="after")
    def _consistent(self):
        if self.cap is not None and self.cap > self.n_groups:
            raise ValueError("cap exceeds n_groups.")
        return self

    @cached_property
    def doubled(self):
        return 2 * np.array(self.grid)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("n_groups", 7.5, "n_groups must be a whole number, but got 7.5."),
        ("n_groups", 0, "n_groups must be at least 1, but got 0."),
        ("n_groups", True, "n_groups must be a number, but got True."),
        ("n_groups", "7", "n_groups must be a number, but got '7'."),
        ("n_groups", np.inf, "n_groups must be finite, but got inf."),
        ("ngroups", 7, "Unknown parameter 'ngroups'. Did you mean 'n_groups'?"),
        ("RHO", 7, "Unknown parameter 'RHO'. Did you mean 'rho'?"),
        ("cap", 1.5, "cap must be a whole number, but got 1.5."),
        ("cap", 4, "cap exceeds n_groups."),
        ("rho", 0, "rho must be greater than 0, but got 0."),
        ("rho", np.nan, "rho must be finite, but got nan."),
        ("delta", -1, "delta must be at least 0, but got -1."),
        ("alpha", 1, "alpha must be strictly between 0 and 1, but got 1."),
        ("plain", np.True_, "plain must be a number, but got True."),
        ("plain", "0.1", "plain must be a number, but got '0.1'."),
        ("plain", None, "plain must be a number, but got None."),
        ("plain", 101, "plain: too big"),
        ("grid", [], "grid must hold at least one number, but got []."),
        ("grid", True, "grid must be a number or a list of numbers, but got True."),
        ("grid", [1, "2"], "grid[1] must be a number, but got '2'."),
        ("grid", {1, 2}, "grid must be a list, since order matters, but got {1, 2}."),
        ("weights", np.array([1, np.nan]), "weights[1] must be finite, but got nan."),
        ("rates", [[1, 2], [3]], "rates must have rows of equal length, but got [[1, 2], [3]]."),
        ("rates", [[]], "rates must hold at least one number, but got [[]]."),
        ("rates", [1, 2], "rates[0] must be a list, but got 1."),
        ("rates", [[1, False]], "rates[0][1] must be a number, but got False."),
        ("either", [1, np.inf], "either[1] must be finite, but got inf."),
        ("rule", "c", "rule must be 'a' or 'b', but got 'c'."),
    ],
)
def test_bad_values_get_one_clear_message(name, value, message):
    for build in (Toy, Toy().replace):
        with pytest.raises(InputError) as caught:
            build(**{name: value})
        assert str(caught.value) == message


@pytest.mark.parametrize(
    ("name", "value", "stored"),
    [
        ("n_groups", 7.0, 7),
        ("cap", np.int64(2), 2),
        ("plain", 2, 2.0),
        ("grid", range(2), (0.0, 1.0)),
        ("grid", np.arange(2), (0.0, 1.0)),
        ("weights", np.float32(3), (3.0,)),
        ("rates", [np.ones(1), [2]], ((1.0,), (2.0,))),
        ("flag", np.True_, True),
    ],
)
def test_values_are_stored_as_plain_python(name, value, stored):
    assert repr(getattr(Toy(**{name: value}), name)) == repr(stored)


def test_cached_arrays_do_not_leak_into_copies_or_comparisons():
    first, second = Toy(rates=np.eye(2)), Toy(rates=np.eye(2))
    before = hash(first)
    assert first.doubled is first.doubled is not second.doubled
    assert first == second != Toy()
    assert hash(first) == hash(second) == before
    assert first.replace(grid=5).doubled.tolist() == [10]
    assert Toy(**json.loads(json.dumps(first.to_dict()))) == first
    assert pickle.loads(pickle.dumps(first)) == first


def test_misuse_is_explained():
    class Required(Parameters):
        x: float

    with pytest.raises(InputError, match="x must be given"):
        Required()
    with pytest.raises(InputError, match="Choose from: x"):
        Required(other=1)
    with pytest.raises(InputError, match="by name"):
        Toy(7)
    with pytest.raises(InputError, match=r"replace\(rho="):
        Toy().rho = 1


@pytest.mark.parametrize("check", [check_count, check_positive])
@pytest.mark.parametrize("value", [0, -1, True, "3", None, np.nan, np.inf, [1]])
def test_bad_options_are_named(check, value):
    with pytest.raises(InputError, match="option must"):
        check("option", value)


def test_options_are_converted():
    assert repr(check_count("n", np.float64(0), minimum=0)) == "0"
    assert repr(check_positive("x", np.int64(2))) == "2.0"
    with pytest.raises(InputError, match="whole"):
        check_count("n", 2.5)
