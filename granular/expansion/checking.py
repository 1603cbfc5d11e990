"""How wrong an expansion is, as far as can be told without the exact solution."""

import numpy as np

from common.running.team import Team
from granular.engine.responses import Batch
from granular.expansion.basis import Values
from granular.expansion.equations import Panel
from granular.expansion.paths import Paths

#: The number of histograms on which errors are measured.
CHECKED = 500


def hjb_error(values: Values, paths: Paths, team: Team) -> float:
    """Return the mean size of the HJB error over the groups on some paths, in natural units."""
    (counts, state), rules, sums = _some(paths, team), values.rules, np.zeros(2)
    for bucket in np.flatnonzero(counts.any(axis=0) & ~rules.vacant):
        groups = counts[:, bucket]
        others = counts[groups > 0] - (np.arange(rules.n_buckets) == bucket)
        panel, features = (
            Panel(rules, int(bucket), others, groups[groups > 0]),
            values.basis.features(others),
        )
        terms = panel.terms(values.basis, features, values.respond(panel.batch))
        errors = abs(panel.errors(terms, features, values.coefficients))
        errors = rules.natural(errors, values.coefficients[bucket] @ features.T)
        sums += errors[state[groups > 0], np.arange(len(others))] @ panel.weights, groups.sum()
    total, groups = team.sum(sums)
    return float(total / groups) if groups else np.nan


def policy_change(values: Values, below: Values, paths: Paths) -> float:
    """Return how far the first policy is from that of other values, as a share of its mean size."""
    (counts, state), rules = _some(paths, Team()), values.rules
    batch = Batch(rules, counts)
    at = np.arange(batch.shape[0]), state[batch.histogram]
    ours, theirs = (
        next(iter(batch.policies(x.respond(batch).choice).values()))[at] for x in (values, below)
    )
    groups = counts[batch.histogram, batch.bucket] * ~rules.vacant[batch.bucket]
    return float(groups @ abs(ours - theirs) / (groups @ abs(ours) or 1.0))


def _some(paths: Paths, team: Team) -> Paths:
    """Return this member's share of some histograms that are spread over the paths."""
    chosen = np.random.default_rng(0).permutation(paths.state.size)[:CHECKED][
        team.rank :: team.size
    ]
    return Paths(np.concatenate(paths.counts)[chosen], paths.state.ravel()[chosen])
