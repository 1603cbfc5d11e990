"""Moments of firms' investment in the stationary equilibrium."""

import numpy as np

from common.errors import ConvergenceError, InputError
from rtm.engine.steady import SteadyState
from rtm.models.staged.choice import move_firms
from rtm.models.staged.investment import StagedInvestment

SPIKE = 0.2
LONGEST_SPELL = 5000


def staged_model(steady: SteadyState) -> StagedInvestment:
    """Return the model of a steady state, which must be one of staged investment."""
    if not isinstance(steady, SteadyState) or not isinstance(steady.model, StagedInvestment):
        raise InputError("steady must be rtm.steady_state of a StagedInvestment model.")
    return steady.model


def investment_moments(steady: SteadyState) -> dict[str, float]:
    """Return the moments of investment across firms, exactly: nothing is simulated.

    Parameters
    ----------
    steady : SteadyState
        That of a `StagedInvestment` model.

    Returns
    -------
    dict of str to float
        Rates and shares are fractions.

        - ``mean_rate``, ``sd_rate``: of i/k, unweighted. ``spike_rate``: the share above 0.2.
        - ``mean_duration``: the years from one spike of a firm to its next.
        - ``persistence``: the slope of the log duration on the one before, with no intercept;
          ``persistence_with_intercept`` has one. All three are NaN if no firm spikes, and a
          slope is NaN if its regressor has no variation.
        - ``mean_hazard``, ``fragility``, ``completion_rate``.
        - ``top_20``, ``top_30``, ``top_40``: the capital share of that percentage of firms.
        - ``stage_1``, ... and ``large_stage_1``, ...: the shares of all and of large firms.
        - ``b_0``, ``b_1``, ...: the shares that work through so many stages.
    """
    model, mass, policies = staged_model(steady), steady.distribution, steady.policies
    # A first axis holds the two options between which a node's firms split.
    shares = np.array([1 - policies["second_share"], policies["second_share"]])
    capital = np.array([policies["capital"], policies["second_capital"]])
    stages = np.array([policies["stages"], policies["second_stages"]])
    weights, rate = shares * mass, capital / model.grid - (1 - model.delta)
    mean, by_capital = np.sum(weights * rate), mass.sum(axis=(0, 1))
    completes = stages + np.arange(model.n_stages)[:, None, None] >= model.n_stages
    found = _durations(model, steady, shares * (rate > SPIKE), shares * (rate <= SPIKE)) | {
        "mean_rate": mean,
        "sd_rate": np.sqrt(np.sum(weights * (rate - mean) ** 2)),
        "spike_rate": weights[rate > SPIKE].sum(),
        "mean_hazard": by_capital @ model.hazard,
        "fragility": steady["fragility"],
        "completion_rate": weights[completes].sum(),
    }
    above = np.cumsum(by_capital[::-1])
    for percent in (20, 30, 40):
        inside = np.diff(np.minimum(above, percent / 100), prepend=0)[::-1]
        found[f"top_{percent}"] = inside @ model.grid / (by_capital @ model.grid)
    large = mass * model.large(mass) / model.large_share
    for name, firms in (("stage", mass), ("large_stage", large)):
        found |= {f"{name}_{s}": x for s, x in enumerate(firms.sum(axis=(1, 2)), 1)}
    found |= {f"b_{b}": weights[stages == b].sum() for b in range(2 * model.n_stages)}
    return {name: float(x) for name, x in found.items()}


def _durations(
    model: StagedInvestment, steady: SteadyState, spiking: np.ndarray, waiting: np.ndarray
) -> dict[str, float]:
    """Follow the firms that spike until each has spiked again, and then once more."""
    names = ("mean_duration", "persistence", "persistence_with_intercept")
    if not (total := np.sum(spiking * steady.distribution)):
        return dict.fromkeys(names, np.nan)
    policy = np.array(list(steady.policies.values()))
    second_share = policy[model.policies.index("second_share")]

    def move(by_option: np.ndarray) -> np.ndarray:
        mass = by_option.sum(axis=0)
        second_share[:] = by_option[1] / np.where(mass > 0, mass, 1)
        return move_firms(mass, policy, model.grid, model.z_transition)

    def follow(start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mass that ends its spell in each year, and where, times the log duration."""
        mass, ended, marked = move(start), [], np.zeros(start.shape)
        for years in range(1, LONGEST_SPELL):
            ended.append(np.sum(spiking * mass))
            marked += np.log(years) * spiking * mass
            if (mass := move(waiting * mass)).sum() < 1e-12:
                return np.array(ended), marked
        raise ConvergenceError(
            f"Spikes are too rare to time: some firms wait over {LONGEST_SPELL} years for one.",
            residual=float(mass.sum()),
        )

    odds, marked = follow(spiking * steady.distribution / total)
    joint, years = follow(marked)[0], np.arange(1, len(odds) + 1)
    mean, square = odds @ np.log(years), odds @ np.log(years) ** 2
    product, variance = joint @ np.log(np.arange(1, len(joint) + 1)), square - mean**2
    plain = product / square if square else np.nan
    centred = (product - mean**2) / variance if variance > 1e-9 else np.nan
    return dict(zip(names, (odds @ years, plain, centred), strict=True))
