"""The Newton step on the fit: it must shorten the way, and leave the equilibrium where it is."""

import numpy as np
import pytest

import rtm
from rtm.engine import preconditioner
from rtm.engine.first_guess import value_sizes
from rtm.engine.nodes import Layout
from rtm.engine.sequence.recursion import find_recursion
from rtm.models import BrockMirman, KrusellSmith

SAVERS, JOB = KrusellSmith(n_assets=40, max_assets=500, grid_power=4), {"periods": 400}


@pytest.fixture(scope="module")
def without():
    with pytest.MonkeyPatch.context() as patch:  # As for a model that has no derivatives.
        patch.setattr(preconditioner, "find_recursion", lambda *given: None)
        return rtm.solve(SAVERS, target_error=0.01, **JOB)


@pytest.mark.filterwarnings("ignore:Tauchen")
def test_the_recursion_has_the_root_of_the_closed_form():
    # Today's value is in proportion to 1 / C. If next period's is 1% higher at any K', the
    # saving rate of alpha beta rises until C has fallen by alpha beta percent.
    model = BrockMirman(alpha=0.3, beta=0.9)
    layout, steady = Layout(model), rtm.steady_state(model)
    slopes = -layout.steady_row(steady)[None] / steady["K"]
    directions, effects = find_recursion(layout, steady, value_sizes(layout, steady), slopes)
    assert (effects @ directions.T).item() == pytest.approx(0.27, rel=1e-4)


def test_it_reaches_the_same_equilibrium_in_far_fewer_sweeps(without):
    solution = rtm.solve(SAVERS, target_error=0.01, **JOB)
    assert solution.iterations < without.iterations / 2
    apart = np.sqrt(np.mean((solution.paths.K - without.paths.K) ** 2)) / without.paths.K.std()
    assert apart < without.errors["K"] < 0.01


def test_a_step_that_leads_astray_is_given_up(without, monkeypatch):
    def wrong(*given):
        found = find_recursion(*given)
        return found._replace(effects=1e3 * found.effects)

    monkeypatch.setattr(preconditioner, "find_recursion", wrong)
    solution = rtm.solve(SAVERS, target_error=0.01, **JOB)
    assert solution.paths.K.to_numpy() == pytest.approx(without.paths.K, abs=1e-5)
