"""An operator with its preconditioner, on vectors in blocks."""

import numpy as np

from common.native.lanes import BLOCK
from granular.generator import products
from granular.generator.blocks import Form, aligned, copy_rows, lay_out_blocks
from granular.generator.edges import Part
from granular.generator.operator import Operator
from granular.generator.sweeps import BACK, ENTER, FORWARD, PRIMED, Pivots, factorise, substitute

LIFT = 2.0  # About where the constant's eigenvalue goes. Chosen by measurement.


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

        original = operator.transpose_of or operator
        n_all, shape = len(original.edges.first_row) - 1, operator.outflow.shape
        self._share_pivots = original.schedule.sharing_by_stage(np.arange(n_all + 1))
        level = np.zeros((n_all, n_states))
        self._pivots = Pivots(np.empty((*shape, n_states)), np.empty(shape), level)
        self._weight, self._scale = 0.0, 1.0
        self._lifts = original is operator and not operator.team.max(len(operator.vacant_rows))

    def vector(self) -> np.ndarray:
        """Return zeros in blocks, with room for the ghosts and for what empty recipes read."""
        states, lanes, blocks = map(len, self._form)
        return aligned((int(self._blocks.first[-1]) + blocks - 1, states, lanes), self.precision)

    def factorise(self) -> None:
        """Follow a change in the operator's rates."""
        # The factorisation keeps row sums, so a transpose borrows that of its original.
        A, pivots, squares = self.operator.transpose_of or self.operator, self._pivots, 0.0
        onward = np.empty_like(pivots.level)
        for stage, share in enumerate(self._share_pivots):
            given = A.edges, A.outflow, A.columns, pivots, onward, A.states
            squares += sum(A.schedule.each_piece(stage, factorise, *given))
            share(onward)
            share(pivots.level)
        if self._lifts:  # A transpose's slow vector is the very distribution that is sought.
            self._weight = LIFT / A.team.sum(squares)
        if A is not self.operator:
            pivots.inverse[:] = pivots.inverse.transpose(0, 2, 1)

    def enter(self, rhs: np.ndarray, largest: float, out: np.ndarray) -> None:
        """Turn a right-hand side of A, whose `largest` size is known, into one of this system."""
        self._scale = 2.0 ** min(max(np.frexp(largest)[1], -1000), 1000)
        self.pack(rhs, out, 1 / self._scale)
        self._sweep(ENTER, 0.0, out, out, out)

    def multiply(self, v: np.ndarray, out: np.ndarray) -> None:
        """Apply the preconditioned matrix."""
        A, t, lift = self.operator, self._t, self._sweep_back(v)
        if A.own_rate is not None:  # The deviation joins the terms that the sweeps leave out.
            A.schedule.each_part(self._deviate, out)
        self._sweep(FORWARD if A.own_rate is None else PRIMED, lift, v, t, out)
        A.schedule.each_part(self._add_back, out)

    def leave(self, v: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Turn a solution of this system into one of A, in `out`."""
        lift = self._sweep_back(v)
        self.unpack(self._t, out, self._scale, lift and self._scale * lift / self.operator.shift)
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

    def _sweep_back(self, v: np.ndarray) -> float:
        """Find `_t`, and return the constant that goes with it, times the shift."""
        product = self._sweep(BACK, 0.0, v, v, self._t)
        return self._weight and self._weight * self.operator.team.sum(product)

    def _sweep(self, sweep: int, lift: float, v: np.ndarray, t: np.ndarray, y: np.ndarray) -> float:
        A, last, product = self.operator, len(self._share) - 1, 0.0
        given = A.edges, self._blocks, self._pivots, self._form, sweep, lift, v, t, y
        for stage in range(last, -1, -1) if sweep == BACK else range(last + 1):
            product += sum(A.schedule.each_piece(stage, substitute, *given))
            if sweep == BACK or stage < last:
                self._share[stage](y)
        return product

    def _span(self, part: Part) -> slice:
        return slice(self._blocks.first[part[0]], self._blocks.first[part[1]])

    def _deviate(self, out: np.ndarray, part: Part) -> None:
        A, (states, lanes, _) = self.operator, self._form
        out[self._span(part)] = 0.0
        vectors = self._blocks.first, self._t, out
        products.subtract_deviation(A.edges, A.own_rate, *vectors, states, lanes, part)

    def _add_back(self, out: np.ndarray, part: Part) -> None:
        out[self._span(part)] += self._t[self._span(part)]
