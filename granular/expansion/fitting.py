"""Find the expansion: move the sample under the policy, and solve for the values on the sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.errors import ConvergenceError, InputError, TooLargeError
from common.numerics.stationary import stationary_shares
from common.parameters.declaring import check_count
from common.running.team import Team
from granular.engine.responses import Batch, Defect, Response, Rules
from granular.expansion.basis import Values, n_products, polynomial, respond
from granular.expansion.directions import MOST_COORDINATES, most_telling, principal
from granular.expansion.equations import Galerkin, Panel
from granular.expansion.iteration import FINE, ROUGH, astray, iterate
from granular.expansion.paths import Paths, Simulator, persistence
from granular.expansion.samples import others_in, panels_of, scattered
from granular.interface.checks import exogenous_counts_of, statistics_of

COPIES = 96
MOST_ROUNDS = 16
#: The sample has settled when a round moves its mean by less than this many standard deviations.
SETTLED = 0.5
LEAST_SAMPLES_PER_FEATURE, SAMPLES_PER_FEATURE = 3, 20


@dataclass(frozen=True)
class Settings:
    """The options of an expansion; see `granular.expand`."""

    degree: int = 3
    directions: int = 5
    samples: int | None = None
    seed: int = 0
    statistics: Sequence[str] | None = None
    every_share: bool = True

    def __post_init__(self) -> None:
        for name, least in (("degree", 1), ("directions", 1), ("samples", 1), ("seed", 0)):
            if name != "samples" or self.samples is not None:
                object.__setattr__(self, name, check_count(name, getattr(self, name), least))


class Fit(NamedTuple):
    """An expansion, that of one degree less, and copies of the economy that have settled."""

    values: Values
    below: Values
    n_unknowns: int
    degree: int
    directions: int
    retreat: str | None  # Why those two are lower than was asked, if they are.
    copies: Paths
    horizon: float  # A time in which a copy all but forgets where it was.
    persistence: float  # That of the first statistic, on paths of that length.


class Fitter:
    """Finds the expansion of one economy."""

    def __init__(
        self,
        rules: Rules,
        settings: Settings,
        team: Team,
        threads: int,
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.rules, self.settings, self.tell = rules, settings, tell
        self.team, self.threads = team, threads
        self.simulator, self.rng = (
            Simulator(rules, team, threads),
            np.random.default_rng(settings.seed),
        )
        economy = rules.economy
        self.statistics = list(stated := statistics_of(economy, settings.statistics))
        stated |= exogenous_counts_of(economy)
        self.stated = np.column_stack(list(stated.values()))
        linear = min(rules.n_buckets - 1, MOST_COORDINATES) if settings.every_share else len(stated)
        self.leading = min(max(settings.directions, len(stated)), linear)
        size = 1 + linear + n_products(self.leading, settings.degree)
        self.samples = settings.samples or max(1500, SAMPLES_PER_FEATURE * size)
        self.rough_samples = min(self.samples, max(4 * COPIES, SAMPLES_PER_FEATURE * linear))
        self._check_size(size)

    def fit(self) -> Fit:
        """Return the expansion.

        Raises
        ------
        ConvergenceError
            If the sample or the coefficients do not settle, or the equations are singular.
        """
        copies, horizon = self._start()
        try:
            linear, paths, horizon = self._settle(copies, horizon)
            panels, others = self._sample(paths)
        except Defect as defect:
            raise astray(defect) from None
        step = most_telling(others, self.stated, linear if self.settings.every_share else None)

        def solve(degree: int, leading: int, start: Values, tolerance: float) -> tuple[Values, int]:
            self.tell(f"degree {degree} in {leading} directions")
            basis = polynomial(step, others.mean(axis=0), leading, degree)
            system = Galerkin(panels, basis, self.team, self.threads)
            return iterate(system, start, tolerance), system.n_unknowns

        # A polynomial can go astray in rare histograms, and a smaller one is then worth having.
        asked, fewest = (self.settings.degree, self.leading), self.stated.shape[1]
        choices = [
            asked,
            *((degree, min(fewest, self.leading)) for degree in range(asked[0], 0, -1)),
        ]
        for degree, leading in dict.fromkeys(choices):
            try:
                below = solve(degree - 1, leading, linear, ROUGH)[0]
                values, n_unknowns = solve(degree, leading, below, FINE)
                break
            except (ConvergenceError, Defect) as error:
                if degree == 1:
                    raise (astray(error) if isinstance(error, Defect) else error) from None
        retreat = None
        if (degree, leading) != asked:
            retreat = (
                f"The expansion of degree {asked[0]} in {asked[1]} directions did not settle, so "
                f"this one has degree {degree} in {leading}. More samples may help."
            )
        lasting = persistence(paths.counts @ self.stated[:, 0])
        return Fit(
            values, below, n_unknowns, degree, leading, retreat, paths.at(-1), horizon, lasting
        )

    def fresh(self, fit: Fit) -> Paths:
        """Return paths that the expansion has not been fitted on."""
        dates = fit.horizon * np.linspace(0.25, 0.5, 6)
        return self.simulator.run(fit.values.respond, fit.copies, dates, self.rng, exact=False)

    def _start(self) -> tuple[Paths, float]:
        """Scatter the copies, let their exogenous moves settle a little, and choose a horizon."""
        rules, economy = self.rules, self.rules.economy
        shares = stationary_shares(rules.switching, "The aggregate states")
        state = self.rng.choice(rules.n_states, COPIES, p=shares)
        copies = Paths(scattered(rules, COPIES, self.rng), state)

        def passive(batch: Batch) -> Response:
            response = respond(None, batch)
            response.rates[rules.controlled] = 0.0
            return response

        fastest = max(rules.exogenous.sum(axis=0).max(), economy.discount_rate)
        dates = np.array([min(0.2 / economy.discount_rate, 5 / fastest)])
        try:
            copies = self.simulator.run(passive, copies, dates, self.rng, exact=False).at(-1)
        except Defect as defect:
            raise InputError(f"In {type(economy).__name__}, {defect}.") from None
        return copies, min(2 / economy.discount_rate, 200 / fastest)

    def _settle(self, copies: Paths, horizon: float) -> tuple[Values, Paths, float]:
        """Solve the linear expansion on sample after sample, until it keeps the copies there."""
        sample, values, shift = copies.counts[:, None].repeat(4, axis=1), None, np.inf
        n_dates, position = -(-self.samples // COPIES), self.stated[:, 0]
        paths, longest = Paths(sample, copies.state[:, None]), 64 * horizon
        for number in range(1, MOST_ROUNDS + 1):
            self.tell(f"placing the sample, round {number}")
            panels, others = self._sample(paths, self.rough_samples)
            basis = polynomial(self._linear(others), others.mean(axis=0), 0, 1)
            values = iterate(Galerkin(panels, basis, self.team, self.threads), values, ROUGH, True)
            dates, before = horizon * np.arange(1, n_dates + 1) / n_dates, paths
            paths = self.simulator.run(values.respond, copies, dates, self.rng, exact=False)
            memory = _correlation(copies.counts @ position, paths.counts[:, -1] @ position)
            copies, shift = paths.at(-1), _shift(before.counts, paths.counts, self.stated)
            if memory > 0.4 and horizon < longest and number > 1:
                horizon *= 2
            elif shift < SETTLED and number > 1:
                return values, paths, horizon
        raise ConvergenceError(
            f"The expansion's sample did not settle in {MOST_ROUNDS} rounds: each new policy still "
            f"moves the economy by {shift:.2g} standard deviations. It may drift or cycle, or have "
            "several long runs.",
            residual=shift,
        )

    def _sample(self, paths: Paths, size: int | None = None) -> tuple[list[Panel], np.ndarray]:
        counts = self.rng.permutation(paths.counts.reshape(-1, self.rules.n_buckets))
        others, weights = others_in(counts[: size or self.samples], self.rng)
        return panels_of(self.rules, others, weights, self.rng, self.team)

    def _linear(self, others: np.ndarray) -> np.ndarray:
        return (
            principal(others)
            if self.settings.every_share
            else most_telling(others, self.stated, None)
        )

    def _check_size(self, size: int) -> None:
        rules, settings = self.rules, self.settings
        if self.samples < LEAST_SAMPLES_PER_FEATURE * size:
            raise InputError(
                f"The basis of degree {settings.degree} in {self.leading} directions has {size:,} "
                f"features, which {self.samples:,} samples do not support. Raise samples to "
                f"{LEAST_SAMPLES_PER_FEATURE * size:,} or more, or lower degree or directions."
            )
        slots, cells = (
            min(rules.n_buckets, rules.economy.n_groups),
            rules.n_buckets * rules.n_states,
        )
        per_sample = 16 * size + 8 * rules.n_buckets + slots * (32 + 80 * rules.n_states)
        per_sample += 8 * len(rules.trades) * slots**2
        band = 48 * cells * size**2 * min(cells, 3 * rules.n_states + 2)
        needed = rules.n_buckets * self.samples * per_sample + self.team.size * band
        if needed > (memory := self.team.memory()):
            raise TooLargeError(
                f"With {rules.n_buckets:,} buckets, {size:,} features and {self.samples:,} "
                f"samples, the expansion needs about {needed / 1e9:,.1f} GB of memory; "
                f"{memory / 1e9:,.1f} GB is available. Use fewer buckets, or lower degree, "
                "directions or samples."
            )


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    varies = min(np.ptp(x), np.ptp(y)) > 1e-9 * abs(y).max()
    return float(np.corrcoef(x, y)[0, 1]) if varies else 0.0


def _shift(before: np.ndarray, after: np.ndarray, stated: np.ndarray) -> float:
    """Return the largest change in the mean of a count or statistic, in standard deviations."""
    measures = np.hstack([np.eye(len(stated)), stated / np.maximum(np.ptp(stated, axis=0), 1e-300)])
    old, new = (x.reshape(-1, len(stated)) @ measures for x in (before, after))
    return float((abs(new.mean(axis=0) - old.mean(axis=0)) / np.sqrt(new.var(axis=0) + 0.1)).max())
