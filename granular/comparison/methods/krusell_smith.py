"""Krusell and Smith's (1998) algorithm, with a regression that needs no simulation."""

import numpy as np
from scipy.sparse import csr_array

from common.errors import ConvergenceError, InputError
from common.numerics.anderson import Anderson
from common.parameters.declaring import check_count
from granular.analysis.simulation import continue_path
from granular.comparison.methods.price_taker import (
    PriceTaker,
    capital_economy,
    conditions_at,
    shares_with,
)
from granular.comparison.policies import Approximation, States
from granular.generator.chain import Chain

MOST_ITERATIONS = 100
#: The root-mean-square change in the believed drifts at which the iteration stops.
TOLERANCE = 1e-6
#: The policy is nearly linear in the variance, so few points do.
VARIANCE_POINTS = 7
#: The length of the path in Den Haan's test.
JUMPS = 10_000


def krusell_smith(states: States, *, moments: int = 1, points: int = 60) -> Approximation:
    """Let groups take prices as given, and forecast them by a linear law of motion.

    There is one law for each number unemployed and aggregate state. It is fitted to the true
    expected drift, under the true stationary distribution, until it reproduces itself.

    Parameters
    ----------
    states : States
    moments : {1, 2}
        1 tracks log Kbar; 2 adds the variance of capital across groups.
    points : int
        The size of the grid for log Kbar.

    Returns
    -------
    Approximation
        It claims the ``R^2`` of the drift of log Kbar, and the mean ``Den Haan error`` in log
        Kbar. ``details["law"][u, z, k]`` is the intercept and slopes in the drift of moment k,
        with ``details["n_unemployed"][u]`` groups unemployed.

    Raises
    ------
    ConvergenceError
        If the law of motion does not settle.
    """
    economy = capital_economy(states, "krusell_smith")
    if check_count("moments", moments) > 2:
        raise InputError(f"moments must be 1 or 2, but got {moments}.")
    panels = _Panels(states, int(moments))
    believer = _Believer(states, panels, check_count("points", points, minimum=2))
    income, capital = states["income"], states["capital"]

    # The first belief: each moment returns to the middle of its range.
    law = np.zeros((len(panels.unemployed), states.shape[1], len(panels.span), panels.x.shape[1]))
    speed = economy.discount_rate + economy.depreciation
    law[...] = speed * np.column_stack([panels.low + panels.span / 2, -np.eye(len(panels.span))])
    anderson, gap, importance, p = Anderson(8), 1.0, None, None
    for iteration in range(1, MOST_ITERATIONS + 1):  # noqa: B007
        consumption = income - capital * believer.net_investment(law, 1e-2 * gap)
        chain = states.chain(consumption)
        p = chain.stationary() if p is None else chain.follow(p)
        fitted, roots, fit = panels.regress(chain, p)
        change = (fitted - law) / panels.units[:, None]
        gap = float(np.linalg.norm(change @ roots))
        if gap <= TOLERANCE:
            break
        # Acceleration needs one norm throughout, so it starts once the distribution is near.
        if gap > 1e-2 or importance is None:
            importance = roots
            anderson.reset()
        damped = law + (0.5 if gap > 1e-2 else 0.7) * (fitted - law)
        law = anderson.propose(damped.ravel(), (change @ importance).ravel()).reshape(law.shape)
    else:
        raise ConvergenceError(
            f"Krusell-Smith did not converge (residual {gap:.1e}): the law of motion was still "
            f"changing after {MOST_ITERATIONS} iterations.",
            residual=gap,
        )
    errors = panels.den_haan(chain, p, law)
    details = {"law": law, "n_unemployed": panels.unemployed, "iterations": iteration}
    return Approximation(consumption, fit | errors, believer.problem.values.size, details)


def _mean(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Average over the first axis. A matrix product would wake BLAS threads on top of ours."""
    return np.einsum("h,h...->...", weights, x)


class _Panels:
    """The histograms' moments, and their division by the number unemployed."""

    def __init__(self, states: States, moments: int) -> None:
        buckets, counts = states.economy.buckets(), states.histograms
        capital, shares = buckets["capital"], counts / states.economy.n_groups
        mean = shares @ capital
        variance = (shares * (capital - mean[:, None]) ** 2).sum(axis=1)
        #: The regressors: a constant, and the moments.
        self.x = np.column_stack([np.ones(len(mean)), np.log(mean), variance][: moments + 1])
        self.low, span = self.x[:, 1:].min(axis=0), np.ptp(self.x[:, 1:], axis=0)
        self.span = np.where(span > 1e-12, span, 0.0)
        self.units = np.array([1.0, self.span[-1] or 1.0][:moments])
        jobless = counts @ buckets["unemployed"]
        self.unemployed = np.arange(jobless.min(), jobless.max() + 1)
        self.panel = jobless - jobless.min()
        self._members = [np.flatnonzero(jobless == u) for u in self.unemployed]

    def regress(
        self, chain: Chain, p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
        """Return the fitted law, square roots of the regressors' second moments, and the R^2."""
        n, (_, n_states) = len(self.span), p.shape
        drift = np.empty((n, *p.shape))
        for k in range(n):
            chain.forward.multiply(np.tile(-self.x[:, k + 1, None], n_states), drift[k])
        law = np.zeros((len(self.unemployed), n_states, n, n + 1))
        roots = np.zeros((len(self.unemployed), n_states, n + 1, n + 1))
        unexplained = total = 0.0
        for u, members in enumerate(self._members):
            for z in range(n_states if len(members) else 0):
                # The floor gives a panel that is all but never visited a steady fit too.
                w = p[members, z] + 1e-10 / len(p)
                x, y, mass = self.x[members, 1:] / self.units, drift[:, members, z].T, w.sum()
                w /= mass
                centre, level = _mean(w, x), _mean(w, y)
                x, y = x - centre, y - level
                covariance = _mean(w, x[:, :, None] * x[:, None]) + 1e-14 * np.eye(n)
                slopes = np.linalg.solve(covariance, _mean(w, x[:, :, None] * y[:, None]))
                law[u, z] = np.column_stack([level - centre @ slopes, slopes.T / self.units])
                root = np.pad(np.linalg.cholesky(covariance), (1, 0))
                root[:, 0] = 1.0, *centre
                roots[u, z] = np.sqrt(mass) * root * np.append(1.0, self.units)[:, None]
                unexplained += mass * _mean(w, (y[:, 0] - (x * slopes[:, 0]).sum(axis=1)) ** 2)
                total += mass * _mean(w, y[:, 0] ** 2)
        return law, roots, {"R^2": float(1 - unexplained / total)} if total > 1e-9 else {}

    def den_haan(self, chain: Chain, p: np.ndarray, law: np.ndarray) -> dict[str, float]:
        """Run the law beside a seeded path of the true chain, never correcting it."""

        start = np.array([0.0, *np.unravel_index(p.argmax(), p.shape)])
        draws = np.random.default_rng(0).random((JUMPS, 2))
        path = np.vstack(
            [start, continue_path(chain.forward.edges, chain.forward.columns[0], start, draws)]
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


class _Believer:
    """A group's problem on (log Kbar, variance, number unemployed, own bucket) and Z."""

    def __init__(self, states: States, panels: _Panels, points: int) -> None:
        economy = capital_economy(states, "krusell_smith")
        sizes = np.where(panels.span > 0, [points, VARIANCE_POINTS][: len(panels.span)], 1)
        self._steps = np.where(panels.span > 0, panels.span / np.maximum(sizes - 1, 1), 1.0)
        n_levels = len(economy.capital_levels)
        shape = (*sizes, len(panels.unemployed), 2, n_levels)
        *nodes, self._panel, employed, _ = index = np.indices(shape).reshape(len(shape), -1)
        self._x = np.column_stack(
            [np.ones(len(employed)), panels.low + np.transpose(nodes) * self._steps]
        )
        jobless, first = panels.unemployed[self._panel], slice(None, None, 2 * n_levels)
        shares = shares_with(economy, np.exp(self._x[first, 1]), jobless[first] / economy.n_groups)
        self._conditions = conditions_at(economy, shares)

        def shifted(*shift: int) -> np.ndarray:
            """The row after a step in the leading coordinates; off the grid, the row itself."""
            after = index + np.pad(shift, (0, len(shape) - len(shift)))[:, None]
            inside = ((after >= 0) & (after < np.array(shape)[:, None])).all(axis=0)
            return np.ravel_multi_index(tuple(np.where(inside, after, index)), shape)

        lose, find = np.array(economy.job_loss_rate), np.array(economy.job_finding_rate)
        others = np.maximum(jobless - (1 - employed), 0)[:, None]
        jobs = {  # By the change in the number unemployed, and in the group's own employment.
            (1, -1): lose,
            (-1, 1): find,
            (1, 0): lose * (economy.n_groups - 1 - others).clip(min=0),
            (-1, 0): find * others,
        }
        self._job_rates = list(jobs.values())
        jumps = [shifted(*[0] * len(sizes), *shift) for shift in jobs]
        jumps += [shifted(*[0] * k, sign) for k in range(len(sizes)) for sign in (1, -1)]
        self.problem = PriceTaker(economy, jumps, economy.state_rates())
        self._interpolation = _interpolation(states, panels, self._steps, shape)

    def net_investment(self, law: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve the problem under a law, with upwind drifts; return i+ - i- at the true states."""
        drifts = np.einsum("rzkj,rj->krz", law[self._panel], self._x) / self._steps[:, None, None]
        upwind = [np.maximum(sign * drift, 0.0) for drift in drifts for sign in (1, -1)]
        policy = self.problem.solve(
            self._conditions, self._job_rates + upwind, min(tolerance, 1e-5)
        )
        return self._interpolation @ (policy["investment"] - policy["divestment"])


def _interpolation(
    states: States, panels: _Panels, steps: np.ndarray, shape: tuple[int, ...]
) -> csr_array:
    """Return the matrix that interpolates linearly from the grid to the true rows."""

    position, last = (panels.x[:, 1:] - panels.low) / steps, np.array(shape[:-3]) - 1
    below = np.minimum(position.astype(int), last)
    corners = np.array(list(np.ndindex((2,) * len(steps))))[:, None]
    weights = np.where(corners, position - below, 1 - (position - below)).prod(axis=2).T
    nodes = np.minimum(below + corners, last).T
    first = np.ravel_multi_index((*nodes, panels.panel[:, None], 0, 0), shape)
    columns = first[states.histogram] + states.bucket[:, None]
    starts = np.arange(0, columns.size + 1, len(corners))
    entries = (weights[states.histogram].ravel(), columns.ravel(), starts)
    return csr_array(entries, shape=(states.shape[0], np.prod(shape)))
