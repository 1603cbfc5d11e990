"""Krusell and Smith's (1998) algorithm, with a regression that needs no simulation."""

import numpy as np

from common.errors import ConvergenceError, InputError
from common.numerics.anderson import Anderson
from common.parameters.declaring import check_count
from granular.analysis.simulation import continue_path
from granular.comparison.gathering import needs_whole_states
from granular.comparison.methods.believer import Believer, Moments
from granular.comparison.methods.needs import TRADES, require_states, rules_for
from granular.comparison.policies import Approximation, States
from granular.generator.chain import Chain

MOST_ITERATIONS = 100
#: The root-mean-square change in the believed drifts at which the iteration stops.
TOLERANCE = 1e-6
#: The length of the path in Den Haan's test.
JUMPS = 10_000


def krusell_smith(states: States, *, moments: int = 1, points: int = 60) -> Approximation:
    """Let groups take prices as given, and forecast them by a linear law of motion.

    There is one law for each aggregate state and value of the first exogenous count. It is fitted
    to the true expected drift, under the true stationary distribution, until it reproduces itself.

    Parameters
    ----------
    states : States
    moments : {1, 2}
        1 tracks the economy's first statistic, in logs if it is positive; 2 adds its variance
        across groups.
    points : int
        The size of the grid for that statistic.

    Returns
    -------
    Approximation
        It claims the ``R^2`` of the statistic's drift, and the mean ``Den Haan error`` in it,
        which needs a simulation and so is left out where ranks share the states.
        ``details["law"][u, z, k]`` is the intercept and slopes in the drift of moment k, where
        the exogenous count is ``details["counts"][u]``.

    Raises
    ------
    ConvergenceError
        If the law of motion does not settle.
    """
    require_states("krusell_smith", states)
    rules, team = rules_for("Krusell-Smith", states.economy, TRADES), states.space.team
    if team.size > 1 and not states.economy.controls:  # Its choices then follow its own moves.
        return needs_whole_states(krusell_smith)(states, moments=moments, points=points)
    if check_count("moments", moments) > 2:
        raise InputError(f"moments must be 1 or 2, but got {moments}.")
    panels = _Panels(states, int(moments))
    believer = Believer(states, rules, panels, check_count("points", points, minimum=2))

    # The first belief: each moment returns to the middle of its range.
    law = np.zeros((len(panels.counts), states.shape[1], len(panels.span), panels.x.shape[1]))
    speed = 2 * states.economy.discount_rate
    law[...] = speed * np.column_stack([panels.low + panels.span / 2, -np.eye(len(panels.span))])
    anderson, gap, importance, p = Anderson(8), 1.0, None, None
    for iteration in range(1, MOST_ITERATIONS + 1):  # noqa: B007
        policy = believer.policy(law, 1e-2 * gap)
        chain = states.chain(policy)
        p = chain.stationary() if p is None else chain.follow(p)
        fitted, roots, fit = panels.regress(chain, p)
        change = (fitted - law) / panels.units[:, None]
        gap = team.max(float(np.linalg.norm(change @ roots)))
        if gap <= TOLERANCE:
            break
        # Acceleration needs one norm throughout, so it starts once the distribution is near.
        if gap > 1e-2 or importance is None:
            importance = roots
            believer.imagine(team.sum(p.sum(axis=1) @ states.histograms) / states.economy.n_groups)
            anderson.reset()
        damped = law + (0.5 if gap > 1e-2 else 0.7) * (fitted - law)
        law = anderson.propose(damped.ravel(), (change @ importance).ravel()).reshape(law.shape)
    else:
        raise ConvergenceError(
            f"Krusell-Smith did not converge (residual {gap:.1e}): the law of motion was still "
            f"changing after {MOST_ITERATIONS} iterations.",
            residual=gap,
        )
    errors = panels.den_haan(chain, p, law) if team.size == 1 else {}
    details = {"law": law, "counts": panels.counts, "iterations": iteration}
    return Approximation(policy, fit | errors, believer.problem.values.size, details)


class _Panels(Moments):
    """The regression of the moments' drifts, and Den Haan's test of it."""

    def regress(
        self, chain: Chain, p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
        """Return the fitted law, square roots of the regressors' second moments, and the R^2."""
        n, (_, n_states) = len(self.span), p.shape
        drift, padded = np.empty((n, *p.shape)), chain.forward.padded()
        for k in range(n):
            padded[: len(p)] = -self.x[:, k + 1, None]
            chain.forward.multiply(padded, drift[k])
        floor, mean = 1e-10 / chain.graph.space.total_histograms, self._mean
        law = np.zeros((len(self.counts), n_states, n, n + 1))
        roots = np.zeros((len(self.counts), n_states, n + 1, n + 1))
        unexplained = total = 0.0
        for u, members in enumerate(self.members):
            for z in range(n_states if self.team.sum(len(members)) else 0):
                # The floor gives a panel that is all but never visited a steady fit too.
                w = p[members, z] + floor
                x, y, mass = (
                    self.x[members, 1:] / self.units,
                    drift[:, members, z].T,
                    self.team.sum(w.sum()),
                )
                w /= mass
                centre, level = mean(w, x), mean(w, y)
                x, y = x - centre, y - level
                covariance = mean(w, x[:, :, None] * x[:, None]) + 1e-14 * np.eye(n)
                slopes = np.linalg.solve(covariance, mean(w, x[:, :, None] * y[:, None]))
                law[u, z] = np.column_stack([level - centre @ slopes, slopes.T / self.units])
                root = np.pad(np.linalg.cholesky(covariance), (1, 0))
                root[:, 0] = 1.0, *centre
                roots[u, z] = np.sqrt(mass) * root * np.append(1.0, self.units)[:, None]
                unexplained += mass * mean(w, (y[:, 0] - (x * slopes[:, 0]).sum(axis=1)) ** 2)
                total += mass * mean(w, y[:, 0] ** 2)
        return law, roots, {"R^2": float(1 - unexplained / total)} if total > 1e-9 else {}

    def _mean(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Average over the first axis. A matrix product would wake BLAS threads on top of ours."""
        return self.team.sum(np.einsum("h,h...->...", weights, x))

    def den_haan(self, chain: Chain, p: np.ndarray, law: np.ndarray) -> dict[str, float]:
        """Run the law beside a seeded path of the true chain, never correcting it."""

        start = np.array([0.0, *np.unravel_index(p.argmax(), p.shape)])
        draws = np.random.default_rng(0).random((JUMPS, 2))
        path = np.vstack(
            [start, continue_path(chain.forward.edges, chain.forward.columns, start, draws)]
        )
        path = path[np.isfinite(path[:, 0])]
        if len(path) == 1:  # The economy is at rest, so there is nothing to forecast.
            return {}
        spells, (h, z) = np.diff(path[:, 0]), path[:-1, 1:].astype(int).T
        generators = np.pad(law[self.panel[h], z], ((0, 0), (1, 0), (0, 0)))
        forecast, errors = self.x[h[0]], -self.x[h, 1]
        # Half a spell in 1,024 implicit steps: SciPy's expm wakes BLAS threads for every matrix.
        step = np.linalg.inv(np.eye(len(forecast)) - generators * spells[:, None, None] / 2048)
        for k, half in enumerate(np.linalg.matrix_power(step, 1024)):
            midway = half @ forecast
            errors[k] += midway[1]
            forecast = half @ midway
        return {"Den Haan error": float(np.average(abs(errors), weights=spells))}
