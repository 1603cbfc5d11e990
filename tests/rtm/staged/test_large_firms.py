"""Which firms count as large is an option in both staged models."""

import numpy as np
import pytest

import rtm
from rtm.models import StagedInvestment, StagedTwoTypes


def test_if_nearly_all_firms_are_large_fragility_is_the_share_not_in_the_last_stage():
    steady = rtm.steady_state(StagedInvestment(n_capital=40, large_share=1 - 1e-9))
    assert steady["fragility"] == pytest.approx(steady.distribution[:-1].sum())
    assert steady["I_large"] == pytest.approx(steady["I"], rel=1e-6)


@pytest.mark.slow
def test_large_firms_hold_the_share_of_capital_asked_for():
    steady = rtm.steady_state(StagedTwoTypes(n_capital=25, large_capital_share=0.3))
    assert steady["K_large"] / steady["K"] == pytest.approx(0.3, rel=1e-5)
    assert len(steady.model.state_labels()) == np.prod(steady.distribution.shape[:-1])
