"""What holds for the public functions of both packages alike."""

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


def test_a_warning_points_at_the_users_line():
    with pytest.warns(rtm.AccuracyWarning, match="not died out") as caught:
        rtm.transition(GROWTH, {"A": 1 + 0.01 * 0.5 ** np.arange(3)}, periods=4)
    assert {warning.filename for warning in caught} == {__file__}
