"""Call a model's four steps at one node. All of this runs both compiled and as plain Python."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from common.jit import OPTIONS, kernel
from rtm.model import Future
from rtm.solver.nodes import Nodes, WrongSize

shared = register_jitable(**OPTIONS)


@shared
def choose(model: Any, nodes: Nodes, i: int, future: Future) -> bool:
    """Take the backward step. Return whether its results are finite."""
    value, policy = model.backward(nodes.now[i], future)
    finite = put(nodes.value_row[i], value, "the value of backward")
    return put(nodes.policy_row[i], policy, "the policies of backward") and finite


@shared
def move(model: Any, nodes: Nodes, i: int, later: Any, out: np.ndarray) -> bool:
    """Write the distribution that follows node `i` into the flat array `out`."""
    moved = model.forward(nodes.now[i], later, nodes.distribution[i], nodes.policy[i])
    return put(out, moved, "the distribution of forward")


@shared
def enter(model: Any, nodes: Nodes, i: int) -> bool:
    """Give node `i` its distribution, unless the node before it has, and measure it."""
    parent, at = nodes.parent[i], nodes.at
    if parent >= 0 and nodes.child[parent] != i:
        move(model, nodes, parent, nodes.shock_records[i], nodes.distribution_row[i])
    statistics = model.measure(nodes.distribution[i])
    return put(nodes.implied[i, : at[1] - at[0]], statistics, "the statistics of measure")


@shared
def settle(model: Any, nodes: Nodes, i: int, out: np.ndarray) -> bool:
    """Find the prices and next statistics that the choices at node `i` imply.

    Next period's distribution goes to `out`.
    """
    at, implied = nodes.at, nodes.implied[i]
    results = model.aggregate(nodes.now[i], nodes.distribution[i], nodes.policy[i])
    finite = put(nodes.report[i], results, "the prices and outputs of aggregate")
    for k in range(at[2] - at[1]):
        implied[at[1] - at[0] + k] = nodes.report[i, k]
    finite &= move(model, nodes, i, nodes.later[i], out.reshape(-1))
    return put(implied[at[2] - at[0] :], model.measure(out), "the statistics of measure") and finite


@kernel
def forward_pass(model: Any, nodes: Nodes) -> int:
    """Move the distribution by the policies as they stand. Return a node with NaN, or -1."""
    spare = nodes.distribution[0].copy()
    for i in range(len(nodes.x)):
        out = nodes.distribution[nodes.child[i]] if nodes.child[i] >= 0 else spare
        if not (enter(model, nodes, i) and settle(model, nodes, i, out)):
            return i
    return -1


@kernel
def branch_pass(model: Any, nodes: Nodes, shocks: np.ndarray, out: np.ndarray) -> None:
    """Write the distribution that would follow each node, were the next shocks ``shocks[0]``."""
    for i in range(len(nodes.x)):
        move(model, nodes, i, shocks[0], out[i])


def put(out: np.ndarray, source: Any, what: str) -> bool:
    """Copy a number, an array or a tuple of either into `out`. Return whether all is finite."""
    parts = source if isinstance(source, tuple) else (source,)
    flat = np.concatenate(parts, axis=None) if parts else np.empty(0)
    if len(flat) != len(out):
        raise WrongSize(what, len(flat), len(out))
    out[:] = flat
    return bool(np.isfinite(flat).all())


@overload(put, jit_options=OPTIONS, strict=False)
def _compiled_put(out: Any, source: Any, what: Any) -> Any:
    def number(out: Any, source: Any, what: Any) -> Any:
        return put(out, (source,), what)

    def numbers(out: Any, source: Any, what: Any) -> Any:
        if len(source) != len(out):
            raise WrongSize(what, len(source), len(out))
        finite = True
        for k in range(len(source)):
            out[k] = source[k]
            finite &= np.isfinite(out[k])
        return finite

    def array(out: Any, source: Any, what: Any) -> Any:
        if source.size != len(out):
            raise WrongSize(what, source.size, len(out))
        flat, finite = source.ravel(), True
        for k in range(len(flat)):
            out[k] = flat[k]
            finite &= abs(flat[k]) < np.inf
        return finite

    def first_and_rest(out: Any, source: Any, what: Any) -> Any:
        size = len(out) // len(source)
        return put(out[:size], source[0], what) & put(out[size:], source[1:], what)

    def nothing(out: Any, source: Any, what: Any) -> Any:
        if len(out):
            raise WrongSize(what, 0, len(out))
        return True

    if isinstance(source, types.Array):
        return array
    if not isinstance(source, types.BaseTuple):
        return number
    if isinstance(source, types.UniTuple) and isinstance(source.dtype, types.Number):
        return numbers
    return first_and_rest if len(source) else nothing
