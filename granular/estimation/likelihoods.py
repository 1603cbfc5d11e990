"""The exact likelihood of snapshots, of events, and of aggregates seen with noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from common.errors import InputError
from common.results import Frozen
from common.running.machine import within_memory
from granular.derivatives.equations import Adjoint
from granular.derivatives.responses import NotDifferentiable
from granular.estimation.filtering import Filter
from granular.estimation.gradients import adjoint_of, require_equilibrium, trials_near
from granular.estimation.observations import Observations
from granular.estimation.parameters import Free, Wanted
from granular.estimation.tables import Data
from granular.estimation.uniformisation import GRADIENT_ACCURACY, LEAST, USUAL, Entries, Uniformised
from granular.solution.result import Solution

MOST_COLUMNS, MOST_BYTES = 32, 2**28  # Of the columns of exp(Q t) that are found together.


@dataclass(frozen=True)
class Likelihood:
    """The result of `likelihood`.

    Attributes
    ----------
    log_likelihood : float
    gradient : mapping of str to float
        Its derivative in each parameter that was asked for.
    observations : int
        The rows of the data that show something.
    """

    log_likelihood: float
    gradient: Mapping[str, float]
    observations: int


@within_memory()
def likelihood(
    solution: Solution,
    data: Data,
    *,
    kind: str = "snapshots",
    noise: Mapping[str, float] | None = None,
    gradient: Wanted = (),
) -> Likelihood:
    """Return the exact log likelihood of some data in an equilibrium, and its gradient.

    Parameters
    ----------
    solution : Solution
    data : DataFrame or path-like
        A table or a CSV file, with the column ``time``, and ``market`` if it holds several
        independent ones. The other columns say what was seen: the aggregate ``state``, the counts
        ``bucket_0``, ``bucket_1`` and so on, or aggregates and means by name.
    kind : {"snapshots", "events", "aggregates"}
        Snapshots show the whole state at some dates, and events show it after every jump. Their
        likelihood is conditional on each market's first state. Aggregates show only a part of it,
        and each market starts from the stationary distribution.
    noise : mapping of str to float, optional
        For aggregates: the standard deviation of the normal error in some columns.
    gradient : str or sequence of str, optional
        The parameters in which to differentiate, with the equilibrium's response included.

    Raises
    ------
    InputError
        If a row is faulty, or the economy cannot produce it. The message names the row.

    Examples
    --------
    >>> import granular, pandas as pd
    >>> data = pd.DataFrame({"time": [0, 1, 2.5], "firms": [2, 3, 3], "state": [1, 1, 2]})
    >>> found = granular.likelihood(granular.solve(granular.EntryGame()), data, gradient="entry")
    >>> round(found.log_likelihood, 3), round(found.gradient["entry"], 3)
    (-4.249, -0.043)
    """
    if gradient or not isinstance(solution, Solution):
        require_equilibrium(solution)
    seen = Observations(data, kind, noise, solution)
    if not gradient:
        return Likelihood(float(measure(solution, seen)[0]), Frozen({}), len(seen))
    free = Free(solution.economy, gradient)
    try:
        value, *slopes = measure(solution, seen, free.names).tolist()
    except NotDifferentiable:
        value = float(measure(solution, seen)[0])
        trials = trials_near(solution, free, lambda moved: measure(moved, seen))
        slopes = trials.jacobian(free.first)[0].tolist()
    return Likelihood(value, Frozen(dict(zip(free.names, slopes, strict=True))), len(seen))


def measure(solution: Solution, seen: Observations, parameters: Sequence[str] = ()) -> np.ndarray:
    """Return the log likelihood, followed by its derivatives by the adjoint method."""
    seen.match(solution)
    generator = solution.generator(aggregate=True)
    adjoint = adjoint_of(solution, parameters, list(seen.noisy)) if parameters else None
    by_variable: dict[str, np.ndarray] = {}
    if seen.kind == "aggregates":
        filtered = Filter(solution, seen, generator, keeps=bool(adjoint))
        value, by_edge = filtered.log_likelihood, np.empty(0)
        if adjoint:
            by_edge, by_variable = filtered.derivatives(adjoint)
    else:
        value, by_edge = (_of_events if seen.kind == "events" else _of_snapshots)(
            generator, seen, adjoint
        )
    return np.array([value, *(adjoint.gradient(by_edge, by_variable) if adjoint else ())])


class Part(NamedTuple):
    """A log likelihood, and its derivative in the rate of each of the adjoint's edges."""

    value: float
    by_edge: np.ndarray


def _of_events(generator: csr_array, seen: Observations, adjoint: Adjoint | None) -> Part:
    """Each jump adds the log of its rate, and each stay takes away the rate of leaving."""
    states, n = seen.states, generator.shape[0]
    jumps = np.flatnonzero(~seen.opens & (states != np.roll(states, 1)))
    before, after = states[jumps - 1], states[jumps]
    rates = _entries(generator, before, after)
    for row in jumps[~(rates > 0)]:
        raise _impossible(seen, row, "in one jump")
    stays = np.bincount(states, seen.duration, n)
    value = np.log(rates).sum() + stays @ generator.diagonal()
    if not adjoint:
        return Part(value, np.empty(0))
    gains = _entries(
        csr_array((1 / rates, (before, after)), (n, n)), adjoint.source, adjoint.target
    )
    return Part(value, gains - stays[adjoint.source] * (adjoint.source != adjoint.target))


def _of_snapshots(generator: csr_array, seen: Observations, adjoint: Adjoint | None) -> Part:
    """Find one column of ``exp(Q t)`` for each distinct state in which a step ends."""
    chain, states, n = Uniformised(generator), seen.states, generator.shape[0]
    steps = np.flatnonzero(~seen.opens)
    steps = steps[np.argsort(states[steps], kind="stable")]
    ends, gaps = np.unique(states[steps]), seen.duration[steps - 1]
    width = int(np.clip(MOST_BYTES // (8 * n * chain.terms(gaps.max(), USUAL)), 1, MOST_COLUMNS))
    value, by_edge, least = 0.0, np.zeros(len(adjoint.source) if adjoint else 0), USUAL
    for block in np.array_split(ends, -(-len(ends) // width)):
        low, high = np.searchsorted(states[steps], [block[0], block[-1] + 1])
        rows, (distinct, gap) = steps[low:high], np.unique(gaps[low:high], return_inverse=True)
        entries = Entries(states[rows - 1], np.searchsorted(block, states[rows]), gap, distinct)
        n_terms, needed = 0, chain.terms(distinct[-1], least)
        while needed > n_terms:
            n_terms, powers = needed, chain.room(needed if adjoint else 2, (n, len(block)))
            powers[0] = np.arange(n)[:, None] == block
            p = chain.evaluate(entries, powers, n_terms)
            needed = chain.terms(distinct[-1], p.min())
        for row in np.sort(rows[p < LEAST]):
            raise _impossible(seen, row, f"in the time {seen.duration[row - 1]:g}")
        value, least = value + np.log(p).sum(), min(USUAL, max(p.min(), 1e-20))
        if adjoint:
            powers = powers[: chain.terms(distinct[-1], p.min(), GRADIENT_ACCURACY)]
            by_edge += chain.differentiate(entries, powers, 1 / p, (adjoint.source, adjoint.target))
    return Part(value, by_edge)


def _entries(matrix: csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(matrix[rows, columns]) if len(rows) else np.empty(0)


def _impossible(seen: Observations, row: int, how: str) -> InputError:
    return seen.fault(
        row,
        f"the economy cannot go from {seen.describe(row - 1)} to {seen.describe(row)} {how}, "
        "with these parameters.",
    )
