"""Limits on the histograms that an economy may visit."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.results import Frozen
from granular.states.enumeration import Interval
from granular.states.histograms import Histograms


@dataclass(frozen=True, kw_only=True)
class Restriction:
    """The histograms allowed. A move out of them is barred, and its control is zero.

    The restricted economy is another economy, again solved exactly. State limits as shares and
    means, so that they carry over to more groups.

    Parameters
    ----------
    means : mapping of str to (low, high)
        A closed interval for the mean of a bucket attribute; None leaves a side open. For
        example ``{"unemployed": (None, 0.25), "capital": (1.5, 3.2)}``.
    keep : callable, optional
        Given a batch of `Histograms`, returns an array that is true for those allowed. The
        states are found by following moves from allowed ones, so it only ever sees those,
        their neighbours and a fixed number of random ones.
    seed : array_like of int, optional
        One histogram that `keep` allows, should none of the random ones be.
    """

    means: Mapping[str, Interval] = field(default_factory=dict)
    keep: Callable[[Histograms], ArrayLike] | None = None
    seed: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.means, Mapping):
            raise InputError(f"means must map attributes to (low, high), not {self.means!r}.")
        means = {name: _interval(name, pair) for name, pair in self.means.items()}
        object.__setattr__(self, "means", Frozen(means))
        if self.keep is not None and not callable(self.keep):
            raise InputError(f"keep must be a function of histograms, not {self.keep!r}.")

    def __bool__(self) -> bool:
        return bool(self.means) or self.keep is not None

    def __str__(self) -> str:
        parts = [
            " <= ".join(f"{x:.6g}" if isinstance(x, float) else x for x in terms if x is not None)
            for terms in ((low, f"mean {name}", high) for name, (low, high) in self.means.items())
            if terms[::2] != (None, None)
        ]
        if self.keep is not None:
            parts.append(f"what {self.to_dict()['keep']} keeps")
        return ", ".join(parts) or "no restriction"

    def keeps(self, histograms: Histograms) -> np.ndarray:
        """Apply `keep`, and check that it answers for each histogram."""
        if self.keep is None or not len(histograms.counts):
            return np.ones(len(histograms.counts), bool)
        answer = np.asarray(self.keep(histograms))
        if answer.dtype != bool or answer.shape != (len(histograms.counts),):
            raise InputError(
                f"keep gets {len(histograms.counts)} histograms at once and must return as many "
                f"booleans, but returned {answer.dtype} of shape {answer.shape}. For example: "
                "lambda h: h.counts[:, 0] <= 0.2 * h.n_groups"
            )
        return answer

    def to_dict(self) -> dict[str, Any]:
        """Describe it in JSON's types. Of `keep`, only the name can be kept."""
        name = None if self.keep is None else getattr(self.keep, "__name__", "a callable")
        return {"means": {key: list(pair) for key, pair in self.means.items()}, "keep": name}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Restriction":
        """Read what `to_dict` wrote."""

        def unsaved(histograms: Histograms) -> np.ndarray:
            raise InputError(f"A saved solution holds no code: pass {saved['keep']} as keep again.")

        unsaved.__name__ = saved["keep"] or ""
        return cls(means=saved["means"], keep=unsaved if saved["keep"] else None)


def check_restriction(restriction: Restriction | None) -> Restriction:
    """Return a user's restriction, or for None the one that allows everything."""
    if not isinstance(restriction, Restriction | None):
        raise InputError(f"restriction must be a Restriction, not {restriction!r}.")
    return restriction or Restriction()


def _interval(name: str, pair: Any) -> Interval:
    ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
    usable = (x is None or (isinstance(x, numbers.Real) and not math.isnan(x)) for x in ends)
    if len(ends) != 2 or not all(usable):
        raise InputError(
            f"The limits on {name} must be (low, high), numbers or None, not {pair!r}."
        )
    low, high = (None if end is None else float(end) for end in ends)
    if low is not None and high is not None and low > high:
        raise InputError(f"The lower limit on {name}, {low:g}, is above the upper, {high:g}.")
    return low, high
