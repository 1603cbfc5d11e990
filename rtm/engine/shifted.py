"""The economy whose shocks rest at other levels than the model's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import unknown_name
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState, find_steady_state
from rtm.interface.model import RepresentativeModel


@dataclass(frozen=True)
class Shifted(Layout):
    """A model, with some of its shocks at these `levels` in the steady state."""

    levels: Mapping[str, float]

    @cached_property
    def steady_shocks(self) -> np.ndarray:
        return np.array(list({**self.chain.steady, **self.levels}.values()), float)


@np.errstate(all="ignore")  # A stride that is too long may meet NaN.
def shifted_steady_state(
    layout: Layout, steady: SteadyState, levels: Mapping[str, float]
) -> SteadyState:
    """Return the steady state at other levels of the shocks, given the model's own.

    A representative agent's shocks move by steps, since after a leap a constraint may bind and
    mislead Newton's method.
    """
    model, resting = layout.model, layout.chain.steady
    for name, level in levels.items():
        if name not in resting:
            raise unknown_name("shock", name, resting)
        if not (isinstance(level, int | float | np.number) and np.isfinite(level)):
            raise InputError(f"The level of {name} must be a finite number, not {level!r}.")
    done, stride, shortest = 0.0, 1.0, 1e-4 if isinstance(model, RepresentativeModel) else 1.0
    while done < 1:
        share = min(done + stride, 1.0)
        between = {name: share * x + (1 - share) * resting[name] for name, x in levels.items()}
        try:
            steady = find_steady_state(Shifted(model, between), near=steady)
            done, stride = share, 1.2 * stride
        except (ConvergenceError, InputError) as error:
            if (stride := stride / 2) < shortest:
                raise InputError(f"No steady state was found at {dict(levels)}. {error}") from None
    return steady
