"""The inner loops that move economies, one jump at a time.

An economy's own code is fast only on many histograms at once. So some jumps are first *drafted*
at the rates last seen. Taken as they are, they make a leap in time. To be exact, the true rates
are found in all the histograms that the draft visits. A drafted jump then stands with the chance
``true rate / drafted rate``, and the excess of true rates adds jumps that the draft lacks. The
first change ends the draft. That is the true process, whatever the drafted rates were.
"""

from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from granular.engine.responses import stays_within
from granular.states.enumeration import Bounds

u = np.uint64
GROUPS, AGGREGATE = 0, 1  # The two streams of random numbers.
SOURCE, MOVE, PARTNER = 0, 1, 2


class Economies(NamedTuple):
    """Independent copies of an economy, each with its own clock and random numbers."""

    counts: np.ndarray  # (copies, buckets)
    state: np.ndarray
    time: np.ndarray
    next_shock: np.ndarray  # When the aggregate state may next change, or a common shock strike.
    random: np.ndarray  # (copies, streams)
    rates: np.ndarray  # (copies, aggregate states, buckets, moves): a group's, as last seen.


class Laws(NamedTuple):
    """What the loops need of an economy's `Rules`."""

    to: np.ndarray
    other_side: np.ndarray
    bounds: Bounds
    shocks: np.ndarray
    shock_rates: np.ndarray  # (aggregate states, aggregate states + common shocks)
    shock_clock: float  # At least the total of those in any state. The rest changes nothing.


class Seen(NamedTuple):
    """The true rates in some histograms."""

    first_row: np.ndarray
    bucket: np.ndarray
    rates: np.ndarray  # (moves, rows, aggregate states)


class Trades(NamedTuple):
    """The trades open in each economy that is being moved."""

    first: np.ndarray
    jumps: np.ndarray  # (trades, 3): the source, the move, and the partner's bucket
    rate: np.ndarray  # (trades, aggregate states)


class Draft(NamedTuple):
    """The next spells of each economy: when each ends, and by which jump, if any."""

    first: np.ndarray
    end: np.ndarray
    jumps: np.ndarray


class Record(NamedTuple):
    """The economies at some dates."""

    dates: np.ndarray
    counts: np.ndarray  # (copies, dates, buckets)
    state: np.ndarray
    filled: np.ndarray  # How many dates each copy has passed.


@inlined
def uniform(random: np.ndarray, copy: int, stream: int) -> float:
    """Draw from the open unit interval, by SplitMix64."""
    random[u(copy), stream] += u(0x9E3779B97F4A7C15)
    x = random[u(copy), stream]
    x = (x ^ (x >> u(30))) * u(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u(27))) * u(0x94D049BB133111EB)
    return (np.int64((x ^ (x >> u(31))) >> u(12)) + 0.5) * 2.0**-52


@inlined
def _pick(weights: np.ndarray, target: float) -> tuple[int, float]:
    """Return the item whose share of the total holds `target`, and what is left of that."""
    last = 0
    for k in range(len(weights)):
        if weights[u(k)] > 0:
            last = k
            if target < weights[u(k)]:
                break
            target -= weights[u(k)]
    return last, target


@inlined
def _apply(laws: Laws, counts: np.ndarray, source: int, move: int, partner: int) -> None:
    if source >= 0:
        counts[source] -= 1
        counts[laws.to[move, source]] += 1
    if partner >= 0:
        counts[partner] -= 1
        counts[laws.to[laws.other_side[move], partner]] += 1


@inlined
def _remember(laws: Laws, rates: np.ndarray, seen: Seen, h: int) -> None:
    for row in range(seen.first_row[h], seen.first_row[h + 1]):
        for move in range(len(laws.to)):
            for z in range(len(rates)):
                alone = laws.other_side[move] < 0
                rates[z, seen.bucket[row], move] = seen.rates[move, row, z] if alone else 0.0


@kernel
def remember(laws: Laws, economies: Economies, active: np.ndarray, seen: Seen) -> None:
    """Keep the rates seen in the present histograms."""
    for k in range(len(active)):
        _remember(laws, economies.rates[active[k]], seen, k)


@kernel
def draft(
    laws: Laws, economies: Economies, active: np.ndarray, trades: Trades, spells: int, until: float
) -> Draft:
    """Draw up to so many `spells` at the rates last seen. With trades, only one may be asked."""
    first, n_buckets = np.zeros(len(active) + 1, np.int64), laws.to.shape[1]
    end, jumps = np.empty(len(active) * spells), np.full((len(active) * spells, 3), -1, np.int32)
    counts, leaving, weights = np.empty(n_buckets), np.empty(n_buckets), np.empty(n_buckets)
    totals, n = np.empty(len(laws.bounds.low)), 0
    for k in range(len(active)):
        copy = active[k]
        z, time = economies.state[copy], economies.time[copy]
        rates, stop = economies.rates[copy, z], min(until, economies.next_shock[copy])
        deals = trades.rate[trades.first[k] : trades.first[k + 1], z]
        total, dealing, totals[:] = 0.0, deals.sum(), 0.0
        for b in range(n_buckets):
            counts[b], leaving[b] = economies.counts[copy, b], rates[b].sum()
            weights[b] = counts[b] * leaving[b]
            total += weights[b]
            for j in range(len(totals)):
                totals[j] += counts[b] * laws.bounds.weights[b, j]
        for _ in range(spells):
            time -= np.log(uniform(economies.random, copy, GROUPS)) / max(total + dealing, 0.0)
            end[n] = min(time, stop)
            n += 1
            if not time < stop:
                break
            target = uniform(economies.random, copy, GROUPS) * (total + dealing)
            if target < dealing:
                deal = trades.first[k] + _pick(deals, target)[0]
                for j in range(3):
                    jumps[n - 1, j] = trades.jumps[deal, j]
                break
            source, target = _pick(weights, target - dealing)
            move = _pick(rates[source], target / counts[source])[0]
            to = laws.to[move, source]
            if weights[source] > 0 and stays_within(laws.bounds, totals, source, to):
                jumps[n - 1, SOURCE], jumps[n - 1, MOVE] = source, move
                counts[source] -= 1
                counts[to] += 1
                weights[source], weights[to] = (
                    counts[source] * leaving[source],
                    counts[to] * leaving[to],
                )
                total += leaving[to] - leaving[source]
                for j in range(len(totals)):
                    totals[j] += laws.bounds.weights[to, j] - laws.bounds.weights[source, j]
        first[k + 1] = n
    return Draft(first, end[:n], jumps[:n])


@kernel
def visited(laws: Laws, economies: Economies, active: np.ndarray, drafted: Draft) -> np.ndarray:
    """Return the histogram of each drafted spell."""
    result = np.empty((len(drafted.end), laws.to.shape[1]), np.int64)
    for k in range(len(active)):
        counts = economies.counts[active[k]].copy()
        for spell in range(drafted.first[k], drafted.first[k + 1]):
            for b in range(len(counts)):
                result[spell, b] = counts[b]
            _apply(laws, counts, drafted.jumps[spell, SOURCE], drafted.jumps[spell, MOVE], -1)
    return result


@kernel
def follow(
    laws: Laws, economies: Economies, active: np.ndarray, drafted: Draft, seen: Seen, record: Record
) -> None:
    """Move along a draft: as it is, or corrected by the rates `seen` in its spells if given."""
    checked, n_moves = len(seen.bucket) > 0, len(laws.to)
    excess, random = np.empty(laws.to.size), economies.random
    for k in range(len(active)):
        copy = active[k]
        counts, z, time = economies.counts[copy], economies.state[copy], economies.time[copy]
        assumed, patience, spell = economies.rates[copy, z], 0.0, 0
        if checked:
            patience = -np.log(uniform(random, copy, GROUPS))
        for spell in range(drafted.first[k], drafted.first[k + 1]):
            source, move = drafted.jumps[spell, SOURCE], drafted.jumps[spell, MOVE]
            end, stands = drafted.end[spell], True
            if checked:
                low, total, chance, n = seen.first_row[spell], 0.0, 1.0, 0
                for row in range(u(low), u(seen.first_row[spell + 1])):
                    b = seen.bucket[row]
                    for m in range(u(n_moves)):
                        excess[n] = counts[b] * max(seen.rates[m, row, z] - assumed[b, m], 0.0)
                        total += excess[n]
                        n += 1
                    if b == source:
                        chance = seen.rates[move, row, z] / assumed[b, move]
                if patience < total * (end - time):
                    end, stands = time + patience / total, False
                    slot, move = divmod(
                        _pick(excess[:n], uniform(random, copy, GROUPS) * total)[0], n_moves
                    )
                    source = seen.bucket[low + slot]
                elif chance < 1 and uniform(random, copy, GROUPS) > chance:
                    source, stands = -1, False
                patience -= total * (end - time)
            time = end
            _keep(record, copy, counts, z, time)
            _apply(laws, counts, source, move, drafted.jumps[spell, PARTNER])
            if not stands:
                break
        if checked:
            _remember(laws, economies.rates[copy], seen, spell)
        economies.time[copy] = time
        if time >= economies.next_shock[copy]:
            _strike(laws, economies, copy, excess)


@inlined
def _keep(record: Record, copy: int, counts: np.ndarray, z: int, time: float) -> None:
    """Write down the dates that a spell ending at `time` has passed."""
    while record.filled[copy] < len(record.dates) and record.dates[record.filled[copy]] <= time:
        record.state[copy, record.filled[copy]] = z
        for b in range(len(counts)):
            record.counts[copy, record.filled[copy], b] = counts[b]
        record.filled[copy] += 1


@inlined
def _strike(laws: Laws, economies: Economies, copy: int, after: np.ndarray) -> None:
    """Draw an aggregate event. Its clock ignores the state, so twin copies soon share theirs."""
    rates, counts = laws.shock_rates[economies.state[copy]], economies.counts[copy]
    target = uniform(economies.random, copy, AGGREGATE) * laws.shock_clock
    wait = -np.log(uniform(economies.random, copy, AGGREGATE)) / laws.shock_clock
    economies.next_shock[copy] += wait
    event, n_states = 0, len(laws.shock_rates)
    while event < len(rates) and target >= rates[event]:
        target -= rates[event]
        event += 1
    if event < n_states:
        economies.state[copy] = event
    elif event < len(rates):
        for b in range(len(counts)):
            after[b] = 0
        for b in range(len(counts)):
            after[laws.shocks[event - n_states, b]] += counts[b]
        for j in range(len(laws.bounds.low)):
            total = 0.0
            for b in range(len(counts)):
                total += after[b] * laws.bounds.weights[b, j]
            if not laws.bounds.low[j] <= total <= laws.bounds.high[j]:
                return
        for b in range(len(counts)):
            counts[b] = after[b]
