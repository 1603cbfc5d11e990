"""The expansion in the other groups' shares, as a method to score."""

import warnings
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from common.comparison.contest import NotApplicable
from common.errors import AccuracyWarning
from granular.comparison.methods.needs import require_states
from granular.comparison.policies import Approximation, States
from granular.engine.responses import Rules
from granular.expansion.checking import hjb_error
from granular.expansion.fitting import Fitter, Settings


def expansion(
    states: States,
    *,
    degree: int = Settings.degree,
    directions: int = Settings.directions,
    statistics: Sequence[str] | None = None,
    samples: int | None = None,
    seed: int = 0,
) -> Approximation:
    """Make values linear in the other groups' shares, and polynomial along a few directions.

    It is what `granular.expand` solves, and has its options. It never looks at the list of states.

    Returns
    -------
    Approximation
        It claims its mean ``HJB error`` on fresh histograms.

    Examples
    --------
    >>> from functools import partial
    >>> import granular
    >>> methods = {"quadratic": partial(granular.methods.expansion, degree=2)}
    >>> board = granular.compare(granular.CapitalEconomy(n_groups=4), methods)
    >>> board.scores["quadratic"]["mean_regret"] < 1e-5
    True
    """
    return _approximate(states, Settings(degree, directions, samples, seed, statistics))


def moments(
    states: States,
    *,
    degree: int = Settings.degree,
    statistics: Sequence[str] | None = None,
    samples: int | None = None,
    seed: int = 0,
) -> Approximation:
    """Make values a polynomial in the economy's statistics and exogenous counts alone.

    That is what Krusell and Smith's agents know. The options and claim are those of `expansion`.
    """
    return _approximate(states, Settings(degree, 1, samples, seed, statistics, every_share=False))


def _approximate(states: States, settings: Settings) -> Approximation:
    require_states("The expansion", states)
    if states.restriction.keep is not None:
        raise NotApplicable(
            "The expansion can keep to limits on means, but not to a function keep."
        )
    rules, backend = Rules(states.economy, states.restriction.means), states.backend
    fitter = Fitter(rules, settings, backend.team, backend.threads(10**9))
    with threadpool_limits(1):
        fit = fitter.fit()
        claim = {"HJB error": hjb_error(fit.values, fitter.fresh(fit), backend.team)}
    if fit.retreat:
        warnings.warn(fit.retreat, AccuracyWarning, stacklevel=3)
    values = fit.values.at(states.histograms, states.histogram, states.bucket)
    return Approximation(None, claim, fit.n_unknowns, values=values)
