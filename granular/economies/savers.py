"""What the capital economy and the entrepreneurs share: saving in lumps, and productivity."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from common.errors import InputError
from common.native.powers import inverse_power
from common.parameters.declaring import unknown_name
from common.parameters.matrices import check_rates
from granular.interface.economy import Arrays, Choice, Economy, Groups
from granular.interface.utility import consumption_equivalent, crra, unit_note, unit_of_consumption
from granular.interface.variables import groups_in


class Savers(Economy):
    """Groups that consume their income, less what they spend on an asset that comes in lumps.

    With assets K, a group consumes ``C = income - (i+ - i-) K``. Its move "up" has the rate
    ``i+ K / (K_above - K)``, and its move "down" ``(i- + depreciation) K / (K - K_below)``.
    """

    if TYPE_CHECKING:  # Each economy declares these among its own parameters.
        risk_aversion: float
        depreciation: float
        productivity: tuple[float, ...]
        productivity_rates: tuple[tuple[float, ...], ...]

    controls: ClassVar[Sequence[str]] = ("investment", "divestment")
    _asset: ClassVar[str] = "capital"

    @cached_property
    def consumption_unit(self) -> float:
        """The unit of consumption in utility: one, or a typical income where that is very large."""
        with np.errstate(all="ignore"):  # These are extreme states, with all groups in one bucket.
            counts = self.n_groups * np.eye(len(self.buckets()[self._asset]), dtype=np.int16)
            income = self.conditions(groups_in(self, counts))["income"]
        income = income[np.isfinite(income) & (income > 0)]
        typical = float(np.exp(np.log(income).mean())) if income.size else 1.0
        return unit_of_consumption(typical, self.risk_aversion)

    def state_rates(self) -> np.ndarray:
        if len(self.productivity) == 1 and self._is_default("productivity_rates"):
            return np.zeros((1, 1))
        return np.array(self.productivity_rates)

    def choose(self, conditions: Arrays, gains: Arrays) -> Choice:
        income = conditions["income"]
        worth_up = gains["up"] / conditions["lump_up"]
        worth_down = -gains["down"] / conditions["lump_down"]
        buy = np.maximum(income - self._consumption_at(worth_up), 0.0)
        sell = np.maximum(self._consumption_at(worth_down) - income, 0.0)

        unbounded = worth_down <= 0
        if unbounded.any():  # A brisk sale moves the next values back towards rising in assets.
            sell[unbounded] = 10 * income[unbounded]
        both = (buy > 0) & (sell > 0)
        if both.any():
            buying = self._utility(income[both] - buy[both]) + buy[both] * worth_up[both]
            selling = self._utility(income[both] + sell[both]) - sell[both] * worth_down[both]
            sell[both] *= selling > buying
            buy[both] *= selling <= buying
        cause = f"value does not rise with own {self._asset}, so a group would sell without limit"
        return Choice(
            self._policy(conditions, buy, sell),
            notes={"value is convex, so buying and selling were compared": both}
            | unit_note(self.consumption_unit, income),
            faults={cause: unbounded},
        )

    def flows(self, conditions: Arrays, policy: Arrays) -> tuple[np.ndarray, Arrays]:
        assets = conditions[self._asset]
        return self._utility(policy["consumption"]), {
            "up": policy["investment"] * assets / conditions["lump_up"],
            "down": (policy["divestment"] + self.depreciation) * assets / conditions["lump_down"],
        }

    def complete(self, conditions: Arrays, policy: Arrays, allowed: Arrays) -> Choice:
        assets, income = conditions[self._asset], conditions["income"]
        if "consumption" in policy:
            saving = income - policy["consumption"]
        elif policy.keys() == {"investment", "divestment"}:
            saving = (policy["investment"] - policy["divestment"]) * assets
        else:
            raise InputError("A policy must give consumption, or investment and divestment.")
        faults = {
            "consumption is NaN or infinite": ~np.isfinite(saving),
            "consumption is not positive": saving >= income,
        }
        if "consumption" in policy and len(policy) > 1:
            faults |= self._contradictions(conditions, policy, saving)
        buy, sell = np.maximum(saving, 0) * allowed["up"], np.maximum(-saving, 0) * allowed["down"]
        return Choice(
            self._policy(conditions, buy, sell),
            notes={"it asks for a barred move": abs(saving - buy + sell) > 1e-12 * income},
            faults=faults,
        )

    def welfare_gain(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return consumption_equivalent(new, old, self.risk_aversion, self.discount_rate)

    def _budget(self, groups: Groups, income: np.ndarray, levels: np.ndarray) -> Arrays:
        """Return the conditions of groups with this income, on this grid."""
        # The lumps beyond the ends are never used; 1 keeps the arithmetic finite.
        lumps, level = np.concatenate([[1.0], np.diff(levels), [1.0]]), groups["level"]
        return {
            self._asset: groups[self._asset],
            "income": income,
            "lump_up": lumps[1:].take(level),
            "lump_down": lumps.take(level),
        }

    def _policy(self, conditions: Arrays, buy: np.ndarray, sell: np.ndarray) -> Arrays:
        return {
            "consumption": conditions["income"] - buy + sell,
            "investment": buy / conditions[self._asset],
            "divestment": sell / conditions[self._asset],
        }

    def _contradictions(self, conditions: Arrays, policy: Arrays, saving: np.ndarray) -> Arrays:
        """Mark where a policy's other parts are not what its consumption leaves."""
        asked, faults = self._policy(conditions, np.maximum(saving, 0), np.maximum(-saving, 0)), {}
        for name in policy.keys() - {"consumption"}:
            if name not in asked:
                raise unknown_name("policy", name, asked)
            gap = abs(policy[name] - asked[name]) * conditions[self._asset]
            agrees = gap <= 1e-6 * conditions["income"]
            faults[f"{name} is not what its consumption leaves (give only one of them)"] = ~agrees
        return faults

    def _utility(self, consumption: np.ndarray) -> np.ndarray:
        unit = self.consumption_unit
        return crra(consumption if unit == 1 else consumption / unit, self.risk_aversion)

    def _consumption_at(self, marginal_utility: np.ndarray) -> np.ndarray:
        """Invert marginal utility. Where it is not positive, no consumption is too much."""
        wanted = inverse_power(marginal_utility, self.risk_aversion)
        if (unit := self.consumption_unit) != 1:
            wanted *= unit ** (1 - 1 / self.risk_aversion)
        return wanted

    def _is_default(self, name: str) -> bool:
        return getattr(self, name) == type(self).model_fields[name].default

    def _check_steps(self, count: str, lowest: str, step: str) -> None:
        """Check a grid with even steps in logs, given the names of its three parameters."""
        if np.log(getattr(self, lowest)) + getattr(self, step) * (getattr(self, count) - 1) > 200:
            raise ValueError(f"{count} and {step} put the top level beyond 1e86.")
        if getattr(self, step) < 1e-12:
            raise ValueError(f"{step} of {getattr(self, step)} is too small to resolve.")

    def _check_productivity(self) -> int:
        """Return the number of aggregate states."""
        n_states = len(self.productivity)
        if min(self.productivity) <= 0:
            raise ValueError(f"productivity must be positive, not {min(self.productivity)}.")
        if (size := len(check_rates("productivity_rates", self.state_rates()))) != n_states:
            raise ValueError(
                f"productivity has {n_states} values, but productivity_rates is {size} by {size}."
            )
        return n_states
