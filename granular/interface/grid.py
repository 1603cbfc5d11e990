"""Buckets and moves from named attributes, so that an economy needs no index arithmetic."""

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.parameters.declaring import unknown_name
from granular.interface.economy import Move


class Grid(dict[str, np.ndarray]):
    """A bucket for each combination of some attributes' values; the first varies fastest.

    It is a dict of arrays by bucket, as `Economy.buckets` returns. Derived attributes may be
    added to it, as in ``grid["size"] = 2 ** grid["rung"]``.

    Parameters
    ----------
    **axes : array_like
        The increasing values of each attribute.
    """

    def __init__(self, **axes: ArrayLike) -> None:
        self._axes = {name: np.asarray(values) for name, values in axes.items()}
        if not axes:
            raise InputError("A Grid needs attributes by name, as in Grid(rung=range(4)).")
        for name, x in self._axes.items():
            if x.ndim != 1 or not x.size or x.dtype.kind not in "biuf" or (x[1:] <= x[:-1]).any():
                raise InputError(f"The Grid's {name} must be a list of increasing numbers: {x}.")
        self._shape = tuple(map(len, self._axes.values()))
        places = np.unravel_index(np.arange(np.prod(self._shape)), self._shape, order="F")
        self._places = dict(zip(axes, places, strict=True))
        super().__init__({name: x[self._places[name]] for name, x in self._axes.items()})

    def step(
        self, name: str, /, *, rate: ArrayLike | None = None, where: ArrayLike = True, **by: int
    ) -> Move:
        """Return a move by some places along the attributes. It is barred beyond their ends.

        Parameters
        ----------
        name : str
        rate : array_like, optional
            As for `Move`: left out for a controlled move.
        where : array_like of bool, shape (buckets,)
            The buckets from which the move is open.
        **by : int
            As in ``capital=+1``.
        """
        places = {axis: self._shifted(axis, count) for axis, count in by.items()}
        return self._move(name, places, rate, where)

    def jump(
        self, name: str, /, *, rate: ArrayLike | None = None, where: ArrayLike = True, **to: float
    ) -> Move:
        """Return a move to given values, as in ``employed=0``. It is barred for those there.

        `rate` and `where` are as for `step`.
        """
        places = {}
        for axis, value in to.items():
            values = self._axis(axis)
            found = np.flatnonzero(np.isclose(values, value, rtol=1e-12, atol=0))
            if len(found) != 1:
                raise InputError(f"{name!r} leads to {axis}={value}, which is not in {values}.")
            places[axis] = np.full_like(self._places[axis], found[0])
        return self._move(name, places, rate, where)

    def gap(self, axis: str, by: int) -> np.ndarray:
        """Return how far a step changes an attribute, by bucket, without its sign.

        Beyond the ends, where the step is barred, it is one, so that it can be divided by.
        """
        values, there = self._axis(axis).astype(float), self._shifted(axis, by)
        distance = np.abs(values.take(there, mode="clip") - values[self._places[axis]])
        return np.where((there >= 0) & (there < len(values)), distance, 1.0)

    def _axis(self, name: str) -> np.ndarray:
        if name not in self._axes:
            raise unknown_name("axis", name, self._axes)
        return self._axes[name]

    def _shifted(self, axis: str, by: int) -> np.ndarray:
        self._axis(axis)
        if not isinstance(by, int | np.integer):
            raise InputError(f"A step in {axis} counts places, so it must be whole, not {by!r}.")
        return self._places[axis] + by

    def _move(
        self, name: str, changed: dict[str, np.ndarray], rate: ArrayLike | None, where: ArrayLike
    ) -> Move:
        if not changed:
            raise InputError(f"The move {name!r} must change one of: {', '.join(self._axes)}.")
        places = np.array(list((self._places | changed).values()))
        to = np.ravel_multi_index(tuple(places), self._shape, mode="clip", order="F")
        if np.shape(where) not in ((), to.shape):
            raise InputError(
                f"where must be by bucket ({len(to)}), not of shape {np.shape(where)}."
            )
        inside = ((places >= 0) & (places < np.array(self._shape)[:, None])).all(axis=0)
        is_open = inside & np.asarray(where, bool) & (to != np.arange(len(to)))
        return Move(name, np.where(is_open, to, -1), rate)
