"""The slips of a newcomer's own model are named, and none gives a number."""

import pickle
from typing import ClassVar

import numpy as np
import pytest

import rtm
from examples.own_model import Aiyagari
from rtm import InputError, blocks
from rtm.models import BrockMirman

SMALL = {"n_assets": 20}


def changed(step, change):
    """Return a model whose `step` has its result passed through `change`."""

    def method(self, *args):
        return change(getattr(Aiyagari, step)(self, *args))

    return type("Mine", (Aiyagari,), {step: method, "__module__": __name__})(**SMALL)


@pytest.mark.parametrize(
    ("step", "change", "message"),
    [
        ("initial_distribution", lambda d: 2 * d, "comes to 2, not 1"),
        ("forward", lambda d: 0.99 * d, "forward must keep it so"),
        ("forward", lambda d: d.T, r"shape \(20, 5\) as the distribution.*not \(5, 20\)"),
        ("forward", lambda d: None, "0 numbers as the distribution"),
        ("backward", lambda r: (r[0].T, r[1]), r"shape \(20, 5\) as the value"),
        ("backward", lambda r: (r[0], (r[1][0], r[1][1].T)), r"shape \(20, 5\) as the policies"),
        ("backward", lambda r: (r[0], *r[1]), "must return two things"),
        ("backward", lambda r: None, "must return two things"),
    ],
)
def test_what_a_plain_step_returns_is_checked(step, change, message):
    with pytest.raises(InputError, match=message):
        rtm.steady_state(changed(step, change))


def test_another_total_mass_may_be_declared():
    class Twice(Aiyagari):
        total_mass: ClassVar = 2.0

        def initial_distribution(self):
            return 2 * super().initial_distribution()

    assert rtm.steady_state(Twice(**SMALL)).distribution.sum() == pytest.approx(2)


def test_a_plain_step_gets_advice_with_its_own_traceback():
    class Writes(Aiyagari):
        def forward(self, now, later, distribution, policy):
            distribution *= 2

    class Misspells(Aiyagari):
        def firm(self, now):
            return now.k

    with pytest.raises(ValueError, match="must not change its arguments"):
        rtm.steady_state(Writes(**SMALL))
    with pytest.raises(AttributeError, match="Did you mean 'K'"):
        rtm.steady_state(Misspells(**SMALL))


def misspelt(self, now, future):
    return now.k, (0.0, 0.0)


def unknown(self, now, future):
    return self.alfa, (0.0, 0.0)


def uncompiled(self, now, future):
    return self.initial_value(now), (0.0, 0.0)


def writes(self, now, future):
    future.value[0] = 0.0
    return 0.0, (0.0, 0.0)


def writes_in_place(self, now, future):
    odds = future.probability
    odds *= 2
    return 0.0, (0.0, 0.0)


def listed(self, now, future):
    return 0.0, [0.0, 0.0]


def unpacked(self, now, future):
    return 0.0, 0.0, 0.0


def unsupported(self, now, future):
    return np.einsum("i->", future.value), (0.0, 0.0)


@pytest.mark.parametrize(
    ("backward", "message"),
    [
        (misspelt, "Mine.backward cannot be compiled.*Did you mean 'K'"),
        (unknown, r"test_mistakes.py, line \d+.*Did you mean 'alpha'"),
        (uncompiled, "calls initial_value, so put @rtm.compiled on that"),
        (writes, "must not change its arguments"),
        (writes_in_place, "must not change its arguments"),
        (listed, "or tuples, not list"),
        (unpacked, "must return two things"),
        (unsupported, "unsupported NumPy function 'numpy.einsum'"),
    ],
)
def test_what_numba_refuses_is_explained(backward, message):
    body = {"backward": rtm.compiled(backward), "__module__": __name__}
    with pytest.raises(InputError, match=message):
        rtm.steady_state(type("Mine", (BrockMirman,), body)())


def test_a_compiled_step_may_not_transpose():
    class Mine(Aiyagari):
        @rtm.compiled
        def forward(self, now, later, distribution, policy):
            return distribution.T

    with pytest.raises(InputError, match=r"shape \(20, 5\) as the distribution"):
        rtm.steady_state(Mine(**SMALL))


@pytest.mark.parametrize(
    ("body", "message"),
    [({"beta": 0.9}, "write beta: float = 0.9"), ({"period": 77}, "Did you mean periods")],
)
def test_a_parameter_needs_a_type(body, message):
    with pytest.raises(InputError, match=message):
        type("Mine", (BrockMirman,), body)


def test_a_misspelt_optional_method_is_pointed_out(recwarn):
    class Helped(Aiyagari):
        def euler_error(self):
            return 0

        def report(self):
            return self.euler_error()

    assert not recwarn
    with pytest.warns(rtm.AccuracyWarning, match="Did you mean euler_errors"):
        type("Mine", (Aiyagari,), {"euler_error": Helped.euler_error, "__module__": __name__})


def test_results_print_briefly_and_survive_pickling():
    echo = rtm.permanent_echo(BrockMirman(), {"A": [0.99]}, 2, periods=20)
    for result in (echo, echo.transition, echo.cycle, blocks.tauchen("A", 0.9, 0.01, 25)):
        assert len(repr(result).splitlines()) < 8
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
