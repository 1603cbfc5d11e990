"""The choice of a firm that must work through stages before it may invest freely."""

from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from rtm.blocks import locate

u = np.uint64


class Technology(NamedTuple):
    """What investment costs, in units of value."""

    price: float  # Of goods.
    delta: float
    mu_I: float
    band: float
    discount: np.ndarray  # By capital: beta times the chance of surviving.
    acceleration: np.ndarray  # By capital: b stages cost this times (b - 1)**2.
    fewest: int  # The fewest and the most stages that may be worked through in a period.
    most: int
    smooth: bool


@kernel
def choose_stages(
    expected: np.ndarray, grid: np.ndarray, terms: Technology
) -> tuple[np.ndarray, np.ndarray]:
    """Choose stages and capital, given the expected value by next stage, productivity and capital.

    Returns the value net of this period's profit, and five policies: capital and stages under the
    best option, the same under the second best, and the share that takes the second best. That
    share is zero unless ``terms.smooth``. Then a node stands for the firms half way to its
    neighbours, and the options' values are interpolated among them, so that aggregates do not
    jump when a node switches.
    """
    n_stages, n_z, n = expected.shape
    value, policy = np.empty(expected.shape), np.zeros((5, n_stages, n_z, n))
    best_capital, best_stages, second_capital, second_stages, second_share = policy[:5]
    # By n - 1, the stage reached: within the band up to the last stage, and freely beyond it.
    gain, capital, net = (
        np.empty((2 * n_stages, n)),
        np.empty((2 * n_stages, n)),
        np.empty((2 * n_stages, n)),
    )
    work, band, cell = np.empty((3, n - 1)), np.empty((n, 2), np.int64), 0
    leader, runner_up = np.empty(n, np.int64), np.empty(n, np.int64)
    for j in range(n):
        for end, limit in enumerate(_band(grid, terms, j)):
            cell = band[j, end] = locate(grid, limit, cell)
    for z in range(n_z):
        for stage in range(n_stages):
            stages = stage, n_stages + stage
            _invest(expected[stage, z], grid, terms, band, work, gain, capital, stages)
        for stage in range(n_stages):
            first, last = stage + terms.fewest, min(stage + terms.most, 2 * n_stages - 1)
            for reached in range(first, last + 1):
                extra = max(reached - stage - 1, 0) ** 2
                for j in range(n):
                    net[reached, j] = gain[reached, j] - extra * terms.acceleration[j]
            for j in range(n):
                best = second = first
                for reached in range(first + 1, last + 1):  # Ties go to fewer stages.
                    if net[reached, j] > net[best, j]:
                        best, second = reached, best
                    elif second == best or net[reached, j] > net[second, j]:
                        second = reached
                value[stage, z, j], leader[j], runner_up[j] = net[best, j], best, second
            for j in range(n):
                best, second, share = leader[j], runner_up[j], 0.0
                sides = abs(j - 1), n - 1 - abs(n - 2 - j)  # An end has one neighbour, taken twice.
                if terms.smooth and not leader[sides[0]] == best == leader[sides[1]]:
                    best, second, share = _split(net, first, last, j, sides, best, second)
                at = stage, z, j
                second_share[at] = share
                best_capital[at], best_stages[at] = capital[best, j], best - stage
                second_capital[at], second_stages[at] = capital[second, j], second - stage
    return value, policy


@kernel
def _split(
    net: np.ndarray, first: int, last: int, j: int, sides: tuple[int, int], best: int, second: int
) -> tuple[int, int, float]:
    """Return the two options that the firms around node `j` take, and the second one's share.

    Only two are kept. If a third has takers, its share is subtracted from theirs, so that an
    option has none left when another takes its place, and nothing jumps.
    """
    shares = np.zeros(last + 2)
    for option in range(first, last + 1):
        for side in sides:
            shares[option] += _takers(net, first, last, option, j, side)
    if shares[best] + shares[second] < 1 - 1e-12:
        most = int(shares.argmax())
        largest, shares[most] = shares[most], 0.0
        next_most = int(shares.argmax())
        next_largest, shares[next_most] = shares[next_most], 0.0
        third = shares.max()
        share = (next_largest - third) / max(largest + next_largest - 2 * third, 1e-300)
        if next_most == best:
            return best, most, 1 - share
        return most, next_most if share else most, share
    return best, second, shares[second] if second != best else 0.0


@inlined
def _takers(net: np.ndarray, first: int, last: int, option: int, j: int, side: int) -> float:
    """Return the stretch, from node `j` half way to node `side`, on which an option is the best."""
    start, end = 0.0, 0.5
    for rival in range(first, last + 1):
        here, there = net[option, j] - net[rival, j], net[option, side] - net[rival, side]
        if there > here:
            start = max(start, here / (here - there))
        elif there < here:
            end = min(end, here / (here - there))
        elif here < 0 or (here == 0 and rival < option):
            return 0.0
    return max(end - start, 0.0)


@inlined
def _best_between(
    row: np.ndarray,
    slope: np.ndarray,
    grid: np.ndarray,
    terms: Technology,
    j: int,
    cells: tuple[int, int],
    limits: tuple[float, float],
) -> tuple[float, float]:
    """Return the best gain and capital for firm `j` in some cells.

    The expected value is linear in a cell and the cost quadratic, so each cell's best is exact.
    """
    k, discount = grid[j], terms.discount[j]
    kept, curvature = (1 - terms.delta) * k, terms.price * terms.mu_I / k
    reach, best, where = 1 / curvature, -np.inf, kept
    for cell in range(cells[0], cells[1] + 1):
        chosen = kept + (discount * slope[u(cell)] - terms.price) * reach
        low, high = max(grid[u(cell)], limits[0]), min(grid[u(cell + 1)], limits[1])
        chosen = min(max(chosen, low), high)
        future, spent = row[u(cell)] + slope[u(cell)] * (chosen - grid[u(cell)]), chosen - kept
        found = discount * future - spent * (terms.price + curvature * spent / 2)
        if found > best:
            best, where = found, chosen
    return best, where


@inlined
def _invest(
    row: np.ndarray,
    grid: np.ndarray,
    terms: Technology,
    band: np.ndarray,
    work: np.ndarray,
    gain: np.ndarray,
    capital: np.ndarray,
    stages: tuple[int, int],
) -> None:
    """Find each firm's best capital, within the band and freely; write them at these `stages`.

    The value need not be concave, so the search is global. But a firm gains as long as the least
    slope so far beats its marginal cost, and loses once the greatest still ahead does not. Only
    the few cells between those two points are tried.
    """
    n, slope, least, greatest = len(grid), work[0], work[1], work[2]
    for j in range(n - 1):
        slope[j] = (row[j + 1] - row[j]) / (grid[j + 1] - grid[j])
    least[0], greatest[n - 2] = slope[0], slope[n - 2]
    for j in range(1, n - 1):
        least[j] = min(least[j - 1], slope[j])
        greatest[n - 2 - j] = max(greatest[n - 1 - j], slope[n - 2 - j])
    first = last = 0
    for j in range(n):
        k, discount = grid[j], terms.discount[j]
        kept, curvature = (1 - terms.delta) * k, terms.price * terms.mu_I / k
        base = terms.price - curvature * kept  # The marginal cost is base + curvature k'.
        while first and discount * least[u(first - 1)] <= base + curvature * grid[u(first)]:
            first -= 1
        while first < n - 2 and discount * least[u(first)] > base + curvature * grid[u(first + 1)]:
            first += 1
        while last and discount * greatest[u(last)] < base + curvature * grid[u(last)]:
            last -= 1
        while last < n - 2 and (
            discount * greatest[u(last + 1)] >= base + curvature * grid[u(last + 1)]
        ):
            last += 1
        last = max(first, last)  # They cross where the best is at a node.
        gain[stages[1], j], capital[stages[1], j] = _best_between(
            row, slope, grid, terms, j, (first, last), (0.0, np.inf)
        )
        lowest, highest = band[j, 0], band[j, 1]
        cells = min(max(first, lowest), highest), min(max(last, lowest), highest)
        gain[stages[0], j], capital[stages[0], j] = _best_between(
            row, slope, grid, terms, j, cells, _band(grid, terms, j)
        )


@inlined
def _band(grid: np.ndarray, terms: Technology, j: int) -> tuple[float, float]:
    """Return the least and the most capital that firm `j` may have before it completes."""
    low, high = 1 - terms.delta - terms.band, 1 - terms.delta + terms.band
    return low * grid[j], max(high * grid[j], grid[0])


@kernel
def move_firms(
    distribution: np.ndarray, policy: np.ndarray, grid: np.ndarray, transition: np.ndarray
) -> np.ndarray:
    """Return next period's distribution, under the policies of `choose_stages`."""
    n_stages, n_z, n = distribution.shape
    best_capital, best_stages, second_capital, second_stages, second_share = policy[:5]
    placed, result = np.zeros(distribution.shape), np.zeros(distribution.shape)
    for stage, z, option in np.ndindex(n_stages, n_z, 2):
        capital = second_capital if option else best_capital
        stages, cell = second_stages if option else best_stages, 0
        for j in range(n):
            second = second_share[stage, z, j]
            mass = distribution[stage, z, j] * (second if option else 1 - second)
            if mass:
                chosen = capital[stage, z, j]
                reached = (stage + int(stages[stage, z, j])) % n_stages
                cell = locate(grid, chosen, cell)
                upper = (chosen - grid[cell]) / (grid[cell + 1] - grid[cell])
                placed[reached, z, cell] += mass * (1 - upper)
                placed[reached, z, cell + 1] += mass * upper
    for stage, z, later in np.ndindex(n_stages, n_z, n_z):
        for j in range(n):
            result[stage, later, j] += transition[z, later] * placed[stage, z, j]
    return result
