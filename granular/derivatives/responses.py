"""What an economy's own code makes of some values: payoffs, rates and variables, by unknown."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from common.errors import InputError
from granular.derivatives.events import Events, Kind
from granular.interface.checks import common_shocks, shock_map, shock_rates, single_moves
from granular.interface.economy import Choice, Economy, Trade
from granular.interface.variables import Named, fitted, groups_in

#: Flat arrays by unknown: under `PAYOFF`, under a `Kind` for its rate, or under a variable's name.
Outputs = dict[Any, np.ndarray]
PAYOFF = ("payoff",)
STEP = 6e-6  # The cube root of the rounding error.


class NotDifferentiable(InputError):
    """The adjoint method does not apply, so whole solves must be differenced."""


class Response:
    """An economy's best response to some values, and its slopes in them.

    Attributes
    ----------
    controlled : list of Kind
    outputs : Outputs
        The payoff is net of discounting, and zero in vacant buckets.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, economy: Economy, events: Events, values: np.ndarray, variables: Sequence[str] = ()
    ) -> None:
        if any(isinstance(move, Trade) for move in economy.moves()):
            raise NotDifferentiable("A trade's gain depends on what the counterparties choose.")
        self.economy, self.events, self.variables = economy, events, variables
        groups, moves = groups_in(economy, events.space.counts), single_moves(economy)
        self._conditions = Named("condition", economy.conditions(groups))
        self._filled = np.repeat(events.filled, events.shape[1])
        kinds = [Kind("group", move.name, tuple(move.to.tolist())) for move in moves]
        self.controlled = [kind for kind, x in zip(kinds, moves, strict=True) if x.rate is None]
        self._arrival = np.array([events[kind].arrival for kind in self.controlled], int)
        self._arrival = self._arrival.reshape(len(self.controlled), len(values))
        self._gains = np.where(self._arrival >= 0, values[self._arrival] - values, -np.inf)

        self._least_gain = 1e-3 * min(1.0, np.abs(values).max() or 1.0)  # Gains may all be zero.

        self.outputs = self._choose(self._gains)
        self.outputs[PAYOFF] -= economy.discount_rate * values
        self.outputs |= {name: self._flat(groups[name]) for name in variables if name in groups}
        switching, n_states = np.asarray(economy.state_rates(), float), events.shape[1]
        for kind, move in zip(kinds, moves, strict=True):
            if move.rate is not None:
                rates = np.where(move.to[:, None] >= 0, move.rates(n_states), 0.0)
                self.outputs[kind] = rates[events.bucket].ravel()
        for move in common_shocks(economy):
            kind = Kind("all", move.name, tuple(shock_map(move).tolist()))
            self.outputs[kind] = np.tile(shock_rates(move, n_states), events.shape[0])
        for places in range(1, n_states):
            to = (np.arange(n_states) + places) % n_states
            if (rates := switching[np.arange(n_states), to]).any():
                self.outputs[Kind("state", "", tuple(to.tolist()))] = np.tile(
                    rates, events.shape[0]
                )

    @property
    def is_finite(self) -> bool:
        """Whether all the payoffs and rates are numbers."""
        return all(np.isfinite(array).all() for array in self.outputs.values())

    @np.errstate(all="ignore")
    def slopes(self) -> dict[Any, csr_array]:
        """Return the derivatives in the values of what is chosen, as matrices over the unknowns.

        A choice depends on a few gains only, so one difference in each move's gain serves all
        unknowns at once. If it depends on the gains of rivals too, each row of a histogram takes
        a difference of its own.
        """
        events, n = self.events, len(self._filled)
        steps, unknown, base = self._steps(), np.arange(n), self._choose(self._gains)
        # Each entry tells, by unknown, whose gains are changed.
        whose = [unknown]
        if self._spills_over(unknown, steps, base):
            if self._spills_over(events.spread(events.histogram), steps, base):
                raise NotDifferentiable("A choice depends on the gains in other states.")
            first = events.space.first_row
            low, high = first[events.histogram], first[events.histogram + 1] - 1
            whose = [
                np.where(np.repeat(low + s <= high, events.shape[1]), events.spread(low + s), -1)
                for s in range(events.slot.max() + 1)
            ]
        entries: dict[Any, list[tuple[np.ndarray, ...]]] = {key: [] for key in base}
        for k, arrival in enumerate(self._arrival):
            for source in whose:
                change = np.zeros_like(steps)
                change[k] = steps[k] * (source == unknown)
                up, down = self._choose(self._gains + change), self._choose(self._gains - change)
                moved = (source >= 0) & (arrival[source] >= 0)
                for key, found in entries.items():
                    at = np.flatnonzero(moved & (up[key] != down[key]))
                    slope = (up[key][at] - down[key][at]) / (2 * steps[k, source[at]])
                    found += [(slope, at, arrival[source[at]]), (-slope, at, source[at])]
        return {key: matrix_of(found, n) for key, found in entries.items()}

    def _steps(self) -> np.ndarray:
        """Return a step for each gain, in proportion to its size or to that of most others."""
        sizes = np.where(self._arrival >= 0, np.abs(self._gains), 0.0)
        usual = [np.quantile(size[size > 0], 0.1) if size.any() else 1.0 for size in sizes]
        return STEP * np.maximum(sizes, np.reshape(usual, (-1, 1)).clip(self._least_gain))

    def _spills_over(self, label: np.ndarray, steps: np.ndarray, base: Outputs) -> bool:
        """Tell whether changing the gains under some labels changes a choice under others."""
        rng = np.random.default_rng(0)
        for _ in range(1 if label.max() > 500 else 8):
            changed = (rng.random(label.max() + 1) < 0.5)[label]
            moved = self._choose(self._gains + 100 * steps * changed * rng.normal(size=steps.shape))
            for key, array in moved.items():
                change = np.abs(array - base[key])
                noise = 1e-7 * change.max() + 1e-13 * np.abs(base[key]).max()
                if change[~changed].max(initial=0.0) > noise:
                    return True
        return False

    def _choose(self, gains: np.ndarray) -> Outputs:
        events, names = self.events, [kind.name for kind in self.controlled]
        named = Named("controlled move", zip(names, gains.reshape(-1, *events.shape), strict=True))
        choice = self.economy.choose(self._conditions, named)
        choice = choice if isinstance(choice, Choice) else Choice(choice)
        policy = {
            k: np.asarray(fitted(k, x, events.shape), float) for k, x in choice.policy.items()
        }
        payoff, rates = self.economy.flows(self._conditions, Named("policy", policy))
        outputs: Outputs = {PAYOFF: np.where(self._filled, self._flat(payoff, keep=True), 0.0)}
        for kind, arrival in zip(self.controlled, self._arrival, strict=True):
            outputs[kind] = np.where(arrival >= 0, self._flat(rates[kind.name], keep=True), 0.0)
        for name in self.variables:
            if name in policy:
                outputs[name] = self._flat(policy[name])
            elif name in choice.prices:
                shape = events.space.n_histograms, events.shape[1]
                outputs[name] = self._flat(
                    fitted(name, choice.prices[name], shape)[events.histogram]
                )
        return outputs

    def _flat(self, array: Any, *, keep: bool = False) -> np.ndarray:
        """Spread over the unknowns. Unless it is to `keep` them, a variable's gaps become zero."""
        flat = np.asarray(fitted("A variable", array, self.events.shape), float).ravel()
        return flat if keep else np.where(np.isfinite(flat), flat, 0.0)


def matrix_of(entries: Sequence[tuple[np.ndarray, ...]], n: int) -> csr_array:
    """Add up some lists of (numbers, rows, columns) in a square matrix."""
    if not entries:
        return csr_array((n, n))
    numbers, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((numbers, (rows, columns)), (n, n))
