"""Differentiate each of a model's four steps at the steady state, and check the result."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from common.errors import AccuracyWarning, InputError
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState
from rtm.interface.equations import unstack
from rtm.interface.model import Future
from rtm.linear import derivatives
from rtm.linear.complexify import complex_twin

Jacobians = dict[str, np.ndarray]


def differentiate_steps(layout: Layout, steady: SteadyState) -> tuple[dict[str, Jacobians], str]:
    """Return each step's Jacobian in each of its arguments, and how they were taken.

    The arguments are `now`, as a row of `Layout.fields`; next period's `value` and its shocks,
    `later`; the `distribution`; and the `policy`. `backward` returns the value, then the policy.
    """
    model, twin, rng = layout.model, complex_twin(layout.model), np.random.default_rng(0)
    point = {
        "now": layout.row(layout.steady_shocks, steady.aggregates),
        "later": layout.steady_shocks,
        "value": np.asarray(steady.value),
        "distribution": steady.distribution,
        "policy": np.array(list(steady.policies.values())),
    }
    # The checks move the arguments as a shock could. An arbitrary move would find kinks that the
    # economy never meets, such as a constrained household's saving crossing the limit.
    moves = {name: x.ravel() * rng.uniform(0.5, 1, x.size) for name, x in point.items()}
    moves["now"][layout.at.end :] = 0
    for name in ("now", "later"):
        moves[name][: layout.at.statistics] += np.ptp(layout.shock_values, axis=0)
    moves["value"] = 0.37 * point["value"].ravel()

    def records(row: np.ndarray) -> Any:
        return row.view([(name, row.dtype) for name in layout.fields[: len(row)]]).view(np.recarray)

    def backward(model: Any, now: Any, later: Any, value: Any) -> Any:
        future = Future(np.asarray(value)[None], np.ones(1), records(later))
        return model.backward(records(now)[0], future)

    def forward(model: Any, now: Any, later: Any, distribution: Any, policy: Any) -> Any:
        return model.forward(records(now)[0], records(later)[0], distribution, policy)

    def measure(model: Any, distribution: Any) -> Any:
        return model.measure(distribution)

    def aggregate(model: Any, now: Any, distribution: Any, policy: Any) -> Any:
        return model.aggregate(records(now)[0], distribution, policy)

    size = point["policy"][0].size
    chosen = ["the value"] * point["value"].size + [x for x in model.policies for _ in range(size)]
    steps: list[tuple[Callable[..., Any], tuple[str, ...], Any]] = [
        (backward, ("now", "later", "value"), chosen),
        (forward, ("now", "later", "distribution", "policy"), None),
        (measure, ("distribution",), model.statistics),
        (aggregate, ("now", "distribution", "policy"), (*model.prices, *model.outputs)),
    ]
    found, failed = {}, []
    for step, names, labels in steps:
        name, arguments = step.__name__, {x: point[x] for x in names}
        x, move = (np.concatenate([part[k] for k in names], None) for part in (point, moves))
        real, imaginary = (partial(_call, step, m, arguments) for m in (model, twin))
        try:
            jacobian = _complex_step(imaginary, x)
            if not _gaps(real, x, move, jacobian).max(initial=0) < 1e-3:
                raise derivatives.NotAnalytic("it disagrees with differences")
        except derivatives.NotAnalytic as error:
            scale = np.concatenate([_scale(k, a) for k, a in arguments.items()])
            jacobian = derivatives.differences(real, x, scale)
            if not (gaps := _gaps(real, x, move, jacobian)).max() < 1e-3:
                raise InputError(
                    f"{type(model).__name__}.{name} has a kink or a jump at the steady state, in "
                    f"{labels[gaps.argmax()] if labels else 'the distribution'}, so the model has "
                    "no linear approximation there. Use rtm.solve."
                ) from None
            failed.append(name)
            warnings.warn(
                f"The complex step failed in {name} ({error}), so its derivatives are "
                f"{derivatives.DIFFERENCES}.",
                AccuracyWarning,
                stacklevel=4,
            )
        found[name] = unstack(jacobian, {k: a.ravel() for k, a in arguments.items()})
        if step is backward:
            moves["policy"] = (jacobian @ move)[point["value"].size :]
    exceptions = f"; {derivatives.DIFFERENCES} in {', '.join(failed)}" if failed else ""
    return found, derivatives.COMPLEX_STEP + exceptions


def _call(
    step: Callable[..., Any], model: Any, like: Mapping[str, np.ndarray], x: np.ndarray
) -> np.ndarray:
    with np.errstate(all="ignore"):  # NaN fails the check.
        return _flat(step(model, **unstack(x.copy(), like)))


def _flat(result: Any) -> np.ndarray:
    if isinstance(result, tuple | list):
        return np.concatenate([np.empty(0), *map(_flat, result)])
    return np.ravel(result)


def _scale(name: str, x: np.ndarray) -> np.ndarray:
    """Return the size of each entry; for a histogram the typical one, as bins may be empty."""
    size = np.full(x.size, np.abs(x).mean()) if name == "distribution" else np.abs(x).ravel()
    return np.where(size > 1e-9, size, 1e-2)


def _complex_step(function: derivatives.Function, x: np.ndarray) -> np.ndarray:
    """Probe columns in batches first, since a step ignores most policies."""
    blocks, rng = [], np.random.default_rng(0)

    def along(where: np.ndarray, directions: np.ndarray) -> np.ndarray:
        def moved(step: np.ndarray) -> np.ndarray:
            point = x.astype(complex)
            point[where] += step @ directions
            return function(point)

        return derivatives.complex_step(moved, np.zeros(len(directions)))

    try:
        for where in np.array_split(np.arange(len(x)), len(x) // 25 + 1):
            n = len(where)
            probe = along(where, rng.uniform(1, 2, (1, n)))
            blocks.append(along(where, np.eye(n)) if probe.any() else np.zeros((len(probe), n)))
    except Exception as error:  # The step runs on real numbers, so the complex ones are the cause.
        raise derivatives.NotAnalytic(str(error).partition("\n")[0]) from error
    return np.hstack(blocks)


def _gaps(
    function: derivatives.Function, x: np.ndarray, move: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """Return each row's relative gap from one-sided differences, on the worse side.

    The best of several steps counts: long ones cross nodes of the grid, and short ones round.
    """
    level, slope = function(x), jacobian @ move
    gaps = [
        [np.abs((function(x + h * move) - level) / h - slope) for h in (step, -step)]
        for step in (1e-5, 1e-7, 1e-9)
    ]
    size = np.abs(jacobian) @ np.abs(move) + 1e-5 * (np.abs(level).max(initial=0) or 1.0)
    return np.fmin.reduce(np.max(gaps, axis=1)) / size
