"""The repeated transition method as published, in plain NumPy, to measure ours against.

It shares no code with the solver. A model object supplies only parameters, grids and chains, and a
steady state the first guess. Each economy is a generator that makes a sweep, yields the implied
less the guessed aggregates, and then damps the guess with the author's weights.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

Sweeps = Iterator[tuple[np.ndarray, np.ndarray]]  # The gaps, and the path of the statistic.


class Outcome(NamedTuple):
    """Where the baseline stood when it stopped."""

    sweeps: int
    seconds: float
    gap: float
    statistic: np.ndarray


def solve_baseline(
    name: str, model: Any, steady: Any, states: np.ndarray, seconds: float, tolerance: float = 1e-6
) -> Outcome:
    """Sweep until the largest gap outside the burn-in is within tolerance, or time is up."""
    began, kept = time.perf_counter(), slice(model.burn_in, -model.burn_in)
    for sweeps, (gaps, statistic) in enumerate(ECONOMIES[name](model, steady, states), 1):
        gap, spent = np.abs(gaps[:, kept]).max(), time.perf_counter() - began
        if not gap > tolerance or spent > seconds:
            return Outcome(sweeps, spent, gap, statistic)
    raise AssertionError("The sweeps never end.")


def match(model: Any, states: np.ndarray, K: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return, by period and next state, the two periods that bracket K', and the upper's weight."""
    n, n_states = len(states), len(model.shocks())
    lower, upper = np.empty((2, n, n_states), int)
    weight, inside = np.empty((n, n_states)), np.arange(model.burn_in, n - model.burn_in)
    for s in range(n_states):
        candidates = inside[states[inside] == s]
        candidates = candidates[np.argsort(K[candidates])]
        cell, weight[:, s] = split(K[candidates], K[1:])
        lower[:, s], upper[:, s] = candidates[cell], candidates[cell + 1]
    t = np.arange(n - 1)
    lower[t, states[1:]] = upper[t, states[1:]] = t + 1
    return lower, upper, weight


def split(grid: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell of each x, and its clipped position in it."""
    cell = np.searchsorted(grid[1:-1], x)
    return cell, ((x - grid[cell]) / np.maximum(grid[cell + 1] - grid[cell], 1e-300)).clip(0, 1)


def move(mass: np.ndarray, choice: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Split each mass between the nodes around its choice."""
    cell, share = split(grid, choice)
    cell = (cell + len(grid) * np.arange(len(mass))[:, None]).ravel()
    moved = np.bincount(cell, (mass * (1 - share)).ravel(), mass.size)
    return (moved + np.bincount(cell + 1, (mass * share).ravel(), mass.size)).reshape(mass.shape)


def noisy(level: float, n: int) -> np.ndarray:
    """Return a flat path, with noise to break ties."""
    return level + 1e-6 * np.random.default_rng(0).standard_normal(n + 1)


def krusell_smith(m: Any, steady: Any, states: np.ndarray) -> Sweeps:
    """Lee's calibration, by endogenous grids."""
    n, chain, grid = len(states), m.shocks(), m.grid
    A, L = chain["A"][states], 1 - (1 - m.z_unemployed) * chain["u"][states]
    odds, z = np.array(m.transition).reshape(2, 2, 4), np.array([[m.z_unemployed], [1]])
    K, V, saving = (
        noisy(steady["K"], n),
        np.tile(steady.value, (n, 1, 1)),
        np.empty((n, 2, len(grid))),
    )
    while True:
        Y = A * K[:-1] ** m.alpha * L ** (1 - m.alpha)
        R, w = 1 + m.alpha * Y / K[:-1] - m.delta, (1 - m.alpha) * Y / L
        lower, upper, weight = match(m, states, K)
        for t in reversed(range(n)):
            later = V[lower[t]] + weight[t, :, None, None] * (V[upper[t]] - V[lower[t]])
            needed = grid + 1 / (m.beta * odds[states[t]] @ later.reshape(4, -1))
            cash = R[t] * grid + w[t] * z
            saving[t] = [np.interp(x, y, grid) for x, y in zip(cash, needed, strict=True)]
            V[t] = R[t] / (cash - saving[t])
        mass, implied = steady.distribution, np.full(n + 1, steady["K"])
        for t in range(n):
            jobs = m.blocks[states[t], states[min(t + 1, n - 1)]]
            mass = jobs.T @ move(mass, saving[t], grid)
            implied[t + 1] = mass.sum(axis=0) @ grid
        yield np.array([implied - K]), K[:-1]
        K = K + 0.1 * (implied - K)


def rbc_irreversible(m: Any, steady: Any, states: np.ndarray) -> Sweeps:
    """All periods at once, as arrays."""
    n, chain, kept = len(states), m.shocks(), 1 - m.delta
    K, C, multiplier = noisy(steady["K"], n), np.full(n, steady["C"]), np.zeros(n)
    for sweep in itertools.count():
        lower, upper, weight = match(m, states, K)
        utility, shadow = (
            x[lower] + weight * (x[upper] - x[lower]) for x in (C**-m.sigma, multiplier)
        )
        returns = m.alpha * chain["A"] * K[1:, None] ** (m.alpha - 1) + kept
        worth = m.beta * (chain.transition[states] * (utility * returns - kept * shadow)).sum(1)
        Y = chain["A"][states] * K[:-1] ** m.alpha
        chosen = np.minimum(worth ** (-1 / m.sigma), Y - m.phi * steady["I"])
        implied = lfilter([1], [1, -kept], np.append(steady["K"], Y - chosen))
        gaps = np.array([(implied - K)[1:], chosen - C, chosen**-m.sigma - worth - multiplier])
        yield gaps, K[:-1]
        step = gaps * (0.05 if sweep < 2000 else 0.01)
        K, C, multiplier = K + np.append(0, step[0]), C + step[1], multiplier + step[2]


def firms(
    m: Any,
    steady: Any,
    states: np.ndarray,
    decide: Callable[..., tuple[np.ndarray, Any]],
    act: Callable[..., tuple[np.ndarray, float]],
    damping: tuple[float, float],
) -> Sweeps:
    """The loop of both firm models, which guess a statistic and the price ``p = 1 / C``."""
    n, chain, first = len(states), m.shocks(), steady[m.statistics[0]]
    K, p, V = noisy(first, n), np.full(n, steady["p"]), np.tile(steady.value, (n, 1, 1))
    A, policies = chain["A"][states], [None] * n
    while True:
        lower, upper, weight = match(m, states, K)
        lenders, odds = np.hstack([lower, upper]), chain.transition[states]
        loans = np.hstack([odds * (1 - weight), odds * weight])
        for t in reversed(range(n)):
            later = (loans[t] @ V.reshape(n, -1)[lenders[t]]).reshape(V[t].shape)
            V[t], policies[t] = decide(A[t], p[t], m.beta * m.z_transition @ later)
        mass, implied, C = steady.distribution, np.full(n + 1, first), np.empty(n)
        for t in range(n):
            moved, C[t] = act(mass, *policies[t])
            mass = m.z_transition.T @ moved
            implied[t + 1] = mass.sum(axis=0) @ m.grid
        price = 1 / C.clip(0.25 / steady["p"], 10 / steady["p"])
        yield np.array([(implied - K)[1:], price - p]), K[:-1]
        K, p = K + (1 - damping[0]) * (implied - K), p + (1 - damping[1]) * (price - p)


def khan_thomas(m: Any, steady: Any, states: np.ndarray) -> Sweeps:
    """Iterate on the firm's value, with a cubic spline."""
    k, rows, widths = m.grid, np.arange(m.n_z)[:, None], np.diff(m.grid)
    differentiate = CubicSpline(k, np.eye(len(k)), bc_type="natural")(k, 1).T
    low, high = ((1 - m.delta + side * m.b) * k / m.gamma for side in (-1, 1))

    def decide(A: float, p: float, later: np.ndarray) -> tuple[np.ndarray, Any]:
        gain = later - m.gamma * p * k
        slope = gain @ differentiate
        j = gain.argmax(axis=1)[:, None]
        j = (j - (slope[rows, j] < 0)).clip(0, len(k) - 2)
        best = k[j] + widths[j] * (slope[rows, j] / (slope[rows, j] - slope[rows, j + 1])).clip(
            0, 1
        )
        limited = best.clip(low, high)
        j, x = split(k, np.hstack([best, limited]))
        left, rise = gain[rows, j], gain[rows, j + 1] - gain[rows, j]
        a, b = widths[j] * slope[rows, j] - rise, rise - widths[j] * slope[rows, j + 1]
        worth = left + x * (rise + (1 - x) * (a + x * (b - a)))
        benefit, top = worth[:, :1] - worth[:, 1:], m.eta * m.xi_bar
        share = (benefit / top).clip(0, 1)
        y = m.size * (A * (m.nu * p / m.eta) ** m.nu) ** (1 / (1 - m.nu))
        value = p * ((1 - m.nu) * y + (1 - m.delta) * k) + worth[:, 1:]
        return value + share * (benefit - share * top / 2), (y, best, limited, share)

    def act(mass: np.ndarray, y: Any, best: Any, limited: Any, share: Any) -> tuple[Any, float]:
        investment = m.gamma * (limited + share * (best - limited)) - (1 - m.delta) * k
        moved = move(mass * share, np.broadcast_to(best, mass.shape), k)
        return moved + move(mass * (1 - share), limited, k), np.vdot(mass, y - investment)

    return firms(m, steady, states, decide, act, (0.9, 0.997))


def corporate_cash(m: Any, steady: Any, states: np.ndarray) -> Sweeps:
    """Iterate on the marginal value. No damping is published, so these weights are ours."""
    grid, R = m.grid, 1 + m.r_ca

    def decide(A: float, p: float, later: np.ndarray) -> tuple[np.ndarray, Any]:
        y = m.size[:, None] * (A * (m.gamma * p / m.eta) ** m.gamma) ** (1 / (1 - m.gamma))
        profit, worth = (1 - m.gamma) * y - m.xi, later * R / p
        needed = (1 - worth) / m.mu + grid / R - profit
        target = np.array([[np.interp(-1, -row, grid)] for row in worth])
        cash = np.minimum([np.interp(grid, row, grid) for row in needed], target)
        dividend = profit + grid - cash / R
        return p * (1 - m.mu * np.minimum(dividend, 0)), (cash, dividend + m.gamma * y)

    def act(mass: np.ndarray, cash: np.ndarray, paid: np.ndarray) -> tuple[np.ndarray, float]:
        return move(mass, cash, grid), np.vdot(mass, paid)

    return firms(m, steady, states, decide, act, (0.8, 0.98))


ECONOMIES = {
    "krusell-smith-lee": krusell_smith,
    "rbc-irreversible": rbc_irreversible,
    "khan-thomas": khan_thomas,
    "corporate-cash": corporate_cash,
}
