"""Transitions and linear responses beside the sequence-jacobian package, on its own example.

Both solve the same Krusell-Smith economy on the same grid, for capital within the same bracket.
"""

import json
import sys
from functools import cached_property
from typing import Any

import numpy as np

import rtm
from benchmarks.tools import best_of, run_module, table
from rtm import Future, Now, blocks

PERIODS, BRACKET = 300, (2.9, 4.0)
MARKET = ["K"], ["asset_mkt"]  # The package's unknown, and its target.
SHOCK = 0.01 * 0.8 ** np.arange(PERIODS)


class PlainExample(rtm.Model):
    """The package's Krusell-Smith economy, in plain Python. Output is about one."""

    alpha: float = 0.11
    beta: float = 0.98195279
    delta: float = 0.025
    level: float = 0.8816461
    n_assets: int = 500

    outputs = ("Y", "C", "I", "r", "w")
    policies = ("saving", "consumption")

    @cached_property
    def grid(self) -> np.ndarray:
        return np.geomspace(0.25, 200.25, self.n_assets) - 0.25

    @cached_property
    def skills(self) -> rtm.MarkovChain:
        return blocks.rouwenhorst("z", 0.966, 0.5 * (1 - 0.966**2) ** 0.5, 7)

    @cached_property
    def z(self) -> np.ndarray:
        return self.skills["z"] / (self.skills.stationary @ self.skills["z"])

    @cached_property
    def P(self) -> np.ndarray:
        return self.skills.transition

    def shocks(self) -> rtm.MarkovChain:
        return rtm.MarkovChain({"A": 1 + np.array([-1, 1]) / 60}, [[0.9, 0.1], [0.1, 0.9]])

    def brackets(self) -> dict[str, tuple[float, float]]:
        return {"K": BRACKET}

    def initial_value(self, now: Now) -> np.ndarray:
        return 10 / (self.z[:, None] + self.grid)

    def initial_distribution(self) -> np.ndarray:
        return np.outer(self.skills.stationary, np.ones(self.n_assets) / self.n_assets)

    def firm(self, now: Now) -> tuple[float, float, float]:
        Y = self.level * now.A * now.K**self.alpha
        return Y, self.alpha * Y / now.K - self.delta, (1 - self.alpha) * Y

    def backward(self, now: Now, future: Future) -> Any:
        _, r, w = self.firm(now)
        worth = blocks.mix(self.beta * self.P, blocks.expectation(future))
        value, saving, c = blocks.endogenous_grid(worth, self.grid, 1 + r, w * self.z, 1.0)
        return value, (saving, c)

    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        saving, _ = policy
        return blocks.mix(self.P.T, blocks.lottery(distribution, saving, self.grid))

    def measure(self, distribution: np.ndarray) -> tuple[float]:
        return (blocks.integrate(distribution, self.grid),)

    def aggregate(self, now: Now, distribution: np.ndarray, policy: np.ndarray) -> Any:
        (saving, consumption), (Y, r, w) = policy, self.firm(now)
        I = blocks.integrate(distribution, saving) - (1 - self.delta) * now.K
        return Y, blocks.integrate(distribution, consumption), I, r, w


class Example(PlainExample):
    """The same, compiled."""

    firm = rtm.compiled(PlainExample.firm)
    backward = rtm.compiled(PlainExample.backward)
    forward = rtm.compiled(PlainExample.forward)
    measure = rtm.compiled(PlainExample.measure)
    aggregate = rtm.compiled(PlainExample.aggregate)


class Theirs:
    """The package's solution, with its default tolerances unless `options` give others."""

    def __init__(self, model: PlainExample, **options: float) -> None:
        from sequence_jacobian import create_model
        from sequence_jacobian.examples import krusell_smith as example

        self.model, self.options = model, {"hh": options}
        self.households = example.hh.add_hetinputs([example.income])
        self.economy = create_model([self.households, example.firm, example.mkt_clearing])

    def steady_state(self) -> Any:
        model = self.model
        given = {"eis": 1.0, "L": 1.0, "Z": model.level}
        given |= {"alpha": model.alpha, "beta": model.beta, "delta": model.delta}
        given |= {"Pi": model.P, "e_grid": model.z, "a_grid": model.grid}
        return self.economy.solve_steady_state(
            given, {"K": BRACKET}, {"asset_mkt": 0.0}, solver="brentq", options=self.options
        )

    def linear(self, steady: Any, **options: Any) -> Any:
        # This is faster than solve_impulse_linear, which computes the Jacobian three times.
        found = self._jacobian(steady, **options)
        solved = self.economy.solve_jacobian(steady, *MARKET, ["Z"], T=PERIODS, Js=found)
        return solved @ {"Z": self.model.level * SHOCK}

    def transition(self, steady: Any) -> Any:
        shock, found = {"Z": self.model.level * SHOCK}, self._jacobian(steady)
        return self.economy.solve_impulse_nonlinear(steady, *MARKET, shock, Js=found, verbose=False)

    def _jacobian(self, steady: Any, **options: Any) -> Any:
        return {"hh": self.households.jacobian(steady, ["r", "w"], T=PERIODS, **options)}


def responses(model: rtm.Model, steady: rtm.SteadyState | None = None) -> Any:
    """Return the linear responses, from nothing unless the steady state is given."""
    return rtm.linearise(model, steady=steady).impulse_response("A", horizon=PERIODS)


def transition(steady: rtm.SteadyState) -> rtm.Transition:
    """Return a first transition, which computes its own Jacobian."""
    return rtm.transition(steady.model, {"A": 1 + SHOCK}, periods=PERIODS, steady=steady)


def measure() -> str:
    """Time both packages, and then ours on a grid ten times as large."""
    theirs = Theirs(Example())
    steady = theirs.steady_state()
    linear = best_of(3, lambda: theirs.linear(theirs.steady_state()))
    first = best_of(3, lambda: theirs.transition(steady))
    rows = [["sequence-jacobian", "7 x 500", f"{linear:.2f}", f"{first:.2f}", ""]]
    for name, kind, points in (
        ("`rtm`, compiled", Example, 500),
        ("`rtm`, plain Python", PlainExample, 500),
        ("`rtm`, compiled", Example, 5000),
    ):
        run = run_module(__name__, kind.__name__, str(points))
        times = [f"{run.result[task]:.2f}" for task in ("linear", "transition")]
        rows.append([name, f"7 x {points:,}", *times, f"{run.peak / 1e6:.0f}"])
    columns = ["", "points", "steady state and linear responses, s", "first transition, s", "MB"]
    return table(columns, rows)


def _time_ours(kind: str, points: str, *_: str) -> None:
    small = globals()[kind](n_assets=30)
    responses(small), transition(rtm.steady_state(small))  # Loads the machine code.
    model, repeats = small.replace(n_assets=int(points)), 3 if int(points) < 1000 else 1
    steady = rtm.steady_state(model)
    times = {
        "linear": best_of(repeats, lambda: responses(model)),
        "transition": best_of(repeats, lambda: transition(steady)),
    }
    print(json.dumps(times))


if __name__ == "__main__":
    _time_ours(*sys.argv[1:])
