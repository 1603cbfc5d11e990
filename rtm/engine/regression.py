"""The fit of the nodes' values on their statistics: the model's own, and those that were found."""

from typing import NamedTuple

import numpy as np

from common.numerics import fitting
from common.numerics.fitting import Basis

# Each state's slope on the k-th statistic is drawn to the common one, as by k times this many
# periods. Rare states need it.
POOLING = 1.0


class Regression(NamedTuple):
    """What values are fitted on, within each aggregate state. The arrays have an entry a node."""

    basis: Basis
    statistics: np.ndarray
    state: np.ndarray
    importance: np.ndarray
    found: np.ndarray  # It may have no columns.
    stiffness: float  # See `fitting.fit`.

    def fit(self, values: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Return for each state the rows of the basis, then a row for each found statistic."""
        smooth = self._fit_basis(values, prior[:, : self.basis.size])
        return self._add_found(values, smooth) if self.found.size else smooth

    def found_effects(self, table: np.ndarray) -> np.ndarray:
        """Return what the found statistics add to each node's value, by the fit `table`."""
        effects = np.empty((len(self.state), table.shape[2]))
        for s, slopes in enumerate(table[:, self.basis.size :]):
            effects[self.state == s] = self.found[self.state == s] @ slopes
        return effects

    def basis_at(self, statistics: np.ndarray) -> np.ndarray:
        """Return the functions of the basis at each row of `statistics`."""
        one_group, identity = np.zeros(len(statistics), np.int64), np.eye(self.basis.size)[None]
        return fitting.predict(self.basis, np.ascontiguousarray(statistics), one_group, identity)

    def _fit_basis(self, values: np.ndarray, prior: np.ndarray) -> np.ndarray:
        data = self.basis, self.statistics, self.state, self.importance
        return fitting.fit(*data, values, prior, self.stiffness)

    def _add_found(self, values: np.ndarray, smooth: np.ndarray) -> np.ndarray:
        """Turn the fit without the found statistics into the joint one, by Frisch and Waugh."""
        (n_states, size, width), found, count = smooth.shape, self.found, self.found.shape[1]
        explained = self._fit_basis(found, np.zeros((n_states, size, count)))
        novel = found - fitting.predict(self.basis, self.statistics, self.state, explained)
        gram, moments = np.empty((n_states, count, count)), np.empty((n_states, count, width))
        for s in range(n_states):
            here = self.state == s
            weighted = found[here].T * self.importance[here]
            terms = self.basis_at(self.statistics[here])
            gram[s] = weighted @ novel[here]
            moments[s] = weighted @ values[here] - weighted @ terms @ smooth[s]
        pooling = np.diag(POOLING * np.arange(1.0, count + 1))
        inverse = np.linalg.inv(gram + pooling)
        own = inverse @ moments
        information = (inverse @ gram).sum(axis=0) + 1e-6 * np.eye(count)
        common = np.linalg.inv(information) @ own.sum(axis=0)
        slopes = own + inverse @ pooling @ common
        return np.concatenate([smooth - explained @ slopes, slopes], axis=1)
