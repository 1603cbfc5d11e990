"""Groups that insure their incomes by trading perpetual bonds, after van Binsbergen and Opp."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from common.errors import InputError
from common.native.powers import power
from common.parameters.declaring import Matrix, Positive, Vector
from common.parameters.matrices import check_rates
from granular.economies.auction import clear
from granular.interface.economy import Arrays, Choice, Economy, Groups, Move, Trade
from granular.interface.utility import consumption_equivalent, crra, unit_note, unit_of_consumption
from granular.states.enumeration import Interval
from granular.states.histograms import Histograms


def _as_matrices(rates: Any) -> Any:
    """Let one matrix stand for a list of one."""
    try:
        return rates if isinstance(rates[0][0], list | tuple | np.ndarray) else [rates]
    except (TypeError, IndexError):
        return [rates]


class BondEconomy(Economy):
    """Groups with risky incomes that trade whole bonds, in zero net supply.

    A group with A bonds consumes ``C = coupon A + income - lending + borrowing``. In each state
    the price clears ``sum of lending = sum of borrowing``, and a lender gains a bond from some
    borrower at the rate ``lending / price``. Buckets are ordered by bonds, then by income.

    Parameters
    ----------
    n_groups : int
    min_bonds : int
        The borrowing limit: negative, and above ``-min(income) / coupon``.
    coupon : float
    income : sequence of float
    income_rates : square matrix, or one for each aggregate state
        The generator of a group's income.
    income_scale : float, or one for each aggregate state
        Multiplies all incomes.
    aggregate_rates : square matrix
        The generator of the aggregate state; by default there is only one.
    discount_rate, risk_aversion : float
    """

    n_groups: Annotated[int, Field(ge=2)] = 5
    discount_rate: Positive = 0.1
    risk_aversion: Positive = 3.0
    min_bonds: Annotated[int, Field(le=-1)] = -2
    coupon: Positive = 0.02
    income: Vector = (0.6, 1.0)
    income_rates: Annotated[tuple[Matrix, ...], BeforeValidator(_as_matrices)] = (
        ((-1.0, 1.0), (0.25, -0.25)),
    )
    income_scale: Vector = (1.0,)
    aggregate_rates: Matrix = ((0.0,),)

    reported: ClassVar[Sequence[str]] = (
        *("consumption", "value", "price", "bond_yield", "volume", "trade", "debt"),
    )
    aliases: ClassVar[Mapping[str, str]] = {"trade_probability": "mean_trade"}
    statistics: ClassVar[Sequence[str]] = ("income",)  # Mean bonds are always zero.

    @property
    def consumption_unit(self) -> float:
        """The unit of consumption in utility: one, or the top income where that is very large."""
        return unit_of_consumption(max(self.income) * max(self.income_scale), self.risk_aversion)

    def buckets(self) -> Arrays:
        # One group holds the most when all the others are at the limit.
        n_levels = -self.n_groups * self.min_bonds + 1
        level, kind = np.divmod(np.arange(n_levels * len(self.income)), len(self.income))
        return {
            "bonds": level + self.min_bonds,
            "income": np.array(self.income)[kind],
            "kind": kind,
        }

    def moves(self) -> Sequence[Move | Trade]:
        buckets, n_kinds = self.buckets(), len(self.income)
        here, bonds, kind = np.arange(len(buckets["kind"])), buckets["bonds"], buckets["kind"]
        lend = Move("lend", np.where(bonds < bonds.max(), here + n_kinds, -1))
        borrow = Move("borrow", np.where(bonds > self.min_bonds, here - n_kinds, -1))
        moves: list[Move | Trade] = [Trade(lend, borrow)]
        for step in range(1, n_kinds):
            new = (kind + step) % n_kinds
            rates = np.array(self.income_rates)[:, kind, new].T
            moves.append(
                Move(f"income {step}", np.where(rates.any(axis=1), here - kind + new, -1), rates)
            )
        return moves

    def state_rates(self) -> np.ndarray:
        return np.array(self.aggregate_rates)

    def bounds(self) -> Mapping[str, Interval]:
        return {"bonds": (0.0, 0.0)}

    def aggregates(self, histograms: Histograms) -> Arrays:
        owed = np.maximum(-histograms.buckets["bonds"], 0)
        return {
            "income_scale": np.array([self.income_scale]),
            "output": histograms.mean("income")[:, None] * [self.income_scale],
            "debt": (histograms.counts * owed).sum(axis=1) / self.n_groups,
        }

    def conditions(self, groups: Groups) -> Arrays:
        resources = self.coupon * groups["bonds"] + groups["income_scale"] * groups["income"]
        first = np.flatnonzero(np.diff(groups["histogram"][:, 0], prepend=-1))
        return {
            "resources": resources,
            "groups": groups["groups"],
            "histogram": groups["histogram"],
            "first": first,
        }

    def choose(self, conditions: Arrays, gains: Arrays) -> Choice:
        resources, gamma = conditions["resources"], self.risk_aversion
        unbounded = gains["borrow"] >= 0
        # With x = price**(1 / gamma), a lender consumes x * thrift and a borrower x * appetite.
        thrift = self._consumption_at(np.maximum(gains["lend"], 0.0))
        appetite = self._consumption_at(np.where(unbounded, np.inf, -gains["borrow"]))
        stop, start = resources / thrift, resources / appetite  # Of lending, and of borrowing.
        convex = stop > start
        if convex.any():
            sides = resources[convex], thrift[convex], appetite[convex]
            stop[convex] = start[convex] = self._indifference(*sides)
        orders = np.array([resources, thrift, appetite, stop, start, conditions["groups"]])
        bid, ask, x = clear(orders, conditions["first"])
        histogram = conditions["histogram"][:, 0]
        trade, by_row = ~np.isnan(x), x[histogram]
        net = np.where(by_row < stop, resources - by_row * thrift, 0.0)
        net = np.where(by_row > start, resources - by_row * appetite, net)
        torn = convex & (by_row == stop)
        if torn.any():  # Demand jumps at this price, and the indifferent take up what is left.
            rest = self._total(conditions, net) / self._total(conditions, torn)
            net = np.where(torn, -rest[histogram], net)
        compared = (by_row * thrift < resources) & (by_row * appetite > resources)
        price = power(x, gamma)
        buying = np.where(net > 0, net / price[histogram], 0.0)
        return Choice(
            self._policy(resources, net, buying),
            notes={
                "value is convex, so lending and borrowing were compared": compared,
                "a group indifferent between them trades just what clears the market": torn,
                **unit_note(self.consumption_unit, resources),
            },
            faults={"value does not rise with own bonds, so borrowing has no limit": unbounded},
            prices={
                **self._market(price, self._total(conditions, buying), trade),
                "bid": np.where(bid > 0, power(bid, gamma), np.nan),
                "ask": np.where(ask < np.inf, power(ask, gamma), np.nan),
            },
        )

    def flows(self, conditions: Arrays, policy: Arrays) -> tuple[np.ndarray, Arrays]:
        borrowing = policy["borrowing"]
        total = self._total(conditions, borrowing)[conditions["histogram"][:, 0]]
        share = np.where(borrowing > 0, borrowing / total, 0.0)
        payoff = self._utility(policy["consumption"])
        return payoff, {"lend": policy["buying_rate"], "borrow": share}

    def complete(self, conditions: Arrays, policy: Arrays, allowed: Arrays) -> Choice:
        resources, histogram = conditions["resources"], conditions["histogram"][:, 0]
        if "consumption" not in policy:
            raise InputError("A policy must give consumption and, if groups trade, the price.")
        net = resources - policy["consumption"]
        net = np.where(abs(net) <= 1e-14 * resources, 0.0, net)
        lending, borrowing = np.maximum(net, 0.0), np.maximum(-net, 0.0)
        if "price" in policy:
            buying = np.where(lending > 0, lending / policy["price"], 0.0)
        else:
            buying = np.where(lending > 0, policy.get("buying_rate", np.nan), 0.0)
        spent, bought = self._total(conditions, lending), self._total(conditions, buying)
        price = spent / bought
        excess = abs(self._total(conditions, net))[histogram]
        barred = ((lending > 0) & ~allowed["lend"]) | ((borrowing > 0) & ~allowed["borrow"])
        one_price = abs(buying * price[histogram] - lending) <= 1e-8 * resources
        return Choice(
            self._policy(resources, net, buying),
            faults={
                "consumption is not positive": ~(policy["consumption"] > 0),
                "lending and borrowing do not clear the market": excess > 1e-8 * resources,
                "a group trades beyond its limit": barred,
                "bonds trade without one positive price (give it as price, or return values)": (
                    (lending > 0) & ~(one_price & (buying > 0))
                ),
            },
            prices=self._market(price, bought, spent > 0),
        )

    def choose_at_prices(
        self, conditions: Arrays, gains: Arrays, prices: Arrays
    ) -> tuple[Arrays, np.ndarray, Arrays]:
        resources = conditions["resources"]
        ask, bid = (np.where(prices["trade"], prices["price"], prices[x]) for x in ("ask", "bid"))
        worth, cost = np.maximum(gains["lend"], 0.0) / ask, -gains["borrow"] / bid
        # Without a quote there is no trade, and fmax passes over its NaN.
        lending = np.fmax(resources - self._consumption_at(worth), 0.0)
        borrowing = np.fmax(self._consumption_at(cost) - resources, 0.0)
        borrowing = np.where(cost <= 0, 10 * resources, borrowing)  # Only on the way to a solution.
        lends = self._utility(resources - lending) + np.where(lending > 0, lending * worth, 0.0)
        borrows = self._utility(resources + borrowing) - np.where(
            borrowing > 0, borrowing * cost, 0
        )
        net = np.where((lending > 0) & (lends >= borrows), lending, -borrowing)
        buying, selling = np.where(net > 0, net / ask, 0.0), np.where(net < 0, -net / bid, 0.0)
        policy = self._policy(resources, net, buying)
        return policy, self._utility(policy["consumption"]), {"lend": buying, "borrow": selling}

    def welfare_gain(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return consumption_equivalent(new, old, self.risk_aversion, self.discount_rate)

    def _utility(self, consumption: np.ndarray) -> np.ndarray:
        return crra(consumption / self.consumption_unit, self.risk_aversion)

    def _consumption_at(self, marginal_utility: np.ndarray) -> np.ndarray:
        exponent = -1 / self.risk_aversion
        return self.consumption_unit ** (1 + exponent) * power(marginal_utility, exponent)

    def _policy(self, resources: np.ndarray, net: np.ndarray, buying: np.ndarray) -> Arrays:
        return {
            "consumption": resources - net,
            "lending": np.maximum(net, 0.0),
            "borrowing": np.maximum(-net, 0.0),
            "buying_rate": buying,
        }

    def _market(self, price: np.ndarray, bought: np.ndarray, trade: np.ndarray) -> Arrays:
        return {
            "price": price,
            "bond_yield": self.coupon / price,
            "volume": bought / self.n_groups,
            "trade": trade,
        }

    def _indifference(self, resources: Any, thrift: Any, appetite: Any) -> np.ndarray:
        """Find the x below which lending is better than borrowing, where both beat neither."""
        # Equate u(c) + (resources - c) u'(c) at c = x thrift and at c = x appetite.
        ratio, gamma = thrift / appetite, self.risk_aversion
        x = resources / appetite * crra(ratio, 1 + gamma) / crra(ratio, gamma)
        return np.fmin(np.fmax(x, resources / appetite), resources / thrift)

    def _total(self, conditions: Arrays, by_group: np.ndarray) -> np.ndarray:
        return np.add.reduceat(conditions["groups"] * by_group, conditions["first"])

    @model_validator(mode="after")
    def _check(self) -> Self:
        n_states = len(check_rates("aggregate_rates", self.aggregate_rates))
        for name in ("income_rates", "income_scale"):
            if len(getattr(self, name)) not in (1, n_states):
                raise ValueError(
                    f"{name} is given for {len(getattr(self, name))} aggregate states, but "
                    f"aggregate_rates has {n_states}."
                )
        for rates in self.income_rates:
            if (size := len(check_rates("income_rates", rates))) != len(self.income):
                raise ValueError(
                    f"income has {len(self.income)} values, but income_rates is {size} by {size}."
                )
        if min(*self.income, *self.income_scale) <= 0:
            raise ValueError("income and income_scale must be positive.")
        natural = -min(self.income) * min(self.income_scale) / self.coupon
        if self.min_bonds <= natural * (1 - 1e-12):
            raise ValueError(
                f"min_bonds must be above the natural limit, -min(income) / coupon = {natural:g}, "
                f"not {self.min_bonds}: the poorest borrower could not pay its coupons."
            )
        if self.n_groups * -self.min_bonds > 10**6:
            raise ValueError("n_groups and min_bonds allow over a million holdings, far too many.")
        return self
