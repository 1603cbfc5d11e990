"""The steady state: the economy with its aggregate shocks switched off."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters.declaring import unknown_name
from rtm.engine.nodes import Layout
from rtm.engine.roots import NoSignChange, find_root
from rtm.engine.settling import MOST_STEPS, imply, settle_distribution, settle_value
from rtm.interface.equations import Equations, Stacked
from rtm.interface.model import Model, RepresentativeModel

# Mass at an end of a grid beyond these shares means that the grid shapes the result. An agent at
# the bottom holds little, and so counts for less in the aggregates.
TOP_SHARE, BOTTOM_SHARE = 1e-5, 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState:
    """A stationary equilibrium. ``steady["K"]`` looks up an aggregate.

    Attributes
    ----------
    model : Model or Equations
    aggregates : mapping of str to float
        The statistics, prices and outputs.
    value, distribution : ndarray
    policies : mapping of str to ndarray
    residual : float
        The largest gap between an implied and a guessed aggregate.
    """

    model: Model | Equations
    aggregates: Mapping[str, float]
    value: np.ndarray
    policies: Mapping[str, np.ndarray]
    distribution: np.ndarray
    residual: float

    def __getitem__(self, name: str) -> float:
        if name not in self.aggregates:
            raise unknown_name("aggregate", name, self.aggregates)
        return self.aggregates[name]

    def __repr__(self) -> str:
        listed = ", ".join(f"{name} = {x:.6g}" for name, x in self.aggregates.items())
        return f"Steady state of {type(self.model).__name__}: {listed}"


def steady_state(model: Model | Equations) -> SteadyState:
    """Find a model's stationary equilibrium.

    A system of `Equations` states its own, which is checked. Its numbers are the aggregates, its
    `cross_section` gives the policies and distribution, and its largest error is the residual.

    Raises
    ------
    InputError
        If one of the model's brackets holds no root, or a step returns NaN.
    ConvergenceError
        If the values or the distribution do not settle, or markets do not clear.
    """
    if isinstance(model, Equations):
        return _stated(model)
    layout = Layout(model)
    steady = find_steady_state(layout)
    now = layout.resting(steady.aggregates)
    warn_of_ends(model, model.mass(now, steady.distribution)[None], "in the steady state")
    return steady


def _stated(model: Equations) -> SteadyState:
    system = Stacked(model)
    system.check_steady(max(1.0, np.abs(system.point).max()))
    numbers = {name: float(x) for name, x in system.steady.items() if not x.ndim}
    policies, mass = model.cross_section(system.steady)
    return SteadyState(model, numbers, np.empty(0), policies, mass, float(system.errors.max()))


def find_steady_state(
    layout: Layout, stretch: float = 0.0, near: SteadyState | None = None
) -> SteadyState:
    """As `steady_state`, but leave the check of the grid to the caller.

    Each end of the model's brackets moves out by the share `stretch`. A representative agent has
    none, and starts from `near` if it is given.
    """
    search = _Search(layout)
    for name, (low, high) in search.brackets.items():
        search.brackets[name] = low - stretch * abs(low), high + stretch * abs(high)
    if isinstance(layout.model, RepresentativeModel):
        search.solve_together(near)
    else:
        search.solve_nested(list(search.brackets))
    return search.result()


def warn_of_ends(model: Model, masses: np.ndarray, when: str) -> None:
    """Warn if, in any of some periods, mass sits where the asset grid cuts the economy off."""
    if (grid := model.asset_grid()) is None:
        return
    ends = [(-1, TOP_SHARE, "top", "Raise"), (0, BOTTOM_SHARE, "bottom", "Lower")]
    for at, most, end, remedy in ends[:1] if model.bottom_is_constraint else ends:
        if (share := masses[..., at].reshape(len(masses), -1).sum(1).max()) > most:
            warnings.warn(
                f"Up to {share:.3%} of the mass sits at the {end} of the grid ({grid[at]:g}) "
                f"{when}, where assets are cut off. {remedy} the {end} of the grid.",
                AccuracyWarning,
                stacklevel=3,
            )


class _Search:
    def __init__(self, layout: Layout) -> None:
        model = self.model = layout.model
        self.layout, self.brackets = layout, dict(model.brackets())
        self.guess = dict.fromkeys(layout.guessed, 1.0)
        distribution = np.asarray(model.initial_distribution(), float)
        if isinstance(model, RepresentativeModel):
            self.guess = {name: model.steady_guess()[name] for name in layout.guessed}
        else:
            for name in self.brackets.keys() - self.guess.keys():
                raise unknown_name("statistic or price in brackets", name, layout.guessed)
            for name in set(model.prices) - self.brackets.keys():
                raise InputError(f"brackets must give an interval for the price {name}.")
            self.guess |= {name: (low + high) / 2 for name, (low, high) in self.brackets.items()}
        x = layout.row(layout.steady_shocks[None], self.guess)
        value = model.initial_value(layout.records(x)[0])
        self.nodes = layout.nodes(x, value, distribution, np.array([-1]), 1)
        self.unsettled: str | None = None
        self.roots: dict[str, float] = {}  # An inner search starts where the last one ended.

    def solve_nested(self, names: list[str]) -> None:
        """Bracket the first unknown, solving for the others at each trial."""
        if not names:
            self._iterate()
            return
        name, (low, high) = names[0], self.brackets[names[0]]

        def excess(guess: float) -> float:
            self.guess[name] = guess
            self.solve_nested(names[1:])
            return self._gaps()[self.layout.guessed.index(name)]

        try:
            accuracy = 1e-11 * max(abs(low), abs(high))
            self.roots[name] = find_root(excess, low, high, accuracy, self.roots.get(name))
        except NoSignChange as error:
            raise InputError(
                f"The steady state's {name} is not between {low:g} and {high:g}: implied less "
                f"guessed {name} is {error.args[0]:.3g} and {error.args[1]:.3g} there. Widen the "
                "model's bracket or its grid, or check that these parameters have a steady state."
            ) from None

    def solve_together(self, near: SteadyState | None) -> None:
        """Solve for a representative agent's value and aggregates by Newton's method."""
        nodes, n = self.nodes, len(self.model.statistics)
        if near:
            self.guess, nodes.value[0] = {name: near[name] for name in self.guess}, near.value

        def gaps(point: np.ndarray) -> np.ndarray:
            self.guess = dict(zip(self.layout.guessed, point.tolist(), strict=False))
            nodes.distribution[0], nodes.value_row[0] = point[:n], point[len(self.guess) :]
            self._iterate(1, 0)
            change = nodes.value_row[0] - point[len(self.guess) :]
            return np.concatenate(
                [nodes.implied[0, n:] - nodes.x[0, nodes.at.prices : nodes.at.end], change]
            )

        point = np.concatenate([list(self.guess.values()), nodes.value_row[0]])
        if np.abs(gaps(point)).max() > 1e-12 * np.abs(point).max():
            from scipy.optimize import root

            gaps(root(gaps, point, tol=1e-14).x)
        left = np.abs(gaps(np.concatenate([list(self.guess.values()), nodes.value_row[0]]))).max()
        self.unsettled = "its equations" if left > 1e-9 * np.abs(point).max() else None

    def result(self) -> SteadyState:
        model, nodes = self.model, self.nodes
        gaps, guessed = np.abs(self._gaps()), np.abs(list(self.guess.values()))
        if self.unsettled or (gaps > model.tolerance * np.maximum(guessed, 1)).any():
            cause = (
                f"{self.unsettled} did not settle"
                if self.unsettled
                else f"the implied {self.layout.guessed[gaps.argmax()]} jumps across the guess"
            )
            raise ConvergenceError(
                f"No steady state was found (gap {gaps.max():.1e} at {self._where()}): {cause}.",
                residual=gaps.max(),
            )
        outputs = zip(model.outputs, nodes.report[0, len(model.prices) :].tolist(), strict=True)
        for array in (nodes.value, nodes.policy, nodes.distribution):
            array.flags.writeable = False
        return SteadyState(
            model,
            self.guess | dict(outputs),
            nodes.value[0],
            dict(zip(model.policies, nodes.policy[0], strict=True)),
            nodes.distribution[0],
            float(gaps.max()),
        )

    def _gaps(self) -> np.ndarray:
        return self.nodes.implied[0, : len(self.guess)] - list(self.guess.values())

    def _iterate(self, value_steps: int = MOST_STEPS, distribution_steps: int = MOST_STEPS) -> None:
        """Settle the values and then the distribution, from where the last guess left them."""
        layout, nodes = self.layout, self.nodes
        nodes.x[0] = layout.row(layout.steady_shocks, self.guess)
        value_change = settle_value(layout, nodes, value_steps)
        if not np.isfinite(value_change):  # The last guess's values may be a poor start.
            nodes.value[:] = self.model.initial_value(nodes.now[0])
            value_change = settle_value(layout, nodes, value_steps)
        if not np.isfinite(value_change):
            raise InputError(
                f"backward returned NaN or infinity in the steady state at {self._where()}."
            )
        change = settle_distribution(layout, nodes, distribution_steps)
        if not (np.isfinite(change) and layout.run(imply, nodes)):
            raise InputError(
                f"forward, measure or aggregate gave NaN in the steady state ({self._where()})."
            )
        self._check_mass()
        self.unsettled = "the values" if value_change > 1e-10 else None
        self.unsettled = "the distribution" if change > 1e-10 else self.unsettled
        for k, name in enumerate(self.model.statistics):
            if self.brackets and name not in self.brackets:
                self.guess[name] = float(nodes.implied[0, k])
        if self.brackets and set(self.model.statistics) - self.brackets.keys():
            nodes.x[0] = layout.row(layout.steady_shocks, self.guess)
            layout.run(imply, nodes)  # The outputs may use those statistics.

    def _check_mass(self) -> None:
        model, wanted = self.model, self.model.total_mass
        found = float(np.sum(model.mass(self.nodes.now[0], self.nodes.distribution[0])))
        if wanted is not None and not abs(found - wanted) <= 1e-6 * wanted:
            raise InputError(
                f"The mass of {type(model).__name__}'s agents comes to {found:.7g}, not "
                f"{wanted:g}. initial_distribution must sum to that, and forward must keep it so. "
                "If you mean another mass, set total_mass."
            )

    def _where(self) -> str:
        return ", ".join(f"{x} = {self.guess[x]:.6g}" for x in self.brackets or self.guess)
