"""How wrong a policy is, against the exact solution. docs/comparing.md defines the scores."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, InputError, NotUniqueError
from granular.analysis.distributions import expectation, stationary_distribution
from granular.comparison.evaluation import Evaluation, evaluate
from granular.comparison.policies import Policy, states_of
from granular.solution.result import Solution

#: The times at which expected paths are compared. Autocorrelations are at the first.
HORIZONS = (1.0, 2.0, 3.0)
QUANTILES = {"median": 0.5, "p99": 0.99}
#: What stands for the long run where that depends on the start, times the discount rate.
LONG_RUN = 20


def score(policy: Policy | Evaluation, exact: Solution) -> dict[str, float]:
    """Return the true errors of a policy, none of them simulated.

    Parameters
    ----------
    policy : array, mapping, Approximation, Evaluation, or a function of `States`
        As for `evaluate`.
    exact : Solution
        The economy's equilibrium.

    Returns
    -------
    dict
        ``mean_regret``, ``max_regret``, ``consumption_error`` (with ``_median``, ``_p99`` and
        ``_max``), ``total_variation``, ``welfare``, the policy's ``mean_capital``, errors in
        moments and responses, and ``barred``.

    Raises
    ------
    InputError
        If `exact` has not converged.
    InfeasibleError
        If the policy is impossible somewhere.
    """
    return Benchmark(exact).score(policy)


class Benchmark:
    """An exact solution, with what every policy is compared against computed once."""

    def __init__(self, exact: Solution) -> None:
        if not isinstance(exact, Solution) or isinstance(exact, Evaluation):
            raise InputError(f"The benchmark must be a solution from solve, not {exact!r}.")
        if not exact.converged:
            raise InputError(f"An unconverged solution is no benchmark. {exact.verdict}")
        self.exact, self.economy = exact, exact.economy
        self.states = states_of(exact)
        #: The variables whose moments are compared. A policy does not set what `choose` clears.
        names = [name for name in exact.reported if name not in exact.cleared]
        self.compared = names[:2] or list(self.economy.buckets())[:1]
        #: The economy's main policy, and the aggregate whose dynamics are compared.
        self.choice, self.aggregate = next(iter(exact.policies)), self.compared[0]

    def evaluate(self, policy: Policy | Evaluation) -> Evaluation:
        """Evaluate a policy on the benchmark's states, unless that has been done."""
        if not isinstance(policy, Evaluation):
            return evaluate(self.states, policy)
        same_states = np.array_equal(policy.histograms, self.exact.histograms)
        if policy.economy != self.economy or self.exact.space.team.max(int(not same_states)):
            raise InputError("The evaluation and the benchmark are of different economies.")
        return policy

    def score(self, policy: Policy | Evaluation) -> dict[str, float]:
        """Return the scores of a policy; see `score`."""
        exact, found, team = self.exact, self.evaluate(policy), self.exact.space.team
        p, q = stationary_distribution(exact), self._long_run(found)
        regret, errors, weights = found.regret, self.errors(found), self.states.weights(p)
        name, ours = f"{self.choice}_error", self._summary
        theirs, own_weights = self._summarise(found, q), self.states.weights(q)
        values = [
            np.array(expectation(x, w, x.values))
            for x, w in ((found, own_weights), (exact, weights))
        ]
        scores = {
            "mean_regret": expectation(found, own_weights, regret),
            "max_regret": team.max(regret.max(initial=-np.inf)),
            name: expectation(exact, weights, errors),
            **{f"{name}_{k}": self._quantile(errors, weights, x) for k, x in QUANTILES.items()},
            f"{name}_max": team.max(errors.max(initial=0.0)),
            "total_variation": team.sum(np.abs(p - q).sum()) / 2,
            "welfare": self.economy.welfare_gain(*values),
            f"mean_{self.aggregate}": theirs[f"mean_{self.aggregate}"],
        }
        for key in list(ours)[:-1]:
            unit = 1.0 if key.startswith("autocorrelation") else abs(ours[key]) or np.nan
            scores[f"{key}_error"] = (theirs[key] - ours[key]) / unit
        size = np.abs(ours["response"]).max()
        gap = np.abs(theirs["response"] - ours["response"]).max()
        scores["response_error"] = gap / size if size > 1e-12 else np.nan
        scores["barred"] = sum(found.notes.values())
        return {key: float(value) for key, value in scores.items()}

    def errors(self, found: Solution) -> np.ndarray:
        """Return the error in the main policy at each unknown: relative, if it is positive."""
        exact = self.exact.policies[self.choice]
        positive = self.exact.space.team.max(-exact.min(initial=np.inf)) < 0
        return np.abs(found.policies[self.choice] - exact) / (exact if positive else 1.0)

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return self._summarise(self.exact, stationary_distribution(self.exact))

    def _summarise(self, solution: Solution, p: np.ndarray) -> dict[str, Any]:
        """Find the moments and, last, the response, from the first variable's expectations."""
        result, by_groups = (
            {},
            np.add.reduceat(self.states.weights(p), solution.space.first_row[:-1]),
        )
        for name in self.compared:
            weights = p if name in solution.aggregates | solution.prices else by_groups
            series = np.nan_to_num(solution.series(name))  # No group is there to count.
            result[f"mean_{name}"] = mean = expectation(solution, weights, series)
            sd = expectation(solution, weights, (series - mean) ** 2) ** 0.5
            result[f"sd_{name}"] = sd if sd > 1e-9 * abs(mean) else 0.0  # Less is rounding.
        return result | _dynamics(solution, p, self.aggregate)

    def _long_run(self, found: Evaluation) -> np.ndarray:
        """Return a policy's stationary distribution, even if that depends on the start."""
        try:
            return stationary_distribution(found)
        except NotUniqueError:
            time = LONG_RUN / self.economy.discount_rate
            warnings.warn(
                "The policy's long run depends on the start. It is scored on the distribution that "
                f"it reaches from the equilibrium's in {time:g} units of time.",
                AccuracyWarning,
                stacklevel=4,
            )
            return found.chain.advance(stationary_distribution(self.exact), time, distribution=True)

    def _quantile(self, errors: np.ndarray, weights: np.ndarray, share: float) -> float:
        """Narrow down a weighted quantile by histograms, which needs no sort and no gathering."""
        team = self.exact.space.team
        x, w, low, high = errors.ravel(), weights.ravel(), 0.0, team.max(errors.max(initial=0.0))
        for _ in range(4):
            if high - low <= 1e-12 * high:
                break
            index = np.minimum(((x - low) * (1024 / (high - low))).astype(int), 1023).clip(min=0)
            mass = np.cumsum(team.sum(np.bincount(index, w, 1024)))
            k = min(int(np.searchsorted(mass, share)), 1023)
            share -= mass[k - 1] if k else 0.0
            x, w = x[index == k], w[index == k]
            low, high = low + (high - low) * np.array([k, k + 1]) / 1024
        return low


def _dynamics(solution: Solution, p: np.ndarray, aggregate: str) -> dict[str, Any]:
    """Find a variable's autocorrelation and its response, from its expectations."""
    result, series = {}, np.nan_to_num(solution.series(aggregate))
    expected = deviation = series - (mean := expectation(solution, p, series))
    variance = expectation(solution, p, deviation**2)
    variance = variance if variance > (1e-9 * mean) ** 2 else 0.0

    # The shock: from the most likely aggregate state to the one that it most often jumps to.
    rates = np.asarray(solution.economy.state_rates())
    by_state = solution.space.team.sum(p.sum(axis=0))
    before = int(by_state.argmax())
    after = int(rates[before].argmax()) if rates[before].any() else before
    start = p[:, before] / by_state[before]
    response: list[float] = []
    for step in np.diff(HORIZONS, prepend=0.0):
        expected = solution.chain.advance(expected, step, distribution=False)
        if not response:
            covariance = expectation(solution, p, deviation * expected)
            result[f"autocorrelation_{aggregate}"] = covariance / variance if variance else np.nan
        response.append(expectation(solution, start, expected[:, after] - expected[:, before]))
    return result | {"response": np.array(response)}
