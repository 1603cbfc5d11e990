"""The backward pass, under beliefs matched from other periods."""

from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from common.numerics.fitting import SPLINE_TERMS, Basis, evaluate_basis
from rtm.engine.adapters import Steps
from rtm.engine.nodes import Nodes
from rtm.engine.steps import choose


class Beliefs(NamedTuple):
    """How each node forms next period's value in each aggregate state.

    It is the smooth fit at the node's next statistics, plus a weighted sum of the residuals (the
    value less the fit) of some neighbours. In the state that is realised the neighbour is the next
    period, with weight one: so that branch is next period's own value.
    """

    state: np.ndarray  # (nodes,)
    transition: np.ndarray  # (states, states)
    shocks: np.ndarray  # (states * shocks,)
    basis: Basis
    table: np.ndarray  # (states, basis functions, size of a value)
    residual: np.ndarray  # (nodes, size of a value)
    neighbour: np.ndarray  # (nodes, states, neighbours), for the states that are not realised
    neighbour_weight: np.ndarray  # The weights of those neighbours.
    future: np.ndarray  # Scratch: (states * size of a value,)
    future_row: np.ndarray  # The same memory, a row for each state.
    terms: np.ndarray  # Scratch for the basis.
    weight: np.ndarray


@inlined
def _add_fit(beliefs: Beliefs, state: int, sign: float, start: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to `start` plus or minus the fit, at the point where the basis was evaluated."""
    rows, first, weight = beliefs.table[state], beliefs.terms[0], beliefs.weight
    a, b, c = rows[first], rows[first + 1], rows[first + 2]
    wa, wb, wc = sign * weight[0], sign * weight[1], sign * weight[2]
    if len(start):
        for j in range(len(out)):
            out[j] = start[j] + wa * a[j] + wb * b[j] + wc * c[j]
    else:
        for j in range(len(out)):
            out[j] = wa * a[j] + wb * b[j] + wc * c[j]
    for k in range(SPLINE_TERMS, len(weight)):
        row, share = rows[beliefs.terms[k]], sign * weight[k]
        for j in range(len(out)):
            out[j] += share * row[j]


@inlined
def foresee(beliefs: Beliefs, i: int, child: int, next_statistics: np.ndarray) -> None:
    """Fill ``beliefs.future`` for node `i`."""
    evaluate_basis(beliefs.basis, next_statistics, beliefs.terms, beliefs.weight)
    for state in range(len(beliefs.transition)):
        out = beliefs.future_row[state]
        if child >= 0 and state == beliefs.state[child]:
            _add_fit(beliefs, state, 1.0, beliefs.residual[child], out)
            continue
        _add_fit(beliefs, state, 1.0, out[:0], out)
        for k in range(beliefs.neighbour.shape[2]):
            row, share = (
                beliefs.residual[beliefs.neighbour[i, state, k]],
                beliefs.neighbour_weight[i, state, k],
            )
            for j in range(len(out)):
                out[j] += share * row[j]


@inlined
def note_residual(beliefs: Beliefs, i: int, statistics: np.ndarray, value: np.ndarray) -> None:
    """Record what the fit misses of node `i`'s value."""
    evaluate_basis(beliefs.basis, statistics, beliefs.terms, beliefs.weight)
    _add_fit(beliefs, beliefs.state[i], -1.0, value, beliefs.residual[i])


@kernel
def note_residuals(beliefs: Beliefs, statistics: np.ndarray, values: np.ndarray) -> None:
    """Recompute all residuals, after the fit has changed."""
    for i in range(len(values)):
        note_residual(beliefs, i, statistics[i], values[i])


@inlined
def choose_by_beliefs(steps: Steps, nodes: Nodes, beliefs: Beliefs, i: int) -> bool:
    """Take the backward step at node `i`. Return whether its results are finite."""
    foresee(beliefs, i, nodes.child[i], nodes.x[i, nodes.at.next_statistics :])
    odds = beliefs.transition[beliefs.state[i]]
    return choose(steps, nodes, i, beliefs.future, odds, beliefs.shocks)


@kernel
def backward_pass(steps: Steps, nodes: Nodes, beliefs: Beliefs) -> int:
    """Solve each period at the guessed aggregates, last first. Return a node with NaN, or -1."""
    for i in range(len(nodes.x) - 1, -1, -1):
        if not choose_by_beliefs(steps, nodes, beliefs, i):
            return i
        note_residual(beliefs, i, nodes.x[i, nodes.at.statistics :], nodes.value_row[i])
    return -1
