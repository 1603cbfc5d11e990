"""One group's best deviation in an economy with trades.

Prices, the other groups' flows and their trades with each other stay as they are. The group trades
at the state's prices, with counterparties in proportion to their flows on the other side.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab

from common.errors import ConvergenceError
from granular.comparison.gathering import on_whole_states
from granular.comparison.moves import OwnMoves
from granular.comparison.policies import States
from granular.interface.economy import Arrays, Choice
from granular.interface.variables import Named, fitted
from granular.solution.result import Solution

MOST_ITERATIONS = 200


@np.errstate(all="ignore")
def deviate(states: States, followed: Solution, tolerance: float) -> tuple[np.ndarray, Arrays]:
    """Return the best value and policy of a group while the others keep to `followed`."""
    if states.space.team.size > 1:
        return _deviate_on_first_rank(states, followed, tolerance)
    moves, economy, values = OwnMoves(states), states.economy, followed.values
    rules, batch = moves.rules, moves.batch
    # A policy may set no price where nobody trades. The groups then quote what they would pay.
    quoted = batch.respond(*moves.gains(values)).choice.prices | dict(followed.cleared)
    shape = (len(states.histograms), states.shape[1])
    prices = {name: fitted(name, x, shape)[states.histogram] for name, x in quoted.items()}

    rates = batch.follow(Choice(dict(followed.policies))).rates
    odds = {side: x.odds(rates[rules.other_side[side]]) for side, x in batch.pairs.items()}
    for side, intensity in {side: rates[rules.other_side[side]].copy() for side in odds}.items():
        rates[side] *= batch.pairs[side].total(intensity[batch.pairs[side].partner], len(values))
    rest = followed.generator() - _own_generator(moves, rates[rules.controlled], odds)
    rest = economy.discount_rate * sparse.eye_array(values.size) - rest

    names = [rules.names[move] for move in rules.controlled]
    for _ in range(MOST_ITERATIONS):
        gains, by_pair = moves.gains(values)
        for side, gain in by_pair.items():
            expected = batch.pairs[side].total(odds[side] * gain, len(values))
            gains[names.index(rules.names[side]), batch.allowed[side]] = expected[
                batch.allowed[side]
            ]
        policy, payoff, chosen = economy.choose_at_prices(
            batch.conditions,
            Named("controlled move", zip(names, gains, strict=True)),
            Named("price", prices),
        )
        own = np.array([fitted(f"The rate of {x!r}", chosen[x], states.shape) for x in names])
        payoff = fitted("The payoff", payoff, states.shape) * ~rules.vacant[states.bucket, None]
        matrix = (rest - _own_generator(moves, own, odds)).tocsr()
        errors = payoff.ravel() - matrix @ values.ravel()
        terms = abs(payoff.ravel()) + matrix.diagonal() * abs(values.ravel())
        residual = float((abs(errors) / np.maximum(terms / 1e4, 1.0)).max())
        if residual <= tolerance:
            return values, {name: fitted(name, x, states.shape) for name, x in policy.items()}
        if not np.isfinite(residual):
            break
        scaling, size = sparse.diags_array(1 / matrix.diagonal()), abs(errors).max()
        step = bicgstab(matrix, errors / size, rtol=1e-6, maxiter=5000, M=scaling)[0]
        values = values + size * step.reshape(states.shape)
    raise ConvergenceError(
        f"The best response at given prices did not converge (residual {residual:.1e}).",
        residual=residual,
    )


def _deviate_on_first_rank(
    states: States, followed: Solution, tolerance: float
) -> tuple[np.ndarray, Arrays]:
    """The sparse matrices of a deviation need all the states."""

    def work(whole: States, arrays: Arrays) -> tuple[Arrays, None]:
        gathered = replace(
            followed,
            space=whole.space,
            backend=whole.backend,
            values=arrays["value"],
            policies={name: arrays[name] for name in names},
            cleared={name: arrays[name] for name in prices},
            known=None,
        )
        values, response = deviate(whole, gathered, tolerance)
        return {"value": values, **response}, None

    names, prices = list(followed.policies), list(followed.cleared)
    given = {"value": followed.values, **followed.policies, **followed.cleared}
    response = on_whole_states(states, work, given)[0]
    return response.pop("value"), response


def _own_generator(
    moves: OwnMoves, rates: np.ndarray, odds: dict[int, np.ndarray]
) -> sparse.csr_array:
    """Return the generator of a group's controlled moves, given the total rate of each."""
    n_rows, n_states = moves.states.shape
    total = sparse.csr_array((n_rows * n_states,) * 2)
    for move, rate in zip(moves.rules.controlled.tolist(), rates, strict=True):
        if move in odds:
            rows, _, partners = moves.batch.pairs[move]
            after, rate = moves.after_trade[move], rate[rows] * odds[move] * partners[:, None]
        else:
            rows = np.flatnonzero(moves.after[move] >= 0)
            after, rate = moves.after[move, rows], rate[rows]
        rate = rate * ~moves.rules.vacant[moves.states.bucket[rows], None]
        start, end = ((x[:, None] * n_states + np.arange(n_states)).ravel() for x in (rows, after))
        for sign, column in ((1, end), (-1, start)):
            total += sparse.csr_array((sign * rate.ravel(), (start, column)), total.shape)
    return total
