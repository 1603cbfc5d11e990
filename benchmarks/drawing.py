"""Seeded draws of parameters, over the range that an economist might try."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Draw:
    """The random numbers of one calibration, which is annual or quarterly."""

    def __init__(self, name: str, seed: int) -> None:
        self._rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
        self.is_annual = seed % 2 == 0

    def between(self, low: float, high: float) -> float:
        """Draw uniformly, to five digits."""
        return float(f"{self._rng.uniform(low, high):.5g}")

    def scale(self, low: float, high: float) -> float:
        """Draw uniformly in logs, to three digits."""
        return float(f"{np.exp(self._rng.uniform(np.log(low), np.log(high))):.3g}")

    def one_of(self, *options: Any) -> Any:
        """Draw one of some options."""
        return options[self._rng.integers(len(options))]

    def by_period(self, annual: tuple[float, float], quarterly: tuple[float, float]) -> float:
        """Draw uniformly from the range that suits the length of the period."""
        return self.between(*(annual if self.is_annual else quarterly))

    def risk_aversion(self) -> float:
        """Draw from 0.5 to 10."""
        return self.scale(0.5, 10)


class Family(NamedTuple):
    """How to draw a model's calibration, and how to solve it."""

    draw: Callable[[Draw], Any]
    solve: Callable[[Any], Any]
