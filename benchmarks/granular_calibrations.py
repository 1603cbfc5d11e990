"""Random calibrations of the granular economies, with few groups. Time is in years or quarters."""

from typing import Any

import numpy as np

import granular
from benchmarks.drawing import Draw, Family


def _rate(draw: Draw, low: float, high: float) -> float:
    """Draw a rate whose bounds are per year."""
    return draw.scale(low, high) / (1 if draw.is_annual else 4)


def _switching(draw: Draw, low: float, high: float) -> list[list[float]]:
    up, down = _rate(draw, low, high), _rate(draw, low, high)
    return [[-up, up], [down, -down]]


def _savers(draw: Draw, n_levels: int) -> tuple[dict[str, Any], float, float]:
    """Draw tastes and technology, with the bottom and step of a grid around the steady state."""
    level, shock = _rate(draw, 0.5, 2) * draw.one_of(1, 1, 0.01, 100), draw.scale(0.005, 0.2)
    given: dict[str, Any] = {
        "discount_rate": _rate(draw, 0.02, 0.15),
        "risk_aversion": draw.risk_aversion(),
        "capital_share": draw.between(0.2, 0.65),
        "depreciation": _rate(draw, 0.03, 0.15),
        "productivity": (level * (1 - shock), level * (1 + shock)),
        "productivity_rates": _switching(draw, 0.02, 2),
    }
    share, cost = given["capital_share"], given["discount_rate"] + given["depreciation"]
    steady, step = (level * share / cost) ** (1 / (1 - share)), draw.between(0.2, 0.8)
    return given, steady * float(np.exp(-step * draw.between(0.3, 0.7) * (n_levels - 1))), step


def capital(draw: Draw) -> granular.Economy:
    levels = draw.one_of(3, 4, 5)
    given, bottom, step = _savers(draw, levels)
    return granular.CapitalEconomy(
        n_groups=draw.one_of(2, 3, 4, 5),
        n_capital=levels,
        capital_min=bottom,
        capital_step=step,
        job_loss_rate=(_rate(draw, 0.05, 1), _rate(draw, 0.05, 1)),
        job_finding_rate=_rate(draw, 0.5, 8),
        **given,
    )


def entrepreneurs(draw: Draw) -> granular.Economy:
    levels = draw.one_of(4, 5, 6)
    given, bottom, step = _savers(draw, levels)
    return granular.EntrepreneurEconomy(
        n_groups=draw.one_of(2, 3, 4),
        n_levels=levels,
        wealth_min=bottom,
        wealth_step=step,
        leverage=(draw.between(1, 2), draw.between(1, 5)),
        talent=draw.scale(1.1, 6),
        talent_gain_rate=_rate(draw, 0.02, 0.5),
        talent_loss_rate=_rate(draw, 0.05, 1),
        **given,
    )


def bonds(draw: Draw) -> granular.Economy:
    high, debt = _rate(draw, 0.5, 2) * draw.one_of(1, 1, 0.01, 100), draw.one_of(1, 2, 3)
    low, shock = high * draw.between(0.3, 0.9), draw.scale(0.005, 0.15)
    cycle = {"income_scale": (1 - shock, 1 + shock), "aggregate_rates": _switching(draw, 0.05, 1)}
    return granular.BondEconomy(
        n_groups=draw.one_of(2, 3, 4, 5),
        discount_rate=_rate(draw, 0.02, 0.15),
        risk_aversion=draw.risk_aversion(),
        min_bonds=-debt,
        coupon=low / debt * draw.scale(0.01, 0.5),  # A share of the natural limit.
        income=(low, high),
        income_rates=_switching(draw, 0.1, 3),
        **draw.one_of({}, cycle),
    )


def entry_game(draw: Draw) -> granular.Economy:
    return granular.EntryGame(
        n_groups=draw.one_of(2, 4, 6, 9),
        discount_rate=_rate(draw, 0.02, 0.2),
        n_demand=draw.one_of(1, 3, 5),
        demand_rate=_rate(draw, 0.05, 2),
        decision_rate=_rate(draw, 0.2, 12),
        entry=-draw.scale(0.2, 10),
        rivalry=-_rate(draw, 0.05, 3),
        demand=_rate(draw, 0.2, 4),
    )


def quality_ladder(draw: Draw) -> granular.Economy:
    return granular.QualityLadder(
        n_groups=draw.one_of(2, 3, 4, 5),
        discount_rate=_rate(draw, 0.02, 0.2),
        market=_rate(draw, 0.2, 5),
        cost=draw.between(3, 6),
        fixed_cost=_rate(draw, 0.1, 2),
        low_rate=_rate(draw, 0.3, 4),
        high_rate=_rate(draw, 0.3, 4),
        investment_cost=draw.scale(0.2, 4),
        entry_cost=draw.scale(1, 12),
        scrap=draw.between(0, 1),
        common_fall=_rate(draw, 0.1, 1),
        own_fall=draw.one_of(0.0, _rate(draw, 0.05, 0.5)),
    )


def _solve(economy: granular.Economy) -> granular.Solution:
    solution = granular.solve(economy, progress=False)
    granular.moments(solution)
    return solution


FAMILIES = {
    draw.__name__.replace("_", "-"): Family(draw, _solve)
    for draw in (capital, entrepreneurs, bonds, entry_game, quality_ladder)
}
