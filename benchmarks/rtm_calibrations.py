"""Random calibrations of the discrete-time models, on small grids that span each economy."""

from functools import partial
from typing import Any

import numpy as np

import rtm
from benchmarks.drawing import Draw, Family
from rtm import models

PERIODS = 200


def _time(draw: Draw) -> dict[str, float]:
    beta = draw.by_period((0.92, 0.98), (0.98, 0.995))
    return {"beta": beta, "delta": draw.by_period((0.04, 0.15), (0.01, 0.035))}


def _process(draw: Draw, name: str, least: float, most: float) -> dict[str, Any]:
    """Draw an AR(1), with a chain that can represent it. The bounds are on annual innovations."""
    rho = draw.by_period((0.5, 0.92), (0.8, 0.97))
    sigma = draw.scale(least, most) / (1 if draw.is_annual else 2)
    chain = {"rho": rho, "sigma": sigma, "n": 5 if rho < 0.92 else 7, "width": 2.0}
    return {f"{key}_{name}": x for key, x in chain.items()}


def _tfp(draw: Draw) -> dict[str, Any]:
    return _process(draw, "A", 0.004, 0.04)


def _two_states(draw: Draw, units: float) -> tuple[float, float]:
    size = draw.scale(0.003, 0.05)
    return units * (1 - size), units * (1 + size)


def _cycle(draw: Draw) -> tuple[tuple[float, float], ...]:
    bad, good = draw.between(0.6, 0.92), draw.between(0.6, 0.95)
    return (bad, 1 - bad), (1 - good, good)


def _capital_per_hour(given: dict[str, Any], units: float = 1.0) -> float:
    ratio = units * given["alpha"] / (1 / given["beta"] - 1 + given["delta"])
    return ratio ** (1 / (1 - given["alpha"]))


def brock_mirman(draw: Draw) -> rtm.Model:
    return models.BrockMirman(alpha=draw.between(0.15, 0.6), beta=_time(draw)["beta"], **_tfp(draw))


def rbc_irreversible(draw: Draw) -> rtm.Model:
    given = {"alpha": draw.between(0.2, 0.45), "phi": draw.between(0.5, 0.99)}
    return models.RbcIrreversible(sigma=draw.risk_aversion(), **given, **_time(draw), **_tfp(draw))


def _savers(draw: Draw) -> dict[str, Any]:
    given: dict[str, Any] = {"alpha": draw.between(0.25, 0.45), **_time(draw)}
    units = draw.one_of(1.0, draw.scale(0.05, 50))
    grid = {"n_assets": 60, "max_assets": 40 * _capital_per_hour(given, units), "grid_power": 4.0}
    return given | grid | {"sigma": draw.risk_aversion(), "productivity": _two_states(draw, units)}


def krusell_smith(draw: Draw) -> rtm.Model:
    benefit = draw.one_of(0.0, draw.scale(1e-4, 0.05), *[draw.between(0.05, 0.6)] * 2)
    return models.KrusellSmith(mu=benefit, **_savers(draw))


def krusell_smith_lee(draw: Draw) -> rtm.Model:
    return models.KrusellSmithLee(z_unemployed=draw.between(0.01, 0.6), **_savers(draw))


def _plants(draw: Draw) -> dict[str, Any]:
    returns, alpha = draw.between(0.7, 0.92), draw.between(0.18, 0.33)
    return (
        {"alpha": alpha, "nu": returns - alpha, "eta": draw.scale(0.3, 10)}
        | _time(draw)
        | _tfp(draw)
    )


def _spanned(kind: Any, given: dict[str, Any], n: int) -> rtm.Model:
    """Return firms on a grid that reaches well beyond the largest one's frictionless size."""
    model = kind(**given)
    capital, _ = model.frictionless(getattr(model, "gamma", 1.0))
    best = model.z.max() * model.shocks()["A"].max()
    top = 2.5 * capital * best ** (1 / (1 - model.alpha - model.nu))
    return model.replace(n_capital=n, min_capital=1e-4 * capital, max_capital=top, grid_power=2.5)


def khan_thomas(draw: Draw) -> rtm.Model:
    given = _plants(draw) | _process(draw, "z", 0.01, 0.06)
    given["gamma"] = draw.by_period((1, 1.025), (1, 1.006))
    given["xi_bar"] = draw.scale(0.001, 0.1) / given["eta"]
    given["b"] = draw.between(0, 0.3) * given["delta"]
    return _spanned(models.KhanThomas, given, 30)


def _floor(draw: Draw) -> dict[str, Any]:
    return {"phi": draw.between(0.5, 0.99), "irreversible": draw.one_of(True, True, True, False)}


def irreversible_firms(draw: Draw) -> rtm.Model:
    given = _plants(draw) | _floor(draw) | _process(draw, "z", 0.01, 0.06)
    return _spanned(models.IrreversibleFirms, given, 40)


def irreversible_firms_representative(draw: Draw) -> rtm.Model:
    return models.IrreversibleFirmsRepresentative(**_plants(draw), **_floor(draw))


def corporate_cash(draw: Draw) -> rtm.Model:
    beta, gamma, eta = _time(draw)["beta"], draw.between(0.65, 0.88), draw.scale(1, 10)
    units = draw.one_of(1.0, draw.scale(0.05, 50))
    output = units * (gamma / eta) ** gamma
    given = {
        "r_ca": draw.between(0.2, 0.9) * (1 / beta - 1),
        "mu": draw.scale(0.03, 1) / output,
        "xi": draw.between(1, 2.2) * (1 - gamma) * output,  # So that some firms make losses.
        "productivity": _two_states(draw, units),
        "transition": _cycle(draw),
        "max_cash": 25 * output,
    } | _process(draw, "z", 0.03, 0.12)
    return models.CorporateCash(beta=beta, gamma=gamma, eta=eta, n_cash=40, **given)


def _fiscal(draw: Draw) -> dict[str, Any]:
    given = {"alpha": draw.between(0.25, 0.42), "eta": draw.scale(1, 30)}
    given |= {"chi": draw.one_of(1.0, draw.scale(0.3, 3)), "mean_g": draw.between(0.08, 0.3)}
    given |= {"rho_g": draw.between(0.5, 0.9), "sigma_g": draw.scale(0.002, 0.015), "width_g": 1.4}
    return given | _time(draw) | _tfp(draw) | _floor(draw)


def fiscal_households(draw: Draw) -> rtm.Model:
    given = _fiscal(draw) | _process(draw, "z", 0.01, 0.15)
    return models.FiscalHouseholds(n_assets=30, **given)


def fiscal_representative(draw: Draw) -> rtm.Model:
    given = _fiscal(draw)
    # With those preferences, a higher elasticity makes effort outweigh consumption.
    return models.FiscalRepresentative(ghh=given["chi"] <= 1 and draw.one_of(True, False), **given)


def portfolio(draw: Draw) -> rtm.Model:
    given: dict[str, Any] = {"alpha": draw.between(0.25, 0.42), **_time(draw)}
    units, eta = draw.one_of(1.0, draw.scale(0.05, 50)), draw.scale(2, 20)
    per_hour = _capital_per_hour(given, units)
    capital = per_hour * eta**-0.5
    given |= _process(draw, "z", 0.06, 0.25) | {"n_wealth": 40, "grid_power": 3.0}
    given |= {"b_min": -draw.between(0.03, 0.3) * capital, "max_wealth": 20 * capital}
    shocks = {"productivity": _two_states(draw, units), "transition": _cycle(draw)}
    return models.Portfolio(eta=eta, **given, **shocks)


def hank(draw: Draw) -> rtm.Model:
    quarters = 4 if draw.is_annual else 1
    given = {
        "B": draw.scale(1, 8) / quarters,
        "r": draw.between(0.0025, 0.01) * quarters,
        "target": 1 + draw.between(0.004, 0.01) * quarters,
        "kappa": draw.scale(0.005, 0.05) * quarters,
        "phi": draw.between(1.3, 3),
        "indexed": draw.one_of(True, False),
        "rho_d": draw.by_period((0.3, 0.6), (0.6, 0.85)),
        "sigma_d": draw.scale(0.0005, 0.004) * quarters,
        "rho_z": draw.by_period((0.7, 0.95), (0.9, 0.98)),
        "sigma_z": draw.between(0.08, 0.2) * np.sqrt(quarters),
    }
    return models.Hank(n_z=3, n_assets=40, max_assets=40 * given["B"], **given)


def _staged(draw: Draw) -> dict[str, Any]:
    """Draw what the staged models share. Their stages are years."""
    given = {"beta": draw.between(0.93, 0.975), "delta": draw.between(0.06, 0.13)}
    given |= {"alpha": draw.between(0.22, 0.32), "gamma": draw.between(0.5, 0.6)}
    given |= {"rho_z": draw.between(0.4, 0.8), "sigma_z": draw.between(0.06, 0.2)}
    given |= {"eta": draw.scale(0.7, 2), "nu": draw.between(0.005, 0.05)}
    return given | {"n_z": 5, "width_z": 2.0, "n_stages": draw.one_of(2, 3, 4, 5)}


def _around_its_capital(model: Any, hazard: float, n: int) -> rtm.Model:
    """Return staged firms on a narrow grid, since discrete choices need a fine one."""
    capital, _ = model.frictionless(hazard=hazard)
    return model.replace(n_capital=n, min_capital=0.2 * capital, max_capital=3.5 * capital)


def staged_investment(draw: Draw) -> rtm.Model:
    given = {"mu_a": draw.scale(0.01, 0.3), "mu_I": draw.scale(0.2, 3)}
    given |= {"hbar": draw.between(0, 0.08), "rho_A": draw.between(0.5, 0.9)}
    model = models.StagedInvestment(sigma_A=draw.scale(0.005, 0.04), **given, **_staged(draw))
    return _around_its_capital(model, 1.4 * model.hbar, 120)


def staged_two_types(draw: Draw) -> rtm.Model:
    given = {f"mu_a_{kind}": draw.scale(0.05, 0.8) for kind in ("large", "small")}
    given |= {f"mu_I_{kind}": draw.scale(0.5, 5) for kind in ("large", "small")}
    given |= {"force_large": draw.one_of(True, False), "large_mass": draw.between(0.1, 0.7)}
    return _around_its_capital(models.StagedTwoTypes(**given, **_staged(draw)), 0.0, 40)


def mckay_reis(draw: Draw) -> rtm.Equations:
    """Draw a quarterly calibration."""
    beta = draw.between(0.985, 0.995)
    given = {"betah": beta - draw.between(0.005, 0.02), "psi2": draw.scale(0.7, 4)}
    given |= {"alpha": draw.between(0.25, 0.38), "delta": draw.between(0.008, 0.025)}
    given |= {"zeta": draw.scale(1, 12), "theta": draw.between(0.15, 0.6)}
    given |= {"phi": draw.between(1.3, 2.5), "nu": draw.between(1, 6), "xi": draw.between(0, 0.6)}
    given |= {"rho_s": draw.between(0.9, 0.975), "sigma_s": draw.between(0.06, 0.16)}
    return models.McKayReis(beta=beta, n_knots=20, n_bins=25, **given)


_solve = partial(rtm.solve, periods=PERIODS, progress=False)
FAMILIES = {
    draw.__name__.replace("_", "-"): Family(draw, solve)
    for draw, solve in [
        (brock_mirman, _solve),
        (rbc_irreversible, _solve),
        (krusell_smith, _solve),
        (krusell_smith_lee, _solve),
        (khan_thomas, _solve),
        (corporate_cash, _solve),
        (fiscal_households, _solve),
        (fiscal_representative, _solve),
        (irreversible_firms, _solve),
        (irreversible_firms_representative, _solve),
        (portfolio, _solve),
        (hank, _solve),
        (staged_investment, partial(_solve, periods=100)),
        (staged_two_types, rtm.steady_state),  # It has no aggregate risk.
        (mckay_reis, rtm.linearise),
    ]
}
