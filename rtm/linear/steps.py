"""Differentiate each of a model's four steps at the steady state, and check the result."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rtm.engine.nodes import Layout
from rtm.engine.sizes import aggregate_sizes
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
    moves["now"][moves["now"] == 0] = 1e-2
    moves["now"][layout.at.end : layout.at.end + len(layout.guessed)] = 0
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

    def expected_terms(model: Any, now: Any) -> Any:
        return layout.terms(records(now)[0], model)

    size = math.prod(model.policy_shape())
    chosen = ["the value"] * point["value"].size + [x for x in model.policies for _ in range(size)]
    steps: list[tuple[Callable[..., Any], tuple[str, ...], Any]] = [
        (backward, ("now", "later", "value"), chosen),
        (forward, ("now", "later", "distribution", "policy"), None),
        (measure, ("distribution",), model.statistics),
        (aggregate, ("now", "distribution", "policy"), (*model.prices, *model.outputs)),
    ]
    if model.expects:
        steps.append((expected_terms, ("now",), model.expects))
    found, failed, scales = {}, [], _scales(layout, steady, point)
    for step, names, labels in steps:
        name, arguments = step.__name__, {x: point[x] for x in names}
        x, move = (np.concatenate([part[k] for k in names], None) for part in (point, moves))
        jacobian, exact = derivatives.checked_jacobian(
            partial(_call, step, model, arguments),
            partial(_call, step, twin, arguments),
            x,
            scale=np.concatenate([scales[k] for k in names]),
            move=move,
            subject=partial(_kinked, f"{type(model).__name__}.{name}", labels),
            where=f" in {name}",
        )
        failed += [] if exact else [name]
        found[name] = unstack(jacobian, {k: a.ravel() for k, a in arguments.items()})
        if step is backward:
            moves["policy"] = (jacobian @ move)[point["value"].size :]
    exceptions = f"; {derivatives.DIFFERENCES} in {', '.join(failed)}" if failed else ""
    return found, derivatives.COMPLEX_STEP + exceptions


def _kinked(step: str, labels: Sequence[str] | None, row: int) -> str:
    return (
        f"{step} has a kink or a jump at the steady state, in "
        f"{labels[row] if labels else 'the distribution'}, so the model has no linear "
        "approximation there. Use rtm.solve."
    )


def _call(
    step: Callable[..., Any], model: Any, like: Mapping[str, np.ndarray], x: np.ndarray
) -> np.ndarray:
    with np.errstate(all="ignore"):  # NaN fails the check.
        return _flat(step(model, **unstack(x.copy(), like)))


def _flat(result: Any) -> np.ndarray:
    if isinstance(result, tuple | list):
        return np.concatenate([np.empty(0), *map(_flat, result)])
    return np.ravel(result)


def _scales(
    layout: Layout, steady: SteadyState, point: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the size of each entry of each argument; for a histogram, the typical one."""
    found, at = {name: np.abs(x, order="C") for name, x in point.items()}, layout.at
    guessed = aggregate_sizes(layout, steady, 1e-2)
    found["now"][at.statistics : at.end] = np.append(guessed, guessed[: at.prices - at.statistics])
    if found["distribution"].size:
        found["distribution"][...] = found["distribution"].mean()
    if found["policy"].ndim > 1:
        for policy in found["policy"]:
            np.maximum(policy, 1e-3 * policy.mean(), out=policy)
    return {name: np.where(size > 0, size, 1e-2).ravel() for name, size in found.items()}
