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

    It is the smooth fit at the node's next statistics, plus what is known beyond those. In the
    state that is realised, that is next period's residual (its value less the fit), so the branch
    is next period's own value. In the others it is the effect of the statistics that the solver
    found, and a weighted sum of the residuals of some neighbours.
    """

    state: np.ndarray  # (nodes,)
    transition: np.ndarray  # (states, states)
    shocks: np.ndarray  # (states * shocks,)
    basis: Basis
    table: np.ndarray  # (states, basis functions and then found statistics, size of a value)
    found: np.ndarray  # (nodes, states, found statistics): next period's, in each branch
    shift: np.ndarray  # (nodes, states, statistics): what each branch's shock adds, or empty
    residual: np.ndarray  # (nodes, size of a value)
    neighbour: np.ndarray  # (nodes, states, neighbours), for the states that are not realised
    neighbour_weight: np.ndarray  # The weights of those neighbours.
    future: np.ndarray  # Scratch: (states * size of a value,)
    future_row: np.ndarray  # The same memory, a row for each state.
    known: np.ndarray  # Scratch, like that: what the node being visited adds to the fit.
    statistics: np.ndarray  # Scratch for the basis, as are the rest.
    terms: np.ndarray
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
        _add(out, sign * weight[k], rows[beliefs.terms[k]])


@inlined
def recall(beliefs: Beliefs, i: int, child: int) -> None:
    """Fill ``beliefs.known`` for node `i`. It does not depend on the node's unknowns."""
    count, neighbours = beliefs.found.shape[2], beliefs.neighbour.shape[2]
    for state in range(len(beliefs.transition) if count + neighbours else 0):
        if child >= 0 and state == beliefs.state[child]:
            continue
        out, slopes = beliefs.known[state], beliefs.table[state, beliefs.table.shape[1] - count :]
        for j in range(len(out)):
            out[j] = 0.0
        found, whole = beliefs.found[i, state], count - count % 4
        for k in range(0, whole, 4):  # Four at a time, since writing costs more than adding.
            a, b, c, d = slopes[k], slopes[k + 1], slopes[k + 2], slopes[k + 3]
            wa, wb, wc, wd = found[k], found[k + 1], found[k + 2], found[k + 3]
            for j in range(len(out)):
                out[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
        for k in range(whole, count):
            _add(out, found[k], slopes[k])
        for k in range(neighbours):
            residual = beliefs.residual[beliefs.neighbour[i, state, k]]
            _add(out, beliefs.neighbour_weight[i, state, k], residual)


@inlined
def _add(out: np.ndarray, share: float, row: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] += share * row[j]


@inlined
def foresee(beliefs: Beliefs, i: int, child: int, next_statistics: np.ndarray) -> None:
    """Fill ``beliefs.future`` for node `i`, after `recall`."""
    evaluate_basis(beliefs.basis, next_statistics, beliefs.terms, beliefs.weight)
    length = beliefs.known.shape[1] if beliefs.found.shape[2] + beliefs.neighbour.shape[2] else 0
    for state in range(len(beliefs.transition)):
        if len(beliefs.shift):
            for k in range(len(beliefs.statistics)):
                beliefs.statistics[k] = next_statistics[k] + beliefs.shift[i, state, k]
            evaluate_basis(beliefs.basis, beliefs.statistics, beliefs.terms, beliefs.weight)
        realised = child >= 0 and state == beliefs.state[child]
        known = beliefs.residual[child] if realised else beliefs.known[state, :length]
        _add_fit(beliefs, state, 1.0, known, beliefs.future_row[state])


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
    """Take the backward step at node `i`, after `recall`. Return whether its results are finite."""
    foresee(beliefs, i, nodes.child[i], nodes.x[i, nodes.at.next_statistics :])
    odds = beliefs.transition[beliefs.state[i]]
    return choose(steps, nodes, i, beliefs.future, odds, beliefs.shocks)


@kernel
def backward_pass(steps: Steps, nodes: Nodes, beliefs: Beliefs) -> int:
    """Solve each period at the guessed aggregates, last first. Return a node with NaN, or -1."""
    for i in range(len(nodes.x) - 1, -1, -1):
        recall(beliefs, i, nodes.child[i])
        if not choose_by_beliefs(steps, nodes, beliefs, i):
            return i
        note_residual(beliefs, i, nodes.x[i, nodes.at.statistics :], nodes.value_row[i])
    return -1
