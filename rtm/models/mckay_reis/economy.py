"""The simplified New Keynesian model of McKay and Reis (2014), with a calibration mostly ours."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters.declaring import Count, NonNegative, Persistence, Positive, Share
from rtm.interface.equations import Equations
from rtm.interface.markov import rouwenhorst
from rtm.models.mckay_reis.impatient import Choices, Impatient

UpToOne = Annotated[float, Field(gt=0, le=1)]
GridSize = Annotated[int, Field(ge=3)]
_TOTALS = ("Ch", "Lh", "Xh")


class McKayReis(Equations):
    """Patient and impatient households, sticky prices and capital; solved by linearisation.

    A period is a quarter. Stocks are dated when chosen: `k`, `x`, `Xh` and the histogram `D` are
    those at the period's end, and `K` is capital at its start.

    Parameters
    ----------
    beta, betah : float
        The discount factors of the patient household and of the impatient ones.
    psi1, psi2 : float
        Utility is ``ln c - psi1 n**(1 + psi2) / (1 + psi2)``.
    nu, sbar : float
        The mass of impatient households, which may be zero, and the patient one's skill.
    rho_s, sigma_s, n_s : float, float, int
        Rouwenhorst's chain for log skill; `sigma_s` is that of the innovation.
    alpha, delta, zeta : float
        The capital share, depreciation and the cost of adjusting capital.
    theta, mubar, xi : float
        The chance of resetting a price, the steady markup and the firms' fixed cost.
    phi, B : float
        The nominal rate's response to inflation, and the real public debt.
    rho_a, sigma_a, rho_eps, sigma_eps, rho_mu, sigma_mu : float
        The shocks to technology, to monetary policy (an easing) and to the markup.
    n_knots, n_bins, max_bonds, grid_power : int, int, float, float
        Each skill's knots and bins are at ``max_bonds * v**grid_power``, v even on [0, 1].
    """

    beta: Share = 0.989
    betah: Share = 0.979
    psi1: Positive = 21.6
    psi2: Positive = 2.0
    nu: NonNegative = 4.0
    sbar: Positive = 3.72
    rho_s: Persistence = 0.966
    sigma_s: NonNegative = 0.017**0.5
    n_s: Count = 3
    alpha: Share = 0.296
    delta: Annotated[float, Field(ge=0, le=1)] = 0.011
    zeta: NonNegative = 6.0
    theta: UpToOne = 1 / 3.5
    mubar: Annotated[float, Field(gt=1)] = 1.1
    xi: NonNegative = 0.575
    phi: float = 1.55
    B: float = 10.0
    rho_a: Persistence = 0.75
    sigma_a: NonNegative = 0.003
    rho_eps: Persistence = 0.62
    sigma_eps: NonNegative = 0.004
    rho_mu: Persistence = 0.85
    sigma_mu: NonNegative = 0.025
    n_knots: GridSize = 100
    n_bins: GridSize = 250
    max_bonds: Positive = 60.0
    grid_power: Annotated[float, Field(ge=1)] = 3.0

    shocks = ("technology", "monetary", "markup")
    plotted = ("y", "c", "Ch", "L", "k", "w", "pi", "i", "tau")
    rates = ("r", "pi", "i", "tau", "g", "eps")

    @model_validator(mode="after")
    def _check_impatience(self) -> Self:
        if self.nu and self.betah >= self.beta:
            raise ValueError("betah must be below beta, or the impatient would save without bound.")
        return self

    @cached_property
    def households(self) -> Impatient:
        """The impatient households' problem, with their `skills` and `bins`."""
        chain = rouwenhorst("s", self.rho_s, self.sigma_s, self.n_s)
        savings, bins = (
            self.max_bonds * np.linspace(0, 1, n) ** self.grid_power
            for n in (self.n_knots, self.n_bins)
        )
        skills = chain["s"][:, None] / (chain.stationary @ chain["s"])
        return Impatient(self.betah, self.psi1, self.psi2, skills, chain.transition, savings, bins)

    def equations(self, past: Any, now: Any, future: Any, shocks: Any) -> Mapping[str, Any]:
        theta, zeta, stay = self.theta, self.zeta, 1 - self.theta
        R, R_next = (1 + past.i) / now.pi, (1 + now.i) / future.pi
        discount, e = self.beta * now.c / future.c, now.mu / (now.mu - 1)
        Q, wage = now.a * now.K**self.alpha * now.L ** (1 - self.alpha), (1 - now.tau) * now.w
        income = R * past.x + now.d + wage * self.sbar * now.n + now.r * now.K
        payoff = 1 + future.r + zeta * future.g * (1 + future.g / 2)
        ahead = stay * discount * future.pi**e
        residuals = {
            "budget": now.c + (now.g + zeta / 2 * now.g**2) * now.K + now.x - income,
            "labour supply": self.psi1 * now.n**self.psi2 * now.c - wage * self.sbar,
            "bonds": 1 - discount * R_next,
            "capital": 1 + zeta * now.g - discount * payoff,
            "growth": now.k - (1 + now.g) * now.K,
            "capital in place": now.K - past.k,
            "labour": now.L - now.Lh - self.sbar * now.n,
            "rental": (now.r + self.delta) * now.K - self.alpha * now.M * Q,
            "wage": now.w * now.L - (1 - self.alpha) * now.M * Q,
            "dividends": now.d - now.y + now.M * Q + self.xi,
            "reset price": now.q - now.pA / now.pB,
            "costs ahead": now.pA - now.mu * now.M * now.y - ahead * future.pA,
            "sales ahead": now.pB - now.y - ahead / future.pi * future.pB,
            "price level": 1 - stay * now.pi ** (e - 1) - theta * now.q ** (1 - e),
            "output": now.S * now.y - Q,
            "dispersion": now.S - stay * past.S * now.pi**e - theta * now.q**-e,
            "policy rule": now.i - (1 / self.beta - 1) - self.phi * np.log(now.pi) + now.eps,
            "bond market": self.B - now.Xh - now.x,
            "government": (R - 1) * self.B - now.tau * now.w * now.L,
            "technology": np.log(now.a / past.a**self.rho_a) - self.sigma_a * shocks.technology,
            "monetary": now.eps - self.rho_eps * past.eps - self.sigma_eps * shocks.monetary,
            "markup": np.log(now.mu / self.mubar)
            - self.rho_mu * np.log(past.mu / self.mubar)
            - self.sigma_mu * shocks.markup,
        }
        if not self.nu:
            return residuals | {name: getattr(now, name) for name in _TOTALS}
        households, mass = self.households, self.histogram(past.D)
        chosen = households.choose(now.knots, wage, R * households.bins)
        optimal = households.euler(future.knots, (1 - future.tau) * future.w, R_next)
        return residuals | {
            **{name: getattr(now, name) - x for name, x in self._totals(mass, chosen).items()},
            "euler": now.knots - optimal,
            "histogram": now.D - households.advance(mass, chosen.saving).ravel()[1:],
        }

    def histogram(self, D: np.ndarray) -> np.ndarray:
        """Return the mass by skill and bin. `D` omits the first, which would add a unit root."""
        return np.append(1 - D.sum(), D).reshape(self.n_s, self.n_bins)

    def steady_state(self) -> Mapping[str, Any]:
        steady = dict(self._steady)
        if self.nu and (share := self.histogram(steady["D"])[:, -1].sum()) > 1e-5:
            warnings.warn(
                f"{share:.3%} of the impatient households sit at the top of the grid "
                f"({self.max_bonds:g}), where their bonds are cut off. Raise max_bonds.",
                AccuracyWarning,
                stacklevel=2,
            )
        return steady

    def cross_section(self, steady: Mapping[str, Any]) -> tuple[dict[str, Any], np.ndarray]:
        if not self.nu:
            return super().cross_section(steady)
        wage, wealth = (1 - steady["tau"]) * steady["w"], self.households.bins / self.beta
        chosen = self.households.choose(steady["knots"], wage, wealth)
        return chosen._asdict(), self.histogram(steady["D"])

    def _totals(self, mass: np.ndarray, chosen: Choices) -> dict[str, Any]:
        return {
            "Ch": self.nu * (mass * chosen.consumption).sum(),
            "Lh": self.nu * (mass * self.households.skills * chosen.hours).sum(),
            "Xh": self.nu * (mass * chosen.saving).sum(),
        }

    @cached_property
    def _steady(self) -> dict[str, Any]:
        """Prices follow from beta. The tax rate and labour depend on each other, so iterate."""
        households, r, M = self.households, 1 / self.beta - 1, 1 / self.mubar
        kl = (self.alpha * M / (r + self.delta)) ** (1 / (1 - self.alpha))
        w, net = (1 - self.alpha) * M * kl**self.alpha, kl**self.alpha - self.delta * kl
        h: dict[str, Any] = dict.fromkeys(_TOTALS, 0.0)
        tau = 0.0
        for _ in range(200):
            wage = (1 - tau) * w
            if self.nu:
                knots = households.steady_knots(wage, 1 + r, h.get("knots"))
                chosen = households.choose(knots, wage, (1 + r) * households.bins)
                mass = households.steady_mass(chosen.saving)
                h = self._totals(mass, chosen) | {"knots": knots, "D": mass.ravel()[1:]}
                knots.flags.writeable = h["D"].flags.writeable = False
            # The goods market and the patient household's labour supply give its c and n.
            earned = net * self.sbar * households.hours(1.0, wage * self.sbar)
            c = households.consumption(net * h["Lh"] - self.xi - h["Ch"], earned)
            n = households.hours(c, wage * self.sbar)
            L = h["Lh"] + self.sbar * n
            if abs(gap := r * self.B / (w * L) - tau) < 1e-13:
                break
            if (tau := tau + gap) >= 1:
                raise InputError(f"No tax on labour pays the interest on B = {self.B:g}. Lower B.")
        else:
            raise ConvergenceError(
                f"The steady state's tax rate did not settle (gap {gap:.1e} at {tau:.4f}). B may "
                "be near the most that a tax on labour can service.",
                residual=abs(gap),
            )
        y, k = kl**self.alpha * L, kl * L
        sums = y / (1 - self.beta * (1 - self.theta))
        return (
            {"y": y, "c": c, "n": n, "L": L, "K": k, "k": k, "g": 0.0, "x": self.B - h["Xh"]}
            | {"r": r, "w": w, "M": M, "d": (1 - M) * y - self.xi, "pi": 1.0, "i": r, "tau": tau}
            | {"q": 1.0, "pA": sums, "pB": sums, "S": 1.0, "a": 1.0, "eps": 0.0, "mu": self.mubar}
            | h
        )
