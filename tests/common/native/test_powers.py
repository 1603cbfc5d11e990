import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from common.native.powers import HUGE, LEAST_SIZE, box_cox, inverse_power, power

X = np.exp(np.random.default_rng(0).normal(size=LEAST_SIZE) * np.geomspace(1e-9, 5, LEAST_SIZE))


@pytest.mark.parametrize("exponent", [-8.0, -1 / 3, 1e-9, 0.5, 3])
def test_they_agree_with_numpy_to_rounding(exponent):
    slack = 1e-15 * (1 + abs(exponent * np.log(X)))
    assert (abs(power(X, exponent) / X**exponent - 1) < slack).all()
    expected = np.expm1(exponent * np.log(X)) / exponent
    assert (abs(box_cox(X, exponent) - expected) <= slack * abs(expected)).all()


@pytest.mark.parametrize("odd", [0.0, np.inf, np.nan, -2.0, -np.inf, 5e-324, 1e-200, 1e308])
@pytest.mark.parametrize("exponent", [-2.5, 0.3])
def test_odd_numbers_come_out_as_in_numpy(odd, exponent):
    x = np.append(X, odd)
    with np.errstate(all="ignore"):
        assert_allclose(power(x, exponent), x**exponent, rtol=1e-12)
        assert_allclose(box_cox(x, exponent)[-1], box_cox(x[-1:], exponent), rtol=1e-12)
        inverse = inverse_power(x, abs(exponent))[-1]
    assert_allclose(inverse, inverse_power(x[-1:], abs(exponent)), rtol=1e-12)


def test_the_inverse_is_huge_where_there_is_none():
    assert_array_equal(inverse_power(np.array([-1.0, 0.0, np.inf, 0.25]), 2), [HUGE, HUGE, 0, 2])
