"""Statistics of the distribution that the solver finds itself."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from rtm.engine.nodes import Layout, Nodes

# A direction in which the distribution moves less than this share of its whole movement is noise.
FAINTEST = 1e-5
ROUNDING = 1e-12


class Found(NamedTuple):
    """Linear functions of the distribution, net of what the state and the statistics predict.

    Along the path on which they were found, each has a variance of one.
    """

    axes: np.ndarray  # (found, size of a distribution)
    slopes: np.ndarray  # (statistics, found)
    centres: np.ndarray  # (states, found)

    def __bool__(self) -> bool:
        return bool(len(self.axes))

    def of(self, rows: np.ndarray, statistics: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Return the found statistics of flat distributions."""
        return self.net(rows @ self.axes.T, statistics, state)

    def net(self, projected: np.ndarray, statistics: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Return the found statistics, given the distributions' products with the `axes`."""
        return projected - np.einsum("...s,sf->...f", statistics, self.slopes) - self.centres[state]

    def saved(self) -> dict[str, np.ndarray]:
        """Return the arrays by their names in a saved solution."""
        return {f"found_{name}": array for name, array in self._asdict().items()}

    @classmethod
    def read(cls, layout: Layout, saved: Mapping[str, np.ndarray]) -> Self:
        """Undo `saved`. Other kinds of matching save nothing, and so have none."""
        if "found_axes" in saved:
            return cls(*(np.array(saved[f"found_{name}"]) for name in cls._fields))
        cells, statistics = layout.model.initial_distribution().size, len(layout.model.statistics)
        return cls(
            np.empty((0, cells)), np.empty((statistics, 0)), np.empty((len(layout.chain), 0))
        )


def whole_fit(saved: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return a saved fit with the slopes on the found statistics after those of the basis."""
    return np.concatenate([saved[name] for name in ("fit", "found_fit") if name in saved], axis=1)


def find_statistics(
    layout: Layout,
    nodes: Nodes,
    state: np.ndarray,
    columns: np.ndarray,
    importance: np.ndarray,
    count: int,
) -> Found:
    """Find the main ways in which the distribution moves, given some statistics and the state.

    They are the leading principal components of its cumulative sum along the last axis, in which
    a move counts for more the further the mass goes. There may be fewer than `count`.
    """
    n, shape, grid = len(state), nodes.distribution.shape[1:] or (1,), layout.model.asset_grid()
    spacing, root = np.ones(shape[-1]), np.sqrt(importance / importance.sum())[:, None]
    if grid is not None and np.shape(grid) == shape[-1:] and len(grid) > 1:
        spacing = np.sqrt(np.abs(np.gradient(grid)))
    spacing = spacing * layout.model.matching_weights()
    moves = np.cumsum(nodes.distribution_row.reshape(n, *shape), axis=-1)
    moves *= spacing
    moves = moves.reshape(n, -1)
    level = np.linalg.norm(moves[0])
    moves -= moves[n // 2].copy()
    moves *= root
    whole = np.linalg.norm(moves)

    statistics = nodes.x[:, layout.at.statistics + columns]
    middle, spread = statistics.mean(axis=0), np.maximum(statistics.std(axis=0), 1e-100)
    visits = state[:, None] == np.arange(len(layout.chain))
    known = root * np.column_stack([(statistics - middle) / spread, visits])
    regression = np.linalg.pinv(known, 1e-8)
    moves -= known @ (regression @ moves)
    sizes, directions = _leading_directions(moves, count)
    real = sizes > max(FAINTEST * whole, ROUNDING * level)

    by_cell = (directions[real] / sizes[real, None]).reshape(real.sum(), *shape) * spacing
    axes = np.cumsum(by_cell[..., ::-1], axis=-1)[..., ::-1].reshape(real.sum(), moves.shape[1])
    along, centres = np.split(
        regression @ (root * (nodes.distribution_row @ axes.T)), [len(columns)]
    )
    slopes = np.zeros((len(layout.model.statistics), len(axes)))
    slopes[columns] = along / spread[:, None]
    return Found(np.ascontiguousarray(axes), slopes, centres - middle @ slopes[columns])


def _leading_directions(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return singular values and right vectors, as Halko, Martinsson and Tropp (2011) find them."""
    sketch = np.random.default_rng(0).standard_normal((len(matrix), count + 6))
    span = np.linalg.qr(matrix @ np.linalg.qr(matrix.T @ sketch)[0])[0]
    _, sizes, directions = np.linalg.svd(span.T @ matrix, full_matrices=False)
    return sizes[:count], directions[:count]
