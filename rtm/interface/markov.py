"""Discrete-time Markov chains for exogenous shocks."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import erfc, sqrt

import numpy as np
from numpy.typing import ArrayLike

from common.errors import AccuracyWarning, InputError, NotUniqueError, callers_level
from common.numerics.stationary import stationary_shares
from common.parameters.declaring import check_count, check_positive, unknown_name
from common.parameters.matrices import check_probabilities
from common.running.machine import within_memory

# A chain gets a warning if it misses the standard deviation of its level, or of its innovation, by
# more than these shares. The small chains of published papers come close to them.
LARGEST_MISSES = 0.25, 0.2
NOTED_MISS = 0.05  # Beyond this, the miss is stated wherever the chain or a solution is printed.


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MarkovChain:
    """A finite chain whose states carry named values.

    ``chain["A"]`` is the value of A in each state, and ``first * second`` joins two independent
    chains, the states of `second` running fastest.

    Parameters
    ----------
    values : mapping of str to array_like, shape (states,)
    transition : array_like, shape (states, states)
        Row s holds the probabilities of the next state, given s.
    steady : mapping of str to float, optional
        The values in a steady state, where the shock is off. By default, the stationary means.
    notes : sequence of str
        Sentences on how the chain differs from the process that it stands for.
    """

    values: Mapping[str, np.ndarray]
    transition: np.ndarray
    steady: Mapping[str, float]
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        values: Mapping[str, ArrayLike],
        transition: ArrayLike,
        steady: Mapping[str, float] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        matrix = check_probabilities("transition", transition)
        arrays = {name: np.array(value, float) for name, value in values.items()}
        for name, array in arrays.items():
            if array.shape != (len(matrix),) or not np.isfinite(array).all():
                raise InputError(
                    f"{name} must have a finite value for each of the {len(matrix)} states of "
                    f"transition, but is {array.tolist()}."
                )
        given = dict(steady or {})
        if extra := given.keys() - arrays.keys():
            raise unknown_name("shock", extra.pop(), arrays)
        if not np.isfinite(list(given.values())).all():
            raise InputError(f"The steady values must be finite, not {given}.")
        object.__setattr__(self, "values", arrays)
        object.__setattr__(self, "transition", matrix)
        object.__setattr__(self, "notes", tuple(notes))
        means = {k: given[k] if k in given else self.stationary @ a for k, a in arrays.items()}
        object.__setattr__(self, "steady", {name: float(mean) for name, mean in means.items()})

    def __repr__(self) -> str:
        ranges = [
            f", {name} from {x.min():.4g} to {x.max():.4g}" for name, x in self.values.items()
        ]
        return " ".join([f"Markov chain of {len(self)} states{''.join(ranges)}.", *self.notes])

    def __len__(self) -> int:
        return len(self.transition)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.values:
            raise unknown_name("shock", name, self.values)
        return self.values[name]

    def __mul__(self, other: "MarkovChain") -> "MarkovChain":
        if shared := self.values.keys() & other.values.keys():
            raise InputError(f"Both chains have a value named {shared.pop()!r}.")
        values = {name: np.repeat(a, len(other)) for name, a in self.values.items()}
        values |= {name: np.tile(a, len(self)) for name, a in other.values.items()}
        joint = np.kron(self.transition, other.transition)
        return MarkovChain(values, joint, {**self.steady, **other.steady}, self.notes + other.notes)

    @cached_property
    def stationary(self) -> np.ndarray:
        """The stationary distribution."""
        return stationary_shares(self.transition)

    @within_memory()
    def simulate(self, periods: int, *, seed: int = 100, start: int = 0) -> np.ndarray:
        """Draw a path of states. The default seed gives the paths of Lee's papers."""
        if check_count("seed", seed, minimum=0) >= 2**32:
            raise InputError(f"seed must be below 2**32, not {seed}.")
        if (start := check_count("start", start, minimum=0)) >= len(self):
            raise InputError(f"start must be a state from 0 to {len(self) - 1}, not {start}.")
        draws = np.random.RandomState(int(seed)).random_sample(check_count("periods", periods) - 1)
        thresholds = np.cumsum(self.transition, axis=1)[:, :-1]
        successors = [np.searchsorted(row, draws).tolist() for row in thresholds]
        path = [start]
        for t in range(len(draws)):
            path.append(successors[path[-1]][t])
        return np.array(path)


@within_memory()
def tauchen(
    name: str, rho: float, sigma: float, n: int, width: float = 3.0, *, log: bool = True
) -> MarkovChain:
    """Discretise ``x' = rho x + sigma e``, with e standard normal, by Tauchen's (1986) method.

    Parameters
    ----------
    name : str
    rho : float
    sigma : float
        The standard deviation of the *innovation*; that of x is ``sigma / sqrt(1 - rho**2)``.
    n : int
        The number of states.
    width : float
        They span this many standard deviations of x on each side.
    log : bool
        If true the values are ``exp(x)``, not rescaled to mean one, and the steady value is 1.
        Otherwise they are x, and it is 0.

    Warns
    -----
    AccuracyWarning
        If the chain misses the standard deviation of x by over 25%, or of its innovation by 20%.
        A miss of over 5% is stated in the chain's `notes`.
    """
    spread = check_positive("width", width) * _unconditional(name, rho, sigma, n)
    if n == 1:
        return _chain_of(name, np.zeros(1), np.ones((1, 1)), log)
    transition = _tauchen_transition(rho, n, width)
    if sigma and not _is_faithful(rho, n, width):
        warnings.warn(
            _unfaithful(name, rho, sigma, n, width), AccuracyWarning, stacklevel=callers_level()
        )
    notes = (
        [_note(name, rho, n, width)]
        if sigma and not _is_faithful(rho, n, width, NOTED_MISS)
        else []
    )
    return _chain_of(name, np.linspace(-spread, spread, n), transition, log, notes)


@within_memory()
def rouwenhorst(name: str, rho: float, sigma: float, n: int, *, log: bool = True) -> MarkovChain:
    """Discretise the same process as `tauchen` by Rouwenhorst's (1995) method.

    It matches the variance and autocorrelation exactly, however persistent the process.
    `sigma` is again the standard deviation of the *innovation*.
    """
    spread, stay = _unconditional(name, rho, sigma, n) * sqrt(n - 1), (1 + rho) / 2
    rows = []
    for high in range(n):  # A state counts how many of n - 1 independent coins show heads.
        row = np.ones(1)
        for coin in range(n - 1):
            row = np.convolve(row, [1 - stay, stay] if coin < high else [stay, 1 - stay])
        rows.append(row)
    return _chain_of(name, np.linspace(-spread, spread, n), np.array(rows), log)


def _tauchen_transition(rho: float, n: int, width: float) -> np.ndarray:
    # In units of sigma, so that a zero sigma still has transition probabilities.
    points = np.linspace(-1, 1, n) * width / sqrt(1 - rho**2)
    edges = (points[1:] + points[:-1]) / 2 - rho * points[:, None]
    below = np.vectorize(lambda x: erfc(-x / sqrt(2)) / 2)(edges)
    from_below = np.diff(below, axis=1, prepend=0.0, append=1.0)
    # Differences of numbers near one would lose rare moves up. They mirror the rare moves down.
    return np.where(points > rho * points[:, None], from_below[::-1, ::-1], from_below)


@cache
def _tauchen_sizes(rho: float, n: int, width: float) -> tuple[float, float]:
    """Return the chain's standard deviations of x and of its innovation, over those asked for."""
    points, transition = np.linspace(-width, width, n), _tauchen_transition(rho, n, width)
    try:
        shares = stationary_shares(transition)
    except NotUniqueError:  # The chain never moves.
        return 0.0, 0.0
    variance = shares @ points**2
    persistence = shares @ (points * (transition @ points)) / (variance or 1.0)
    return sqrt(variance), sqrt(variance * max(1 - persistence**2, 0.0) / (1 - rho**2))


def _is_faithful(rho: float, n: int, width: float, misses: ArrayLike = LARGEST_MISSES) -> bool:
    return bool((np.abs(np.subtract(_tauchen_sizes(rho, n, width), 1)) <= misses).all())


def _note(name: str, rho: float, n: int, width: float) -> str:
    level, innovation = _tauchen_sizes(rho, n, width)
    return (
        f"Tauchen's chain for {name} has {level:.0%} of the standard deviation asked for, and its "
        f"innovations {innovation:.0%}."
    )


def _unfaithful(name: str, rho: float, sigma: float, n: int, width: float) -> str:
    level, innovation = _tauchen_sizes(rho, n, width)
    asked = sigma / sqrt(1 - rho**2)
    better = (
        f"{states} states and a width of {span:g} come within 5%, and "
        for states in (n, *(x for x in (5, 7, 11, 15, 21, 31, 41, 61, 81, 121) if x > n))
        for span in (width, 2.5)
        if _is_faithful(rho, states, span, 0.05)
    )
    return (
        f"Tauchen's chain for {name}, with {n} states and a width of {width:g}, is not the process "
        f"asked for. Its innovations have a standard deviation of {innovation * sigma:.3g}, not "
        f"{sigma:.3g}, and its level {level * asked:.3g}, not {asked:.3g}. "
        f"{next(better, '')}Rouwenhorst's chain matches both exactly."
    )


def _unconditional(name: str, rho: float, sigma: float, n: int) -> float:
    check_count(f"The number of states of {name}", n)
    if not (abs(rho) < 1 and 0 <= sigma < np.inf):
        raise InputError(f"{name} needs -1 < rho < 1 and sigma >= 0, not {rho} and {sigma}.")
    return sigma / sqrt(1 - rho**2)


def _chain_of(
    name: str, points: np.ndarray, transition: np.ndarray, log: bool, notes: Sequence[str] = ()
) -> MarkovChain:
    values = {name: np.exp(points) if log else points}
    return MarkovChain(values, transition, {name: float(log)}, notes)
