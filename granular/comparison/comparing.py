"""Methods against the exact solution: in one economy, or over a grid of them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from common.comparison.contest import Attempt, Curve, Terms
from common.comparison.scoreboard import Scoreboard, hold
from common.comparison.study import Study, conduct
from common.errors import InputError
from common.running.machine import within_memory
from common.running.mpi import team_of
from common.running.team import ALONE
from common.saving.storage import PathLike
from granular.analysis.distributions import stationary_distribution
from granular.comparison.methods.registry import SeesExact, choose_methods
from granular.comparison.policies import Approximation, States
from granular.comparison.scores import Benchmark
from granular.engine.spaces import sizes_of
from granular.interface.checks import require_economy
from granular.interface.economy import Economy
from granular.solution.result import Solution
from granular.solver.solve import solve
from granular.states.restriction import Restriction, check_restriction

if TYPE_CHECKING:
    import pandas as pd

Method = str | Callable[[States], Any]
Methods = Method | Sequence[Method] | Mapping[str, Method] | None

BINS = 24


@within_memory()
def compare(
    economy: Economy | Solution,
    methods: Methods = None,
    *,
    comm: Any = None,
    progress: bool | None = None,
) -> Scoreboard:
    """Score approximation methods against the exact solution.

    A method that raises, does not apply, does not converge or is infeasible gets a row
    that says so.

    Parameters
    ----------
    economy : Economy or Solution
        An economy, or its exact solution, which may be of restricted states.
    methods : list, or dict by label, optional
        Functions of `States` that return a policy or an `Approximation`, and names: "exact",
        "projection", "krusell-smith", "krusell-smith-2", "rtm", "rtm-histogram", "expansion",
        "moments", "mean-field", "linear", "oblivious" and "hand-to-mouth". By default, all those.
    comm : mpi4py communicator, optional
        Ranks that solve an economy together; a solution keeps its own. Each method is then given
        its rank's slice of the states, and all ranks get the whole scoreboard.
    progress : bool, optional
        Whether to report on standard error. By default, only long runs do.

    Returns
    -------
    Scoreboard

    Raises
    ------
    InputError
        If a method is unknown, or the solution given has not converged.
    ConvergenceError
        If the economy cannot be solved.

    Examples
    --------
    >>> solution = granular.solve(granular.CapitalEconomy(n_groups=3))
    >>> board = granular.compare(solution, ["mean-field"])
    >>> print(f"{board.scores['mean-field']['mean_regret']:.3f}")
    0.004
    """
    if not isinstance(economy, Economy | Solution):
        raise InputError(f"compare needs an economy or its solution, not {economy!r:.80}.")
    chosen = choose_methods(methods)
    exact = (
        solve(economy, comm=comm, progress=progress) if isinstance(economy, Economy) else economy
    )
    return hold(PolicyContest(exact), chosen, False if exact.space.team.rank else progress)


def study(
    economy: Economy,
    sweep: Mapping[str, Iterable[Any]],
    methods: Methods = None,
    *,
    folder: PathLike | None = None,
    restriction: Restriction | None = None,
    comm: Any = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Compare methods at every combination of some parameters' values.

    Parameters
    ----------
    economy : Economy
        It gives the parameters that are not swept.
    sweep : mapping of str to list
        Values by parameter, such as ``{"n_groups": [2, 4, 8], "risk_aversion": [1, 3]}``.
    methods : list or dict, optional
        As for `compare`.
    folder : path-like, optional
        Where to write the table and figures, and keep each row as it is finished. A later study
        there reuses the rows whose parameters and code are unchanged.
    restriction : Restriction, optional
    comm : mpi4py communicator, optional
        Ranks that share the cases, each solving its own on one thread. All get the whole table.
    progress : bool, optional

    Returns
    -------
    DataFrame
        A row for each case and method. If a case cannot be solved exactly, its rows say so.

    Raises
    ------
    InputError
        If a value or method is unusable, or the folder holds something other than a study.
    """
    return run_study(economy, sweep, methods, folder, restriction, comm, progress).to_frame()


def run_study(
    economy: Economy,
    sweep: Mapping[str, Iterable[Any]],
    methods: Methods,
    folder: PathLike | None,
    restriction: Restriction | None,
    comm: Any,
    progress: bool | None = None,
) -> Study:
    """Do the work of `study`, and return what the command needs too."""
    require_economy(economy)
    restriction = check_restriction(restriction)
    chosen, team = choose_methods(methods), ALONE if comm is None else team_of(comm)
    subject = _Economies(restriction, None if comm is None else 1)
    with nullcontext() if comm is None else threadpool_limits(1):
        return conduct(subject, economy, sweep, chosen, folder, team, progress)


class PolicyContest:
    """Runs methods on an economy's states, and judges their policies by its exact solution."""

    def __init__(self, exact: Solution) -> None:
        self.benchmark = Benchmark(exact)
        # Now, so that a benchmark without a distribution is not blamed on each method.
        self._weights = self.benchmark.states.weights(stationary_distribution(exact))
        size = f", {exact.economy.n_groups} groups, {exact.n_unknowns:,} unknowns"
        self.terms = _terms(exact.economy, exact.restriction, self.benchmark.choice, size)

    def run(self, method: Any) -> Attempt:
        exact, states = self.benchmark.exact, self.benchmark.states
        sees_exact = isinstance(method, SeesExact)
        found = states.ask((lambda x: method.function(x, exact)) if sees_exact else method)
        found = found if isinstance(found, Approximation) else Approximation(found)
        earlier = exact.seconds if sees_exact else 0.0
        return Attempt(found, found.claim, found.unknowns, earlier)

    def judge(self, result: Any) -> tuple[Mapping[str, float], Curve | None]:
        with self.benchmark.exact.space.team.failing_together():
            found = self.benchmark.evaluate(result)
            return self.benchmark.score(found), self._curve(self.benchmark.errors(found))

    def _curve(self, errors: np.ndarray) -> Curve:
        """Average the errors in bins of the aggregate, by exact stationary probability."""
        benchmark, weights, team = self.benchmark, self._weights, self.benchmark.exact.space.team
        x = np.nan_to_num(benchmark.exact.series(benchmark.aggregate))[benchmark.states.histogram]
        ends = -team.max(-x.min(initial=np.inf)), team.max(x.max(initial=-np.inf))
        sums = [np.histogram(x, BINS, ends, weights=weights * y)[0] for y in (1.0, x, errors)]
        mass, xs, ys = team.sum(np.array(sums))
        seen = mass > 1e-12  # Below this, probabilities are the solver's rounding.
        return (xs[seen] / mass[seen]).tolist(), (ys[seen] / mass[seen]).tolist()


@dataclass(frozen=True)
class _Economies:
    """The cases of a study."""

    restriction: Restriction
    threads: int | None

    def key(self) -> object:
        return type(self), self.restriction

    def terms(self, model: Economy) -> Terms:
        choice = "consumption" if "consumption" in model.reported else None
        return _terms(model, self.restriction, choice)

    def size(self, model: Economy) -> float:
        buckets, n_states = sizes_of(model)
        rows = buckets * math.comb(model.n_groups + buckets - 2, buckets - 1)
        return min(rows * n_states, 1e30)

    def prepare(self, model: Economy) -> PolicyContest:
        options: dict[str, Any] = {"restriction": self.restriction, "threads": self.threads}
        return PolicyContest(solve(model, progress=False, **options))


def _terms(economy: Economy, restriction: Restriction, choice: str | None, size: str = "") -> Terms:
    errors = ["mean_regret", f"{choice}_error" if choice else "total_variation"]
    limits = f", restricted to {restriction}" if restriction else ""
    return Terms(
        title=type(economy).__name__ + size,
        benchmark=f"Errors are against the exact solution{limits}.",
        headline=list(dict.fromkeys([*errors, "total_variation"])),
        plotted=errors,
        axes=(
            f"aggregate {next(iter(economy.reported or economy.buckets()))}",
            f"mean {choice} error",
        ),
    )
