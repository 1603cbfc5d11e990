"""What the methods need of an economy, and what they read off its states."""

import numpy as np

from common.comparison.contest import NotApplicable
from common.errors import InputError
from granular.comparison.policies import States
from granular.engine.responses import Rules
from granular.interface.checks import exogenous_counts_of
from granular.interface.economy import Arrays, Economy

TRADES = "prices that clear trades depend on every group's choice, not on the histogram alone"
COMMON_SHOCKS = "a common shock moves all groups at once"
VACANCIES = "groups enter and exit"


def rules_for(method: str, economy: Economy | States, *without: str) -> Rules:
    """Return an economy's rules, unless it has one of the features that `method` is `without`."""
    if isinstance(economy, States):
        economy.space.require_whole(method)
        economy = economy.economy
    rules = Rules(economy)
    has = {
        TRADES: len(rules.trades),
        COMMON_SHOCKS: len(rules.shocks),
        VACANCIES: rules.vacant.any(),
    }
    for feature in without:
        if has[feature]:
            raise NotApplicable(f"{method} does not apply to {type(economy).__name__}: {feature}.")
    return rules


def require_states(method: str, states: object) -> None:
    """Raise `InputError` unless a method was given `States`."""
    if not isinstance(states, States):
        raise InputError(f"{method} needs granular.States(economy), not {states!r:.80}.")


def spends_income(economy: Economy, policy: Arrays, conditions: Arrays | States) -> bool:
    """Tell whether consumption out of income is a whole policy, which methods then approximate."""
    return bool(economy.controls) and "consumption" in policy and "income" in conditions


def cells_of(states: States) -> np.ndarray:
    """Number each row's combination of own bucket and exogenous counts, without gaps."""
    cell = np.zeros(states.shape[0], np.int64)
    for has in exogenous_counts_of(states.economy).values():
        count = (states.histograms @ has).astype(int)[states.histogram]
        cell = cell * (states.economy.n_groups + 1) + count
    cell = cell * states.histograms.shape[1] + states.bucket
    return np.searchsorted(states.space.team.fold(np.unique(cell), np.union1d), cell)


def others_mean(states: States, attribute: np.ndarray) -> np.ndarray:
    """Return the mean of a bucket attribute over the other groups, by row."""
    total = (states.histograms @ attribute)[states.histogram] - attribute[states.bucket]
    return total / max(states.economy.n_groups - 1, 1)
