"""What a discrete-time model tells the solvers. It says nothing of paths, matching or damping."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import ConfigDict

from common.parameters.declaring import Parameters
from rtm.interface import compiling
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain

#: A record of one period: the shocks, statistics and prices by name; ``X_next`` for each statistic
#: X; ``X_ss``, the steady-state value, for each statistic and price; and ``E_X``, the expectation
#: of next period's X, for each name in `Model.expects`.
Now = Any


class Future(NamedTuple):
    """Next period, with a branch for each aggregate state that it may bring.

    Attributes
    ----------
    value : ndarray, with the branch first, and then the axes of the value
    probability : ndarray, shape (branches,)
    shocks : record array, shape (branches,)
    """

    value: np.ndarray
    probability: np.ndarray
    shocks: Any


class Model(Parameters):
    """A discrete-time economy with aggregate risk.

    A subclass declares its parameters as fields, names its variables, and writes one period in
    four steps, in plain NumPy or under `compiled`. See docs/own-model.md.

    Attributes
    ----------
    statistics : tuple of str
        What `measure` returns: summaries of the distribution, known before the period's shocks.
        Periods are matched on the first, unless the solver is told otherwise. There may be none.
    prices : tuple of str
        What is guessed within a period and then implied by `aggregate`.
    expects : tuple of str
        What agents forecast. Every step reads the expectation of next period's X as ``now.E_X``.
        A name is that of a shock, statistic or price, or else `expected_terms` defines it.
    outputs : tuple of str
        The other aggregates that `aggregate` returns.
    policies : tuple of str
        What `backward` chooses.
    periods, burn_in, first_state : int
        The default path: its length, the periods dropped at each end, and where it starts.
    cells : int
        The default number of pieces in the smooth fit of values on the first statistic.
    difference_step : float
        The relative step of numerical derivatives. Raise it if discrete choices make the
        aggregates jump.
    tolerance : float
        The default for the largest gap between guessed and implied paths.
    total_mass : float or None
        The mass of all agents, which is checked. None if entry and exit determine it.
    bottom_is_constraint : bool
        Whether the lowest point of the grid is part of the economy, as a borrowing limit is. If
        not, mass there gets a warning, like mass at the top.
    grid_sizes : tuple of str
        The parameters that count the points of the asset grids, which `refined` doubles.
    why_not_linear : str
        If given, `rtm.linearise` refuses the model with this reason.
    """

    model_config = ConfigDict(ignored_types=(compiling.Compiled,))

    statistics: ClassVar[tuple[str, ...]] = ("K",)
    prices: ClassVar[tuple[str, ...]] = ()
    expects: ClassVar[tuple[str, ...]] = ()
    outputs: ClassVar[tuple[str, ...]] = ()
    policies: ClassVar[tuple[str, ...]]
    periods: ClassVar[int] = 1100
    burn_in: ClassVar[int] = 100
    first_state: ClassVar[int] = 0
    cells: ClassVar[int] = 4
    difference_step: ClassVar[float] = 1e-7
    tolerance: ClassVar[float] = 1e-6
    total_mass: ClassVar[float | None] = 1.0
    bottom_is_constraint: ClassVar[bool] = True
    grid_sizes: ClassVar[tuple[str, ...]] = ()
    why_not_linear: ClassVar[str] = ""

    @abstractmethod
    def shocks(self) -> MarkovChain:
        """Return the chain of the aggregate shocks."""

    @abstractmethod
    def brackets(self) -> Mapping[str, tuple[float, float]]:
        """Return an interval with the steady state in it, for each price, and for each statistic
        that decisions depend on."""

    @abstractmethod
    def initial_value(self, now: Now) -> Any:
        """Return a rough value, or marginal value, from which to iterate `backward`."""

    @abstractmethod
    def initial_distribution(self) -> np.ndarray:
        """Return a distribution from which to iterate `forward`."""

    @abstractmethod
    def backward(self, now: Now, future: Future) -> tuple[Any, tuple[Any, ...]]:
        """Solve the agents' problem. Return its value, or marginal value, and the `policies`."""

    @abstractmethod
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        """Return next period's distribution, should its shocks be `later`."""

    @abstractmethod
    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        """Return the `statistics` of a distribution."""

    @abstractmethod
    def aggregate(
        self, now: Now, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[float, ...]:
        """Return the `prices` that these choices imply, and then the `outputs`."""

    def expected_terms(self, now: Now) -> tuple[float, ...]:
        """Return this period's value of each name in `expects` that `now` does not hold.

        They may depend on the shocks, statistics and prices, but not on expectations.
        """
        return ()

    def policy_shape(self) -> tuple[int, ...]:
        """Return the shape of each policy; by default, that of the distribution."""
        return self.initial_distribution().shape

    def first_distribution(self, steady: np.ndarray, now: Now) -> np.ndarray:
        """Return the distribution with which a path starts; by default, the steady state's."""
        return steady

    def asset_grid(self) -> np.ndarray | None:
        """Return the grid along the last axis of the policies, for plots and checks."""
        return getattr(self, "grid", None)

    def mass(self, now: Now, distribution: np.ndarray) -> np.ndarray:
        """Return the mass of agents at each point of the policies."""
        return distribution

    def matching_weights(self) -> np.ndarray | float:
        """Return how much each part of the distribution counts when the solver finds statistics.

        It must broadcast against the distribution. Give zero to parts that move much, but matter
        little for the values.
        """
        return 1.0

    def euler_errors(
        self, now: Now, future: Future, distribution: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Return relative errors in the optimality conditions, between the grid's nodes, and the
        mass of agents that each stands for. None if the model does not state them."""
        return None

    def refined(self) -> "Model | None":
        """Return the same economy on a grid twice as fine, or None if there is no way to."""
        doubled = {name: 2 * getattr(self, name) for name in self.grid_sizes}
        return self.replace(**doubled) if doubled else None

    def slack_constraints(self, steady: Mapping[str, float]) -> tuple[str, ...]:
        """Name the constraints that bind for nobody at these steady-state aggregates, but may after
        a shock. `rtm.linearise` warns that it ignores them."""
        return ()

    @property
    def snapshot(self) -> Any:
        """The numbers and arrays that compiled methods see as `self`."""
        return compiling.snapshot(self, base=Model)

    def __getstate__(self) -> dict[Any, Any]:
        # Another process must make its own snapshot, to learn the methods that go with it.
        state = super().__getstate__()
        return state | {"__dict__": {k: x for k, x in state["__dict__"].items() if k != "snapshot"}}


class RepresentativeModel(Model):
    """A model with one agent, whose assets are the statistics.

    Its value and policies are numbers, and its first policies are next period's statistics.
    """

    # The statistics are the whole state, so the fit has no noise to smooth, only kinks to follow.
    cells: ClassVar[int] = 80

    @abstractmethod
    def steady_guess(self) -> Mapping[str, float]:
        """Return the steady state's statistics and prices, or a guess near them."""

    def brackets(self) -> Mapping[str, tuple[float, float]]:
        return {}

    def initial_distribution(self) -> np.ndarray:
        return np.array([self.steady_guess()[name] for name in self.statistics])

    def policy_shape(self) -> tuple[int, ...]:
        return ()

    def mass(self, now: Now, distribution: np.ndarray) -> np.ndarray:
        return np.ones(())

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        return policy[: len(distribution)]

    @compiled
    def measure(self, distribution: np.ndarray) -> Any:
        return distribution


class StatelessModel(RepresentativeModel):
    """A model with no state but its shocks, such as the textbook New Keynesian one.

    It names its `prices` and what it `expects`, and states its equations in `aggregate`.
    """

    statistics: ClassVar[tuple[str, ...]] = ()
    policies: ClassVar[tuple[str, ...]] = ()

    def steady_guess(self) -> Mapping[str, float]:
        """Return a guess at the steady state's prices; by default zero, as suits deviations."""
        return dict.fromkeys(self.prices, 0.0)

    def initial_value(self, now: Now) -> float:
        return 1.0  # Nobody reads it: all that looks ahead is in `expects`.

    @compiled
    def backward(self, now: Now, future: Future) -> tuple[float, tuple[Any, ...]]:
        return 1.0, ()
