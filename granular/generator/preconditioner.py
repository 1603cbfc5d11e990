"""An operator with its preconditioner, on vectors in blocks."""

from functools import partial
from typing import NamedTuple

import numpy as np

from common.native.lanes import BLOCK
from granular.generator import products
from granular.generator.blocks import Form, aligned, copy_rows, lay_out_blocks
from granular.generator.edges import Part
from granular.generator.operator import Operator
from granular.generator.sweeps import BACK, ENTER, FORWARD, PRIMED, Pivots, factorise, substitute

LIFT = 3.0  # About where the constant's eigenvalue goes. Chosen by measurement.
STALE = 0.01  # Pivots serve until some outflow has changed by this share.


class Swept(NamedTuple):
    """The vector of A's own system that one of the preconditioned system stands for."""

    blocks: np.ndarray
    constant: float  # Added to every unknown.


class Preconditioned:
    """``inv(P - L) A inv(P - U) P``, which has its eigenvalues near one and costs as much as A.

    See `granular.generator.sweeps` for the notation. One eigenvalue would stay near zero, that of
    a constant, on which A is only its shift. So each vector stands for a constant too, in
    proportion to its product with `level`. That lifts the eigenvalue, at next to no cost.

    Attributes
    ----------
    spans : list of slice
        The blocks of each thread.
    """

    def __init__(self, operator: Operator, precision: type) -> None:
        self.operator, self.precision = operator, precision
        edges, schedule, n_states = operator.edges, operator.schedule, operator.shape[1]
        self._blocks = lay_out_blocks(edges, operator.vacant_rows)
        lanes, most = (BLOCK, edges.landing.shape[1] // BLOCK) if edges.landing.shape[1] else (1, 1)
        self._form = Form(operator.states, (precision(0),) * lanes, (0,) * most)
        first = self._blocks.first
        self.spans = [slice(int(first[low]), int(first[high])) for low, high in schedule.parts]
        self._share = schedule.sharing_by_stage(first)
        self._t = self.vector()

        # The factorisation keeps row sums, so a transpose borrows that of its original.
        self._original = operator.transpose_of or operator
        shape, with_ghosts = operator.outflow.shape, len(self._original.edges.first_row) - 1
        level = np.empty((with_ghosts, n_states))
        self._pivots = Pivots(np.empty((*shape, n_states)), np.empty(shape), level)
        self._outflow, self._factorised = np.empty(level.shape), False  # As of the pivots.
        self._share_pivots = self._original.schedule.sharing_by_stage(np.arange(with_ghosts + 1))
        self._weight, self._scale = 0.0, 1.0
        # A transpose's slow vector is no constant, but the very distribution that is sought.
        self._lifts = not (operator.transpose_of or operator.team.max(len(operator.vacant_rows)))

    def vector(self) -> np.ndarray:
        """Return zeros in blocks, with room for the ghosts and for what empty recipes read."""
        states, lanes, blocks = map(len, self._form)
        return aligned((int(self._blocks.first[-1]) + blocks - 1, states, lanes), self.precision)

    def factorise(self) -> None:
        """Follow a change in the operator's rates."""
        A, pivots, scratch = self._original, self._pivots, self._outflow
        if self._factorised and not A.team.max(int(any(A.schedule.each_part(self._is_stale)))):
            return

        def share(stage: int) -> None:
            self._share_pivots[stage](scratch)
            self._share_pivots[stage](pivots.level)

        work = partial(factorise, A.edges, A.outflow, A.columns, pivots, scratch, A.states)
        squares = A.schedule.sweep(work, share)
        self._outflow[: len(A.outflow)], self._factorised = A.outflow, True
        if self._lifts:
            self._weight = LIFT / A.team.sum(squares)
        if A is not self.operator:
            pivots.inverse[:] = pivots.inverse.transpose(0, 2, 1)

    def enter(self, rhs: np.ndarray, largest: float, out: np.ndarray) -> None:
        """Turn a right-hand side of A, of about this `largest` size, into one of this system."""
        self._scale = 2.0 ** min(max(np.frexp(largest)[1], -1000), 1000)
        self.pack(rhs, out, 1 / self._scale)
        self._sweep(ENTER, 0.0, out, out, out)

    def sweep_back(self, v: np.ndarray) -> Swept:
        """Return what `v` stands for, valid until the next call."""
        A, product = self.operator, self._sweep(BACK, 0.0, v, v, self._t)
        return Swept(self._t, self._weight and self._weight * A.team.sum(product) / A.shift)

    def multiply(self, v: np.ndarray, out: np.ndarray) -> Swept:
        """Apply the preconditioned matrix, less the blocks returned. The caller adds them."""
        A, swept = self.operator, self.sweep_back(v)
        if A.own_rate is not None:  # The deviation joins the terms that the sweeps leave out.
            A.schedule.each_part(self._deviate, out)
        sweep = FORWARD if A.own_rate is None else PRIMED
        self._sweep(sweep, swept.constant * A.shift, v, swept.blocks, out)
        return swept

    def leave(self, x: Swept, out: np.ndarray) -> np.ndarray:
        """Put a solution in `out`, in rows and on the scale of the right-hand side."""
        self.unpack(x.blocks, out, self._scale, self._scale * x.constant)
        return out

    def pack(self, rows: np.ndarray, vector: np.ndarray, scale: float = 1.0) -> None:
        """Copy ``scale * rows`` to a vector in blocks."""
        if len(self._form.lanes) == 1:
            np.multiply(rows, scale, out=vector[: len(rows), :, 0])
        else:
            self._copy(rows, vector, False, scale, 0.0)

    def unpack(
        self, vector: np.ndarray, rows: np.ndarray, scale: float = 1.0, constant: float = 0.0
    ) -> None:
        """Copy ``scale * vector + constant`` to rows."""
        if len(self._form.lanes) == 1:
            np.multiply(vector[: len(rows), :, 0], scale, out=rows)
            rows += constant
        else:
            self._copy(rows, vector, True, scale, constant)

    def _copy(self, *given: object) -> None:
        A = self.operator
        A.schedule.each_part(copy_rows, A.edges.first_row, self._blocks, *given)

    def _sweep(self, sweep: int, lift: float, v: np.ndarray, t: np.ndarray, y: np.ndarray) -> float:
        given = self.operator.edges, self._blocks, self._pivots, self._form, sweep, lift, v, t, y
        return self.operator.schedule.sweep(
            partial(substitute, *given), lambda stage: self._share[stage](y), back=sweep == BACK
        )

    def _is_stale(self, part: Part) -> bool:
        """Any pivots serve, if `excess` makes up the diagonal. Tell whether they serve badly."""
        own = slice(*part)
        outflow, then = self.operator.outflow[own], self._outflow[own]
        change = outflow - then
        self._pivots.excess[own] += change
        then[:] = outflow
        return not (abs(change) <= STALE * outflow).all()

    def _span(self, part: Part) -> slice:
        return slice(self._blocks.first[part[0]], self._blocks.first[part[1]])

    def _deviate(self, out: np.ndarray, part: Part) -> None:
        A, (states, lanes, _) = self.operator, self._form
        out[self._span(part)] = 0.0
        vectors = self._blocks.first, self._t, out
        products.subtract_deviation(A.edges, A.own_rate, *vectors, states, lanes, part)
