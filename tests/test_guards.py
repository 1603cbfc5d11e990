"""What holds for the public functions of both packages alike."""

import copy
import pickle
from functools import cached_property

import numpy as np
import pytest

import granular
import rtm
from common.parameters.description import identity
from rtm import models

HUGE = 10**15
GROWTH = models.BrockMirman()


@pytest.mark.parametrize(
    "call",
    [
        lambda: models.FiscalHouseholds(n_assets=HUGE),
        lambda: rtm.solve(models.KrusellSmith(n_assets=HUGE)),
        lambda: rtm.steady_state(models.KrusellSmith(n_assets=HUGE)),
        lambda: rtm.linearise(models.McKayReis(n_bins=HUGE)),
        lambda: rtm.linearise(GROWTH).simulate(HUGE),
        lambda: rtm.transition(GROWTH, {"A": [1.01]}, periods=HUGE),
        lambda: rtm.reform(GROWTH, shocks={"A": 1.01}, periods=HUGE),
        lambda: rtm.compare(GROWTH, periods=HUGE),
        lambda: GROWTH.shocks().simulate(HUGE),
        lambda: granular.marginal_distribution(
            granular.solve(granular.CapitalEconomy(n_groups=2)), "capital", bins=HUGE
        ),
    ],
)
def test_a_lack_of_memory_is_explained(call):
    with pytest.raises(rtm.TooLargeError, match="memory"):
        call()


def test_code_that_calls_a_guarded_function_can_still_be_reused():
    assert identity(lambda: rtm.blocks.tauchen("A", 0.9, 0.01, 7)) is not None


SCALE = 1.0


class Scaled(rtm.StatelessModel):
    slope: float = 1.0
    prices = ("y",)

    @cached_property
    def level(self):
        return self.slope * SCALE

    def shocks(self):
        return rtm.blocks.rouwenhorst("d", 0.5, 0.01, 3)

    def aggregate(self, now, distribution, policy):
        return (self.level * now.d,)


class Richer(granular.CapitalEconomy):
    @cached_property
    def bonus(self):
        return SCALE

    def prices(self, aggregates):
        prices = dict(super().prices(aggregates))
        return prices | {"wage": self.bonus * prices["wage"]}


def test_a_cached_property_follows_an_edited_global(monkeypatch):
    model, economy = Scaled(), Richer(n_groups=2)
    before, exact = rtm.steady_state(model), granular.solve(economy)
    monkeypatch.setitem(globals(), "SCALE", 1.1)
    for again in (model, copy.copy(model), pickle.loads(pickle.dumps(model))):
        assert rtm.steady_state(again)["y"] == pytest.approx(1.1)
    assert rtm.solve(model, periods=100).steady["y"] == pytest.approx(1.1)
    assert before.model.level == 1
    assert granular.solve(economy).values == pytest.approx(
        granular.solve(Richer(n_groups=2)).values
    )
    assert (granular.solve(economy).values > exact.values).all()


def test_a_changed_copy_drops_what_was_cached():
    model = Scaled()
    assert model.level == 1
    for method in (model.copy, model.model_copy):
        assert method(update={"slope": 2}).level == 2


def test_a_warning_points_at_the_users_line():
    with pytest.warns(rtm.AccuracyWarning, match="not died out") as caught:
        rtm.transition(GROWTH, {"A": 1 + 0.01 * 0.5 ** np.arange(3)}, periods=4)
    assert {warning.filename for warning in caught} == {__file__}
