"""Stationary moments from an exact simulation, with standard errors and a check that it settled."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from granular.engine.responses import Batch
from granular.expansion.basis import Values
from granular.expansion.fitting import Fit
from granular.expansion.luck import Luck
from granular.expansion.paths import Paths, Simulator, persistence
from granular.expansion.variables import in_batches

#: By default, about so many jumps are simulated, on a number of paths within these limits.
JUMPS, FEWEST_PATHS, MOST_PATHS = 500_000, 16, 1024
OBSERVATIONS = 8192
#: The share of each path that is left out, since leaps in time placed its start.
DISCARDED = 0.2
#: The chance that a settled simulation is taken for one that drifts.
FALSE_ALARM = 1e-3
#: Paths are too short if more than this share of a variable's variance lies between them.
MOST_PERSISTENCE = 0.8


class LongRun(NamedTuple):
    """Exact paths in the long run, and what they show."""

    paths: Paths
    horizon: float
    moments: dict[str, float]
    standard_errors: dict[str, float]
    unsettled: str | None  # What shows that the simulation has not settled.
    faults: dict[str, float]  # By cause, the share of groups that have no best response.


def simulate_long_run(
    fit: Fit,
    simulator: Simulator,
    rng: np.random.Generator,
    n_paths: int | None,
    horizon: float | None,
    tell: Callable[[str], None],
) -> LongRun:
    """Simulate an expansion. Unless `horizon` is given, go on if that has not settled."""
    values, start = fit.values, fit.copies
    length = horizon or fit.horizon * (2 if fit.persistence > 0.6 else 1)
    if n_paths is None:
        jumps = _jump_rate(values, start) * length * (1 + 3 * len(values.rules.trades))
        n_paths = int(np.clip(JUMPS / max(jumps, 1.0), FEWEST_PATHS, MOST_PATHS))
    # Copies that begin as twins need longer to forget it.
    lead = fit.horizon * (1.0 if n_paths > len(start.state) else 0.5)
    start = Paths(*(x[np.arange(n_paths) % len(x)] for x in start))
    for _ in range(1 if horizon else 3):
        n_dates = int(np.clip(OBSERVATIONS // n_paths, 20, 250))
        spacing = length / n_dates
        dates = spacing * np.arange(1, min(lead // spacing, 10**4) + 2)
        before = simulator.run(values.respond, start, dates, rng, exact=False)
        dates = spacing * np.arange(1, n_dates + 1)
        report = lambda share: tell(f"simulating, {share:.0%}")  # noqa: E731
        paths = simulator.run(values.respond, before.at(-1), dates, rng, exact=True, tell=report)
        kept, history = n_dates - int(DISCARDED * n_dates), np.hstack([before.state, paths.state])
        luck = Luck(values.rules.switching, history, spacing, fit.horizon, kept)
        found = _summarise(values, paths.at(slice(-kept, None)), luck, length)
        if not found.unsettled:
            break
        start, length = paths.at(-1), 2 * length
    return found


def ratio(totals: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``sum(totals) / sum(weights)`` over independent paths, and its standard error."""
    with np.errstate(all="ignore"):
        estimate = totals.sum(axis=0) / weights.sum(axis=0)
        spread = (totals - estimate * weights).std(axis=0, ddof=1)
        return estimate, spread * np.sqrt(len(totals)) / weights.sum(axis=0)


def _jump_rate(values: Values, copies: Paths) -> float:
    batch = Batch(values.rules, copies.counts)
    rates = values.respond(batch).rates
    for side, pairs in batch.pairs.items():  # Count each trade once, at its first side.
        other = values.rules.other_side[side]
        rates[side] *= pairs.total(rates[other, pairs.partner], batch.shape[0]) * (side < other)
    groups = batch.counts[batch.histogram, batch.bucket]
    return float(groups @ rates.sum(axis=0).mean(axis=1)) / len(copies.state)


def _summarise(values: Values, paths: Paths, luck: Luck, horizon: float) -> LongRun:
    rules, economy, adjusted = values.rules, values.rules.economy, luck.without
    position = next(iter(economy.buckets().values()))
    ends = {"bottom": position[~rules.vacant].min(), "top": position[~rules.vacant].max()}
    parts, faults = [], Counter[str]()
    for found, state in in_batches(values, paths):
        part = {f"mean_{name}": found.series(name, state) for name in found.reported}
        for end, at in ends.items():
            part[f"share_at_{end}"] = found.mean(position[found.batch.bucket] == at)
        parts.append(part)
        for cause, at in found.choice.faults.items():
            faults[cause] += int(
                found.groups @ at[np.arange(len(at)), state[found.batch.histogram]]
            )

    present = paths.counts @ ~rules.vacant / economy.n_groups
    moments, errors, unsettled = {}, {}, None
    for key in parts[0]:
        name = key.removeprefix("mean_")
        series = np.concatenate([part[key] for part in parts]).reshape(paths.state.shape)
        weight = ~np.isnan(series) * (1.0 if name in found.of_economy else present)
        series, weights = np.nan_to_num(series), adjusted(weight).mean(axis=1)
        mean, error = ratio(adjusted(weight * series).mean(axis=1), weights)
        moments[key], errors[key] = float(mean), float(max(error, 1e-13 * abs(mean)))
        if name != key:
            variance, error = ratio(
                luck.squares_without(series - mean, weight).mean(axis=1), weights
            )
            moments[f"sd_{name}"] = sd = float(np.sqrt(np.maximum(variance, 0.0)))
            errors[f"sd_{name}"] = float(min(error / (2 * sd + 1e-300), np.sqrt(error)))
            if sd > 1e-9 * abs(mean):
                deviation = weight * (series - mean)
                unsettled = unsettled or _drift(name, deviation, adjusted(deviation), len(parts[0]))
    for alias, name in economy.aliases.items():
        moments[alias], errors[alias] = moments[name], errors[name]
    shares = {cause: n / (economy.n_groups * present.sum()) for cause, n in faults.items() if n}
    return LongRun(paths, horizon, moments, errors, unsettled, shares)


def _drift(name: str, series: np.ndarray, adjusted: np.ndarray, tests: int) -> str | None:
    """Say what shows that a variable has not settled, if anything does."""
    if (share := persistence(series)) > MOST_PERSISTENCE:
        return f"each path keeps its own level of {name}, which is {share:.0%} of its variance"
    third = series.shape[1] // 3
    change = adjusted[:, -third:].mean(axis=1) - adjusted[:, :third].mean(axis=1)
    error = change.std(ddof=1) / np.sqrt(len(change)) + 1e-6 * series.std()
    if abs(change.mean()) > error * stdtrit(len(change) - 1, 1 - FALSE_ALARM / (2 * tests)):
        return f"{name} still moves by {change.mean():.2g} along the paths (s.e. {error:.1g})"
    return None
