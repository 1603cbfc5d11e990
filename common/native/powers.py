"""Powers of large arrays, several at a time.

On most processors NumPy takes powers, logarithms and exponentials one number at a time, and they
are half of what an economy computes. These agree with NumPy's to a few units in the last place,
times the size of ``exponent * log(x)``.
"""

import math
from typing import Any

import numpy as np

from common.native.jit import kernel

# Smaller arrays come from problems too small to repay the compilation.
LEAST_SIZE = 30_000
HUGE = 1e100
_HALF_ROOT_TWO, _ONE, _FRACTION = 0x3FE6A09E667F3BCD, 0x3FF << 52, (1 << 52) - 1
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the lowest bits.
_LOG_TWO_HIGH, _LOG_TWO_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LOG = tuple(2 / (2 * k + 3) for k in range(10))
_EXP = tuple(1 / math.factorial(k + 2) for k in range(12))


def power(x: Any, exponent: float) -> Any:
    """Return ``x ** exponent``."""
    result = _vectorised(x, exponent, 0.0, 1.0)
    return x**exponent if result is None else result


def inverse_power(x: Any, exponent: float) -> Any:
    """Return ``x ** (-1 / exponent)``, but at most `HUGE`, which it also is if x is negative."""
    result = _vectorised(x, -1 / exponent, 0.0, 1.0, HUGE)
    if result is None:
        with np.errstate(divide="ignore", over="ignore"):
            return np.minimum(np.maximum(x, 0.0) ** (-1 / exponent), HUGE)
    return result


def box_cox(x: Any, exponent: float) -> Any:
    """Return ``(x ** exponent - 1) / exponent``, accurately through its limit ``log(x)``."""
    if not exponent:
        return np.log(x)
    result = _vectorised(x, exponent, 1.0, 1 / exponent)
    return np.expm1(exponent * np.log(x)) / exponent if result is None else result


def _vectorised(
    x: Any, exponent: Any, less: float, times: float, most: float = np.inf
) -> np.ndarray | None:
    """Return ``(x ** exponent - less) * times``, or None where NumPy must do it.

    Given the `most` that it may be, a negative x counts as zero.
    """
    plain = type(x) is np.ndarray and x.dtype == np.float64 and isinstance(exponent, float | int)
    if not (plain and x.size >= LEAST_SIZE and 0 < abs(exponent) < np.inf):
        return None
    flat, result = x.ravel().view(), np.empty(x.shape)
    flat.flags.writeable = False  # So that the kernel is compiled once.
    return None if _powers(flat, float(exponent), less, times, most, result.ravel()) else result


@kernel(allocates=False)
def _powers(
    x: np.ndarray, exponent: float, less: float, times: float, most: float, out: np.ndarray
) -> int:
    """Fill `out` without a branch, and count the numbers too extreme for that."""
    extreme = 0
    for i in range(len(x)):
        # x = 2**k m with m near one, and log(m) = 2 artanh(s).
        bits = np.float64(x[i]).view(np.int64) + (_ONE - _HALF_ROOT_TWO)
        k = np.int64((bits >> 52 & 0x7FF) + 0x4338000000000000).view(np.float64) - _ROUNDER - 1023
        m = np.int64((bits & _FRACTION) + _HALF_ROOT_TWO).view(np.float64)
        s = (m - 1) / (m + 1)
        square, even, odd = s * s, _LOG[8], _LOG[9]
        for j in (6, 4, 2, 0):
            even, odd = even * (square * square) + _LOG[j], odd * (square * square) + _LOG[j + 1]
        y = exponent * (k * math.log(2) + (2 * s + s * square * (even + square * odd)))
        ordinary = (x[i] > 1e-300) & (x[i] < 1e300) & (y > -700) & (y < 700)
        extreme += ((x[i] > 0) | (x[i] < 0) & (most == np.inf)) & (x[i] < np.inf) & (not ordinary)
        out[i] = y if ordinary else (x[i] - 1) * exponent * np.inf
    for i in range(len(x)):
        # y = k log(2) + r with r near zero.
        y = out[i]
        rounded = y * (1 / math.log(2)) + _ROUNDER
        k = rounded - _ROUNDER
        r = y - k * _LOG_TWO_HIGH - k * _LOG_TWO_LOW
        even, odd = _EXP[10], _EXP[11]
        for j in (8, 6, 4, 2, 0):
            even, odd = even * (r * r) + _EXP[j], odd * (r * r) + _EXP[j + 1]
        whole = np.int64((np.float64(rounded).view(np.int64) + 1023 & 0x7FF) << 52).view(np.float64)
        result = whole * (r + r * r * (even + r * odd)) + (whole - less)
        result = times * (0.0 - less if y == -np.inf else y if y == np.inf else result)
        out[i] = most if result > most else result
    return extreme
