"""The matrix ``shift I - G`` of a generator G, applied straight from its edges."""

import numpy as np

from granular.generator import products
from granular.generator.edges import Edges, Part
from granular.generator.schedule import Schedule


class Operator:
    """This process's rows of ``A = diag(outflow) - switching - (rates of the edges)``.

    Vectors have shape (rows, aggregate states). One that A is applied to needs room for the
    ghosts after the rows owned, as made by `padded`.

    Parameters
    ----------
    edges : Edges
    switching : ndarray, shape (aggregate states, aggregate states)
        The generator of the aggregate state.
    schedule : Schedule, optional
        By default, one thread of one process does all.
    vacant_rows : ndarray of int, optional
        Rows that depend on each other alone. A linear solve leaves them zero.
    """

    def __init__(
        self,
        edges: Edges,
        switching: np.ndarray,
        schedule: Schedule | None = None,
        vacant_rows: np.ndarray | None = None,
    ) -> None:
        self.edges, self.switching = edges, switching
        self.schedule = schedule or Schedule.of(edges.first_row)
        self.vacant_rows = np.empty(0, int) if vacant_rows is None else vacant_rows
        self.parts, self.team = self.schedule.parts, self.schedule.team
        #: Updates the ghost rows of a padded vector.
        self.fill_ghosts = self.schedule.sharing(edges.first_row)
        n_histograms = self.parts[-1][1]
        self.shape = (int(edges.first_row[n_histograms]), len(switching))
        self.outflow = np.zeros((n_histograms, len(switching)))
        self.shift = 0.0
        self.states = (0.0,) * len(switching)
        self.columns = np.array(switching.T, float, order="C")
        self.transpose_of: Operator | None = None
        #: The rates of the group that is followed, if it deviates from the others.
        self.own_rate: np.ndarray | None = None

    def padded(self) -> np.ndarray:
        """Return a vector of zeros with room for the ghosts."""
        return np.zeros((self.edges.first_row[-1], self.shape[1]))

    def vacant_in(self, part: Part) -> np.ndarray:
        """Return the vacant rows of some histograms."""
        if not len(self.vacant_rows):
            return self.vacant_rows
        low, high = np.searchsorted(self.vacant_rows, self.edges.first_row[list(part)])
        return self.vacant_rows[low:high]

    def balance(self, shift: float) -> None:
        """Set the diagonal so that every row sums to `shift`. Call it when rates have changed."""
        self.schedule.each_part(self.balance_part, shift)

    def balance_part(self, shift: float, part: Part) -> None:
        """Balance the rows of some histograms."""
        self.shift = float(shift)
        products.add_rates(self.edges, self.shift, self.outflow, self.states, part)

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Compute ``out = A x`` for a padded `x`."""
        self.fill_ghosts(x)
        self.schedule.each_part(self.multiply_part, x, out)

    def multiply_part(self, x: np.ndarray, out: np.ndarray, part: Part) -> None:
        """Multiply by the rows of some histograms. The ghosts of `x` must be up to date."""
        edges, states = self.edges, self.states
        products.multiply(edges, self.outflow, self.columns, x, out, states, part)
        if self.own_rate is not None:
            vectors = edges.first_row, np.atleast_3d(x), np.atleast_3d(out)
            products.subtract_deviation(edges, self.own_rate, *vectors, states, (0.0,), part)
