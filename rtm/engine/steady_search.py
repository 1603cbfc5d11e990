"""Search for the guesses that reproduce themselves when the aggregate shocks are off."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from common.errors import ConvergenceError, InputError
from common.parameters.declaring import unknown_name
from rtm.engine import causes
from rtm.engine.joint import solve_jointly
from rtm.engine.nodes import Layout
from rtm.engine.roots import NoSignChange, Undefined, find_root, moved_out
from rtm.engine.settling import step_value
from rtm.engine.trials import Trials

Brackets = Mapping[str, tuple[float, float]]
# While the gaps are wide, agents need settle only until they change by this share of the gaps.
ROUGHNESS = 3e-7
ROUGH_STEPS = 5000
# With this share of the mass at an end of the grid, the grid is why a bracket holds no root.
CROWDED = 0.01


def search(
    layout: Layout, brackets: Brackets, near: Mapping[str, float] | None, *, hasty: bool = False
) -> Trials:
    """Return the trials of a heterogeneous economy, the last of which is its steady state.

    The unknowns are first solved together. If that fails they are searched one inside the other,
    which is slow but sure. A root within the brackets is preferred to one beyond them. A `hasty`
    search gives up where it would have to nest.
    """
    check_brackets(layout, brackets)
    # Where aggregates jump, interpolation has nothing to go by.
    found = None if layout.jumps or not brackets else _together(layout, brackets, near)
    if hasty and len(brackets) > 1 and not layout.jumps:
        if not found:
            raise Undefined("None was found in or near the model's brackets.")
    elif not (found and _is_within(found, brackets)):
        try:
            found = _Nested(layout, brackets, widen=not found).solve()
        except (Undefined, ConvergenceError):
            if not found:
                raise
    if not _is_within(found, brackets) and (ends := _crowded(found, "where markets would clear")):
        listed = ", ".join(f"{x} from {low:g} to {high:g}" for x, (low, high) in brackets.items())
        raise InputError(f"There is no steady state on this grid with {listed}. {ends}")
    return found


def solve_representative(
    layout: Layout, guess: Mapping[str, float], value: np.ndarray | None
) -> Trials:
    """Solve for a representative agent's value and aggregates by Powell's method."""
    trials = Trials(layout, {name: guess[name] for name in layout.guessed})
    nodes, n, count = trials.nodes, len(layout.model.statistics), len(layout.guessed)
    if value is not None:
        nodes.value[0] = value
    start = np.concatenate([trials.point, nodes.value_row[0]])
    # A marginal value can be truly tiny, but an aggregate that is so is a rounded zero.
    least = np.full(len(start), 1e-9)
    least[count : count + nodes.value[0].size] = 0.0
    scale = np.where(np.abs(start) > least, np.abs(start), 1.0)

    def gaps(scaled: np.ndarray) -> np.ndarray:
        point = scaled * scale
        trials.guess = dict(zip(layout.guessed, point.tolist(), strict=False))
        nodes.x[0] = layout.row(layout.steady_shocks, trials.guess)
        nodes.distribution[0], nodes.value_row[0] = point[:n], point[count:]
        if not np.isfinite(step_value(layout, nodes)):
            raise Undefined(causes.no_value(layout.model, nodes, trials.where))
        trials.measure()
        prices, statistics = np.split(nodes.implied[0, n:], [count - n])
        return (np.concatenate([statistics, prices, nodes.value_row[0]]) - point) / scale

    found = start / scale
    if np.abs(gaps(found)).max() > 1e-12:
        from scipy.optimize import root

        found = root(gaps, found, tol=1e-14).x
    if (np.abs(gaps(found)) > 1e-9 * np.maximum(np.abs(found), 1)).any():
        trials.unsettled = "its equations"
    return trials


def _together(
    layout: Layout, brackets: Brackets, near: Mapping[str, float] | None
) -> Trials | None:
    low, high = np.array(list(brackets.values()), float).T
    start, first_step = (low + high) / 2, (high - low) / 4
    if len(brackets) > 1:  # The way to the root may lead out of the brackets.
        low, high = np.vectorize(moved_out)([low, high], [high, low])
    if near and ((low < (last := np.array([near[x] for x in brackets]))) & (last < high)).all():
        start, first_step = last, first_step / 100
    trials = Trials(layout, dict(zip(brackets, start.tolist(), strict=True)))
    # Several unknowns need differences, which magnify what is left unsettled.
    widest, roughness = 1.0, ROUGHNESS / (30 if len(brackets) > 1 else 1)

    def gaps(point: np.ndarray) -> np.ndarray:
        nonlocal widest
        trials.move_to(point)
        while True:
            expected = widest
            trials.settle(roughness * expected, ROUGH_STEPS)
            relative = relative_gaps(trials, brackets)
            widest = min(np.abs(relative).max(), 1.0)
            if widest >= expected / 100 or roughness * expected < 1e-14:
                # Logarithms tame the pole in the supply of an asset.
                return relative if len(point) == 1 else np.arcsinh(relative)

    if solve_jointly(gaps, start, low, high, first_step) is None:
        return None
    return None if trials.unsettled or reads_passive_statistic(trials) else trials


def relative_gaps(trials: Trials, brackets: Brackets) -> np.ndarray:
    """Return each unknown's gap over its guess, or over its bracket's size if that holds zero."""
    gaps = trials.gaps
    return np.array(
        [
            gaps[name] / (abs(trials.guess[name]) if low * high > 0 else max(-low, high))
            for name, (low, high) in brackets.items()
        ]
    )


def reads_passive_statistic(trials: Trials) -> bool:
    """Whether decisions depend on a statistic that has no bracket, and so was never solved for."""
    if set(trials.model.statistics) <= set(trials.unknowns):
        return False
    nodes = trials.nodes
    value, policy = nodes.value_row.copy(), nodes.policy_row.copy()
    step_value(trials.layout, nodes)
    moved = np.abs(nodes.value_row - value).max() > 1e-7 * np.abs(value).max()
    nodes.value_row[:], nodes.policy_row[:] = value, policy
    return bool(moved)


class _Nested:
    """Brackets the first unknown, solving for the others at each trial."""

    def __init__(self, layout: Layout, brackets: Brackets, *, widen: bool) -> None:
        self.brackets, self.widen = brackets, widen
        self.trials = Trials(layout, {name: (a + b) / 2 for name, (a, b) in brackets.items()})
        self.roots: dict[str, float] = {}  # An inner search starts where the last one ended.

    def solve(self, depth: int = 0) -> Trials:
        trials = self.trials
        if depth == len(self.brackets):
            trials.settle()
            return trials
        name, crowded = trials.unknowns[depth], {}
        low, high = self.brackets[name]

        def excess(guess: float) -> float:
            trials.guess[name] = guess
            gap = self.solve(depth + 1).gaps[name]
            if guess in (low, high):
                # At prices far from any that were expected, no grid may hold what agents save.
                is_usual = _is_within(trials, self.brackets)
                crowded[abs(gap)] = _crowded(trials, f"at {trials.where}") if is_usual else ""
            return gap

        try:
            accuracy, near = 1e-11 * max(abs(low), abs(high)), self.roots.get(name)
            self.roots[name] = find_root(excess, low, high, accuracy, near, widen=self.widen)
        except NoSignChange as error:
            advice = crowded[min(crowded)] or (
                "Check that these parameters have a steady state, and that the model's brackets "
                "and grid hold it."
            )
            raise Undefined(
                f"The steady state's {name} is not between {low:g} and {high:g}, nor was it found "
                f"beyond them: implied less guessed {name} is {error.args[0]:.3g} and "
                f"{error.args[1]:.3g} there. {advice}"
            ) from None
        return trials


def check_brackets(layout: Layout, brackets: Brackets) -> None:
    for name in brackets.keys() - set(layout.guessed):
        raise unknown_name("statistic or price in brackets", name, layout.guessed)
    for name in set(layout.model.prices) - brackets.keys():
        raise InputError(f"brackets must give an interval for the price {name}.")
    for name, ends in brackets.items():
        if not np.isfinite(ends).all():
            raise InputError(f"The bracket for {name} must be two finite numbers, not {ends}.")


def grid_at_jump(trials: Trials) -> str:
    """Say so if the grid cuts the economy off on either side of the last guess. It ends them."""
    point = trials.point
    with suppress(Undefined, ConvergenceError):
        for side in (1 - 1e-6, 1 + 1e-6):
            trials.move_to(side * point)
            trials.settle(most_steps=ROUGH_STEPS)
            if ends := _crowded(trials, "on one side of the jump"):
                return f" {ends}"
    return ""


def _is_within(trials: Trials, brackets: Brackets) -> bool:
    return all(low <= trials.guess[name] <= high for name, (low, high) in brackets.items())


def _crowded(trials: Trials, when: str) -> str:
    mass = trials.model.mass(trials.nodes.now[0], trials.nodes.distribution[0])
    return " ".join(causes.cut_off(trials.model, mass[None], when, CROWDED))
