"""A batch of histograms, as an economy or a restriction sees it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from common.parameters.declaring import unknown_name


@dataclass(frozen=True)
class Histograms:
    """Some histograms of groups over buckets.

    Attributes
    ----------
    counts : ndarray of int, shape (histograms, buckets)
        The number of groups in each bucket.
    buckets : mapping of str to ndarray, shape (buckets,)
        The attributes of the buckets.
    n_groups : int
        The sum of each row of `counts`.
    """

    counts: np.ndarray
    buckets: Mapping[str, np.ndarray]
    n_groups: int

    def total(self, attribute: str) -> np.ndarray:
        """Sum a bucket attribute over the groups; shape (histograms,)."""
        if attribute not in self.buckets:
            raise unknown_name("bucket attribute", attribute, list(self.buckets))
        # Not a matrix product: that would wake BLAS threads on top of ours.
        return np.einsum("hb,b->h", self.counts, self.buckets[attribute].astype(float))

    def mean(self, attribute: str) -> np.ndarray:
        """Average a bucket attribute over the groups; shape (histograms,)."""
        return self.total(attribute) / self.n_groups
