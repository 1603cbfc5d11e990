"""Declaring the axes of a distribution gives the same economy as writing out its steps."""

from functools import cached_property

import numpy as np
import pytest

import rtm
from examples.own_model import Aiyagari
from rtm import blocks


class Declared(rtm.Heterogeneous):
    outputs = ("C",)
    policies = ("saving", "consumption")

    @cached_property
    def grid(self):
        return blocks.power_grid(0, 150, 30, power=3)

    def individual_shocks(self):
        return blocks.rouwenhorst("z", rho=0.9, sigma=0.15, n=5)

    @cached_property
    def z(self):
        return self.z_chain["z"] / (self.z_chain.stationary @ self.z_chain["z"])

    def shocks(self):
        return Aiyagari().shocks()

    def brackets(self):
        return Aiyagari().brackets()

    def initial_value(self, now):
        return (self.z[:, None] + 0.1 * self.grid) ** -2

    def backward(self, now, future):
        output = now.A * now.K**0.36
        worth = 0.96 * blocks.mix(self.z_transition, blocks.expectation(future))
        value, saving, consumption = blocks.endogenous_grid(
            worth, self.grid, 0.92 + 0.36 * output / now.K, 0.64 * output * self.z, 2.0
        )
        return value, (saving, consumption)

    def aggregate(self, now, distribution, policy):
        _, consumption = policy
        return (blocks.integrate(distribution, consumption),)


class Compiled(Declared):
    backward = rtm.compiled(Declared.backward)
    aggregate = rtm.compiled(Declared.aggregate)


@pytest.mark.filterwarnings("ignore:After 40 periods")
@pytest.mark.parametrize("kind", [Declared, Compiled])
def test_declared_axes_give_the_economy_that_is_written_out(kind):
    found, written = (
        rtm.transition(model, {"A": [0.98]}, periods=40).paths
        for model in (kind(), Aiyagari(n_assets=30))
    )
    assert found[["K", "C"]].to_numpy() == pytest.approx(written[["K", "C"]].to_numpy(), rel=1e-7)


def test_several_individual_shocks_are_named():
    class Types(Declared):
        def individual_shocks(self):
            patience = rtm.MarkovChain({"beta": [0.9, 0.99]}, [[0.9, 0.1], [0.1, 0.9]])
            return patience * rtm.MarkovChain({"z": [1, 3]}, np.full((2, 2), 0.5))

    assert Types().initial_distribution().shape == (4, 30)
    assert Types().state_labels()[:2] == ("beta = 0.9, z = 0.5", "beta = 0.9, z = 1.5")


@pytest.mark.parametrize(
    ("name", "member", "message"),
    [
        ("grid", lambda self: np.arange(5.0), "grid must be a cached property"),
        ("grid", property(lambda self: np.array([0.0, 2, 1])), "increasing numbers"),
        ("individual_shocks", lambda self: np.eye(2), "must return a MarkovChain"),
    ],
)
def test_a_faulty_axis_is_named(name, member, message):
    with pytest.raises(rtm.InputError, match=message):
        rtm.steady_state(type("Mine", (Declared,), {name: member, "__module__": __name__})())
