"""Solve an economy of any number of groups by expansion, and measure its error."""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from common.errors import AccuracyWarning, EconomyError, InputError
from common.parameters.declaring import check_count, check_positive
from common.results import Frozen
from common.running.machine import available_cores
from common.running.mpi import team_of
from common.running.progress import Progress
from common.running.team import ALONE, Team
from granular.analysis.distributions import stationary_distribution
from granular.comparison.evaluation import evaluate
from granular.comparison.policies import Approximation, States
from granular.engine.responses import Defect, Rules
from granular.engine.spaces import ranking_of
from granular.expansion.basis import Values
from granular.expansion.checking import hjb_error, policy_change
from granular.expansion.fitting import Fit, Fitter, Settings
from granular.expansion.iteration import astray
from granular.expansion.long_run import LongRun, simulate_long_run
from granular.expansion.result import Expansion
from granular.interface.economy import Economy
from granular.states.enumeration import count_within

#: The size of the economy in which regret is found exactly. Trades make each unknown dearer.
SMALL_UNKNOWNS, SMALL_UNKNOWNS_WITH_TRADES, SMALL_GROUPS = 40_000, 8_000, 60
#: With trades, more buckets than this get a warning before the work begins.
MANY_BUCKETS_WITH_TRADES = 60
#: Errors above these get a warning.
LARGE_HJB_ERROR, LARGE_CHANGE, LARGE_REGRET = 1e-2, 1e-2, 1e-4


def expand(
    economy: Economy,
    *,
    degree: int = Settings.degree,
    directions: int = Settings.directions,
    statistics: Sequence[str] | None = None,
    samples: int | None = None,
    paths: int | None = None,
    horizon: float | None = None,
    seed: int = 0,
    comm: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Expansion:
    """Solve an economy approximately, without listing its states, and measure the error.

    A group's value is linear in the other groups' shares of the buckets, and a polynomial along
    the few directions in which those shares matter most.

    Parameters
    ----------
    economy : Economy
    degree : int
        The degree of the polynomial.
    directions : int
        The number of its variables. The economy's statistics and exogenous counts come first.
    statistics : sequence of str, optional
        Bucket attributes to use in place of the economy's own statistics.
    samples : int, optional
        The number of histograms on which the HJB equation is imposed; by default 20 for each
        feature, and at least 1,500.
    paths : int, optional
    horizon : float, optional
        The number of simulated paths behind the moments, and the length of each. Standard errors
        fall with the square root of either.
    seed : int
    comm : mpi4py communicator, optional
        Ranks that share the samples and the paths. Each gets the whole result.
    threads : int, optional
        By default as many as there are cores, or one a rank.
    progress : bool, optional
        Whether to report on standard error. By default, only long runs do.

    Returns
    -------
    Expansion

    Raises
    ------
    InputError
        If the samples are too few for the basis, or that does not fit in memory.
    ConvergenceError
        If the sample or the coefficients do not settle, or their equations are singular.

    Warns
    -----
    AccuracyWarning
        If an error is large, the simulation has not settled, or only a smaller basis would. Also
        at the start, if trades among many buckets will make it very slow.

    Examples
    --------
    >>> import granular
    >>> found = granular.expand(granular.CapitalEconomy(n_groups=100), paths=32)
    >>> 2.3 < found.moments["mean_capital"] < 2.45, found.hjb_error < 1e-4
    (True, True)
    """
    began, team = time.perf_counter(), ALONE if comm is None else team_of(comm)
    with (
        team.failing_together(),
        threadpool_limits(1),
        Progress("Expanding", False if team.rank else progress) as reporter,
    ):
        settings, rules = Settings(degree, directions, samples, seed, statistics), Rules(economy)
        paths = None if paths is None else check_count("paths", paths, minimum=4)
        horizon = None if horizon is None else check_positive("horizon", horizon)
        cores = available_cores() if team.size == 1 else 1
        threads = cores if threads is None else check_count("threads", threads)
        fitter = Fitter(rules, settings, team, threads, reporter.update)
        if len(rules.trades) and rules.n_buckets > MANY_BUCKETS_WITH_TRADES:
            warnings.warn(
                f"With trades, an expansion's cost grows about as the cube of the number of "
                f"buckets, and this economy has {rules.n_buckets}. It will take many minutes, and "
                "may not settle. Fewer groups or a shorter grid would help.",
                AccuracyWarning,
                stacklevel=2,
            )
        fit = fitter.fit()
        settings = replace(settings, degree=fit.degree, directions=fit.directions)
        try:
            run = simulate_long_run(
                fit, fitter.simulator, fitter.rng, paths, horizon, reporter.update
            )
            error = hjb_error(fit.values, run.paths, team)
            change = policy_change(fit.values, fit.below, run.paths)
        except Defect as defect:
            raise astray(defect) from None
        reporter.update("finding the true regret with few groups")
        groups, regret, trouble = _small_regret(fit, settings, team, threads)
    unit = _unit(fit.values, run)
    concerns = (
        *filter(None, [fit.retreat]),
        *_concerns(run, error / unit, change, regret / unit, trouble),
    )
    for message in concerns:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    options = {
        "degree": settings.degree,
        "directions": fit.directions,
        "statistics": fitter.statistics,
        "samples": fitter.samples,
        "paths": len(run.paths.state),
        "horizon": run.horizon,
        "seed": settings.seed,
    }
    return Expansion(
        economy=economy,
        moments=Frozen(run.moments),
        standard_errors=Frozen(run.standard_errors),
        hjb_error=error,
        degree_change=change,
        small_regret=regret,
        small_groups=groups,
        settled=not run.unsettled,
        warnings=concerns,
        options=Frozen(options),
        n_unknowns=fit.n_unknowns,
        seconds=team.max(time.perf_counter() - began),
        _values=fit.values,
        _paths=run.paths,
        _simulator=fitter.simulator,
    )


def _small_regret(
    fit: Fit, settings: Settings, team: Team, threads: int
) -> tuple[int | None, float, str | None]:
    """Return the groups of the largest small version, the regret there, and what went wrong."""
    economy, small = fit.values.rules.economy, None
    try:
        small = _small_version(economy, bool(len(fit.values.rules.trades)))
        values = (
            fit.values
            if small == economy
            else Fitter(Rules(small), settings, team, threads).fit().values
        )
        states = States(small)
        given = values.at(states.histograms, states.histogram, states.bucket)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            found = evaluate(states, Approximation(values=given))  # Regret counts any stand-in.
        weights = states.weights(stationary_distribution(found))
        return small.n_groups, float((weights * found.regret).sum()), None
    except EconomyError as error:
        return small.n_groups if small else None, np.nan, str(error)


def _small_version(economy: Economy, has_trades: bool) -> Economy:
    most, largest = SMALL_UNKNOWNS_WITH_TRADES if has_trades else SMALL_UNKNOWNS, None
    refusal = InputError("Even one group has too many states.")
    for n_groups in range(1, min(economy.n_groups, SMALL_GROUPS) + 1):
        try:
            rules = Rules(_with_groups(economy, n_groups))
        except InputError as error:
            refusal = error
            continue
        # With two groups any expansion is exact, so three are worth a longer wait.
        rows = most * (8 if n_groups <= 3 else 1) // rules.n_states
        if count_within(ranking_of(rules.economy), rules.bounds, ALONE, rows)[1] > rows:
            break
        largest = rules.economy
    if largest is None:
        raise refusal
    return largest


def _with_groups(economy: Economy, n_groups: int) -> Economy:
    """Change the number of groups, and drop an optional limit that no longer fits it."""
    try:
        return economy.replace(n_groups=n_groups)
    except InputError as error:
        fields = type(economy).model_fields
        limits = {
            name: None for name, x in fields.items() if x.default is None and name in str(error)
        }
        return economy.replace(n_groups=n_groups, **limits)


def _unit(values: Values, run: LongRun) -> float:
    """Return the yardstick of welfare: 1 where it is a share of consumption, else a mean value."""
    counts, economy = run.paths.counts[:, -1], values.rules.economy
    size = abs(values.at(counts, *np.nonzero(counts))).mean()
    with np.errstate(all="ignore"):
        whole, half = (
            float(economy.welfare_gain(np.array(x), np.array(0.0))) for x in (size, size / 2)
        )
    return whole if whole > 0 and np.isclose(whole, 2 * half, rtol=1e-12, atol=0) else 1.0


def _concerns(
    run: LongRun, error: float, change: float, regret: float, trouble: str | None
) -> Iterator[str]:
    large = [
        f"{what} is {size:.2%}{of}"
        for what, size, of, limit in (
            ("its HJB error", error, "", LARGE_HJB_ERROR),
            ("the change from the degree below", change, " of the policy", LARGE_CHANGE),
            ("its true regret with few groups", regret, "", LARGE_REGRET),
        )
        if size > limit
    ]
    if large:
        yield (
            f"The expansion's error is large: {', and '.join(large)}. Standard errors leave this "
            "out. Try a higher degree or more directions, and see whether the results change."
        )
    if trouble:
        yield f"The expansion's true regret could not be found with few groups. {trouble}"
    if run.unsettled:
        yield (
            f"The simulation has not settled in {run.horizon:.3g} units of time: {run.unsettled}. "
            "The moments may be wrong by more than their standard errors. Raise horizon."
        )
    for cause, share in run.faults.items():
        yield f"For {share:.2g} of the simulated groups, under the expansion, {cause}."
