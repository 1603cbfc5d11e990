"""An economy's variables in any histograms, under an expansion."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from common.parameters.declaring import unknown_name
from granular.engine.responses import Batch
from granular.expansion.basis import Values
from granular.expansion.paths import Paths
from granular.interface.economy import Arrays
from granular.interface.variables import bucket_variables, fitted, market

BATCH_ROWS = 2**14


class Variables:
    """All that is known in some histograms.

    Attributes
    ----------
    of_economy : dict of str to ndarray, shape (histograms, aggregate states)
        Aggregates and prices.
    of_groups : dict of str to ndarray, shape (rows, aggregate states)
        The bucket's attributes and variables, the value and the policies.
    groups : ndarray, shape (rows,)
        The groups in each row; none in a vacant bucket.
    """

    def __init__(self, values: Values, counts: np.ndarray) -> None:
        rules, economy = values.rules, values.rules.economy
        self.batch = batch = Batch(rules, counts)
        self.choice, (h, bucket) = values.respond(batch).choice, (batch.histogram, batch.bucket)
        aggregates, prices = market(economy, counts)
        shape = (len(counts), rules.n_states)
        prices |= {k: fitted(f"The price {k}", x, shape) for k, x in self.choice.prices.items()}
        self.of_economy, self.prices = aggregates | prices, list(prices)
        self.groups = counts[h, bucket] * ~rules.vacant[bucket]
        self.of_groups = {
            **{
                k: np.broadcast_to(x[bucket, None], batch.shape)
                for k, x in economy.buckets().items()
            },
            **{k: x[h, bucket] for k, x in bucket_variables(economy, counts).items()},
            "value": values.at(counts, h, bucket),
            **batch.policies(self.choice),
        }

    @property
    def reported(self) -> list[str]:
        """The variables whose moments are reported."""
        economy = self.batch.rules.economy
        position = next(iter(economy.buckets()))
        return list(economy.reported or (position, *self.choice.policy, "value", *self.prices))

    def series(self, name: str, state: np.ndarray) -> np.ndarray:
        """Return a variable, or its mean over groups, in each histogram at its aggregate state."""
        if name in self.of_economy:
            return self.of_economy[name][np.arange(len(state)), state].astype(float)
        return self.mean(self.by_row(name, state))

    def by_row(self, name: str, state: np.ndarray) -> np.ndarray:
        """Return a group's own variable in each row, at its histogram's aggregate state."""
        if name not in self.of_groups:
            raise unknown_name("variable", name, [*self.of_economy, *self.of_groups])
        return self.of_groups[name][np.arange(len(self.groups)), state[self.batch.histogram]]

    def mean(self, by_row: np.ndarray) -> np.ndarray:
        """Average over each histogram's groups; NaN if it has none."""
        sums = np.bincount(self.batch.histogram, np.where(self.groups, by_row, 0.0) * self.groups)
        return sums / self._present

    @cached_property
    def _present(self) -> np.ndarray:
        present = np.bincount(self.batch.histogram, self.groups)
        return np.where(present > 0, present, np.nan)


def in_batches(values: Values, paths: Paths) -> Iterator[tuple[Variables, np.ndarray]]:
    """Yield the variables along some paths, in order, with the aggregate states."""
    counts, state = np.concatenate(paths.counts), paths.state.ravel()
    size = max(1, BATCH_ROWS // min(values.rules.n_buckets, values.rules.economy.n_groups))
    for first in range(0, len(state), size):
        yield Variables(values, counts[first : first + size]), state[first : first + size]


def along(values: Values, paths: Paths, names: str | Sequence[str] | None) -> Arrays:
    """Return some variables by copy and date; by default, those that the economy reports."""
    parts = []
    for found, state in in_batches(values, paths):
        names = found.reported if names is None else [names] if isinstance(names, str) else names
        parts.append({name: found.series(name, state) for name in names})
    return {k: np.concatenate([x[k] for x in parts]).reshape(paths.state.shape) for k in parts[0]}
